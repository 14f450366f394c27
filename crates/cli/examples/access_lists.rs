//! Imports one generated Amsterdam chain of token transfers with its access lists and without, and compares the two.
//!
//! ```sh
//! scripts/with-rocksdb cargo run --release --example access_lists
//! ```

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use alloy_primitives::Bytes;
use anyhow::{Result, ensure};
use clap::{Parser, value_parser};
use erastate_client::{BlockId, COLUMNS, Client, Fork, Options, Settings, column};
use erastate_kv_rocksdb::{self as rocksdb, RocksStore};
use erastate_testkit::generate::{self, Chain};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Times the import of token transfers with the blocks' access lists and without.
#[derive(Parser)]
struct Args {
    /// Chooses the keys, the holders and the transfers
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// The length of the chain
    #[arg(long, default_value_t = 300, value_parser = value_parser!(u64).range(1..))]
    blocks: u64,
    /// The transfers in each block
    #[arg(long, default_value_t = 1_000)]
    transfers: usize,
    /// How many addresses have tokens at genesis; a tenth of them send
    #[arg(long, default_value_t = 1_000_000)]
    holders: usize,
    /// The runs behind each median
    #[arg(long, default_value_t = 3, value_parser = value_parser!(u64).range(1..))]
    runs: u64,
}

/// When a block's senders are recovered.
#[derive(Clone, Copy, PartialEq)]
enum Senders {
    /// As part of its import.
    Timed,
    /// Before it, as by cores that the import does not need.
    Ahead,
}

fn main() -> Result<()> {
    let Args { seed, blocks, transfers, holders, runs } = Args::parse();
    // As the `erastate` command does.
    rayon::ThreadPoolBuilder::new().use_current_thread().build_global()?;
    eprintln!("Generating {blocks} blocks of {transfers} transfers among {holders} holders...");
    let shape = generate::Options::default().seed(seed).blocks(blocks).transactions_per_block(transfers);
    let shape = shape.token_percent(100).holders(holders).senders(holders / 10).fork(Fork::Amsterdam, 0);
    let chain = Chain::generate(&shape)?;

    println!("| senders | blocks/s without lists | with lists | ratio |\n| --- | ---: | ---: | ---: |");
    for (name, senders) in [("recovered in the import", Senders::Timed), ("known ahead", Senders::Ahead)] {
        let mut times = [Vec::new(), Vec::new()];
        for _ in 0..runs {
            let (time, lists) = import(&chain, senders, &[])?;
            times[0].push(time);
            times[1].push(import(&chain, senders, &lists)?.0);
        }
        let [without, with] = times.map(|mut times| {
            times.sort_unstable();
            blocks as f64 / times[times.len() / 2].as_secs_f64()
        });
        println!("| {name} | {without:.1} | {with:.1} | {:.2} |", with / without);
    }
    Ok(())
}

/// Imports `chain` into a new store from cold caches, with as many `lists` as there are. Returns the time that took, and
/// the lists that the store then has.
fn import(chain: &Chain, senders: Senders, lists: &[Bytes]) -> Result<(Duration, Vec<Bytes>)> {
    let (folder, options) = (tempfile::tempdir()?, Options::default());
    let tuning =
        rocksdb::Options::new(COLUMNS).cache_bytes(options.backend_cache_bytes()).workloads(&column::workloads());
    let store = Arc::new(RocksStore::open(folder.path(), &tuning.access(rocksdb::Access::Create))?);
    Client::init(store.clone(), &chain.spec, Settings::default(), options)?.close()?;

    let client = Client::open(store, options)?;
    let (mut importer, mut time, mut stored) = (client.importer()?, Duration::ZERO, Vec::new());
    for (index, block) in chain.blocks.iter().enumerate() {
        let (rlp, mut started) = (alloy_rlp::encode(block.inner()), Instant::now());
        let mut prepared = client.prepare(&rlp)?;
        if senders == Senders::Ahead {
            (prepared, started) = (prepared.with_senders()?, Instant::now());
        }
        if let Some(list) = lists.get(index) {
            prepared = prepared.with_access_list(list);
        }
        importer.import_prepared(prepared)?;
        time += started.elapsed();
        stored.extend(client.block_access_list(BlockId::Latest)?);
    }
    ensure!(importer.stats().parallel == lists.len() as u64, "some blocks did not use their lists");
    eprintln!("{time:.1?}: {:?}", importer.stats());
    Ok((time, stored))
}
