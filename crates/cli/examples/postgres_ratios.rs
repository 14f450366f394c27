//! Imports one generated chain into an archive on RocksDB and one on PostgreSQL, and compares them.
//!
//! ```sh
//! scripts/with-postgres scripts/with-rocksdb cargo run --release --example postgres_ratios
//! ```

use std::{
    convert::Infallible,
    sync::{Arc, atomic::AtomicBool},
    thread,
    time::{Duration, Instant},
};

use alloy_primitives::Address as Holder;
use anyhow::{Result, anyhow, ensure};
use clap::Parser;
use erastate_client::{BlockId, COLUMNS, Client, Options, Pruning, Settings, column};
use erastate_kv::Store;
use erastate_kv_postgres::{self as postgres, PostgresStore};
use erastate_kv_rocksdb::{self as rocksdb, RocksStore};
use erastate_testkit::generate::{self, Chain, token};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Compares import speed, proof latency and size on PostgreSQL with those on RocksDB.
#[derive(Parser)]
struct Args {
    /// An empty schema on the primary, which takes the import
    #[arg(long, value_name = "URL", env = "ERASTATE_PRIMARY", hide_env_values = true)]
    primary: String,
    /// The same schema on the server that gives the proofs
    #[arg(long, value_name = "URL", env = "ERASTATE_REPLICA", hide_env_values = true)]
    replica: String,
    /// The length of the chain
    #[arg(long, default_value_t = 200)]
    blocks: u64,
    /// The token transfers in each block
    #[arg(long, default_value_t = 500)]
    transfers: usize,
    /// How many addresses have tokens at genesis; a tenth of them send
    #[arg(long, default_value_t = 500_000)]
    holders: usize,
    /// The proofs behind each median
    #[arg(long, default_value_t = 201)]
    proofs: usize,
}

/// Each figure with its name.
type Figures = Vec<(&'static str, f64)>;

fn main() -> Result<()> {
    let Args { primary, replica, blocks, transfers, holders, proofs } = Args::parse();
    ensure!(blocks > 0 && proofs > 0 && holders >= 2 * proofs, "this needs a block, a proof and two holders for each");
    let (primary, replica) = (primary.parse()?, replica.parse()?);
    let on_postgres = |address, access| PostgresStore::open(address, &postgres::Options::new(COLUMNS).access(access));
    let (writer, folder) = (Arc::new(on_postgres(&primary, postgres::Access::Create)?), tempfile::tempdir()?);
    ensure!(writer.range(column::CHAIN, &[], None).next().is_none(), "{primary} already has a chain");
    let on_rocksdb = |access| RocksStore::open(folder.path(), &tuning().access(access));

    eprintln!("Generating {blocks} blocks of {transfers} transfers among {holders} holders...");
    let shape = generate::Options::default().blocks(blocks).transactions_per_block(transfers).token_percent(100);
    let chain = Chain::generate(&shape.holders(holders).senders(holders / 10))?;

    let mut base = import(Arc::new(on_rocksdb(rocksdb::Access::Create)?), &chain)?;
    base.extend(prove(Arc::new(on_rocksdb(rocksdb::Access::Follow)?), &chain, proofs)?);
    let mut found = import(writer.clone(), &chain)?;
    await_replica(&*writer, || Ok(on_postgres(&replica, postgres::Access::Follow)?))?;
    found.extend(prove(Arc::new(on_postgres(&replica, postgres::Access::Follow)?), &chain, proofs)?);

    println!("| | RocksDB | PostgreSQL | ratio |\n| --- | ---: | ---: | ---: |");
    for ((name, base), (_, found)) in base.into_iter().zip(found) {
        println!("| {name} | {base:.1} | {found:.1} | {:.2} |", found / base);
    }
    Ok(())
}

/// As the `erastate` command tunes it.
fn tuning() -> rocksdb::Options {
    rocksdb::Options::new(COLUMNS).cache_bytes(Options::default().backend_cache_bytes()).workloads(&column::workloads())
}

/// The import starts with cold caches, and its time includes the flush on closing.
fn import(store: Arc<dyn Store>, chain: &Chain) -> Result<Figures> {
    let (settings, start) = (Settings::default().with_pruning(Pruning::Archive), Instant::now());
    Client::init(store.clone(), &chain.spec, settings, Options::default())?.close()?;
    let genesis = start.elapsed();
    let bytes = |col| anyhow::Ok(store.column_bytes(col)?.unwrap_or(0) as f64);
    let per_key = bytes(column::PAGES)? / (chain.spec.alloc.len() + chain.spec.alloc.slots()) as f64;

    let blocks: Vec<_> =
        chain.blocks.iter().map(|block| Ok::<_, Infallible>(alloy_rlp::encode(block.inner()))).collect();
    let (count, client, start) = (blocks.len(), Client::open(store.clone(), Options::default())?, Instant::now());
    let mut ends = Vec::new();
    let ended = client
        .importer()?
        .import_all(blocks.into_iter(), &AtomicBool::new(false), |_, _, _| ends.push(start.elapsed()));
    ended.map(drop).map_err(|error| anyhow!("the import failed: {error:?}"))?;
    client.close()?;
    let (time, half) = (start.elapsed(), (count - 1) / 2);
    let flushed = (count as u64).saturating_sub(settings.reorg_depth()).max(1);
    Ok(vec![
        ("genesis, s", genesis.as_secs_f64()),
        ("import, blocks/s", count as f64 / time.as_secs_f64()),
        ("its second half, blocks/s", (count - 1 - half) as f64 / (ends[count - 1] - ends[half]).as_secs_f64()),
        ("genesis, bytes for each account or slot", per_key),
        ("history, KB for each block", bytes(column::HISTORY)? / flushed as f64 / 1e3),
    ])
}

/// Writes one more key, and waits until the replica has it.
fn await_replica(primary: &dyn Store, replica: impl Fn() -> Result<PostgresStore>) -> Result<()> {
    const MARK: &[u8] = b"benchmark";
    let mut batch = erastate_kv::DBTransaction::new();
    batch.put(column::CHAIN, MARK, b"done");
    primary.write(batch)?;
    let deadline = Instant::now() + Duration::from_secs(300);
    while replica()?.get_pinned(column::CHAIN, MARK)?.is_none() {
        ensure!(Instant::now() < deadline, "the replica does not catch up");
        thread::sleep(Duration::from_millis(100));
    }
    Ok(())
}

/// Each proof is of one account and one slot, by a follower that has just been opened.
fn prove(store: Arc<dyn Store>, chain: &Chain, proofs: usize) -> Result<Figures> {
    let start = Instant::now();
    let client = Client::follow(store, Options::default())?;
    let opening = start.elapsed();
    let median = |block: BlockId, holders: &[Holder]| -> Result<f64> {
        let mut times = Vec::new();
        for &holder in holders {
            let start = Instant::now();
            let (root, proof) = client.query(block, |header, state| {
                Ok((header.state_root, state.prove(token::ADDRESS, [token::balance_slot(holder)])?))
            })?;
            times.push(start.elapsed());
            proof.verify(root)?;
        }
        times.sort_unstable();
        Ok(times[times.len() / 2].as_secs_f64() * 1e6)
    };
    let (these, others) = chain.holders[chain.holders.len() - 2 * proofs..].split_at(proofs);
    Ok(vec![
        ("opening a follower, s", opening.as_secs_f64()),
        ("proof at the head, first time, µs", median(BlockId::Latest, these)?),
        ("proof at the head, again, µs", median(BlockId::Latest, these)?),
        ("proof at block 1, µs", median(BlockId::Number(1), others)?),
    ])
}
