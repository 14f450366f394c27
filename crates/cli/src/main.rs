//! The `erastate` command. It parses arguments and prints; the work is `erastate-client`'s.
//!
//! Results go to standard output, progress and messages to standard error. The exit status is 0 when
//! done, 1 when refused or failed, and 2 for wrong usage.

mod args;
mod at;
mod commands;
mod in_file;
mod interrupt;
mod location;
mod log;
mod machine;
mod meter;
mod node_url;
mod out_file;
mod output;
mod retention;
mod store;
mod typed;
mod units;

use std::process::ExitCode;

use clap::CommandFactory;

use crate::{
    args::{Args, Command},
    commands::{
        backup, blocktest, completions, configure, demo, diff, dump, export, import, init, proof, query, rewind, run,
        serve, snapshot, stats, upkeep, witness,
    },
};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    outlive_file_size_limit();
    // If this fails, a store keeps fewer files open.
    let _ = erastate_kv_rocksdb::raise_open_file_limit();
    Args::read().and_then(execute).unwrap_or_else(|error| {
        output::error(&error);
        ExitCode::FAILURE
    })
}

fn execute(Args { command, global }: Args) -> anyhow::Result<ExitCode> {
    let format = global.format();
    if matches!(
        command,
        Command::Demo { .. } | Command::Init(_) | Command::Import(_) | Command::Run(_) | Command::Snapshot(_)
    ) {
        join_thread_pool();
    }
    match command {
        Command::Demo { seed } => demo::run(&global.stack, seed, format)?,
        Command::Init(args) => init::run(global.database(), &args, format)?,
        Command::Import(args) => import::run(global.database(), &args, format)?,
        Command::Run(args) => run::run(global.database(), &args, format)?,
        Command::Serve(args) => serve::run(global.database(), &args, format)?,
        Command::Head { at } => query::head(global.database(), at.block, format)?,
        Command::Account { address, at } => query::account(global.database(), address, at.block, format)?,
        Command::Storage { address, slot, at } => query::storage(global.database(), address, slot, at.block, format)?,
        Command::Diff { address, at } => diff::run(global.database(), address, at.block, format)?,
        Command::Dump(args) => dump::run(global.database(), &args, format)?,
        Command::Proof { address, slots, at } => proof::prove(global.database(), address, &slots, at.block, format)?,
        Command::VerifyProof { root, file } => proof::verify(root, &file, format)?,
        Command::Witness(args) => witness::make(&args, || global.database(), format)?,
        Command::VerifyBlock(args) => witness::verify(&args, format)?,
        Command::Export(args) => export::run(global.database(), &args, format)?,
        Command::Snapshot(args) => snapshot::run(global.database(), &args, format)?,
        Command::Verify => return upkeep::verify(global.database(), format),
        Command::Repair => return upkeep::repair(global.database(), format),
        Command::Backup { folder } => backup::run(global.database(), &folder, format)?,
        Command::Configure(retention) => configure::run(global.database(), &retention, format)?,
        Command::Stats => stats::run(global.database(), format)?,
        Command::Rewind { block } => rewind::run(global.database(), block, format)?,
        Command::Blocktest(args) => return blocktest::run(&global.stack, &args, format),
        Command::Completions { shell } => completions::run(Args::command(), shell)?,
    }
    Ok(ExitCode::SUCCESS)
}

/// A write past `ulimit -f` then fails as on a full disk, where by default a signal would end the process.
fn outlive_file_size_limit() {
    // Should it fail, the signal is a kill, which a store survives.
    #[cfg(unix)]
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Default::default());
}

/// Makes this thread, which commits the blocks, one of rayon's. It then works on each commit, where it would
/// otherwise sleep and wake several times a block.
fn join_thread_pool() {
    // With one core no thread would be left for work that other threads hand to the pool.
    if std::thread::available_parallelism().is_ok_and(|cores| cores.get() > 1) {
        // Should it fail, rayon starts its usual pool.
        let _ = rayon::ThreadPoolBuilder::new().use_current_thread().build_global();
    }
}
