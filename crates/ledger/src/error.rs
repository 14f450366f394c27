//! Refusals and faults.

use crate::Amount;
use alloy_primitives::{B256, Bytes, hex};
use std::io;

/// The result of an operation on a ledger whose addresses are `A`.
pub type Result<T, A> = std::result::Result<T, Error<A>>;

/// Why an operation on a ledger failed. The ledger is as it was.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error<A> {
    /// The address that has to pay has no entry.
    #[error("{address:?} cannot pay {amount}: it does not exist")]
    MissingPayer {
        /// The sender, creator or caller.
        address: A,
        /// What it had to pay.
        amount: Amount,
    },
    /// The address that has to pay has too little.
    #[error("{address:?} cannot pay {amount}: its balance is {balance}")]
    InsufficientBalance {
        /// The sender, creator or caller.
        address: A,
        /// What it had to pay.
        amount: Amount,
        /// What it has.
        balance: Amount,
    },
    /// A balance would pass [`Amount::MAX`].
    #[error("{address:?} cannot receive {amount}: its balance of {balance} would overflow")]
    BalanceOverflow {
        /// The recipient.
        address: A,
        /// What it was sent.
        amount: Amount,
        /// What it has.
        balance: Amount,
    },
    /// Coins were sent to a contract that has no entry.
    #[error("contract {address:?} cannot receive {amount}: it does not exist")]
    MissingContract {
        /// The recipient.
        address: A,
        /// What it was sent.
        amount: Amount,
    },
    /// A new user was sent less than its entry costs.
    #[error("{address:?} does not exist, and {amount} is less than the {price} that creating it costs")]
    BelowEntryPrice {
        /// The recipient.
        address: A,
        /// What it was sent.
        amount: Amount,
        /// The least that creates it.
        price: Amount,
    },
    /// A storage cost would pass [`Amount::MAX`].
    #[error("the cost of {bytes} bytes of {address:?}, at {price} each, overflows")]
    CostOverflow {
        /// Whose bytes they are.
        address: A,
        /// How many are charged or refunded.
        bytes: u64,
        /// The price of one.
        price: Amount,
    },
    /// The address to be changed has no entry.
    #[error("{0:?} cannot be changed: it does not exist")]
    MissingTarget(A),
    /// The address of a new contract has an entry.
    #[error("{0:?} cannot be created: it exists already")]
    AlreadyExists(A),
    /// The data entry to be deleted is not there.
    #[error("{address:?} has no key {key} to delete")]
    MissingKey {
        /// The datastore's owner.
        address: A,
        /// The key.
        key: Bytes,
    },
    /// A datastore key is empty or too long.
    #[error("a key of {address:?} has {len} bytes, and must have 1 to {limit}")]
    KeyLength {
        /// The datastore's owner.
        address: A,
        /// The key's length.
        len: usize,
        /// The longest allowed.
        limit: usize,
    },
    /// A datastore value is too long.
    #[error("a value of {address:?} has {len} bytes, over the limit of {limit}")]
    ValueTooLong {
        /// The datastore's owner.
        address: A,
        /// The value's length.
        len: usize,
        /// The longest allowed.
        limit: usize,
    },
    /// Bytecode is too long.
    #[error("the bytecode of {address:?} has {len} bytes, over the limit of {limit}")]
    BytecodeTooLong {
        /// The bytecode's owner.
        address: A,
        /// Its length.
        len: usize,
        /// The longest allowed.
        limit: usize,
    },
    /// An output skips or repeats a slot.
    #[error("slot {found} is out of turn; the next is {expected}")]
    WrongSlot {
        /// The slot given.
        found: u64,
        /// The only slot possible.
        expected: u64,
    },
    /// The slot number is `u64::MAX`, which no slot could follow.
    #[error("slot {0} is out of range; number slots below it")]
    SlotOutOfRange(u64),
    /// An output was executed on another state than the history's newest.
    #[error("slot {0} was executed on a state that is no longer the newest; execute it again")]
    Outdated(u64),
    /// A proof's nodes are not a whole path under the root.
    #[error("the proof's nodes do not fit the root: {0}")]
    BrokenProof(erastate_trie::Error),
    /// A proof's nodes show another value than the proof claims.
    #[error("the proof's value is not what this field of {address:?} holds under root {root}")]
    FalseProof {
        /// The address asked about.
        address: A,
        /// The trusted root.
        root: B256,
    },
    /// The store failed.
    #[error("the store failed: {0}")]
    Io(#[from] io::Error),
    /// The journal under the Merkle trie failed, or refuses writes because an earlier one did.
    #[error(transparent)]
    Journal(erastate_journaldb::Error),
    /// Stored data fails its checksum or contradicts other stored data.
    #[error("the store is damaged: {0}")]
    Corrupt(String),
    /// The store was written by a later release.
    #[error("the ledger has format {found}, and this release reads up to format {supported}; upgrade erastate")]
    NewerFormat {
        /// The store's version.
        found: u8,
        /// The newest that this release knows.
        supported: u8,
    },
}

impl<A> Error<A> {
    /// Whether the store is at fault, not the request. Such an error must never make a transaction or a block invalid.
    pub fn is_fault(&self) -> bool {
        matches!(self, Self::Io(_) | Self::Journal(_) | Self::Corrupt(_) | Self::NewerFormat { .. })
    }

    pub(crate) fn damaged(key: &[u8]) -> Self {
        Self::Corrupt(format!("the ledger's value at key {} is not what was written", hex::encode_prefixed(key)))
    }
}

/// A disk fault or damage has one variant, whichever column it is in.
impl<A> From<erastate_journaldb::Error> for Error<A> {
    fn from(error: erastate_journaldb::Error) -> Self {
        match error {
            erastate_journaldb::Error::Io(error) => Self::Io(error),
            erastate_journaldb::Error::Corrupt(what) => Self::Corrupt(what),
            other => Self::Journal(other),
        }
    }
}
