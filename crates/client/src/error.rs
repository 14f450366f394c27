//! What can go wrong, with refusals of a block kept apart from faults of the store.

use std::io;

use alloy_primitives::B256;
use erastate_chain::{ErrorKind, PastChange, ReadError};
use erastate_consensus::Violation;
use erastate_genesis::{AllocError, GenesisError};
use erastate_state_db::LoadError;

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
    Genesis(#[from] GenesisError),
    /// The chain's rules cannot be run.
    #[error(transparent)]
    Rules(#[from] erastate_rules::RulesError),
    /// New rules differ from the old at a block that is stored.
    #[error(transparent)]
    PastChange(Box<PastChange>),
    /// The store's chain was not made by a client, and has no rules to execute blocks under.
    #[error(
        "this needs an EVM or Ethereum's bodies, and the store has no Ethereum rules: it is state-only, or another program executes its blocks"
    )]
    NoRules,
    /// The options move the chain's columns, which only a bare [`Chain`](crate::Chain) allows.
    #[error("a client keeps its chain in the default columns")]
    MovedColumns,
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
    /// A block is under a fork that this release cannot run. That says nothing of whether the block is valid.
    #[error("block {number} cannot be executed: {fork}")]
    UnknownFork {
        /// Its number.
        number: u64,
        /// The fork.
        fork: erastate_rules::UnknownFork,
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
    /// The chain refused, for a reason that has no variant of its own here.
    #[error(transparent)]
    Chain(Box<erastate_chain::Error>),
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
}

impl ReadError for Error {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::BeyondHead { .. } | Self::UnknownBlock(_) => ErrorKind::NotFound,
            Self::Pruned { .. } | Self::AbandonedFork(_) => ErrorKind::Pruned,
            Self::BeforeSnapshot { .. } => ErrorKind::ExpiredHistory,
            Self::Chain(error) => error.kind(),
            Self::NotCanonical(_) | Self::GenesisNotExecuted => ErrorKind::Refused,
            Self::Corrupt(_) | Self::Io(_) | Self::Journal(_) | Self::State(_) | Self::Execution(_) => ErrorKind::Fault,
            _ => ErrorKind::Other,
        }
    }
}

impl From<erastate_chain::Error> for Error {
    fn from(error: erastate_chain::Error) -> Self {
        use erastate_chain::Error as Chain;
        match error {
            Chain::NotInitialized => Self::NotInitialized,
            Chain::UnsupportedFormat { found, supported } => Self::UnsupportedFormat { found, supported },
            Chain::UnsupportedManifest(what) => Self::UnsupportedManifest(what),
            Chain::OtherGenesis { stored, given } => Self::OtherGenesis { stored, given },
            Chain::Mismatch { name, stored, given } => Self::Mismatch { name, stored, given },
            Chain::GenesisNumber(number) => Self::GenesisNumber(number),
            Chain::Rules(cause) => Self::Rules(cause),
            Chain::PastChange(change) => Self::PastChange(change),
            Chain::NoRules => Self::NoRules,
            Chain::UnknownFork { number, fork } => Self::UnknownFork { number, fork },
            Chain::ReadOnly => Self::ReadOnly,
            Chain::OtherChain { number, found, genesis } => Self::OtherChain { number, found, genesis },
            Chain::Gap { number, head } => Self::Gap { number, head },
            Chain::UnknownParent { number, parent } => Self::UnknownParent { number, parent },
            Chain::ReorgTooDeep { fork, depth, limit } => Self::ReorgTooDeep { fork, depth, limit },
            Chain::ForkPruned { fork, oldest } => Self::ForkPruned { fork, oldest },
            Chain::BeyondHead { number, head } => Self::BeyondHead { number, head },
            Chain::BeforeSnapshot { number, oldest } => Self::BeforeSnapshot { number, oldest },
            Chain::UnknownBlock(hash) => Self::UnknownBlock(hash),
            Chain::NotCanonical(hash) => Self::NotCanonical(hash),
            Chain::Pruned { number, oldest } => Self::Pruned { number, oldest },
            Chain::AbandonedFork(hash) => Self::AbandonedFork(hash),
            Chain::Output(cause) => Self::Output(cause),
            Chain::Corrupt(what) => Self::Corrupt(what),
            Chain::Io(cause) => Self::Io(cause),
            Chain::Journal(cause) => Self::Journal(cause),
            Chain::State(cause) => Self::State(cause),
            Chain::Load(cause) => Self::Load(cause),
            other => Self::Chain(Box::new(other)),
        }
    }
}

impl From<erastate_consensus::Error> for Error {
    fn from(error: erastate_consensus::Error) -> Self {
        use erastate_consensus::Error as Consensus;
        match error {
            Consensus::Malformed(cause) => Self::Malformed(cause),
            Consensus::Invalid { number, hash, violation } => Self::Invalid { number, hash, violation },
            Consensus::NeedsEip1283 { number } => Self::NeedsEip1283 { number },
            Consensus::UnknownFork { number, fork } => Self::UnknownFork { number, fork },
            Consensus::Rules(cause) => Self::Rules(cause),
            Consensus::GenesisNotExecuted => Self::GenesisNotExecuted,
            Consensus::IncompleteWitness(what) => Self::IncompleteWitness(what),
            Consensus::InvalidWitness(what) => Self::InvalidWitness(what),
            Consensus::Execution(erastate_evm::Error::State(cause)) => Self::State(cause),
            Consensus::Execution(cause) => Self::Execution(cause),
            other => Self::Execution(erastate_evm::Error::Vm(other.to_string())),
        }
    }
}

impl From<AllocError> for Error {
    fn from(error: AllocError) -> Self {
        match error {
            AllocError::Accounts(cause) => cause.into(),
            AllocError::Loader(cause) => cause.into(),
        }
    }
}
