//! Tells a record that the store has lost from one that it never had, by the other records that name its block.

use alloy_primitives::B256;
use erastate_journaldb::Error as JournalError;

use super::View;
use crate::{BlockInfo, ChainHeader, Error, Result};

impl<H: ChainHeader> View<H> {
    /// Fails if a block has a state but no header.
    pub(super) fn check_header_not_lost(&self, hash: B256) -> Result<()> {
        match self.db.journal_db().has_block(hash) {
            // It may have been sealed since the caller looked.
            Ok(true) => self.blocks.linked_info(hash).map(drop),
            Ok(false) | Err(JournalError::Stale) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    /// Fails with [`Error::Corrupt`] if a block is canonical or may become so, but its header is missing. Ask this
    /// before taking a block that [`find`](Self::find) does not know for a new one.
    pub fn check_block_not_lost(&self, number: u64, hash: B256) -> Result<()> {
        let is_stored = self.db.journal_db().candidates(number).contains(&hash)
            || self.tip.is_canonical(&self.blocks, number, hash)?;
        if is_stored { self.blocks.linked_info(hash).map(drop) } else { Ok(()) }
    }

    /// Fails if the journal, which has no state for `block`, should have one.
    pub(super) fn check_state_not_lost(&self, block: &BlockInfo<H>) -> Result<()> {
        let journal = self.db.journal_db();
        let is_due = if block.number() <= self.settled() {
            journal.at_era(block.number())?.is_some_and(|settled| settled.id() == Some(block.hash()))
        } else {
            // The writer may have settled its era meanwhile.
            journal.has_block(block.header.parent_hash())? && block.number() > self.settled()
        };
        if is_due {
            // A rewind since the view was taken is no damage.
            journal.check_kept()?;
            if journal.has_record(block.number(), block.hash())? || journal.has_block(block.hash())? {
                // Nor is a commit that is under way.
                return Err(JournalError::UnknownBlock(block.hash()).into());
            }
            return Err(lost_state(block));
        }
        Ok(())
    }
}

pub(super) fn lost_state(block: &BlockInfo<impl ChainHeader>) -> Error {
    Error::Corrupt(format!("the state of block {} ({}) is missing", block.number(), block.hash()))
}
