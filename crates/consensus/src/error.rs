//! Why a block was not accepted, with its own faults kept apart from those of its witness.

use alloy_primitives::B256;

use crate::Violation;

/// The result of checking a block.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a block was not accepted. Only [`Malformed`](Self::Malformed) and [`Invalid`](Self::Invalid) say that it is bad.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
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
    /// A block has an `SSTORE` that EIP-1283 prices differently.
    #[error("block {number} depends on the storage prices of EIP-1283, which are not implemented")]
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
    /// The chain's rules cannot be run.
    #[error(transparent)]
    Rules(#[from] erastate_rules::RulesError),
    /// The block is block 0.
    #[error("block 0 is the genesis, which is given and not executed")]
    GenesisNotExecuted,
    /// A witness lacks something that the block reads.
    #[error("incomplete witness: {0}")]
    IncompleteWitness(String),
    /// A witness does not fit the block.
    #[error("invalid witness: {0}")]
    InvalidWitness(String),
    /// Execution failed, through no fault of the block.
    #[cfg(feature = "execution")]
    #[error(transparent)]
    Execution(erastate_evm::Error),
}

impl Error {
    /// The error of the block with this number and hash, which breaks a rule.
    pub fn invalid(number: u64, hash: B256, violation: Violation) -> Self {
        Self::Invalid { number, hash, violation: Box::new(violation) }
    }
}
