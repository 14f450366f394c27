//! `snapshot export` and `snapshot import`.

mod blocks;
mod files;
mod peer;

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use alloy_primitives::B256;
use anyhow::{Result, bail};
use clap::ValueHint;
use erastate_chain::{
    BlockId, Chain, Header, Manifest, Pruning, Store,
    snapshot::{Join, Progress, SnapshotError, Summary},
};
use erastate_kv_rocksdb::Access;
use erastate_upstream::Endpoint;
use serde_json::Value;

use super::query::BlockSummary;
use crate::{
    at::At,
    meter::Meter,
    node_url::UrlParser,
    out_file,
    output::{self, Format},
    store::Database,
    typed, units,
};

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
    /// Replace the store's states with that of one block, and make that block the head
    ///
    /// The state comes from a file of `snapshot export`, from another client's files, or from another erastate. The store
    /// comes from `init`, for the same chain. If this is interrupted, it keeps its old head.
    #[command(override_usage = "erastate snapshot import [OPTIONS] <SNAPSHOT>
       erastate snapshot import [OPTIONS] <FILE>... <--rpc <URL>|--blocks <FILE>>
       erastate snapshot import [OPTIONS] --rpc <URL>")]
    Import(Box<Import>),
}

#[derive(clap::Args)]
pub(crate) struct Import {
    /// A file from `snapshot export`, or the state as geth, reth or anvil export it; may be gzipped; - is standard input
    #[arg(value_name = "FILE", required_unless_present = "rpc", value_parser = typed::input(), value_hint = ValueHint::FilePath)]
    pub(super) files: Vec<PathBuf>,
    /// Take the block and its ancestors from this node; with no file, also the state, if the node is an erastate
    #[arg(long, value_name = "URL", value_parser = UrlParser)]
    pub(super) rpc: Option<Endpoint>,
    /// Take them from this block file, or folder of block files
    #[arg(long, value_name = "FILE", conflicts_with = "rpc", requires = "files")]
    #[arg(value_parser = typed::input(), value_hint = ValueHint::AnyPath)]
    pub(super) blocks: Option<PathBuf>,
    /// The state's block: a number, a hash, latest, safe or finalized
    ///
    /// By default it is a recent block that has the files' root. With no file it is the node's finalized block, or its head.
    #[arg(long, value_parser = typed::block)]
    pub(super) block: Option<BlockId>,
    /// Refuse the state unless its block has this hash
    #[arg(long, value_parser = typed::hash)]
    pub(super) hash: Option<B256>,
    /// Go ahead even if the store's head is newer than the state
    #[arg(long)]
    pub(super) replace: bool,
    /// How often in a row to ask the node again before giving up
    #[arg(long, value_name = "N", default_value = "6", value_parser = typed::count::<u32>)]
    pub(super) retries: u32,
}

impl Import {
    pub(crate) fn inputs(&self) -> impl Iterator<Item = &PathBuf> {
        self.files.iter().chain(&self.blocks)
    }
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
        chain.export_snapshot(block, out, progress()).map_err(|error| blame(error, database, &file.display()))
    })?;
    let (lines, json) = describe(&summary, |counts| format!("Wrote {counts} to {}. Their block is:", file.display()));
    written.report(format, &lines, &json)
}

fn import(database: Database, args: &Import, format: Format) -> Result<()> {
    let (lines, json) = describe(&join(database, args)?, |counts| format!("Restored {counts}. The head is:"));
    format.print(&lines, &json)
}

pub(super) fn join(database: Database, args: &Import) -> Result<Summary> {
    // An error about the file would repeat the URL, with any key in it.
    if args.inputs().any(|file| file.to_string_lossy().contains("://") && !file.exists()) {
        bail!("a URL is not a file; to name a node, use --rpc URL");
    }
    let target = Target::open(database, args)?;
    match &args.rpc {
        Some(endpoint) if args.files.is_empty() => peer::import(&target, endpoint),
        _ => files::import(&target),
    }
}

/// The store that an import writes to, with its lock taken.
struct Target<'a> {
    database: Database<'a>,
    args: &'a Import,
    store: Arc<dyn Store>,
    manifest: Manifest,
}

impl<'a> Target<'a> {
    fn open(database: Database<'a>, args: &'a Import) -> Result<Self> {
        let store = database.open(Access::Write)?;
        Ok(Self { manifest: database.manifest(&*store)?, database, args, store })
    }

    fn begin(&self) -> Result<Join> {
        self.database.named(Join::begin(self.store.clone(), self.database.options()))
    }

    /// Checks the block that `source` gives against the options, and against the store's head.
    fn admit(&self, source: &impl std::fmt::Display, number: u64, hash: B256) -> Result<()> {
        let named_hash = if let Some(BlockId::Hash(hash)) = self.args.block { Some(hash) } else { None };
        if let Some(wanted) = self.args.hash.into_iter().chain(named_hash).find(|&wanted| wanted != hash) {
            bail!("{source}: its block {number} has hash {hash}, not {wanted}");
        } else if let Some(BlockId::Number(wanted)) = self.args.block
            && wanted != number
        {
            bail!("{source}: it is of block {number}, not {wanted}");
        } else if self.manifest.awaits_state() || self.args.replace {
            return Ok(());
        }
        let head = Chain::<Header>::peek_header(self.store.clone(), BlockId::Latest, self.database.options());
        let (head, name) = (self.database.named(head)?.number, self.database.name());
        if head > number {
            bail!("{name} is at block {head}, past the snapshot's block {number}; to drop its states, add --replace");
        }
        if head > 0 && self.manifest.settings().pruning() == Pruning::Archive {
            output::warning(&format!("{name} is an archive, and loses its states up to block {head} when this ends"));
        }
        Ok(())
    }
}

fn progress() -> impl FnMut(&Progress) {
    let mut meter = Meter::new();
    move |&Progress { accounts, slots, done, .. }| {
        meter.estimate(Some(done), || units::accounts_and_slots(accounts, slots))
    }
}

fn describe(summary: &Summary, heading: impl FnOnce(String) -> String) -> (Vec<String>, Value) {
    let block = BlockSummary::new(&summary.header);
    let mut json = block.json();
    json["accounts"] = summary.accounts.into();
    json["slots"] = summary.slots.into();
    (block.lines_under(heading(units::accounts_and_slots(summary.accounts, summary.slots))), json)
}

/// Names the store or `source`, whichever is at fault.
fn blame(error: SnapshotError, database: Database, source: &impl std::fmt::Display) -> anyhow::Error {
    let name = if matches!(error, SnapshotError::Chain(_)) { database.name() } else { source.to_string() };
    anyhow::Error::new(erastate_client::snapshot::SnapshotError::from(error)).context(name)
}
