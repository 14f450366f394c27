//! What can go wrong, with faults of the block kept apart from faults of the machine.

use alloy_primitives::{Address, B256};
use revm::{context::result::InvalidTransaction, database_interface::DBErrorMarker};

use crate::{BadSignature, call::Failure};

/// The result of executing a transaction or a block.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// An error of any type, as a source of block hashes gives it.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// Why execution stopped. Only [`InvalidTransaction`](Self::InvalidTransaction),
/// [`InvalidBlock`](Self::InvalidBlock) and [`Call`](Self::Call) say anything about the input.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The transaction cannot be part of the block.
    #[error("invalid transaction: {0}")]
    InvalidTransaction(InvalidTransaction),
    /// The block breaks a rule of execution.
    #[error(transparent)]
    InvalidBlock(#[from] InvalidBlock),
    /// A [call](crate::call) has no result.
    #[error(transparent)]
    Call(#[from] Failure),
    /// The state could not be read or changed.
    #[error(transparent)]
    State(#[from] erastate_account_state::Error),
    /// An ancestor's hash could not be read.
    #[error("cannot read the hash of block {number}: {cause}")]
    BlockHash {
        /// The ancestor.
        number: u64,
        /// What the source of hashes said.
        cause: BoxError,
    },
    /// A read followed a failed [`DatabaseCommit::commit`](revm::DatabaseCommit::commit).
    #[error("the state holds part of a failed commit: {0}")]
    CommitFailed(String),
    /// The block broke a rule after an `SSTORE` that EIP-1283 prices differently, so it may be valid all the same.
    #[error("the block needs Constantinople's EIP-1283, which is not implemented")]
    NeedsEip1283,
    /// The block is under a fork that this release cannot run; see [`ChainRules::check_known`](crate::ChainRules::check_known).
    #[error("the block is under a fork that this release does not know; a newer erastate is needed")]
    UnknownRules,
    /// revm gave up for a reason of its own.
    #[error("the EVM failed: {0}")]
    Vm(String),
}

impl DBErrorMarker for Error {}

/// A rule of execution that a block breaks.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidBlock {
    /// A transaction is invalid.
    #[error("transaction {index}: {cause}")]
    Transaction {
        /// Its position in the block, from 0.
        index: usize,
        /// What is wrong with it.
        cause: InvalidTransaction,
    },
    /// A transaction asks for more gas than the block has left.
    #[error("transaction {index} asks for {wanted} gas but the block has {left} left")]
    OutOfBlockGas {
        /// Its position in the block, from 0.
        index: usize,
        /// Its gas limit.
        wanted: u64,
        /// What the earlier transactions left.
        left: u64,
    },
    /// A transaction has no sender.
    #[error(transparent)]
    Signature(BadSignature),
    /// A transaction's signature is in the form that EIP-2 forbids.
    #[error("transaction {index} has a signature with a high s, which Homestead forbids")]
    HighS {
        /// Its position in the block, from 0.
        index: usize,
    },
    /// A transaction names a chain id before EIP-155.
    #[error("transaction {index} names a chain id before EIP-155 is active")]
    EarlyReplayProtection {
        /// Its position in the block, from 0.
        index: usize,
    },
    /// The block has too many blobs.
    #[error("its transactions use {used} blob gas, over the limit of {limit}")]
    OutOfBlobGas {
        /// The blob gas of its transactions.
        used: u64,
        /// The most that its fork allows.
        limit: u64,
    },
    /// The header lacks a field that its fork needs.
    #[error("the header has no {0}")]
    MissingField(&'static str),
    /// No signer can be recovered from a Clique header.
    #[error("its extra data does not end in a Clique signature")]
    NoSigner,
    /// An ommer with this number is too old or too new.
    #[error("an ommer has number {0}, which is not among the six before the block's")]
    OmmerNumber(u64),
    /// A contract that must give requests has no code.
    #[error("the system contract {0} has no code")]
    MissingSystemContract(Address),
    /// A contract that must give requests reverted or halted.
    #[error("the call to the system contract {0} failed")]
    SystemCallFailed(Address),
    /// A deposit log is not laid out as EIP-6110 says.
    #[error("a log of the deposit contract is not laid out as a deposit")]
    DepositLayout,
    /// The header has the wrong gas or blob gas used.
    #[error("wrong {field}: expected {expected}, computed {computed}")]
    WrongGas {
        /// Which of the two.
        field: &'static str,
        /// The header's.
        expected: u64,
        /// What execution gave.
        computed: u64,
    },
    /// The header has the wrong state root.
    #[error("wrong state root: expected {expected}, computed {computed}")]
    WrongStateRoot {
        /// The header's.
        expected: B256,
        /// What execution gave.
        computed: B256,
    },
    /// The header has the wrong receipts root.
    #[error("wrong receipts root: expected {expected}, computed {computed}")]
    WrongReceiptsRoot {
        /// The header's.
        expected: B256,
        /// What execution gave.
        computed: B256,
    },
    /// The header has the wrong requests hash.
    #[error("wrong requests hash: expected {expected}, computed {computed}")]
    WrongRequestsHash {
        /// The header's.
        expected: B256,
        /// What execution gave.
        computed: B256,
    },
    /// The header has the wrong logs bloom.
    #[error("its logs bloom is not that of its receipts")]
    WrongLogsBloom,
    /// The header has the wrong hash of the block's access list.
    #[error("wrong block access list hash: expected {expected}, computed {computed}")]
    WrongAccessListHash {
        /// The header's.
        expected: B256,
        /// What execution gave.
        computed: B256,
    },
    /// The block accesses more accounts and slots than its gas limit allows (EIP-7928).
    #[error("it accesses {items} accounts and slots, over the limit of {limit}")]
    AccessListTooLong {
        /// How many it accesses.
        items: u64,
        /// How many it may.
        limit: u64,
    },
}
