use crate::trie::{self, RangeFault};
use alloc::{boxed::Box, string::String};
use alloy_primitives::{Address, B256, U256};

/// The result of an operation on a state.
pub type Result<T, E = Error> = core::result::Result<T, E>;

/// Why a proof was refused, or why an operation on a state failed. It has changed nothing.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The backend's own fault: I/O, damage, or a state that it no longer keeps.
    /// `downcast_ref` on the box gives the backend's error type.
    #[error(transparent)]
    Backend(Box<dyn core::error::Error + Send + Sync>),
    /// A trie is incomplete or malformed.
    #[error(transparent)]
    Trie(#[from] trie::Error),
    /// An account names code that the backend lacks.
    #[error("the state is incomplete: the code with hash {0} is missing")]
    MissingCode(B256),
    /// A trie holds something other than an account, a slot's value or its key.
    #[error("the trie entry with key {0} is malformed")]
    MalformedEntry(B256),
    /// More was to be taken from an account than it has.
    #[error("{address} has {balance} wei and cannot pay {amount}")]
    InsufficientBalance {
        /// The account.
        address: Address,
        /// What it has.
        balance: U256,
        /// What was asked.
        amount: U256,
    },
    /// A balance would pass 2^256 − 1.
    #[error("the balance of {0} would overflow")]
    BalanceOverflow(Address),
    /// A nonce would pass 2^64 − 1.
    #[error("the nonce of {0} would overflow")]
    NonceOverflow(Address),
    /// A start nonce was noted for a state that has another.
    #[error("the state's start nonce is {known}, and cannot become {noted}")]
    OtherStartNonce {
        /// The one that the state has.
        known: u64,
        /// The one that was noted.
        noted: u64,
    },
    /// The operation needs every checkpoint closed.
    #[error("{0} checkpoint(s) are open; commit or revert them first")]
    CheckpointsOpen(usize),
    /// The checkpoint meant is not open.
    #[error("no such checkpoint is open")]
    NoCheckpoint,
    /// The operation reads the tries, which lack the latest changes.
    #[error("the state has uncommitted changes; commit them first")]
    Uncommitted,
    /// Only a child can be rebased, and only while it has its parent's changes.
    #[error("the state is no child, or has been committed or moved; commit a child only after it is rebased")]
    NotChild,
    /// The backend holds no state with this root.
    #[error("no state with root {0} is kept")]
    UnknownRoot(B256),
    /// A genesis was given to a state that has accounts.
    #[error("a genesis needs an empty state")]
    NotEmpty,
    /// A genesis names an account twice.
    #[error("the genesis gives {0} twice")]
    RepeatedAddress(Address),
    /// A genesis account has code and the hash of other code.
    #[error("the code of {0} does not have the hash given with it")]
    CodeHashMismatch(Address),
    /// A diff was asked for and none is being recorded.
    #[error("no diff is being recorded; call record_diff first")]
    NotRecording,
    /// A proof does not hold under the root that it was checked against.
    #[error("invalid proof: {field} {reason}")]
    InvalidProof {
        /// The first field that is wrong, by its name in JSON, such as `storageProof[0].proof[2]`.
        field: String,
        /// What is wrong with it.
        reason: String,
    },
    /// A range of accounts does not hold under the state root that it was checked against.
    #[error("invalid range of accounts: {0}")]
    InvalidAccountRange(RangeFault),
    /// A range of slots does not hold under its account's storage root.
    #[error("invalid range of slots in list {index}: {fault}")]
    InvalidStorageRange {
        /// The position of its list, from 0.
        index: usize,
        /// What is wrong with it.
        fault: RangeFault,
    },
    /// There are no lists of slots, or more lists than accounts.
    #[error("invalid ranges of slots: there are {lists} lists for {accounts} accounts")]
    StorageRangeCount {
        /// The number of lists.
        lists: usize,
        /// The number of accounts that were asked for.
        accounts: usize,
    },
    /// Text is not a [`StorageKey`](crate::StorageKey).
    #[error("a storage key must be hex, of at most 32 bytes")]
    InvalidStorageKey,
}

impl Error {
    /// Whether the backend lacks a node or code that was needed, as one that holds a part of a state may.
    pub fn is_incomplete(&self) -> bool {
        matches!(self, Self::Trie(trie::Error::MissingNode(_)) | Self::MissingCode(_))
    }
}
