//! Measures `erastate serve` during an import: many connections on loopback, with every reply checked. Then it measures
//! what heavy callers do to `erastate run`.
//!
//! ```sh
//! cargo build --release --bins --examples && target/release/examples/load
//! ```

#[path = "soak/binary.rs"]
mod binary;
#[path = "load/callers.rs"]
mod callers;
#[path = "load/crowd.rs"]
mod crowd;
#[path = "load/pressure.rs"]
mod pressure;

use std::{
    fs::File,
    io::{BufRead, BufReader},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use clap::Parser;
use erastate_testkit::generate::{Chain, Options, write_blocks};
use serde_json::Value;

/// Serves a generated chain while another process imports it, and prints the requests per second.
#[derive(Parser)]
#[command(name = "load")]
struct Args {
    /// The erastate binary [default: the one that was built with this program]
    #[arg(long)]
    binary: Option<PathBuf>,
    /// Runs just one of the two parts
    #[arg(long)]
    only: Option<Part>,
    #[command(flatten)]
    pressure: pressure::Args,
    /// How many connections call, each without a pause
    #[arg(long, default_value_t = 64)]
    connections: usize,
    /// The blocks that are imported meanwhile
    #[arg(long, default_value_t = 100)]
    blocks: u64,
    /// The milliseconds between two blocks
    #[arg(long, default_value_t = 100)]
    block_ms: u64,
    /// The transactions in each block
    #[arg(long, default_value_t = 200)]
    transactions: usize,
    /// How many addresses hold the token, and are asked about
    #[arg(long, default_value_t = 100_000)]
    holders: usize,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Part {
    Throughput,
    Pressure,
}

/// A process that ends with this program.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn main() -> Result<()> {
    let args = Args::parse();
    let binary = binary::find(args.binary.clone())?;
    if args.only != Some(Part::Pressure) {
        throughput(&binary, &args)?;
    }
    if args.only != Some(Part::Throughput) {
        pressure::measure(&binary, &args.pressure)?;
    }
    Ok(())
}

fn throughput(binary: &Path, args: &Args) -> Result<()> {
    let Args { connections, blocks, block_ms, transactions, holders, .. } = *args;
    let shape = Options::default().blocks(blocks + 1).transactions_per_block(transactions);
    eprintln!("Generating {blocks} blocks of {transactions} transactions among {holders} holders...");
    let (chain, folder) = (Chain::generate(&shape.holders(holders).senders(holders / 10))?, tempfile::tempdir()?);
    chain.write_genesis(File::create(folder.path().join("genesis.json"))?)?;
    write_blocks(&chain.blocks[..1], File::create(folder.path().join("first.rlp"))?)?;

    let erastate = |args: &[&str]| {
        let mut command = Command::new(binary);
        command.args(args).args(["--db", "db", "--json"]).current_dir(&folder).stdout(Stdio::null());
        command
    };
    for args in [&["init", "genesis.json", "--pruning", "archive"][..], &["import", "first.rlp"]] {
        ensure!(erastate(args).status()?.success(), "erastate {} failed", args[0]);
    }
    let mut server = Running(erastate(&["serve", "--listen", "127.0.0.1:0"]).stdout(Stdio::piped()).spawn()?);
    let line = server.0.stdout.take().and_then(|out| BufReader::new(out).lines().next());
    let listening: Value = serde_json::from_str(&line.context("erastate serve failed")??)?;
    let url = listening["url"].as_str().context("erastate serve gave no URL")?;
    let mut import = Running(erastate(&["import", "/dev/stdin"]).stdin(Stdio::piped()).spawn()?);
    let mut pipe = import.0.stdin.take().context("the import has no pipe")?;

    let (started, mut fed) = (Instant::now(), Ok(()));
    let tally = callers::load(url, &chain, connections, || {
        fed = chain.blocks[1..].chunks(1).try_for_each(|block| {
            thread::sleep(Duration::from_millis(block_ms));
            write_blocks(block, &mut pipe)
        });
    })?;
    let seconds = started.elapsed().as_secs_f64();
    drop(pipe);
    ensure!(import.0.wait()?.success() && fed.is_ok(), "erastate import failed");
    println!(
        "{:.0} requests/s: {} requests in {seconds:.1} s on {connections} connections, at {} heads; none wrong or failed",
        tally.calls as f64 / seconds,
        tally.calls,
        tally.heads.len()
    );
    Ok(())
}
