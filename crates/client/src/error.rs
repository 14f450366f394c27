//! What can go wrong, with refusals of a block kept apart from faults of the store.

use std::io;

use alloy_primitives::B256;
use erastate_state_db::LoadError;

use crate::Violation;

/// The result of a client operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a client operation failed. Each message is one line.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The store has no genesis yet.
    #[error("the store holds no chain; create one with `erastate init`")]
    NotInitialized,
    /// A later release wrote the store.
    #[error("the store has format {found} but this version reads format {supported}; use a newer erastate")]
    UnsupportedFormat {
        /// The store's version.
        found: u32,
        /// This release's.
        supported: u32,
    },
    /// A later release wrote a fork, engine or setting that this one does not know.
    #[error("the store has settings or rules that this version does not know ({0}); use a newer erastate")]
    UnsupportedManifest(String),
    /// `init` found another chain in the store.
    #[error("the store belongs to another genesis: it has {stored}, not {given}")]
    OtherGenesis {
        /// The hash of the store's genesis.
        stored: B256,
        /// The hash of the one given.
        given: B256,
    },
    /// `init` found the same genesis with other settings or rules.
    #[error("the store was created with {name} = {stored}, not {given}")]
    Mismatch {
        /// The first that differs.
        name: String,
        /// Its value in the store.
        stored: String,
        /// The value given.
        given: String,
    },
    /// The genesis has this number, and not 0.
    #[error("the genesis block must have number 0, not {0}")]
    GenesisNumber(u64),
    /// A genesis file or a dump is refused.
    #[error(transparent)]
    Genesis(#[from] crate::genesis::GenesisError),
    /// The chain's rules cannot be run.
    #[error(transparent)]
    Rules(#[from] erastate_evm::RulesError),
    /// A write was asked of a reader.
    #[error("the store is open for reading only")]
    ReadOnly,

    /// The bytes are not a block's RLP.
    #[error("not a block: {0}")]
    Malformed(alloy_rlp::Error),
    /// A block breaks a rule.
    #[error("block {number} is invalid: {violation}")]
    Invalid {
        /// Its number.
        number: u64,
        /// Its hash.
        hash: B256,
        /// The rule.
        violation: Box<Violation>,
    },
    /// A block has an `SSTORE` that EIP-1283 prices differently. That says nothing of whether the block is valid.
    #[error(
        "block {number} cannot be executed: it is after Constantinople and before Petersburg, \
         and depends on the storage prices of EIP-1283, which are not implemented"
    )]
    NeedsEip1283 {
        /// Its number.
        number: u64,
    },
    /// A block stands on another genesis.
    #[error("block {number} belongs to another chain: its genesis is {found}, the store's is {genesis}")]
    OtherChain {
        /// Its number.
        number: u64,
        /// The genesis that it names.
        found: B256,
        /// The store's.
        genesis: B256,
    },
    /// A block is too far ahead to have a known parent.
    #[error("gap before block {number}: the head is block {head}; import the blocks between them first")]
    Gap {
        /// Its number.
        number: u64,
        /// The head's.
        head: u64,
    },
    /// A block's parent has not been imported.
    #[error(
        "block {number} belongs to another chain, or to a fork whose earlier blocks are missing: \
         its parent {parent} has not been imported"
    )]
    UnknownParent {
        /// The block's number.
        number: u64,
        /// The parent's hash.
        parent: B256,
    },
    /// A fork is too old for a reorg, but a rewind reaches it.
    #[error(
        "the chain forks at block {fork}, {depth} below the head, and only {limit} can be reorganized; \
         to take it, first run `erastate rewind --block {fork}`"
    )]
    ReorgTooDeep {
        /// The last block that both chains have.
        fork: u64,
        /// How far that is below the head.
        depth: u64,
        /// How far a reorg may go.
        limit: u64,
    },
    /// A fork is too old even for a rewind.
    #[error(
        "the chain forks at block {fork}, too deep for a reorg, and `erastate rewind` reaches only back to block \
         {oldest}; to take it, import it into a new store"
    )]
    ForkPruned {
        /// The last block that both chains have.
        fork: u64,
        /// The oldest block whose state is kept.
        oldest: u64,
    },

    /// The chain has not reached the block.
    #[error("there is no block {number}: the head is block {head}")]
    BeyondHead {
        /// The number asked for.
        number: u64,
        /// The head's.
        head: u64,
    },
    /// The block is older than the snapshot that the store began with.
    #[error("block {number} is not stored: the chain was restored from a snapshot, and goes on at block {oldest}")]
    BeforeSnapshot {
        /// The number asked for.
        number: u64,
        /// The oldest that is stored, after the genesis.
        oldest: u64,
    },
    /// No stored block has this hash.
    #[error("there is no block {0}")]
    UnknownBlock(B256),
    /// The block with this hash is on a side chain.
    #[error("block {0} is not on the canonical chain")]
    NotCanonical(B256),
    /// The block's state is no longer kept.
    #[error("the state of block {number} is pruned: the oldest kept block is {oldest}")]
    Pruned {
        /// The number asked for.
        number: u64,
        /// The oldest block whose state is kept.
        oldest: u64,
    },
    /// The block with this hash is on a side chain whose states are gone.
    #[error("the state of block {0} is pruned: it is on a fork that the chain has left behind")]
    AbandonedFork(B256),

    /// A witness or a diff was asked of block 0.
    #[error("block 0 is the genesis, which is given and not executed")]
    GenesisNotExecuted,
    /// A witness lacks something that the block reads.
    #[error("incomplete witness: {0}")]
    IncompleteWitness(String),
    /// A witness does not fit the block.
    #[error("invalid witness: {0}")]
    InvalidWitness(String),
    /// The caller's writer failed.
    #[error("cannot write the output: {0}")]
    Output(io::Error),

    /// A record is missing or damaged.
    #[error("the store is damaged: {0}")]
    Corrupt(String),
    /// The backend failed.
    #[error("the store failed: {0}")]
    Io(#[from] io::Error),
    /// The journal failed.
    #[error(transparent)]
    Journal(#[from] erastate_journaldb::Error),
    /// A state could not be read or committed.
    #[error(transparent)]
    State(#[from] erastate_account_state::Error),
    /// Execution failed, through no fault of the block.
    #[error(transparent)]
    Execution(erastate_evm::Error),
    /// The accounts of a genesis or a snapshot could not be loaded.
    #[error(transparent)]
    Load(LoadError),
    /// The operating system gave no thread.
    #[error("cannot start a thread: {0}")]
    Thread(String),
}

impl From<LoadError> for Error {
    fn from(error: LoadError) -> Self {
        match error {
            LoadError::Journal(fault) => Self::Journal(fault),
            refusal => Self::Load(refusal),
        }
    }
}

impl Error {
    /// Whether the error is a block's own fault: it is malformed, breaks a rule or has no known parent.
    /// A fault of the store never is.
    pub fn is_bad_block(&self) -> bool {
        use Error::*;
        matches!(self, Malformed(_) | Invalid { .. } | OtherChain { .. } | Gap { .. } | UnknownParent { .. })
    }

    /// Blames the block only for what execution says is its fault.
    pub(crate) fn from_execution(error: erastate_evm::Error, number: u64, hash: B256) -> Self {
        match error {
            erastate_evm::Error::InvalidBlock(cause) => Violation::from(cause).in_block(number, hash),
            erastate_evm::Error::NeedsEip1283 => Self::NeedsEip1283 { number },
            erastate_evm::Error::State(error) => Self::State(error),
            other => Self::Execution(other),
        }
    }

    /// Whether a reader can get this error by reading while the writer changes the store.
    pub(crate) fn may_be_race(&self) -> bool {
        use Error::*;
        matches!(self, Corrupt(_) | Io(_) | Journal(_) | State(_) | Execution(_))
    }
}
