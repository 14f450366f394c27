//! What a store keeps.

use std::{num::NonZeroU64, ops::Not};

use serde::{Deserialize, Serialize};

/// Which old states a store keeps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Pruning {
    /// Those within [`Settings::history`] blocks of the head.
    #[default]
    Fast,
    /// All of the canonical chain's.
    Archive,
}

/// What a store keeps. [`Chain::configure`](crate::Chain::configure) changes all of it but the preimages.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub struct Settings {
    pruning: Pruning,
    history: u64,
    reorg_depth: u64,
    fat_db: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    keep_blocks: Option<NonZeroU64>,
    #[serde(default, skip_serializing_if = "Not::not")]
    receipts: bool,
}

impl Default for Settings {
    /// Fast pruning, with 64 blocks for both history and reorgs, no preimages, all bodies, and no receipts.
    fn default() -> Self {
        Self { pruning: Pruning::Fast, history: 64, reorg_depth: 64, fat_db: false, keep_blocks: None, receipts: false }
    }
}

impl Settings {
    /// Sets which old states are kept.
    #[must_use]
    pub fn with_pruning(self, pruning: Pruning) -> Self {
        Self { pruning, ..self }
    }

    /// Sets how many blocks below the head keep their state under fast pruning.
    #[must_use]
    pub fn with_history(self, history: u64) -> Self {
        Self { history, ..self }
    }

    /// Sets how many blocks a reorg may retract. Their changes stay in memory.
    #[must_use]
    pub fn with_reorg_depth(self, reorg_depth: u64) -> Self {
        Self { reorg_depth, ..self }
    }

    /// Sets whether the addresses and slots behind hashed keys are stored.
    #[must_use]
    pub fn with_fat_db(self, fat_db: bool) -> Self {
        Self { fat_db, ..self }
    }

    /// Sets how many of the newest blocks keep their bodies and access lists; `None` for all. Headers are always kept.
    #[must_use]
    pub fn with_keep_blocks(self, keep_blocks: Option<NonZeroU64>) -> Self {
        Self { keep_blocks, ..self }
    }

    /// How many of the newest blocks keep their bodies and access lists; `None` for all.
    pub fn keep_blocks(&self) -> Option<NonZeroU64> {
        self.keep_blocks
    }

    /// Sets whether each block is stored with its [receipts](crate::Receipts), for as long as its body is kept.
    #[must_use]
    pub fn with_receipts(self, receipts: bool) -> Self {
        Self { receipts, ..self }
    }

    /// Whether each block is stored with its receipts.
    pub fn receipts(&self) -> bool {
        self.receipts
    }

    pub(crate) fn journal_pruning(&self) -> erastate_journaldb::Pruning {
        // The journal counts history from its canonical era, which is a reorg's depth below the head.
        let history = self.history.saturating_sub(self.reorg_depth);
        match self.pruning {
            Pruning::Fast => erastate_journaldb::Pruning::Fast { history },
            Pruning::Archive => erastate_journaldb::Pruning::Archive,
        }
    }

    /// The oldest block whose state is to be kept, given the number of the head.
    pub(crate) fn oldest_state(&self, head: u64) -> u64 {
        match self.pruning {
            Pruning::Fast => head.saturating_sub(self.history),
            Pruning::Archive => 0,
        }
    }

    /// The oldest block whose body is to be kept, given the number of the head. The genesis always keeps its own.
    pub(crate) fn oldest_body(&self, head: u64) -> u64 {
        self.keep_blocks.map(|count| head.saturating_sub(count.get() - 1)).filter(|&oldest| oldest > 1).unwrap_or(0)
    }

    /// Which old states are kept.
    pub fn pruning(&self) -> Pruning {
        self.pruning
    }

    /// How many blocks below the head keep their state under fast pruning.
    pub fn history(&self) -> u64 {
        self.history
    }

    /// How many blocks a reorg may retract.
    pub fn reorg_depth(&self) -> u64 {
        self.reorg_depth
    }

    /// Whether the addresses and slots behind hashed keys are stored.
    pub fn fat_db(&self) -> bool {
        self.fat_db
    }
}
