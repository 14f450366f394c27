//! Changing which states a journal keeps.

use super::JournalDB;
use crate::block::BlockState;
use crate::eras::Summary;
use crate::{Pruning, Result, history};
use erastate_kv::{DBTransaction, Store};
use std::sync::atomic::Ordering::SeqCst;

/// The most eras that one write prunes. More are due only after the pruning has been changed.
pub(super) const ERAS_PRUNED_AT_ONCE: u64 = 4096;

impl JournalDB {
    /// Puts in `batch` that the journal in `store` has this pruning. The journal must not be open, nor be opened before
    /// the batch is written.
    ///
    /// No state is dropped yet. Each later canonical mark drops some thousands of those that are due, and
    /// [`prune`](Self::prune) all of them. A state that was pruned earlier does not come back.
    pub fn set_pruning(store: &dyn Store, batch: &mut DBTransaction, pruning: Pruning) -> Result<()> {
        Summary::load(store)?.inspect(|&summary| Summary { pruning, ..summary }.put(batch));
        Ok(())
    }

    /// Flushes, and deletes all that the store has of the states before `era`, as far as its pruning drops them. It
    /// writes in steps of bounded size, and may be interrupted after any.
    pub fn prune(&self, era: u64) -> Result<()> {
        self.check_writable()?;
        let (journal, shared) = (&self.journal, &self.journal.shared);
        let writer = &mut *journal.writer.lock();
        let Some(canonical) = self.canonical_era() else { return Ok(()) };
        let (mut earliest, due) = (shared.earliest.load(SeqCst), era.min(self.pruning().horizon(canonical)));
        while earliest < due {
            let (mut batch, next) = (DBTransaction::new(), due.min(earliest.saturating_add(ERAS_PRUNED_AT_ONCE)));
            for era in earliest..next {
                BlockState::by_era(&*shared.store, era)?.inspect(|state| state.delete_canonical(&mut batch));
            }
            journal.summary(next, canonical).put(&mut batch);
            shared.write(|| journal.write_batch(writer, batch))?;
            shared.earliest.store(next, SeqCst);
            journal.tree.write().revision += 1;
            earliest = next;
        }
        journal.flush(writer)?;
        shared.write(|| history::prune(&*shared.store, earliest))
    }
}
