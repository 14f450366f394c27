//! `erastate run` imports one chain three times: with no callers, with light ones, and with heavy ones that hang up.

use std::{
    fs::{self, File},
    io::{BufRead, BufReader},
    net::SocketAddr,
    path::Path,
    process::{Command, Stdio},
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use alloy_primitives::{B256, U64, U256};
use anyhow::{Context, Result, ensure};
use erastate_client::{BlockId, COLUMNS, Client, Options, Settings};
use erastate_rpc::{BlockRef, Config, Methods, Server};
use erastate_testkit::generate::{self, Chain, token};
use serde_json::{Value, json, value::RawValue};

use crate::{
    Running,
    callers::Caller,
    crowd::{self, Connection, Outcomes, get, post},
};

/// The blocks that the store has before the callers come.
const FIRST_BLOCKS: u64 = 8;
/// How long the callers are there before the import goes on, so that it meets them at full strength.
const LEAD: Duration = Duration::from_secs(5);
const PROBE_PAUSE: Duration = Duration::from_millis(5);

#[derive(clap::Args)]
#[group(id = "pressure")]
#[command(next_help_heading = "Pressure")]
pub(crate) struct Args {
    /// How many light or heavy callers there are at once
    #[arg(long, default_value_t = 256)]
    callers: u64,
    /// The blocks that are imported meanwhile, each of 500 transactions
    #[arg(long, default_value_t = 400)]
    pressure_blocks: u64,
    /// How many addresses hold the token. All their slots make one reply
    #[arg(long, default_value_t = 400_000)]
    pressure_holders: usize,
    /// The cache budget of `erastate run`
    #[arg(long, default_value_t = 256)]
    cache_mib: u64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Crowd {
    None,
    Light,
    Heavy,
}

struct Figures {
    /// The 99th percentiles of `/health` and of `eth_getBalance`, in milliseconds; not measured with no callers.
    p99: [f64; 2],
    peak_mib: f64,
    blocks_per_second: f64,
    heavy: Outcomes,
}

pub(crate) fn measure(binary: &Path, args: &Args) -> Result<()> {
    let shape = generate::Options::default().blocks(FIRST_BLOCKS + args.pressure_blocks).transactions_per_block(500);
    eprintln!("Generating {} blocks among {} holders...", args.pressure_blocks, args.pressure_holders);
    let chain = Chain::generate(&shape.holders(args.pressure_holders).senders(args.pressure_holders / 10))?;
    let node = Node::start(&chain)?;
    let run = |crowd| import(binary, args, &chain, &node, crowd).with_context(|| format!("{crowd:?}"));
    let (alone, light, heavy) = (run(Crowd::None)?, run(Crowd::Light)?, run(Crowd::Heavy)?);

    println!("{:<28}{:>12}{:>12}{:>12}  heavy against its target", "callers", "none", "light", "heavy");
    for (index, name) in ["p99 of /health, ms", "p99 of eth_getBalance, ms"].into_iter().enumerate() {
        let (light, heavy) = (light.p99[index], heavy.p99[index]);
        println!("{name:<28}{:>12}{light:>12.1}{heavy:>12.1}  {:.2} × light; at most 10", "", heavy / light);
    }
    let row = |name: &str, figure: fn(&Figures) -> f64, verdict: String| {
        println!(
            "{name:<28}{}  {verdict}",
            [&alone, &light, &heavy].map(|it| format!("{:>12.1}", figure(it))).concat()
        );
    };
    row(
        "peak memory, MiB",
        |it| it.peak_mib,
        format!("the cache budget {:+.0}; at most +512", heavy.peak_mib - args.cache_mib as f64),
    );
    row(
        "blocks per second",
        |it| it.blocks_per_second,
        format!("{:.2} × none; at least 0.5", heavy.blocks_per_second / alone.blocks_per_second),
    );
    let Outcomes { answered, refused, abandoned } = heavy.heavy;
    println!("Of the heavy requests, {answered} were answered, {refused} refused and {abandoned} abandoned.");
    Ok(())
}

/// A node whose replies are ready-made, so that it takes little of the machine.
struct Node {
    server: Server,
    head: Arc<AtomicU64>,
}

impl Node {
    fn start(chain: &Chain) -> Result<Self> {
        let client = Arc::new(Client::init(
            erastate_kv::in_memory(COLUMNS),
            &chain.spec,
            Settings::default(),
            Options::default(),
        )?);
        for block in &chain.blocks {
            client.importer()?.import(&alloy_rlp::encode(block.inner()))?;
        }
        let config = Config::default().listen(([127, 0, 0, 1], 0).into());
        let renderer = Server::start(client.clone(), config.clone())?;
        let mut caller = Caller::new(&renderer.url());
        let mut render = |number: u64, whole: bool| {
            caller.call::<Box<RawValue>>("eth_getBlockByNumber", json!([U64::from(number), whole]))
        };
        let blocks = (0..=client.head().number).map(|number| Ok([render(number, false)?, render(number, true)?]));
        let (blocks, head) = (blocks.collect::<Result<Vec<_>>>()?, Arc::new(AtomicU64::new(0)));
        let (mut methods, latest) = (Methods::new(client.chain().clone()), head.clone());
        methods.add("eth_getBlockByNumber", move |chain, (block, whole): (BlockRef, bool)| {
            let number = match block.id(chain)? {
                BlockId::Latest => latest.load(Relaxed),
                BlockId::Number(number) => number,
                _ => 0,
            };
            Ok(blocks.get(number as usize).map(|forms| forms[usize::from(whole)].clone()))
        });
        Ok(Self { server: Server::start_with(client, config, methods)?, head })
    }
}

fn call(method: &str, params: Value) -> Value {
    json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params })
}

/// One request for each way to make the server work long or hold much.
fn heavy_requests(chain: &Chain) -> Vec<String> {
    let (endless, slots) = (
        json!({ token::ADDRESS.to_string(): { "code": "0x5b5a50600056" } }),
        Vec::from_iter((0..1024).map(U256::from)),
    );
    let proofs = chain.holders[..1000]
        .iter()
        .map(|holder| call("eth_getProof", json!([token::ADDRESS, [token::balance_slot(*holder)]])));
    let requests = [
        call("eth_call", json!([{ "to": token::ADDRESS }, "latest", endless])),
        call("debug_accountRange", json!(["latest", alloy_primitives::keccak256(token::ADDRESS), 1])),
        call("eth_getProof", json!([token::ADDRESS, slots])),
        call("debug_executionWitness", json!(["latest"])),
        call("erastate_getAccountRange", json!(["latest", B256::ZERO])),
        json!(vec![call("eth_getBlockByNumber", json!(["latest", true])); 100]),
        proofs.collect(),
    ];
    requests.iter().map(post).collect()
}

fn import(binary: &Path, args: &Args, chain: &Chain, node: &Node, crowd: Crowd) -> Result<Figures> {
    eprintln!("Importing them with callers: {crowd:?}...");
    let folder = tempfile::tempdir()?;
    chain.write_genesis(File::create(folder.path().join("genesis.json"))?)?;
    let erastate = |words: &[&str]| {
        let mut command = Command::new(binary);
        command
            .args(words)
            .args(["--db=db", "--json", &format!("--cache-mib={}", args.cache_mib)])
            .env("NO_PROXY", "*");
        command.current_dir(&folder).stdout(Stdio::piped()).spawn().map(Running)
    };
    ensure!(erastate(&["init", "genesis.json", "--fat-db"])?.0.wait()?.success(), "erastate init failed");
    node.head.store(FIRST_BLOCKS, Relaxed);
    let mut service =
        erastate(&["run", "--rpc", &node.server.url(), "--listen=0", "--poll-ms=50", "--log-level=warn"])?;
    let line = service.0.stdout.take().and_then(|out| BufReader::new(out).lines().next());
    let listening: Value = serde_json::from_str(&line.context("erastate run failed")??)?;
    let server: SocketAddr = serde_json::from_value(listening["listen"].clone())?;
    let mut watcher = Connection::open(server)?;
    let mut import_to = |number: u64| {
        node.head.store(number, Relaxed);
        while serde_json::from_str::<Value>(&watcher.ask(&get("/health"))?)?["number"] != number {
            thread::sleep(Duration::from_millis(20));
        }
        anyhow::Ok(())
    };
    import_to(FIRST_BLOCKS)?;

    let (stop, heavy_requests) = (&AtomicBool::new(false), &heavy_requests(chain));
    let probes = &[(get("/health"), "true"), (post(&call("eth_getBalance", json!([chain.holders[0]]))), "result")];
    let callers = |kind| (0..args.callers).filter(move |_| crowd == kind);
    let (time, p99, heavy) = thread::scope(|scope| {
        let repeat = |probe: usize, pause| {
            scope.spawn(move || crowd::repeat(server, &probes[probe].0, probes[probe].1, pause, stop))
        };
        let light = Vec::from_iter(callers(Crowd::Light).map(|_| repeat(1, Duration::ZERO)));
        let heavy = Vec::from_iter(
            callers(Crowd::Heavy).map(|caller| scope.spawn(move || crowd::press(server, heavy_requests, caller, stop))),
        );
        let probing = Vec::from_iter((0..2).filter(|_| crowd != Crowd::None).map(|probe| repeat(probe, PROBE_PAUSE)));
        thread::sleep(LEAD);
        let started = Instant::now();
        let time = import_to(FIRST_BLOCKS + args.pressure_blocks).map(|()| started.elapsed());
        stop.store(true, Relaxed);

        let (mut p99, mut all) = ([0.0; 2], Outcomes::default());
        for (p99, probe) in p99.iter_mut().zip(probing) {
            let mut times = probe.join().expect("a caller does not panic")?;
            times.sort_unstable();
            *p99 = times[times.len() * 99 / 100].as_secs_f64() * 1e3;
        }
        light.into_iter().try_for_each(|caller| caller.join().expect("a caller does not panic").map(drop))?;
        for caller in heavy {
            let Outcomes { answered, refused, abandoned } = caller.join().expect("a caller does not panic")?;
            all = Outcomes {
                answered: all.answered + answered,
                refused: all.refused + refused,
                abandoned: all.abandoned + abandoned,
            };
        }
        anyhow::Ok((time?, p99, all))
    })?;
    let status =
        fs::read_to_string(format!("/proc/{}/status", service.0.id())).context("measuring memory takes Linux")?;
    let peak_kib =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse::<f64>().ok());
    let (peak_mib, blocks_per_second) =
        (peak_kib.context("no peak is told")? / 1024.0, args.pressure_blocks as f64 / time.as_secs_f64());
    Ok(Figures { p99, peak_mib, blocks_per_second, heavy })
}
