//! `snapshot import` from files: one of our own snapshots, or another client's state.

use std::{
    fs::{self, File},
    io::{BufReader, Read},
    path::Path,
    time::Instant,
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use erastate_chain::{
    B256, BlockId, Header,
    snapshot::{Anchor, Join, Snapshot, SnapshotError, Summary, is_snapshot},
};
use erastate_client::{
    genesis::{Alloc, AllocError, GenesisError, StateExport},
    snapshot::check_body,
};
use erastate_text::{peek, unzipped};
use erastate_upstream::AnchorAt;

use super::{Target, blame, blocks::BlockSource, progress};
use crate::in_file::{self, Watched};

/// So many bytes tell a snapshot from any other file.
const OPENING_BYTES: u64 = 32;

pub(super) fn import(target: &Target) -> Result<Summary> {
    let files = &target.args.files;
    for file in files {
        fs::metadata(file).with_context(|| cannot_read(file))?;
    }
    let first = &files[0];
    let Some(source) = BlockSource::open(target)? else {
        let (opening, input) = File::open(first)
            .and_then(unzipped)
            .and_then(|file| peek(file, OPENING_BYTES))
            .with_context(|| cannot_read(first))?;
        let hint = "for another client's state, name its blocks with --rpc URL or --blocks FILE";
        ensure!(is_snapshot(&opening), "{}: {}; {hint}", first.display(), SnapshotError::NotASnapshot);
        return import_snapshot(target, first, input, None);
    };
    let (opening, input) = Watched::open(first)
        .and_then(unzipped)
        .and_then(|file| peek(file, OPENING_BYTES))
        .with_context(|| cannot_read(first))?;
    if is_snapshot(&opening) {
        import_snapshot(target, first, input, Some(source))
    } else {
        import_export(target, input, source)
    }
}

fn cannot_read(file: &Path) -> String {
    format!("cannot read {}", file.display())
}

/// With a `source`, the blocks come from there in place of the file's.
fn import_snapshot(target: &Target, file: &Path, input: impl Read, source: Option<BlockSource>) -> Result<Summary> {
    let (name, input) = (file.display(), BufReader::new(input));
    ensure!(target.args.files.len() == 1, "{name} is a whole snapshot, so give no other file with it");
    // Another executor's bodies need not be Ethereum's.
    let snapshot = match target.manifest.rules() {
        Some(_) => Snapshot::open_checked(input, check_body),
        None => Snapshot::<_, Header>::open(input),
    };
    let mut snapshot = snapshot.map_err(|error| blame(error, target.database, &name))?;
    target.admit(&name, snapshot.number(), snapshot.hash())?;
    if let Some(mut source) = source {
        let anchor = source.anchor(target, &target.begin()?, AnchorAt::Block(BlockId::Hash(snapshot.hash())))?;
        snapshot = snapshot.with_anchor(anchor);
    }
    let restored = snapshot.restore(target.store.clone(), target.database.options(), progress());
    restored.map_err(|error| blame(error, target.database, &name))
}

/// A state's block, once it is known.
struct Block {
    anchor: Anchor,
    state_root: B256,
}

/// The block is looked for as early as it can be, since reading and loading may take hours.
fn import_export(target: &Target, first: impl Read, mut source: BlockSource) -> Result<Summary> {
    let (started, args, mut join) = (Instant::now(), target.args, target.begin()?);
    let names = Vec::from_iter(args.files.iter().map(|file| file.display().to_string())).join(", ");
    let mut find = |join: &Join, wanted| {
        source.wait_longer_after(started.elapsed());
        let anchor = source.anchor(target, join, wanted)?;
        target.admit(&source, anchor.number(), anchor.hash())?;
        let header = join.check(&anchor).map_err(|error| blame(error, target.database, &source))?;
        anyhow::Ok(Block { anchor, state_root: header.state_root })
    };
    let check_root = |block: &Block, root: B256| {
        let (number, expected) = (block.anchor.number(), block.state_root);
        let causes = "so it is of another block, or is cut short or changed";
        ensure!(
            root == expected,
            "{names}: the state has the root {root}, and block {number} has {expected}; {causes}"
        );
        Ok(())
    };

    let named = args.block.or(args.hash.map(BlockId::Hash));
    let mut block = named.map(|id| find(&join, AnchorAt::Block(id))).transpose()?;
    let export = read_files(target, first)?;
    match (&block, export.stated_root()) {
        (Some(block), Some(root)) => check_root(block, root)?,
        (None, Some(root)) => block = Some(find(&join, AnchorAt::StateRoot(root))?),
        (_, None) => {}
    }
    let root = load(target, export.finish().with_context(|| names.clone())?, &mut join, &names)?;
    let block = block.map_or_else(|| find(&join, AnchorAt::StateRoot(root)), Ok)?;
    check_root(&block, root)?;
    join.finish(block.anchor).map_err(|error| blame(error, target.database, &names))
}

/// `first` is the first of the files, already open.
fn read_files(target: &Target, first: impl Read) -> Result<StateExport> {
    let mut export = StateExport::new(in_file::temporary_folder(target.database.location));
    let mut first = Some(first);
    for file in &target.args.files {
        let read = match first.take() {
            Some(input) => export.read(input),
            None => Watched::open(file).map_err(GenesisError::Io).and_then(|input| export.read(input)),
        };
        in_file::warn(file, &read.with_context(|| file.display().to_string())?);
    }
    Ok(export)
}

/// Returns the state root, and gives the temporary file's room back.
fn load(target: &Target, mut alloc: Alloc, join: &mut Join, names: &str) -> Result<B256> {
    drop(in_file::watch_load(&mut alloc));
    match alloc.load(join.loader()) {
        Ok(root) => Ok(root),
        Err(AllocError::Accounts(fault)) => bail!("{names}: {fault}"),
        Err(AllocError::Loader(fault)) => Err(anyhow!(fault).context(target.database.name())),
    }
}
