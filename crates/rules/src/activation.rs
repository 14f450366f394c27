//! The point in a chain at which a change of rules begins.

use std::fmt;

use alloy_primitives::U256;
use serde::{Deserialize, Serialize};

/// The point in a chain at which a change of rules begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Activation {
    /// At the block with this number.
    Block(u64),
    /// At the first block whose timestamp is at least this.
    Time(u64),
    /// At the first block whose parent has at least this total difficulty.
    TotalDifficulty(U256),
}

impl Activation {
    /// Whether the change holds at the block with this number and timestamp whose parent has this total difficulty.
    pub fn is_reached(self, number: u64, timestamp: u64, parent_total_difficulty: U256) -> bool {
        match self {
            Self::Block(start) => start <= number,
            Self::Time(start) => start <= timestamp,
            Self::TotalDifficulty(start) => start <= parent_total_difficulty,
        }
    }
}

impl fmt::Display for Activation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Block(number) => write!(f, "block {number}"),
            Self::Time(timestamp) => write!(f, "time {timestamp}"),
            Self::TotalDifficulty(difficulty) => write!(f, "total difficulty {difficulty}"),
        }
    }
}

/// A fork or an EIP that a chain schedules and that this release cannot run. As an error, it says that a block is under it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{name} starts at {start}, and this release does not know it; a newer erastate is needed from there on")]
#[non_exhaustive]
pub struct UnknownFork {
    /// What the genesis file calls it.
    pub name: String,
    /// Where it starts.
    pub start: Activation,
}
