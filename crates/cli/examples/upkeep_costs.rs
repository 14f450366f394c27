//! Two costs that must not grow: a block's with the reorg depth, and memory with the size of a destroyed contract.
//!
//! ```sh
//! cargo run --release --package erastate-cli --example upkeep_costs -- [--slots 10000000] [--cache-mib 256]
//! ```

use std::{env, fs, path::Path, process::Command, sync::Arc};

use anyhow::{Context, Result, ensure};
use clap::Parser;
use erastate_chain::{
    AccountInfo, Address, BlockId, COLUMNS, Chain, Columns, Draft, EmptyAccounts, Genesis, Header, Loader, Name,
    Options, Pruning, Settings, State, Store, U256, audit::Auditor, fork_choice,
};
use erastate_kv_rocksdb::{self as rocksdb, Access, RocksStore};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const CONTRACT: Address = Address::repeat_byte(0xc0);
const DEPTHS: [u64; 2] = [64, 4096];

#[derive(Parser)]
struct Args {
    /// The small blocks that are sealed at each depth. One in 50 replaces its predecessor
    #[arg(long, default_value_t = 20_000)]
    blocks: u64,
    /// The slots of the contract
    #[arg(long, default_value_t = 10_000_000)]
    slots: u64,
    /// The budget of all caches while it is destroyed
    #[arg(long, default_value_t = 256)]
    cache_mib: usize,
    /// Destroys the contract in this store, in a process whose memory nothing else has touched
    #[arg(long, hide = true)]
    destroy_in: Option<std::path::PathBuf>,
}

fn main() -> Result<()> {
    let Args { blocks, slots, cache_mib, destroy_in } = Args::parse();
    if let Some(folder) = destroy_in {
        return destroy(&folder, Options::default().cache_bytes(cache_mib << 20));
    }
    let mut times = [Vec::new(), Vec::new()];
    for _ in 0..5 {
        for (times, depth) in times.iter_mut().zip(DEPTHS) {
            times.push(small_blocks(blocks, depth)?);
        }
    }
    let [shallow, deep] = times.map(|mut times| *times.select_nth_unstable(2).1 as f64);
    println!(
        "At depth {}, {blocks} blocks take {:.2} times the CPU that they take at {}.",
        DEPTHS[1],
        deep / shallow,
        DEPTHS[0]
    );

    for pruning in [Pruning::Fast, Pruning::Archive] {
        let folder = tempfile::tempdir()?;
        deploy(folder.path(), slots, pruning)?;
        let mut child = Command::new(env::current_exe()?);
        let output = child.arg(format!("--cache-mib={cache_mib}")).arg("--destroy-in").arg(folder.path()).output()?;
        ensure!(output.status.success(), "{output:?}");
        let peak = String::from_utf8(output.stdout)?.trim().parse::<f64>()? / 1024.0;
        println!(
            "{pruning:?}: destroying {slots} slots peaks at {peak:.0} MiB, {:.2} times the cache budget.",
            peak / cache_mib as f64
        );
        let report =
            Auditor::<Header>::new(open(folder.path(), Options::default())?, Options::default()).verify(|_, _| ())?;
        ensure!(report.is_sound(), "{:?}", report.findings());
    }
    Ok(())
}

fn open(folder: &Path, options: Options) -> Result<Arc<dyn Store>> {
    let tuning = rocksdb::Options::new(COLUMNS).cache_bytes(options.backend_cache_bytes());
    Ok(Arc::new(RocksStore::open(folder, &tuning.access(Access::Create).workloads(&Columns::DEFAULT.workloads()))?))
}

fn genesis(settings: Settings) -> Genesis<'static> {
    Genesis::new(7, |state_root| Header { state_root, ..Header::default() }).settings(settings)
}

fn seal(chain: &Chain, parent: u64, change: impl FnOnce(&mut State<Draft>) -> Result<()>) -> Result<()> {
    let mut writer = chain.writer()?;
    let mut state = writer.draft(BlockId::Number(parent))?;
    change(&mut state)?;
    let (state_root, parent_hash) = (state.commit(EmptyAccounts::Keep)?, state.backend().parent().hash());
    writer.seal(
        state,
        Header { number: parent + 1, parent_hash, state_root, ..Header::default() },
        fork_choice::always,
    )?;
    Ok(())
}

/// The clock ticks that all threads spend on the blocks, and on closing.
fn small_blocks(blocks: u64, depth: u64) -> Result<u64> {
    let (folder, options, mut rng) = (tempfile::tempdir()?, Options::default(), fastrand::Rng::with_seed(1));
    let chain =
        Chain::init(open(folder.path(), options)?, genesis(Settings::default().with_reorg_depth(depth)), [], options)?;
    let before = cpu_ticks()?;
    for block in 1..=blocks {
        seal(&chain, chain.head().number - u64::from(block % 50 == 0), |state| {
            for _ in 0..4 {
                state.add_balance(Address::from_word(U256::from(rng.u64(..1000)).into()), U256::ONE)?;
                state.set_storage(CONTRACT, U256::from(rng.u64(..1000)), U256::from(block))?;
            }
            Ok(())
        })?;
    }
    chain.close()?;
    Ok(cpu_ticks()? - before)
}

fn cpu_ticks() -> Result<u64> {
    let stat = fs::read_to_string("/proc/self/stat").context("measuring the CPU takes Linux")?;
    let user_and_system = stat.rsplit(')').next().unwrap_or_default().split_whitespace().skip(11).take(2);
    Ok(user_and_system.map(str::parse::<u64>).sum::<Result<_, _>>()?)
}

fn deploy(folder: &Path, slots: u64, pruning: Pruning) -> Result<()> {
    let mut keys =
        Vec::from_iter((0..slots).map(|slot| alloy_primitives::keccak256(U256::from(slot).to_be_bytes::<32>())));
    keys.sort_unstable();
    let load = |loader: &mut Loader| {
        let mut contract = loader.account(Name::Plain(CONTRACT))?;
        keys.iter().try_for_each(|&key| contract.slot(Name::Hashed(key), key.into()))?;
        Ok::<_, erastate_chain::Error>(contract.finish(AccountInfo::default(), None)?)
    };
    let (genesis, options) = (genesis(Settings::default().with_pruning(pruning)), Options::default());
    Ok(Chain::init_streamed(open(folder, options)?, genesis, slots, load, options)?.close()?)
}

/// Goes on until the destruction is flushed, and prints the peak of the resident memory in KiB.
fn destroy(folder: &Path, options: Options) -> Result<()> {
    let chain = Chain::open(open(folder, options)?, options)?;
    seal(&chain, 0, |state| {
        state.kill_account(CONTRACT);
        Ok(())
    })?;
    (1..=chain.settings().reorg_depth()).try_for_each(|parent| seal(&chain, parent, |_| Ok(())))?;
    chain.close()?;
    let status = fs::read_to_string("/proc/self/status").context("measuring memory takes Linux")?;
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix(" kB"));
    println!("{}", peak.context("no peak is told")?);
    Ok(())
}
