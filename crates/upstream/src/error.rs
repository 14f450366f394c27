//! What can end an import.

use std::io;

use alloy_primitives::B256;

use crate::ForkMismatch;

/// Why blocks could not be taken from a node. Each message is one line. Blocks before the fault stay imported.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The URL cannot be used, for this reason.
    #[error("the node's URL {0}")]
    Url(&'static str),
    /// The node has another chain id.
    #[error("the node is on another chain: its chain id is {found}, the store's is {expected}")]
    OtherChainId {
        /// The node's.
        found: u64,
        /// The store's.
        expected: u64,
    },
    /// The node has another genesis.
    #[error("the node is on another chain: its genesis is {found}, the store's is {expected}")]
    OtherGenesis {
        /// The hash of the node's.
        found: B256,
        /// The hash of the store's.
        expected: B256,
    },
    /// The node has expired its old blocks, and the store has none of the others.
    #[error(
        "the node is on another chain: its block {number} is {found}, which the store does not have, and it has \
         expired the blocks before that"
    )]
    #[non_exhaustive]
    NoCommonBlock {
        /// The number of the oldest block whose hash the node gives.
        number: u64,
        /// That hash.
        found: B256,
    },
    /// The node has expired the block that the store needs next.
    #[error(
        "the node has expired its history before block {oldest}, and the store needs block {needed}; import the blocks \
         between from files or from another node, or restore a newer snapshot"
    )]
    #[non_exhaustive]
    HistoryExpired {
        /// The number of the block that the store needs.
        needed: u64,
        /// The number of the node's oldest block after that.
        oldest: u64,
    },
    /// The import has reached a fork on which the node and the store do not agree.
    #[error("stopped before block {number}: {mismatch}")]
    #[non_exhaustive]
    OtherForks {
        /// The number of the first block that was left out.
        number: u64,
        /// How they differ.
        mismatch: ForkMismatch,
    },
    /// The store already has blocks from a fork on which it does not agree with the node.
    #[error(
        "the blocks from {number} on were executed under other rules than the node's, so first run \
         `erastate rewind --block {}`: {mismatch}",
        number.saturating_sub(1)
    )]
    #[non_exhaustive]
    PastOtherForks {
        /// The number of the first such block.
        number: u64,
        /// How they differ.
        mismatch: ForkMismatch,
    },
    /// The chain is not a state-only one, so its blocks must be executed.
    #[error("the store is not state-only, so it needs whole blocks and an executor")]
    NotStateOnly,
    /// The node refuses every method that gives a block's changes.
    #[error(
        "the node does not give the changes of block {number}; enable its debug, trace or reth methods, or join at a \
         newer block if it has pruned that state: {reasons}"
    )]
    #[non_exhaustive]
    NoChanges {
        /// The block's number.
        number: u64,
        /// What each method answered.
        reasons: String,
    },
    /// The changes that the node gives for a block do not lead to the state root in its header.
    #[error(
        "block {number} has the state root {expected}, but its changes from {method} give {computed}{}; use a node \
         that offers another source of changes, or join at a later block",
        reread.as_ref().map_or_else(String::new, |outcome| format!(" ({outcome})"))
    )]
    #[non_exhaustive]
    WrongStateRoot {
        /// The JSON-RPC method that gave the changes.
        method: &'static str,
        /// The block's number.
        number: u64,
        /// The header's root.
        expected: B256,
        /// The root after the changes.
        computed: B256,
        /// For traces, what came of reading the block's accounts from the node instead.
        reread: Option<Box<str>>,
    },
    /// The access list that the node gives for a block is not the one that its header commits to.
    #[error("the header of block {number} does not have the hash of the access list from {method}; use another node")]
    #[non_exhaustive]
    WrongAccessList {
        /// The JSON-RPC method that gave the list.
        method: &'static str,
        /// The block's number.
        number: u64,
    },
    /// An environment variable names a proxy or certificates that cannot be used.
    #[error("{0}")]
    Environment(String),
    /// The node's chain leaves ours before the oldest kept state.
    #[error(
        "the node's chain forks before block {oldest}, too deep for a reorg, and `erastate rewind` reaches only back \
         to that block; to take it, join it with `erastate snapshot import`, or import it into a new store"
    )]
    Diverged {
        /// The oldest block whose state is kept.
        oldest: u64,
    },
    /// The node failed in a way that asking again cannot change.
    #[error("{0}")]
    Refused(String),
    /// The node failed as often as is allowed.
    #[error("{reason}; gave up at attempt {attempts}")]
    Exhausted {
        /// The last failure.
        reason: String,
        /// How often it was asked.
        attempts: u32,
    },
    /// A block is refused, or the store failed.
    #[error(transparent)]
    Client(#[from] erastate_client::Error),
    /// The operating system gave no thread.
    #[error("cannot start a thread: {0}")]
    Thread(io::Error),
}

impl Error {
    /// Whether it says only that this node will not do, now or at all, and nothing of the chain or the store.
    pub(crate) fn is_fault_of_node(&self) -> bool {
        use Error::*;
        matches!(self, OtherChainId { .. } | OtherGenesis { .. } | NoCommonBlock { .. } | Refused(_) | Exhausted { .. })
    }
}

impl From<erastate_chain::Error> for Error {
    fn from(error: erastate_chain::Error) -> Self {
        Self::Client(error.into())
    }
}

/// Why a round of work ended early.
pub(crate) enum Halt {
    Stopped,
    /// The node's answers do not fit its earlier ones, as after a reorg. A new round may find them consistent.
    Inconsistent(String),
    /// The node has no such block. Unless it has expired the block, this is handled like `Inconsistent`.
    Missing(String),
    /// The node says that it has expired a block. Unless the block is not needed, this is handled like `Refused`.
    Expired(String),
    /// The same node will fail in the same way again, but another behind the same load balancer may not.
    Refused(Error),
    Failed(Error),
}

impl Halt {
    /// What went wrong, in one line; `None` if the work was told to stop.
    pub(crate) fn into_reason(self) -> Option<String> {
        match self {
            Self::Stopped => None,
            Self::Inconsistent(reason)
            | Self::Missing(reason)
            | Self::Expired(reason)
            | Self::Failed(Error::Exhausted { reason, .. }) => Some(reason),
            Self::Refused(error) | Self::Failed(error) => Some(error.to_string()),
        }
    }

    /// Turns the absence of a block into a reason for a new round.
    pub(crate) fn into_inconsistent(self) -> Self {
        match self {
            Self::Missing(reason) | Self::Expired(reason) => Self::Inconsistent(reason),
            other => other,
        }
    }
}

impl<E: Into<Error>> From<E> for Halt {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}
