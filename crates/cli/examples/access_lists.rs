//! Imports one generated Amsterdam chain of token transfers with its access lists and without, and compares the two.
//!
//! ```sh
//! scripts/with-rocksdb cargo run --release --example access_lists
//! ```

mod cold_client;

use std::time::{Duration, Instant};

use alloy_primitives::Bytes;
use anyhow::{Result, ensure};
use clap::{Parser, value_parser};
use erastate_client::{BlockId, Client, Fork, Settings};
use erastate_testkit::generate::{self, Chain};

use crate::cold_client::new_client;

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
        let mut all = (0..runs).map(|_| import(&chain, senders)).collect::<Result<Vec<_>>>()?;
        all.sort_by(|a, b| a.ratio().total_cmp(&b.ratio()));
        let median = &all[all.len() / 2];
        let [without, with] = [median.without, median.with].map(|time| blocks as f64 / time.as_secs_f64());
        println!("| {name} | {without:.1} | {with:.1} | {:.2} |", median.ratio());
    }
    Ok(())
}

#[derive(Debug, Default)]
struct Times {
    without: Duration,
    with: Duration,
}

impl Times {
    fn ratio(&self) -> f64 {
        self.without.div_duration_f64(self.with)
    }
}

/// Imports each block of `chain` into two new stores in turn, so that both see the same drift of the machine's speed.
fn import(chain: &Chain, senders: Senders) -> Result<Times> {
    let (folder, mut times) = (tempfile::tempdir()?, Times::default());
    let client = |name| new_client(&folder.path().join(name), chain, Settings::default());
    let (without, with) = (client("a")?, client("b")?);
    for block in &chain.blocks {
        let rlp = alloy_rlp::encode(block.inner());
        times.without += time(&without, &rlp, senders, None)?;
        times.with += time(&with, &rlp, senders, without.block_access_list(BlockId::Latest)?)?;
    }
    eprintln!("{times:.1?}");
    Ok(times)
}

fn time(client: &Client, rlp: &[u8], senders: Senders, list: Option<Bytes>) -> Result<Duration> {
    let (mut importer, mut started) = (client.importer()?, Instant::now());
    let mut block = client.prepare(rlp)?;
    if senders == Senders::Ahead {
        (block, started) = (block.with_senders()?, Instant::now());
    }
    if let Some(list) = &list {
        block = block.with_access_list(list);
    }
    importer.import_prepared(block)?;
    ensure!(importer.stats().parallel == u64::from(list.is_some()), "a block did not use its list");
    Ok(started.elapsed())
}
