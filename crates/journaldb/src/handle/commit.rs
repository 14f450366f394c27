//! Turning a handle's changes into a block, and the other writes.

use super::JournalDB;
use super::retention::ERAS_PRUNED_AT_ONCE;
use crate::block::BlockState;
use crate::bloom::Covered;
use crate::columns::JOURNAL;
use crate::eras::{BY_ERA, Summary};
use crate::journal::{NewBlock, Writer};
use crate::key::with_era;
use crate::record::{self, record_key};
use crate::recovery::check_rewindable;
use crate::tree::{Link, Mark, Tree};
use crate::wipes::Wiping;
use crate::{Error, Result};
use alloy_primitives::B256;
use erastate_kv::{DBOp, DBTransaction};
use hashbrown::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

/// What a handle has put in a batch, and will publish when that is written.
#[derive(Clone)]
pub(super) struct Pending {
    /// The tree that it was planned on.
    revision: u64,
    block: Option<BlockState>,
    record_bytes: usize,
    marks: Vec<Mark>,
    earliest: u64,
}

impl Pending {
    /// Whether `batch` has the block and each mark. Without one, memory would show what the next open does not find.
    fn is_in(&self, batch: &DBTransaction, is_first: bool) -> bool {
        let puts = batch.ops.iter().filter(|op| matches!(op, DBOp::Insert { col: JOURNAL, .. }));
        let keys: HashSet<&[u8]> = puts.map(DBOp::key).collect();
        let as_canonical = |state: BlockState| with_era(BY_ERA, state.era, None);
        let block =
            self.block.map(|state| if is_first { as_canonical(state) } else { record_key(state.era, state.id) });
        let marks = self.marks.iter().map(|mark| as_canonical(mark.winner));
        block.into_iter().chain(marks).all(|key| keys.contains(&key[..]))
    }

    /// The blocks that the journal has after this commit, from those that it has `before`.
    fn covered(&self, before: Option<Covered>, epoch: u64) -> Option<Covered> {
        let Some(before) = before else { return self.block.map(|first| Covered::new(epoch, first.era, [])) };
        let with_block = self.block.into_iter().fold(before, Covered::with_layer);
        Some(self.marks.iter().fold(with_block, |covered, mark| covered.with_mark(mark.winner, &mark.losers)))
    }
}

impl JournalDB {
    /// Puts the handle's changes in `batch` as the block `id`, a child of the handle's block.
    ///
    /// The first block of a journal may have any era, and is canonical at once.
    pub fn journal_under(&mut self, batch: &mut DBTransaction, era: u64, id: B256) -> Result<()> {
        self.check_writable()?;
        self.check_unjournaled()?;
        self.check_hash_db()?;
        let tree = self.journal.tree.read();
        self.check_kept()?;
        let mut pending = self.plan(&tree)?;
        let state = BlockState { era, id, root: self.root };
        match (&self.block, pending.marks.last().map(|mark| mark.winner.era).or(tree.canonical_era())) {
            (None, None) => {
                state.put_canonical(batch);
                self.journal.summary(era, era).put(batch);
                // `commit` writes the pages and drops this record. If the caller writes the batch, recovery needs it.
                let record = record::encode(state, id, Arc::make_mut(&mut self.overlay));
                batch.put_vec(JOURNAL, &record_key(era, id), record);
            }
            (Some(parent), Some(canonical)) => {
                let (parent, expected) = (parent.state, parent.state.era.saturating_add(1));
                if era != expected || era == u64::MAX {
                    return Err(Error::WrongEra { found: era, expected });
                } else if parent.era < canonical {
                    return Err(Error::ForkTooDeep { era: parent.era, canonical });
                } else if pending.marks.iter().any(|mark| mark.drops(parent.id)) {
                    return Err(Error::Abandoned(parent.id));
                } else if tree.layers.get(id).is_some() || BlockState::by_id(&**self.store(), id)?.is_some() {
                    return Err(Error::AlreadyJournaled(id));
                }
                let record = record::encode(state, parent.id, Arc::make_mut(&mut self.overlay));
                pending.record_bytes = record.len();
                batch.put_vec(JOURNAL, &record_key(era, id), record);
                if !self.overlay.wiped().is_empty() {
                    self.summary(pending.earliest, canonical).put(batch);
                }
                self.journal.uncommitted.lock().push(Link { state, parent: parent.id });
            }
            _ => return Err(Error::Conflict),
        }
        self.attached.iter().for_each(|(&(column, hash), value)| batch.put(column, &hash[..], value));
        pending.block = Some(state);
        drop(tree);
        self.pending = Some(pending);
        Ok(())
    }

    /// Puts in `batch` that the block `id` has won its era, so that its rivals and their descendants
    /// are dropped and an old state may be pruned.
    ///
    /// Eras are marked in order. Marking a block that is canonical already does nothing.
    pub fn mark_canonical(&mut self, batch: &mut DBTransaction, era: u64, id: B256) -> Result<()> {
        self.check_writable()?;
        let (tree, store) = (self.journal.tree.read(), &**self.store());
        let mut pending = self.plan(&tree)?;
        let Some(canonical) = &tree.canonical else {
            let is_first = pending.block.is_some_and(|first| (first.era, first.id) == (era, id));
            return if is_first { Ok(()) } else { Err(Error::UnknownBlock(id)) };
        };
        let canonical_at = |era: u64| match pending.marks.iter().find(|mark| mark.winner.era == era) {
            Some(mark) => Ok(Some(mark.winner)),
            None => BlockState::by_era(store, era),
        };
        let expected = canonical.state.era.saturating_add(pending.marks.len() as u64 + 1);
        if era < expected && canonical_at(era)?.is_some_and(|state| state.id == id) {
            return Ok(());
        } else if era != expected {
            return Err(Error::WrongEra { found: era, expected });
        }

        let own = pending.block.zip(self.id()).map(|(state, parent)| Link { state, parent });
        let undecided = |era| {
            let blocks = tree.layers.of_era(era).chain(own.filter(move |own| own.state.era == era));
            blocks.filter(|link| !pending.marks.iter().any(|mark| mark.drops(link.state.id)))
        };
        let winner = undecided(era).find(|link| link.state.id == id).ok_or(Error::UnknownBlock(id))?;
        let mark = Mark::of(winner.state, undecided);
        let strays = self.journal.uncommitted_losers(&mark);
        let earliest =
            self.pruning().horizon(era).clamp(pending.earliest, pending.earliest.saturating_add(ERAS_PRUNED_AT_ONCE));
        let pruned = (pending.earliest..earliest).map(canonical_at).collect::<Result<Vec<_>>>()?;
        mark.losers.iter().chain(&strays).for_each(|loser| batch.delete(JOURNAL, &record_key(loser.era, loser.id)));
        mark.winner.put_canonical(batch);
        pruned.iter().flatten().for_each(|state| state.delete_canonical(batch));
        self.summary(earliest, era).put(batch);
        pending.marks.push(mark);
        drop(tree);
        self.pending = Some(Pending { earliest, ..pending });
        Ok(())
    }

    /// As [`journal_under`](Self::journal_under), and counts the block's operations: the pages and values that it
    /// changes, the tries that it empties, and the code and preimages that it adds.
    pub fn journal_under_counted(&mut self, batch: &mut DBTransaction, era: u64, id: B256) -> Result<usize> {
        self.journal_under(batch, era, id)?;
        // Journaling has merged the overlay, so no key is in it twice.
        let changed: usize = self.overlay.parts().iter().map(|part| part.keys.len()).sum();
        Ok(changed + self.overlay.wiped().0.len() + self.attached.len())
    }

    /// As [`mark_canonical`](Self::mark_canonical), and counts the operations that it puts in `batch`. The era's pages are
    /// not among them: a later flush writes those.
    pub fn mark_canonical_counted(&mut self, batch: &mut DBTransaction, era: u64, id: B256) -> Result<usize> {
        let before = batch.ops.len();
        self.mark_canonical(batch, era, id).map(|()| batch.ops.len() - before)
    }

    /// The summary of a journal that has this handle's changes.
    fn summary(&self, earliest: u64, canonical: u64) -> Summary {
        let summary = self.journal.summary(earliest, canonical);
        Summary { has_wipes: summary.has_wipes || !self.overlay.wiped().is_empty(), ..summary }
    }

    /// Whether the handle's block wipes a trie, or writes to one with a live wipe. Its commit then waits for the flush.
    pub(crate) fn touches_wiped_trie(&self) -> bool {
        Wiping::is_needed(&self.journal.shared, self.overlay.wiped(), self.overlay.parts())
    }

    /// Writes `batch` atomically, and only then shows other handles what this one put in it.
    /// The handle moves on to the block that it journaled.
    ///
    /// A batch that is written to the store in any other way shows only after the journal is opened again. After
    /// [`Error::Conflict`] or [`Error::WrongBatch`] the handle still has its changes, for a new batch.
    pub fn commit(&mut self, mut batch: DBTransaction) -> Result<()> {
        self.check_writable()?;
        let journal = self.journal.clone();
        let (shared, writer) = (&journal.shared, &mut *journal.writer.lock());
        let pending = self.pending.take();
        if pending.as_ref().is_some_and(|pending| !pending.is_in(&batch, self.block.is_none())) {
            return Err(Error::WrongBatch);
        }
        journal.keep_flushing(writer)?;
        writer.warm_up_if_due(shared);
        let canonical = match journal.tree.read() {
            tree if pending.as_ref().is_some_and(|pending| pending.revision != tree.revision) => {
                return Err(Error::Conflict);
            }
            tree => tree.canonical_era(),
        };
        let block = pending.as_ref().and_then(|pending| pending.block);
        let mut wiping = Wiping::default();
        // Nothing may fail after the block's write, so what publishing it needs of the store is read now.
        if let Some(parent) = self.block.as_ref().filter(|_| block.is_some() && self.touches_wiped_trie()) {
            writer.join()?;
            wiping = Wiping::prepare(shared, parent, self.overlay.wiped(), self.overlay.parts())?;
        }
        let bloom = journal.bloom.get().filter(|_| pending.is_some() || !self.new_keys.is_empty());
        let covered = |now| pending.as_ref().map_or(now, |pending| pending.covered(now, shared.epoch.load(SeqCst)));
        bloom.inspect(|bloom| bloom.save(&mut batch, &self.new_keys, covered));

        let overlay = &mut self.overlay;
        let mut new_block = |state, record_bytes| NewBlock {
            state,
            parts: Arc::unwrap_or_clone(std::mem::take(overlay)).into_merged(),
            wiping: std::mem::take(&mut wiping),
            record_bytes,
        };
        match (block, canonical) {
            (Some(first), None) => {
                let key = record_key(first.era, first.id);
                batch.ops.retain(|op| (op.col(), op.key()) != (JOURNAL, &key[..]));
                self.block = Some(shared.write(|| journal.write_first(writer, new_block(first, 0), batch))?);
            }
            _ => shared.write(|| journal.write_batch(writer, batch))?,
        }
        bloom.inspect(|bloom| bloom.saved());
        if block.is_some() {
            (self.new_keys, self.attached) = Default::default();
        }
        let (Some(Pending { record_bytes, marks, earliest, .. }), Some(canonical)) = (pending, canonical) else {
            return Ok(());
        };

        let child = block.zip(self.block.as_ref());
        let layer = child
            .map(|(state, parent)| journal.add_versions(writer, parent, canonical, new_block(state, record_bytes)));
        let tree = &mut *journal.tree.write();
        if let Some(layer) = layer {
            self.block = Some(layer.block.clone());
            tree.layers.insert(layer);
        }
        marks.iter().for_each(|mark| journal.apply_mark(writer, tree, mark));
        let is_open =
            |state: &BlockState| Some(state.era) > tree.canonical_era() && tree.layers.get(state.id).is_none();
        journal.uncommitted.lock().retain(|link| is_open(&link.state));
        if shared.earliest.swap(earliest, SeqCst) < earliest {
            tracing::debug!(earliest, "pruned the states before this era");
        }
        tree.revision += 1;
        Ok(())
    }

    /// Writes every canonical era to the pages on disk and prunes, as happens in the background from time to time.
    pub fn flush(&self) -> Result<()> {
        self.check_writable()?;
        self.journal.flush(&mut self.journal.writer.lock())
    }

    /// Flushes and syncs, so that nothing committed is lost to a power cut and the next open is quick.
    /// Does nothing on a follower.
    pub fn close(&self) -> Result<()> {
        if self.is_follower() {
            return Ok(());
        }
        self.flush()?;
        self.journal.shared.write(|| Ok(self.store().sync()?))
    }

    /// Drops every block above `era`, which must be kept, atomically with `batch`.
    ///
    /// Damage to the history that it needs is found first. If it is interrupted after that write, the next open finishes
    /// it. Every handle made before fails with [`Error::Stale`] on a read, but gives new handles again once this has
    /// returned.
    pub fn rewind(&self, mut batch: DBTransaction, era: u64) -> Result<()> {
        self.check_writable()?;
        let (journal, shared) = (&self.journal, &self.journal.shared);
        let writer = &mut *journal.writer.lock();
        writer.join()?;
        let earliest = shared.earliest.load(SeqCst);
        let canonical = self.canonical_era().ok_or(Error::WrongEra { found: era, expected: 0 })?;
        if era < earliest {
            return Err(Error::Pruned { era, earliest });
        }
        shared.check_writable()?;
        check_rewindable(&*shared.store, era, shared.flushed.load(SeqCst), canonical)?;
        let summary = journal.summary(earliest, canonical.min(era));
        let epoch = summary.epoch.wrapping_add(1);
        Summary { epoch, rewinding_to: Some(era), ..summary }.put(&mut batch);
        let kept_layers: Vec<_> =
            journal.tree.read().layers.blocks().map(|block| block.state).filter(|s| s.era <= era).collect();
        let bloom = journal.bloom.get();
        bloom.inspect(|bloom| {
            bloom.save(&mut batch, &[], |_| Some(Covered::new(epoch, summary.canonical, kept_layers)))
        });
        shared.write(|| {
            shared.store.write(batch)?;
            bloom.inspect(|bloom| bloom.saved());
            *writer = Writer::default();
            shared.epoch.store(epoch, SeqCst);
            shared.cache.clear();
            shared.wipes.clear();
            // Until the new tree is whole, readers find the old one, which the new epoch has voided.
            let mut tree = Tree { revision: journal.tree.read().revision, ..Tree::default() };
            journal.load(writer, &mut tree)?;
            bloom.map(|bloom| bloom.cover_replayed(shared, tree.covered())).transpose()?;
            *journal.tree.write() = tree;
            Ok(())
        })
    }

    /// What is pending so far. `commit` finds out if the tree has changed under it.
    fn plan(&self, tree: &Tree) -> Result<Pending> {
        self.journal.shared.check_writable()?;
        let earliest = self.journal.shared.earliest.load(SeqCst);
        let new = || Pending { revision: tree.revision, block: None, record_bytes: 0, marks: Vec::new(), earliest };
        Ok(self.pending.clone().unwrap_or_else(new))
    }

    pub(super) fn check_unjournaled(&self) -> Result<()> {
        if self.pending.as_ref().is_some_and(|pending| pending.block.is_some()) {
            Err(Error::Uncommitted)
        } else {
            Ok(())
        }
    }
}
