//! What a store is created with.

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

/// The choices that are fixed when a store is created.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub struct Settings {
    pruning: Pruning,
    history: u64,
    reorg_depth: u64,
    fat_db: bool,
}

impl Default for Settings {
    /// Fast pruning, with 64 blocks for both history and reorgs, and no preimages.
    fn default() -> Self {
        Self { pruning: Pruning::Fast, history: 64, reorg_depth: 64, fat_db: false }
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
