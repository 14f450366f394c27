//! Runs one deterministic workload on erastate and on other Ethereum state stores. See the README.

mod compare;
mod engine;
mod engines;
mod join;
mod keccak;
mod ledger;
#[cfg(feature = "mainnet")]
mod mainnet;
mod process;
mod proofs;
mod reference;
mod reopen;
mod runner;
mod table;
mod workload;

use std::path::PathBuf;

use clap::{Args, Parser};

use engine::EngineOptions;
use workload::{Config, Workload};

/// Links the C++ runtime that a prebuilt RocksDB needs.
use erastate_kv_rocksdb as _;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// One deterministic Ethereum state workload, on erastate and on other state stores.
#[derive(Parser)]
enum Command {
    /// Run engines one after another, check that they agree, and print a table
    #[command(override_usage = "benches/compare [OPTIONS]")]
    Compare(compare::Plan),
    /// Load the genesis into a directory that does not exist yet, and print the figures as JSON
    Load(Phase),
    /// Run the blocks on a loaded directory, which changes it, and print the figures as JSON
    Run(Phase),
    /// Kill a process that runs the blocks on a loaded directory, and time opening that again
    Reopen(Phase),
    /// The process that `reopen` kills
    #[command(hide = true)]
    Doomed(Phase),
    /// Print the expected roots as JSON, computed by alloy-trie
    Reference(Config),
    /// Time each Keccak lane width against tiny-keccak on the nodes that the first block changes
    Keccak(Config),
    /// Time cold proofs at the head of an archive and up to 10,000 blocks behind it
    Proofs(proofs::Plan),
    /// Time single, pinned, batched and ranged reads of a ledger on RocksDB, and listing its keys
    Ledger(ledger::Plan),
    /// Join a chain at a tenth of mainnet's state, check it, export it, and run the blocks on it
    #[command(override_usage = "benches/join [OPTIONS]")]
    Join(join::Plan),
    /// Write a generated state into a directory as `geth db export` would, and print its root as JSON
    WriteExport(join::Step),
    /// Run the blocks on a store that has joined at such a state, and print the figures as JSON
    RunJoined(join::Step),
    /// Run real mainnet blocks on erastate, ethrex and revm, check them, and print a table
    #[cfg(feature = "mainnet")]
    #[command(override_usage = "benches/mainnet [OPTIONS]")]
    Mainnet(mainnet::Plan),
    /// Run those blocks on one engine, and print the figures as JSON
    #[cfg(feature = "mainnet")]
    RunMainnet(mainnet::Step),
}

#[derive(Args)]
struct Phase {
    #[arg(value_parser = engines::parser())]
    engine: String,
    dir: PathBuf,
    #[command(flatten)]
    config: Config,
    #[command(flatten)]
    options: EngineOptions,
}

impl Phase {
    fn subject(&self) -> anyhow::Result<runner::Subject<'_>> {
        Ok(runner::Subject { open: engines::find(&self.engine)?, dir: &self.dir, options: &self.options })
    }
}

fn main() -> std::process::ExitCode {
    match run(Command::parse()) {
        Ok(()) => std::process::ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            std::process::ExitCode::FAILURE
        }
    }
}

fn run(command: Command) -> anyhow::Result<()> {
    let output = match command {
        Command::Compare(plan) => return plan.execute(),
        Command::Load(phase) => serde_json::to_string_pretty(&phase.subject()?.load(phase.config)?)?,
        Command::Run(phase) => serde_json::to_string_pretty(&phase.subject()?.run(Workload::new(phase.config))?)?,
        Command::Reopen(phase) => reopen::report(&phase.subject()?)?,
        Command::Doomed(phase) => return reopen::run_until_killed(&phase.subject()?, phase.config),
        Command::Reference(config) => serde_json::to_string_pretty(&reference::expected(config))?,
        Command::Keccak(config) => keccak::report(config)?,
        Command::Proofs(plan) => plan.report()?,
        Command::Ledger(plan) => plan.report()?,
        Command::Join(plan) => plan.report()?,
        Command::WriteExport(step) => serde_json::to_string(&step.write_export()?)?,
        Command::RunJoined(step) => serde_json::to_string_pretty(&step.run()?)?,
        #[cfg(feature = "mainnet")]
        Command::Mainnet(plan) => plan.report()?,
        #[cfg(feature = "mainnet")]
        Command::RunMainnet(step) => serde_json::to_string_pretty(&step.run()?)?,
    };
    println!("{output}");
    Ok(())
}
