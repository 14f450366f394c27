//! Measures what receipts cost an import of token transfers, and how the time of `eth_getLogs` grows with its range.
//!
//! ```sh
//! scripts/with-rocksdb cargo run --release --example receipts
//! ```

mod cold_client;

use std::{
    collections::HashSet,
    convert::Infallible,
    path::Path,
    sync::{Arc, atomic::AtomicBool},
    time::{Duration, Instant},
};

use alloy_consensus::Transaction as _;
use alloy_primitives::B256;
use anyhow::{Context, Result, ensure};
use clap::{Parser, value_parser};
use erastate_client::{Client, Options, Settings, Store};
use erastate_rpc::{Config, Server};
use erastate_testkit::generate::{self, Chain, token};
use serde_json::{Value, json};

use crate::cold_client::new_client;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const BLOCKS_PER_TURN: usize = 20;

/// How many addresses are searched for.
const SEARCHES: usize = 200;

/// Times an import with receipts and without, and searches for logs.
#[derive(Parser)]
struct Args {
    /// Chooses the keys, the holders and the transfers
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// The length of the chain
    #[arg(long, default_value_t = 300, value_parser = value_parser!(u64).range(10..))]
    blocks: u64,
    /// The transfers in each block
    #[arg(long, default_value_t = 1_000)]
    transfers: usize,
    /// How many addresses have tokens at genesis; a tenth of them send
    #[arg(long, default_value_t = 1_000_000)]
    holders: usize,
    /// The runs behind the median
    #[arg(long, default_value_t = 3, value_parser = value_parser!(u64).range(1..))]
    runs: u64,
}

fn main() -> Result<()> {
    let Args { seed, blocks, transfers, holders, runs } = Args::parse();
    // As the `erastate` command does.
    rayon::ThreadPoolBuilder::new().use_current_thread().build_global()?;
    eprintln!("Generating {blocks} blocks of {transfers} transfers among {holders} holders...");
    let shape = generate::Options::default().seed(seed).blocks(blocks).transactions_per_block(transfers);
    let chain = Chain::generate(&shape.token_percent(100).holders(holders).senders(holders / 10))?;
    let encoded = Vec::from_iter(chain.blocks.iter().map(|block| alloy_rlp::encode(block.inner())));

    let (mut speeds, mut last) = (Vec::new(), None);
    for _ in 0..runs {
        let folder = tempfile::tempdir()?;
        let ([without, with], store) = import(folder.path(), &chain, &encoded)?;
        eprintln!("{without:.1?} without receipts, {with:.1?} with them");
        speeds.push([without, with].map(|time| blocks as f64 / time.as_secs_f64()));
        last = Some((store, folder));
    }
    speeds.sort_by(|a, b| (a[1] / a[0]).total_cmp(&(b[1] / b[0])));
    let [without, with] = speeds[speeds.len() / 2];
    println!("import: {without:.1} blocks/s without receipts, {with:.1} with them: {:.2}", with / without);
    let (store, _folder) = last.context("there is no run")?;
    search(Client::open(store, Options::default())?, &chain)
}

/// Imports into a store without receipts and one with them, which is returned. They take turns, so that both see the same drift
/// of the machine's speed. Their times include closing.
fn import(folder: &Path, chain: &Chain, blocks: &[Vec<u8>]) -> Result<([Duration; 2], Arc<dyn Store>)> {
    let without = new_client(&folder.join("a"), chain, Settings::default())?;
    let with = new_client(&folder.join("b"), chain, Settings::default().with_receipts(true))?;
    let (store, clients, mut times) = (with.chain().store(), [without, with], [Duration::ZERO; 2]);
    for turn in blocks.chunks(BLOCKS_PER_TURN) {
        for (client, time) in clients.iter().zip(&mut times) {
            let (turn, started) = (Vec::from_iter(turn.iter().cloned().map(Ok::<_, Infallible>)), Instant::now());
            let _ = client.importer()?.import_all(turn.into_iter(), &AtomicBool::new(false), |_, _, _| ())?;
            *time += started.elapsed();
        }
    }
    for (client, time) in clients.into_iter().zip(&mut times) {
        let started = Instant::now();
        client.close()?;
        *time += started.elapsed();
    }
    Ok((times, store))
}

/// Asks for the transfers to addresses that get tokens only in the first tenth of the chain: in that tenth, and in all.
fn search(client: Client, chain: &Chain) -> Result<()> {
    let (head, tenth) = (chain.blocks.len(), chain.blocks.len() / 10);
    let recipients = |blocks: std::ops::Range<usize>| {
        let transactions = chain.blocks[blocks].iter().flat_map(|block| &block.body.transactions);
        transactions.map(|transaction| B256::from_slice(&transaction.input()[4..36]))
    };
    let later = HashSet::<B256>::from_iter(recipients(tenth..head));
    let rare = Vec::from_iter(recipients(0..tenth).filter(|recipient| !later.contains(recipient)));
    let server = Server::start(Arc::new(client), Config::default().listen(([127, 0, 0, 1], 0).into()))?;
    let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
    let ask = |recipient: &B256, last: usize| {
        let filter =
            json!({ "fromBlock": 1, "toBlock": last, "address": token::ADDRESS, "topics": [null, null, recipient] });
        let request = json!({ "jsonrpc": "2.0", "id": 1, "method": "eth_getLogs", "params": [filter] }).to_string();
        let started = Instant::now();
        let reply =
            agent.post(server.url()).content_type("application/json").send(request)?.body_mut().read_to_string()?;
        anyhow::Ok((started.elapsed(), serde_json::from_str::<Value>(&reply)?))
    };
    let (mut short, mut long) = (Duration::ZERO, Duration::ZERO);
    for recipient in rare.iter().step_by(rare.len().div_ceil(SEARCHES).max(1)) {
        // So that neither range finds the caches warmed by the other.
        let (_, expected) = ask(recipient, head)?;
        for (total, last) in [(&mut short, tenth), (&mut long, head)] {
            let (time, reply) = ask(recipient, last)?;
            ensure!(reply == expected && reply["result"][0].is_object(), "other logs: {reply}");
            *total += time;
        }
    }
    println!("eth_getLogs: {short:.1?} for {tenth} blocks, {long:.1?} for {head}: {:.2}", long.div_duration_f64(short));
    Ok(())
}
