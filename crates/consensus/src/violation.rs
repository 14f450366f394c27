//! The rules that a block can break.

use alloy_primitives::{B256, U256};

/// A rule that a block breaks.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Violation {
    /// The body is not the one that the header commits to.
    #[error("wrong {field}: expected {expected}, computed {computed}")]
    BodyRoot {
        /// The header's field.
        field: &'static str,
        /// Its value.
        expected: B256,
        /// The body's.
        computed: B256,
    },
    /// A transaction has no sender.
    #[error("transaction {index} has an invalid signature")]
    Signature {
        /// Its position in the block.
        index: usize,
    },
    /// A field of the header is not what the rules make it.
    #[error("its {field} is {found} but must be {expected}")]
    Field {
        /// Its name.
        field: &'static str,
        /// The right value.
        expected: U256,
        /// The header's.
        found: U256,
    },
    /// A field of the header is out of range.
    #[error("its {field} is {found} but must be from {min} to {max}")]
    Range {
        /// Its name.
        field: &'static str,
        /// The lowest allowed.
        min: u64,
        /// The highest allowed.
        max: u64,
        /// The header's.
        found: u64,
    },
    /// The block is not later than its parent.
    #[error("its timestamp {found} does not follow its parent's, {parent}")]
    Timestamp {
        /// The block's time.
        found: u64,
        /// The parent's.
        parent: u64,
    },
    /// The rules need this field.
    #[error("it has no {0}")]
    MissingField(&'static str),
    /// This field belongs to a later fork.
    #[error("it has a {0}, which the rules at this block do not know")]
    UnexpectedField(&'static str),
    /// One of the DAO fork's first ten blocks lacks its mark.
    #[error("its extra data must be \"dao-hard-fork\"")]
    DaoExtraData,
    /// The block's RLP is too long.
    #[error("it takes {found} bytes but may take {max}")]
    TooLarge {
        /// Its bytes.
        found: usize,
        /// The limit.
        max: usize,
    },
    /// There are too many ommers.
    #[error("it has {found} ommers but may have {max}")]
    TooManyOmmers {
        /// Their count.
        found: usize,
        /// The limit.
        max: usize,
    },
    /// The chain already has the ommer with this hash.
    #[error("its ommer {0} is an ancestor or has been included before")]
    RepeatedOmmer(B256),
    /// The ommer with this hash does not branch from a recent ancestor.
    #[error("its ommer {0} is not the sibling of one of its last six ancestors")]
    UnrelatedOmmer(B256),
    /// An ommer's own header breaks a rule.
    #[error("its ommer {hash} is invalid: {cause}")]
    Ommer {
        /// Its hash.
        hash: B256,
        /// The rule.
        cause: Box<Violation>,
    },
    /// Executing the block fails, or does not give what its header says.
    #[cfg(feature = "execution")]
    #[error(transparent)]
    Execution(#[from] erastate_evm::InvalidBlock),
}

impl From<erastate_rules::BadSignature> for Violation {
    fn from(cause: erastate_rules::BadSignature) -> Self {
        Self::Signature { index: cause.index }
    }
}
