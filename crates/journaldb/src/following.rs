//! A follower's way to its writer's newer blocks, without replaying those that it has.
//!
//! It does in memory what the writer did: it adds layers, marks them canonical, and forgets the versions that a flush
//! has written. The flush comes first, since a record applies to pages that must be read from the store.

use crate::block::BlockState;
use crate::eras::Summary;
use crate::flush::note_flush;
use crate::journal::{Journal, Writer};
use crate::record::BlockRecord;
use crate::tree::{Layer, Link, Mark};
use crate::{Error, Result};
use alloy_primitives::B256;
use std::sync::atomic::Ordering::SeqCst;

impl Journal {
    /// Each step leaves the journal whole, so a failure only leaves it behind.
    pub(crate) fn catch_up(&self, era: u64, id: B256) -> Result<()> {
        let (shared, writer) = (&*self.shared, &mut *self.writer.lock());
        // In this order, the marker is never past the summary's canonical era.
        let flushed = shared.flush_marker();
        let is_same_chain = |summary: &Summary| summary.epoch == shared.epoch.load(SeqCst);
        let summary = Summary::load(&*shared.store)?.filter(is_same_chain).ok_or(Error::Stale)?;
        let flushed = flushed?;
        // A store goes back when a replica that was behind takes its place.
        if flushed.era < shared.flushed.load(SeqCst) || Some(summary.canonical) < self.tree.read().canonical_era() {
            return Err(Error::Stale);
        } else if flushed.era > shared.flushed.load(SeqCst) {
            self.mark_up_to(writer, flushed)?;
            note_flush(shared, flushed.era, &shared.cache.pinned_keys());
        }

        let canonical = BlockState::by_era(&*shared.store, summary.canonical)?.ok_or(Error::Stale)?;
        self.adopt(writer, canonical.era, canonical.id)?;
        self.mark_up_to(writer, canonical)?;
        shared.earliest.store(summary.earliest, SeqCst);
        self.adopt(writer, era, id)
    }

    /// Adds the block and its ancestors, unless their records lead to no block in the tree.
    fn adopt(&self, writer: &mut Writer, mut era: u64, mut id: B256) -> Result<()> {
        let canonical = self.tree.read().canonical_era().ok_or(Error::Stale)?;
        let mut records = Vec::new();
        while self.tree.read().block(id).is_none() {
            let record = if era > canonical { BlockRecord::read(&*self.shared.store, era, id)? } else { None };
            let Some(record) = record else { return Ok(()) };
            (era, id) = (era - 1, record.parent);
            records.push(record);
        }
        if !records.is_empty() {
            self.check_not_replaced(id)?;
        }
        for record in records.into_iter().rev() {
            let parent = self.tree.read().block(record.parent).cloned();
            let layer = self.layer_of(writer, parent, Some(canonical), record)?;
            self.tree.write().layers.insert(layer);
        }
        Ok(())
    }

    /// Fails if the layer `id` is not the block that the store has under that id. An id can be used again once its fork
    /// has lost.
    fn check_not_replaced(&self, id: B256) -> Result<()> {
        let Some(Link { state, parent }) = self.tree.read().layers.get(id).map(Layer::link) else { return Ok(()) };
        match BlockRecord::read(&*self.shared.store, state.era, id)? {
            Some(record) if (record.state, record.parent) != (state, parent) => Err(Error::Stale),
            _ => Ok(()),
        }
    }

    /// Marks `last` and its ancestors as canonical.
    fn mark_up_to(&self, writer: &mut Writer, last: BlockState) -> Result<()> {
        let tree = self.tree.read();
        if tree.canonical.as_ref().is_some_and(|canonical| last.era < canonical.state.era || last == canonical.state) {
            return Ok(());
        }
        let newest = tree.layers.get(last.id).filter(|layer| layer.block.state == last).ok_or(Error::Stale)?;
        let layers = std::iter::successors(Some(newest), |layer| tree.layers.get(layer.parent));
        let winners: Vec<_> = layers.map(|layer| layer.block.state).collect();
        // Readers must not wait for the store. Only the holder of `writer` changes the tree.
        drop(tree);
        // An id may have been used again on another fork. The store still names each winner that is not pruned.
        for &winner in &winners[1..] {
            if BlockState::by_era(&*self.shared.store, winner.era)?.is_some_and(|stored| stored != winner) {
                return Err(Error::Stale);
            }
        }
        let tree = &mut *self.tree.write();
        for winner in winners.into_iter().rev() {
            let mark = Mark::of(winner, |era| tree.layers.of_era(era));
            self.apply_mark(writer, tree, &mark);
        }
        // The flush that they wait for is the writer's.
        self.next_flush(writer);
        Ok(())
    }
}
