//! Opening a journal: finishing what a crash cut short, and replaying the records since the last flush.

use crate::block::{Block, BlockState};
use crate::columns::{HISTORY, JOURNAL, PAGES};
use crate::eras::{FLUSH_MARKER, Summary, pages_column};
use crate::journal::{Journal, NewBlock, Writer, write_first_pages};
use crate::key::{bytes_of, with_era};
use crate::overlay::Part;
use crate::record::{BlockRecord, RECORD};
use crate::shared::{Fetched, Role, Shared};
use crate::tree::{Layer, Mark, Tree};
use crate::wipes::{Owners, Wiping};
use crate::{COLUMNS, Error, Result, history, parallel, patch};
use erastate_kv::{DBTransaction, Store};
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

const DELETES_PER_BATCH: usize = 10_000;

impl Journal {
    /// Builds the tree and the cache from the store.
    pub(crate) fn load(&self, writer: &mut Writer, tree: &mut Tree) -> Result<()> {
        let (store, options, role) = (&*self.shared.store, self.shared.options, self.shared.role);
        let Some(summary) = Summary::load(store)? else {
            return if role == Role::Writer { remove_unfinished_start(store) } else { Ok(()) };
        };
        match role {
            _ if summary.generation != self.shared.generation => return Err(Error::Stale),
            Role::Follower if summary.rewinding_to.is_some() => return Err(Error::Stale),
            Role::Follower => {}
            Role::Writer if summary.pruning != options.pruning => {
                return Err(Error::PruningMismatch { stored: summary.pruning, requested: options.pruning });
            }
            Role::Writer => tidy(store, summary)?,
        }
        self.shared.epoch.store(summary.epoch, SeqCst);
        let replayed = self.replay(writer, tree, summary);
        if role == Role::Follower {
            // New blocks and marks may make a replay fail, but only a flush or a rewind can make it wrong.
            let is_disturbing = |now: Summary| now.epoch != summary.epoch || (replayed.is_err() && now != summary);
            if Summary::load(store)?.is_none_or(is_disturbing)
                || self.shared.flush_marker()?.era != self.shared.flushed.load(SeqCst)
            {
                return Err(Error::Stale);
            }
        }
        replayed
    }

    fn replay(&self, writer: &mut Writer, tree: &mut Tree, summary: Summary) -> Result<()> {
        let store = &*self.shared.store;
        let flushed = self.shared.flush_marker()?;
        // Replay reads each block's parent, which may be older than any state that is kept.
        self.start_at(tree, flushed, 0);
        let last_marked = BlockState::by_era(store, summary.canonical)?;
        let (start, end) = record_range(flushed.era.saturating_add(1)..=u64::MAX);
        for stored in store.range(JOURNAL, &start, Some(&end)) {
            let (key, stored) = stored?;
            let record = BlockRecord::decode(&key, &stored)?;
            let state = record.state;
            let layer = self.layer_of(writer, tree.block(record.parent).cloned(), tree.canonical_era(), record)?;
            tree.layers.insert(layer);
            if state.era <= summary.canonical {
                self.apply_mark(writer, tree, &Mark { winner: state, losers: Vec::new() });
                self.shared.earliest.store(summary.earliest.min(state.era), SeqCst);
            }
        }
        let canonical = tree.canonical.as_ref().map(|block| block.state);
        if canonical.is_none() || canonical != last_marked {
            return Err(BlockRecord::missing(summary.canonical));
        }
        self.shared.earliest.store(summary.earliest, SeqCst);
        Ok(())
    }

    /// Adds a stored block's versions to the cache.
    pub(crate) fn layer_of(
        &self,
        writer: &mut Writer,
        parent: Option<Arc<Block>>,
        canonical: Option<u64>,
        BlockRecord { state, parts, wiped, bytes, .. }: BlockRecord,
    ) -> Result<Layer> {
        let parent = parent.filter(|parent| state.era.checked_sub(1) == Some(parent.state.era)).zip(canonical);
        let (parent, canonical) = parent.ok_or_else(|| BlockRecord::missing(state.era.saturating_sub(1)))?;
        let wiping = Wiping::prepare(&self.shared, &parent, &wiped, &parts)?;
        let jobs = parts.into_iter().map(|part| {
            let (shared, parent, wiped) = (self.shared.clone(), parent.clone(), wiped.clone());
            move || with_olds(&shared, &parent, &wiped, part)
        });
        let parts = parallel::run_all(jobs.collect()).into_iter().collect::<Result<_>>()?;
        Ok(self.add_versions(writer, &parent, canonical, NewBlock { state, parts, wiping, record_bytes: bytes }))
    }
}

/// Fills in the values that a stored part's patches apply to.
fn with_olds(shared: &Shared, parent: &Block, wiped: &Owners, mut part: Part) -> Result<Part> {
    let keys: Vec<_> = part.keys.iter().map(|key| &key[..]).collect();
    let mut olds = shared.cached_many(parent, &keys);
    olds.iter_mut().zip(&keys).filter(|(_, key)| wiped.has_page(key)).for_each(|(old, _)| *old = Some(None));
    shared.load(parent, &keys, &mut olds, Fetched::Cached)?;
    part.olds = olds.into_iter().flatten().collect();
    if let Some((key, ..)) = part.changes().find(|(_, old, patch)| !patch::fits(bytes_of(old), patch)) {
        return Err(Error::damaged("the page", key));
    }
    Ok(part)
}

/// Readies a store that has no summary: removes the pages of a first block whose batch was never written.
pub(crate) fn remove_unfinished_start(store: &dyn Store) -> Result<()> {
    // A store that lacks the last column would take blocks, and fail only when it is opened again.
    store.has_key(COLUMNS - 1, FLUSH_MARKER)?;
    // Anything in the journal column was written with a summary, or after one.
    if store.range(JOURNAL, &[], None).next().transpose()?.is_some() {
        return Err(Error::Corrupt("the journal's summary is missing".into()));
    }
    clear(store, PAGES)
}

/// Empties a column. One that is empty is not written to.
pub(crate) fn clear(store: &dyn Store, column: u32) -> Result<()> {
    if store.range(column, &[], None).next().transpose()?.is_none() {
        return Ok(());
    }
    let mut batch = DBTransaction::new();
    batch.delete_prefix(column, &[]);
    Ok(store.write(batch)?)
}

/// Fails if a rewind to `target` would meet damage. Once it has begun, the store cannot be opened until it is finished.
pub(crate) fn check_rewindable(store: &dyn Store, target: u64, flushed: u64, canonical: u64) -> Result<()> {
    for era in target..=canonical {
        let missing = || Error::Corrupt(format!("the journal's entry for block {era} is missing"));
        BlockState::by_era(store, era)?.ok_or_else(missing)?;
    }
    (target.saturating_add(1)..=flushed).try_for_each(|era| history::check_restorable(store, era, target))
}

/// Finishes an interrupted flush or rewind, and removes an unfinished load. It may itself be interrupted at any write.
fn tidy(store: &dyn Store, summary: Summary) -> Result<()> {
    let pages = summary.pages_column();
    finish_first_block(store, summary)?;
    let flushed = BlockState::flushed(store, pages)?.era;
    clear(store, pages_column(summary.generation.wrapping_add(1)))?;
    delete_all(store, HISTORY, history::keys_of(store, flushed.saturating_add(1)..=u64::MAX))?;
    delete_records(store, 0..=flushed)?;
    let Some(target) = summary.rewinding_to else { return Ok(()) };

    delete_records(store, target.saturating_add(1)..=u64::MAX)?;
    let mut last = summary.canonical;
    while last < u64::MAX && BlockState::by_era(store, last + 1)?.is_some() {
        last += 1;
    }
    // Newest first, so that those left after a crash still follow the canonical era without a gap.
    for era in (summary.canonical..last).rev().map(|before| before + 1) {
        let mut batch = DBTransaction::new();
        BlockState::by_era(store, era)?.inspect(|state| state.delete_canonical(&mut batch));
        store.write(batch)?;
    }
    let mut batch = DBTransaction::new();
    if target < flushed {
        let eras = history::indexed_eras(store, target + 1..=flushed)?;
        eras.into_iter().rev().try_for_each(|era| history::restore(store, pages, era, target))?;
        let state = BlockState::by_era(store, target)?.ok_or_else(|| BlockRecord::missing(target))?;
        batch.put_vec(pages, FLUSH_MARKER, state.encode(FLUSH_MARKER));
    }
    Summary { rewinding_to: None, ..summary }.put(&mut batch);
    store.write(batch)?;
    Ok(store.sync()?)
}

/// Writes the pages of a first block whose batch the caller wrote to the store itself. Only such a block has a record
/// that names itself as its parent.
fn finish_first_block(store: &dyn Store, summary: Summary) -> Result<()> {
    if store.has_key(summary.pages_column(), FLUSH_MARKER)? {
        return Ok(());
    }
    let Some(first) = BlockState::by_era(store, summary.canonical)? else { return Ok(()) };
    match BlockRecord::read(store, first.era, first.id)? {
        Some(record) if record.parent == first.id => {
            write_first_pages(store, summary.pages_column(), first, &record.parts)
        }
        _ => Ok(()),
    }
}

fn record_range(eras: RangeInclusive<u64>) -> (Vec<u8>, Vec<u8>) {
    (with_era(RECORD, *eras.start(), None), with_era(RECORD, eras.end().saturating_add(1), None))
}

fn delete_records(store: &dyn Store, eras: RangeInclusive<u64>) -> Result<()> {
    let (start, end) = record_range(eras);
    delete_all(store, JOURNAL, store.range(JOURNAL, &start, Some(&end)).map(|entry| Ok(vec![entry?.0.to_vec()])))
}

/// Deletes in batches of bounded size, none of which splits a group.
fn delete_all(store: &dyn Store, column: u32, groups: impl Iterator<Item = Result<Vec<Vec<u8>>>>) -> Result<()> {
    let mut batch = DBTransaction::new();
    for group in groups {
        group?.iter().for_each(|key| batch.delete(column, key));
        if batch.ops.len() >= DELETES_PER_BATCH {
            store.write(std::mem::take(&mut batch))?;
        }
    }
    if batch.ops.is_empty() { Ok(()) } else { Ok(store.write(batch)?) }
}
