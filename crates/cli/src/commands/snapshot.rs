//! `snapshot export` and `snapshot import`.

use std::{
    fs::File,
    io::BufReader,
    path::{Path, PathBuf},
};

use alloy_primitives::B256;
use anyhow::{Context, Result, bail};
use clap::ValueHint;
use erastate_client::{
    BlockId, Client,
    snapshot::{self, Progress, SnapshotError, Summary},
};
use erastate_kv_rocksdb::Access;
use serde_json::Value;

use super::query::BlockSummary;
use crate::{at::At, meter::Meter, out_file, output::Format, store::Database, typed, units};

#[derive(clap::Subcommand)]
pub(crate) enum Snapshot {
    /// Write a block's state to a file, while another process may import
    Export {
        /// Where to write; - is standard output
        #[arg(value_parser = typed::output(), value_hint = ValueHint::FilePath)]
        file: PathBuf,
        #[command(flatten)]
        at: At,
    },
    /// Replace the store's states with a snapshot's, and make its block the head
    ///
    /// The store comes from `init` with the same genesis. If this is interrupted, it keeps its old head.
    Import(Import),
}

#[derive(clap::Args)]
pub(crate) struct Import {
    /// A file from `snapshot export`; - is standard input
    #[arg(value_parser = typed::input(), value_hint = ValueHint::FilePath)]
    file: PathBuf,
    /// Refuse the snapshot unless its block has this hash
    #[arg(long, value_parser = typed::hash)]
    hash: Option<B256>,
    /// Go ahead even if the store's head is newer than the snapshot
    #[arg(long)]
    replace: bool,
}

pub(crate) fn run(database: Database, command: &Snapshot, format: Format) -> Result<()> {
    match command {
        Snapshot::Export { file, at } => export(database, file, at.block, format),
        Snapshot::Import(args) => import(database, args, format),
    }
}

fn export(database: Database, file: &Path, block: BlockId, format: Format) -> Result<()> {
    let chain = database.follow_for_scan()?;
    let (summary, written) = out_file::write(file, |out| {
        chain.export_snapshot(block, out, progress()).map_err(|error| blame(error.into(), database, file))
    })?;
    let (lines, json) = describe(&summary, |counts| format!("Wrote {counts} to {}. Their block is:", file.display()));
    written.report(format, &lines, &json)
}

fn import(database: Database, Import { file, hash, replace }: &Import, format: Format) -> Result<()> {
    let input = BufReader::new(File::open(file).with_context(|| format!("cannot read {}", file.display()))?);
    let snapshot = snapshot::Snapshot::open(input).map_err(|error| blame(error, database, file))?;
    if let Some(hash) = hash.filter(|&hash| hash != snapshot.hash()) {
        bail!("{}: its block {} has hash {}, not {hash}", file.display(), snapshot.number(), snapshot.hash());
    }
    let store = database.open(Access::Write)?;
    let head = Client::peek_header(store.clone(), BlockId::Latest).with_context(|| database.name())?.number;
    if head > snapshot.number() && !replace {
        let (name, number) = (database.name(), snapshot.number());
        bail!("{name} is at block {head}, past the snapshot's block {number}; to drop its states, add --replace");
    }
    let restored = snapshot::import(store, snapshot, database.options(), progress());
    let summary = restored.map_err(|error| blame(error, database, file))?;
    let (lines, json) = describe(&summary, |counts| format!("Restored {counts}. The head is:"));
    format.print(&lines, &json)
}

fn progress() -> impl FnMut(&Progress) {
    let mut meter = Meter::new();
    move |&Progress { accounts, slots, done, .. }| {
        meter.update(Some(done), || format!("{} ({:.0}%)", units::accounts_and_slots(accounts, slots), done * 100.0));
    }
}

fn describe(summary: &Summary, heading: impl FnOnce(String) -> String) -> (Vec<String>, Value) {
    let block = BlockSummary::new(&summary.header);
    let mut json = block.json();
    json["accounts"] = summary.accounts.into();
    json["slots"] = summary.slots.into();
    (block.lines_under(heading(units::accounts_and_slots(summary.accounts, summary.slots))), json)
}

/// Names the store or the file, whichever is at fault.
fn blame(error: SnapshotError, database: Database, file: &Path) -> anyhow::Error {
    let name = if matches!(error, SnapshotError::Client(_)) { database.name() } else { file.display().to_string() };
    anyhow::Error::new(error).context(name)
}
