use crate::Pruning;
use alloy_primitives::B256;
use std::io;

/// The result of an operation on a journal.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation on a journal failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The store failed.
    #[error("the store failed: {0}")]
    Io(#[from] io::Error),
    /// Stored data fails its checksum or contradicts other stored data.
    #[error("the store is damaged: {0}")]
    Corrupt(String),
    /// A trie is malformed, or an update does not suit it.
    #[error(transparent)]
    Trie(#[from] erastate_trie::Error),
    /// An earlier write failed, so the store may hold more than memory does.
    #[error("writes are refused until the store is reopened, because one failed: {0}")]
    Halted(String),
    /// A `HashDB` method, which cannot fail, met this fault earlier.
    #[error(transparent)]
    Hidden(std::sync::Arc<Error>),
    /// The store was written by a later release.
    #[error("the journal has format {found}, and this release reads up to format {supported}; upgrade erastate")]
    NewerFormat {
        /// The store's version.
        found: u8,
        /// The newest that this release knows.
        supported: u8,
    },
    /// The store was created with other pruning.
    #[error("the journal was created with {stored} pruning and cannot be opened with {requested} pruning")]
    PruningMismatch {
        /// What the store records.
        stored: Pruning,
        /// What the options ask for.
        requested: Pruning,
    },
    /// The state is no longer kept.
    #[error("the state of block {era} is pruned; the oldest kept block is {earliest}")]
    Pruned {
        /// The era asked for.
        era: u64,
        /// The oldest era kept.
        earliest: u64,
    },
    /// No kept state belongs to this block.
    #[error("no state is kept for block {0}")]
    UnknownBlock(B256),
    /// The handle's block lost to another of its era, or an ancestor did.
    #[error("block {0} is on a fork that was dropped")]
    Abandoned(B256),
    /// The store has moved on: it was rewound, or a follower's writer has flushed.
    #[error("the store has moved on under this reader; take a new handle, or follow it again")]
    Stale,
    /// A follower or a [reader's handle](crate::JournalDB::into_read_only) was asked to write.
    #[error("this handle on the journal is read-only")]
    ReadOnly,
    /// A block or a canonical mark skips or repeats an era.
    #[error("era {found} is out of turn; the next is {expected}")]
    WrongEra {
        /// The era given.
        found: u64,
        /// The only era possible.
        expected: u64,
    },
    /// The block is in the journal already.
    #[error("block {0} is already journaled")]
    AlreadyJournaled(B256),
    /// A new block's parent is older than the canonical era.
    #[error("a fork from block {era} is too deep: block {canonical} is canonical; rewind first")]
    ForkTooDeep {
        /// The parent's era.
        era: u64,
        /// The newest canonical era.
        canonical: u64,
    },
    /// An update names another root than the trie has.
    #[error("an update starts from root {0}, which its trie does not have")]
    WrongRoot(B256),
    /// The handle's changes are in a batch, and must be committed before it changes again.
    #[error("the handle's changes are journaled; commit the batch first")]
    Uncommitted,
    /// Another handle committed after this batch was begun.
    #[error("another block was committed since this batch was begun; build the batch again")]
    Conflict,
    /// The batch given to `commit` lacks what the handle has put in a batch.
    #[error("this is not the batch that the block was journaled or marked in; build the batch again, and commit that")]
    WrongBatch,
}

impl Error {
    /// Whether the store answered, and what it holds is wrong.
    pub(crate) fn is_damage(&self) -> bool {
        match self {
            Self::Io(error) => error.kind() == io::ErrorKind::InvalidData,
            _ => matches!(self, Self::Corrupt(_) | Self::Trie(_)),
        }
    }

    pub(crate) fn damaged(what: &str, key: &[u8]) -> Self {
        Self::Corrupt(format!("{what} at key {} is not what was written", alloy_primitives::hex::encode_prefixed(key)))
    }
}
