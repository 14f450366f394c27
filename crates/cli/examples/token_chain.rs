//! Writes a generated chain of token transfers as `genesis.json` and `chain.rlp`. `benches/import` times its import.

use std::{fs::File, path::PathBuf};

use clap::Parser;
use erastate_testkit::generate::{self, Chain, Options};

/// Generates a chain of signed ERC-20 transfers, each to a holder chosen at random.
#[derive(Parser)]
#[command(name = "import")]
struct Args {
    /// Where the two files go
    #[arg(long, hide = true, default_value = ".")]
    folder: PathBuf,
    /// Chooses the keys, the holders and the transfers
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// The length of the chain
    #[arg(long, default_value_t = 300)]
    blocks: u64,
    /// The transfers in each block
    #[arg(long, default_value_t = 1_000)]
    transfers: usize,
    /// How many addresses have tokens at genesis
    #[arg(long, default_value_t = 1_000_000)]
    holders: usize,
    /// How many of the holders send them
    #[arg(long, default_value_t = 100_000)]
    senders: usize,
}

fn main() -> anyhow::Result<()> {
    let Args { folder, seed, blocks, transfers, holders, senders } = Args::parse();
    let shape = Options::default().seed(seed).blocks(blocks).transactions_per_block(transfers).token_percent(100);
    eprintln!("Generating {blocks} blocks of {transfers} transfers among {holders} holders...");
    let chain = Chain::generate(&shape.holders(holders).senders(senders))?;
    chain.write_genesis(File::create(folder.join("genesis.json"))?)?;
    Ok(generate::write_blocks(&chain.blocks, File::create(folder.join("chain.rlp"))?)?)
}
