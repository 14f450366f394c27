//! What can go wrong, with refusals kept apart from faults of the store.

use std::{
    fmt::{self, Display},
    io,
};

use alloy_primitives::B256;
use erastate_rules::RuleChange;
use erastate_state_db::LoadError;

/// The result of an operation on a chain.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation on a chain failed. Each message is one line.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The store has no genesis yet.
    #[error("the store holds no chain; create one with `Chain::init`, or give the `Options::columns` that it has")]
    NotInitialized,
    /// The store was made [without a state](crate::WaitingStore), and has not been given one.
    #[error("the store has no state yet; give it one with `erastate snapshot import`")]
    AwaitsState,
    /// A body or an access list was asked of a [state-only](crate::Manifest::is_state_only) store.
    #[error("this needs a block's body, and the store is state-only: it keeps headers and states")]
    NoBodies,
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
    /// The chain's rules cannot be run.
    #[error(transparent)]
    Rules(#[from] erastate_rules::RulesError),
    /// New rules differ from the old at a block that is stored.
    #[error(transparent)]
    PastChange(Box<PastChange>),
    /// The chain was created without rules, so it has none to change.
    #[error(
        "this needs an EVM or Ethereum's bodies, and the store has no Ethereum rules: it is state-only, or another program executes its blocks"
    )]
    NoRules,
    /// A block is under a fork that this release cannot run. That says nothing of whether the block is valid.
    #[error("block {number} cannot be executed: {fork}")]
    UnknownFork {
        /// Its number.
        number: u64,
        /// The fork.
        fork: erastate_rules::UnknownFork,
    },
    /// A snapshot's block is under a fork that the store's rules do not have by then.
    #[error(
        "block {number} is under {fork}, which the store lacks; add it with `erastate init` and a newer genesis file"
    )]
    MissingFork {
        /// The block's number.
        number: u64,
        /// The fork.
        fork: erastate_rules::Fork,
    },
    /// The store's headers are whole, but are not of the type with this name.
    #[error("the store holds a chain with another kind of header than {0}")]
    OtherHeaderType(&'static str),
    /// This column was given for something else, though it is the state's or the chain's.
    #[error("column {0} is already used by the chain or its state")]
    ReservedColumn(u32),
    /// A chain was to be created in this column, which has other records.
    #[error("column {0} is not empty, so no chain can be created in it; choose others with `Options::columns`")]
    ColumnInUse(u32),
    /// A write was asked of a reader.
    #[error("the store is open for reading only")]
    ReadOnly,
    /// A thread that has the chain's writer asked for another, which would wait for ever.
    #[error("this thread already has the chain's writer; drop that one first")]
    WriterExists,

    /// A header's state root is not that of the state given with it.
    #[error("block {number} has the state root {expected}, but its changes give {computed}")]
    WrongStateRoot {
        /// The block's number.
        number: u64,
        /// The header's root.
        expected: B256,
        /// The state's.
        computed: B256,
    },
    /// A header names another parent than the block that its draft was made on.
    #[error("the header's parent is {found}, but its state was drafted on block {expected}")]
    WrongParent {
        /// The draft's parent.
        expected: B256,
        /// The header's.
        found: B256,
    },
    /// A header's number does not follow its parent's.
    #[error("the header has number {found}, but its parent's children have {expected}")]
    WrongNumber {
        /// One more than the parent's.
        expected: u64,
        /// The header's.
        found: u64,
    },
    /// The header of the block with this number does not have the hash of the access list given with it.
    #[error("the header of block {0} does not have the hash of its access list")]
    WrongAccessList(u64),
    /// The header of the block with this number does not decode to itself. Ethereum's does not if it has an optional
    /// field and lacks an earlier one.
    #[error(
        "the header of block {0} does not decode to itself; it may have a later fork's field and lack an earlier one"
    )]
    UnreadableHeader(u64),
    /// A draft was made by another [`Chain`](crate::Chain), or before the store was opened again.
    #[error("the state was drafted on another chain, or before this one was opened")]
    ForeignDraft,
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
    #[error("gap before block {number}: the head is block {head}; add the blocks between them first")]
    Gap {
        /// Its number.
        number: u64,
        /// The head's.
        head: u64,
    },
    /// A block's parent is not stored.
    #[error(
        "block {number} belongs to another chain, or to a fork whose earlier blocks are missing: \
         its parent {parent} is not stored"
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
         to take it, first rewind to block {fork}"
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
        "the chain forks at block {fork}, too deep for a reorg, and a rewind reaches only back to block \
         {oldest}; to take it, start a new store"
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
    /// The block's body is no longer [kept](crate::Settings::keep_blocks).
    #[error("the body of block {number} is pruned: the oldest kept body is that of block {oldest}")]
    BodyPruned {
        /// The number asked for.
        number: u64,
        /// The oldest block that has its body, after the genesis.
        oldest: u64,
    },
    /// The block with this number came without its access list when the store joined its chain.
    #[error("the access list of block {0} is not stored: the store joined its chain without it")]
    NoAccessList(u64),
    /// The store [keeps no receipts](crate::Settings::receipts).
    #[error(
        "receipts are off in this store, and so are logs and transactions by hash; `erastate configure --receipts` turns them on"
    )]
    ReceiptsOff,
    /// Receipts are yet to be [filled in](crate::Writer::fill_receipts) below the block with this number.
    #[error(
        "transaction indexing is in progress, and has gone back to block {0}; `erastate configure --receipts` finishes it"
    )]
    ReceiptsUnfilled(u64),
    /// A state-only store was asked to keep receipts.
    #[error("a state-only store executes no block, so it cannot keep receipts")]
    ReceiptsNeedBodies,
    /// The block with this number was to be sealed without receipts, in a store that keeps them.
    #[error("block {0} has no receipts, and this store keeps those of every block")]
    ReceiptsRequired(u64),
    /// The block is older than the oldest that has its receipts, or its fork was given up before they were turned on.
    #[error("the receipts of block {number} are not kept: they begin at block {oldest}")]
    NoReceipts {
        /// The number asked for.
        number: u64,
        /// The oldest block from which on all have their receipts.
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
    /// The accounts of a genesis or a snapshot could not be loaded.
    #[error(transparent)]
    Load(LoadError),
}

impl From<LoadError> for Error {
    fn from(error: LoadError) -> Self {
        match error {
            LoadError::Journal(fault) => Self::Journal(fault),
            refusal => Self::Load(refusal),
        }
    }
}

/// A change of rules that comes too late.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PastChange {
    /// The change.
    pub change: RuleChange,
    /// The oldest stored block whose rules would differ. It may be on a side chain.
    pub block: u64,
    /// The number of the head.
    pub head: u64,
    /// The block to rewind to, after which the change is taken; `None` if no such block's state is kept.
    pub rewind: Option<u64>,
}

impl Display for PastChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { change, block, head, rewind } = self;
        write!(f, "{change}, but the store has block {block} under the old rules, and its head is block {head}; ")?;
        match rewind {
            Some(target) => write!(f, "to take the change, first run `erastate rewind --block {target}`"),
            None => write!(f, "`erastate rewind` cannot go back before that block, so the change needs a new store"),
        }
    }
}

impl std::error::Error for PastChange {}

/// What an error means to a reader.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// There is no such block.
    NotFound,
    /// The block's state is no longer kept.
    Pruned,
    /// The block is older than the snapshot that the store began with, or its body is no longer kept.
    ExpiredHistory,
    /// The block is there, and is not one that this can be asked of.
    Refused,
    /// The store failed or contradicts itself. A reader also sees that when the writer changes the store under it.
    Fault,
    /// None of these.
    Other,
}

/// The error of a read, from any layer. [`Chain::read`](crate::Chain::read) tries again after a
/// [fault](ErrorKind::Fault), and a server gives each kind its own code.
pub trait ReadError: Display {
    /// What the error means to a reader.
    fn kind(&self) -> ErrorKind;
}

impl ReadError for Error {
    fn kind(&self) -> ErrorKind {
        match self {
            Self::BeyondHead { .. } | Self::UnknownBlock(_) => ErrorKind::NotFound,
            Self::Pruned { .. } | Self::AbandonedFork(_) => ErrorKind::Pruned,
            Self::BeforeSnapshot { .. } | Self::BodyPruned { .. } | Self::NoAccessList(_) | Self::NoReceipts { .. } => {
                ErrorKind::ExpiredHistory
            }
            Self::NotCanonical(_) | Self::NoBodies | Self::ReceiptsOff | Self::ReceiptsUnfilled(_) => {
                ErrorKind::Refused
            }
            Self::Corrupt(_) | Self::Io(_) | Self::Journal(_) | Self::State(_) => ErrorKind::Fault,
            _ => ErrorKind::Other,
        }
    }
}

impl ReadError for erastate_account_state::Error {
    fn kind(&self) -> ErrorKind {
        ErrorKind::Fault
    }
}

impl ReadError for io::Error {
    fn kind(&self) -> ErrorKind {
        ErrorKind::Fault
    }
}
