//! What an import tells while it runs, and when it ends.

use std::time::Duration;

use alloy_primitives::B256;
use erastate_client::{ImportStats, Imported, Outcome};

use crate::{Endpoint, ForkMismatch};

/// Something that has happened. The observer hears of it on the importing thread.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// The node has new blocks.
    #[non_exhaustive]
    Fetching {
        /// The number of the node's head.
        last: u64,
    },
    /// The importer has dealt with a block.
    #[non_exhaustive]
    Block {
        /// What became of the block.
        block: &'a Imported,
        /// The figures so far, with this block.
        stats: &'a ImportStats,
    },
    /// A state-only chain takes its changes from another method than before, or from its first.
    #[non_exhaustive]
    Source {
        /// The JSON-RPC method.
        method: &'static str,
        /// The number of the first block whose changes come from it.
        number: u64,
    },
    /// A state-only chain has taken a block by its changes. It is told in place of [`Block`](Self::Block).
    #[non_exhaustive]
    Applied {
        /// The block's number.
        number: u64,
        /// Its hash.
        hash: B256,
        /// What it did to the chain.
        outcome: Outcome,
        /// The figures so far, with this block.
        stats: &'a ImportStats,
    },
    /// The head has moved to another fork.
    #[non_exhaustive]
    Reorg {
        /// The number of the old head.
        from: u64,
        /// The number of the new one.
        to: u64,
    },
    /// The node's head has become ours. A follower tells of each such head once.
    #[non_exhaustive]
    Reached {
        /// Its number.
        number: u64,
        /// Its hash.
        hash: B256,
    },
    /// The node's head is below ours, which stays. It is told once until that changes.
    #[non_exhaustive]
    Behind {
        /// The number of the node's head.
        node: u64,
        /// The number of ours.
        head: u64,
    },
    /// The node's forks are not the store's. Each difference is told once, as soon as the node announces it.
    OtherForks(&'a ForkMismatch),
    /// A search for a state root has gone back this far.
    #[non_exhaustive]
    Searched {
        /// The number of the oldest header so far.
        number: u64,
    },
    /// Something failed, and will be tried again.
    Retry(&'a Retry),
}

/// A failure that is followed by another attempt.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Retry {
    /// What was asked and what went wrong, in one line.
    pub reason: String,
    /// How many attempts in a row have failed.
    pub failures: u32,
    /// The time until the next.
    pub pause: Duration,
}

impl Retry {
    pub(crate) fn log(&self, node: &Endpoint) {
        let Self { reason, failures, pause } = self;
        tracing::warn!(%node, reason, failures, ?pause, "a request to the node failed, and is tried again");
    }
}

/// What an import has done.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The importer's figures. Its reorgs include those that the node chose against the total difficulty.
    pub stats: ImportStats,
    /// Whether the stop flag ended it.
    pub stopped: bool,
}
