//! Changing what a store keeps, and deleting the bodies that it no longer does.

use std::sync::Arc;

use erastate_journaldb::{JournalDB, columns};
use erastate_kv::{DBTransaction, Store};

use crate::{
    Chain, ChainHeader, Options, Pruning, Result, Settings, View, block_store::BlockStore, snapshot::WHOLE_BLOCKS,
    tip::Tip,
};

/// The most block numbers whose bodies one write deletes. More are due only after the settings have changed.
const BODIES_PRUNED_AT_ONCE: u64 = 256;

impl<H: ChainHeader> Chain<H> {
    /// Gives a store other settings, deletes what they no longer keep, and [gives its space back](Store::compact). No
    /// chain may have the store open for writing. What was pruned earlier does not come back. If this turns receipts on,
    /// [fill in](crate::Writer::fill_receipts) those of the stored blocks next.
    ///
    /// The settings change in the first write, and readers go by them from then on. If this is interrupted after it,
    /// the next blocks delete the rest bit by bit, as does another call at once.
    pub fn configure(store: Arc<dyn Store>, settings: Settings, options: Options) -> Result<()> {
        let (blocks, mut batch) = (BlockStore::<H>::new(store.clone(), options.columns), DBTransaction::new());
        let before = blocks.stored_manifest()?;
        let manifest = before.with_settings(settings)?;
        blocks.check_header_type(&manifest)?;
        if settings.receipts() != before.settings.receipts() && !manifest.awaits_state {
            let mut tip = Tip::read(&blocks)?;
            tip.oldest.receipts = if settings.receipts() { blocks.number_above_all(&tip)? } else { 0 };
            tip.write(&mut batch, &blocks);
        }
        manifest.write(&mut batch, blocks.columns);
        JournalDB::set_pruning(&*store, &mut batch, settings.journal_pruning())?;
        store.write(batch)?;
        store.sync()?;
        if manifest.awaits_state {
            return Ok(());
        }

        let chain = Self::open(store.clone(), options)?;
        let (head, mut pruned_to) = (chain.head(), None);
        // Each move of the head settles the eras that are due, and deletes some bodies.
        while pruned_to.replace(chain.view().tip.oldest.block) != pruned_to {
            chain.writer()?.set_head(head.hash())?;
        }
        chain.view().prune_bodies_in_gap()?;
        chain.view().db.journal_db().prune(settings.oldest_state(head.number()))?;
        chain.close()?;

        store.compact(columns::JOURNAL)?;
        if settings.pruning() != Pruning::Archive {
            store.compact(columns::HISTORY)?;
        }
        let drops_receipts = !settings.receipts() && (before.settings.receipts() || blocks.has_index()?);
        if drops_receipts {
            blocks.delete_receipts()?;
        }
        if drops_receipts || (manifest.may_have_pruned_bodies() && settings.receipts()) {
            store.compact(blocks.columns.canonical())?;
        }
        if drops_receipts || manifest.may_have_pruned_bodies() {
            store.compact(blocks.columns.bodies())?;
        }
        Ok(())
    }
}

impl<H: ChainHeader> View<H> {
    /// Deletes the bodies that are due, and that lie before the gap that a snapshot has left. No block looks there.
    fn prune_bodies_in_gap(&self) -> Result<()> {
        let (store, column) = (&self.blocks.store, self.blocks.columns.bodies());
        let end = self.settings().oldest_body(self.tip.head.number()).min(self.tip.oldest.block);
        let mut entries = store.range(column, &1_u64.to_be_bytes(), Some(&end.to_be_bytes())).peekable();
        while entries.peek().is_some() {
            let mut batch = DBTransaction::new();
            for entry in entries.by_ref().take(BODIES_PRUNED_AT_ONCE as usize) {
                entry.map(|(key, stored)| self.blocks.delete_from_bodies(&mut batch, &key, &stored))?;
            }
            store.write(batch)?;
        }
        Ok(())
    }

    /// Deletes in `batch` the bodies that are due once the chain is at `tip`, on all forks, and notes that in `tip`.
    ///
    /// A body stays, though it is not served, while a reorg or a snapshot of the head may need it.
    pub(crate) fn prune_bodies(&self, batch: &mut DBTransaction, tip: &mut Tip<H>) -> Result<()> {
        let (head, first) = (tip.head.number(), tip.oldest.block.max(1));
        let needed = (head + 1).saturating_sub(self.settings().reorg_depth().max(WHOLE_BLOCKS));
        let end = self.settings().oldest_body(head).min(needed).min(first + BODIES_PRUNED_AT_ONCE);
        if first < end && !self.manifest.state_only {
            self.blocks.delete_bodies(batch, first..end)?;
            tip.oldest.block = end;
        }
        Ok(())
    }
}
