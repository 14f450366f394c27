//! Runs `erastate run` beside two mock nodes, through all that a year can bring, and checks every reply against a model.
//! It fails if `/ready` is ever wrong, and unless memory, open files and disk level off.
//!
//! ```sh
//! cargo build --release --bins --examples && target/release/examples/service_soak [--minutes 30] [--seed 1]
//! ```

#[path = "soak/binary.rs"]
mod binary;
#[cfg(unix)]
#[path = "service_soak/story.rs"]
mod story;

use std::{path::PathBuf, time::Duration};

use clap::Parser;

#[derive(Parser)]
struct Args {
    /// The erastate binary [default: the one that was built with this program]
    #[arg(long)]
    binary: Option<PathBuf>,
    /// How long it runs. A much shorter run ends before RocksDB has settled
    #[arg(long, default_value_t = 30)]
    minutes: u64,
    /// Chooses the blocks, the reorgs and the order of events
    #[arg(long, default_value_t = 1)]
    seed: u64,
}

#[cfg(unix)]
fn main() -> anyhow::Result<()> {
    let Args { binary, minutes, seed } = Args::parse();
    story::run(&binary::find(binary)?, seed, Duration::from_secs(60 * minutes))?.check_level()
}

#[cfg(not(unix))]
fn main() {
    eprintln!("This needs signals.");
}
