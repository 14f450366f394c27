//! The chain at one moment, and which of its states are served.

use erastate_state_db::StateDB;

use crate::{Error, Pruning, Result, Settings, tip::Tip};

/// A tip, and a state database that holds the tip's head.
pub(crate) struct View {
    pub(crate) tip: Tip,
    pub(crate) db: StateDB,
}

impl View {
    /// The newest block that no reorg can retract.
    pub(crate) fn settled(&self) -> u64 {
        self.db.journal_db().canonical_era().unwrap_or(0)
    }

    pub(crate) fn oldest_state(&self, settings: &Settings) -> u64 {
        // The journal may have more, but what is served should not depend on the reorg depth.
        let promised = match settings.pruning() {
            Pruning::Fast => self.tip.head.number().saturating_sub(settings.history()),
            Pruning::Archive => 0,
        };
        self.db.journal_db().earliest_era().map_or(promised, |earliest| earliest.max(promised))
    }

    pub(crate) fn check_kept(&self, number: u64, settings: &Settings) -> Result<()> {
        match self.oldest_state(settings) {
            oldest if number < oldest => Err(Error::Pruned { number, oldest }),
            _ => Ok(()),
        }
    }
}
