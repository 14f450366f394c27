//! What a forked state asks of the party that has the whole state, and how that can fail.

use alloy_primitives::{Address, B256, Bytes};
use erastate_account_state::{self as state, AccountProof, ProofTarget};
use erastate_trie::{Owner, Path};
use std::io;

/// An error of any type, as a source gives it.
pub type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// One whole state, at the root that a [`ForkBackend`](super::ForkBackend) starts from. `erastate-upstream` has one for
/// JSON-RPC. Its answers are checked, so it need not be trusted.
pub trait ProofSource: Send + Sync {
    /// Proofs of all the accounts and slots of `targets`, in any order and any grouping.
    fn proofs(&self, targets: &[ProofTarget]) -> Result<Vec<AccountProof>, BoxError>;

    /// The code with `hash`, which the account at `address` has.
    fn code(&self, address: Address, hash: B256) -> Result<Bytes, BoxError>;

    /// Candidates for a node whose key nobody knows. A candidate may be the node, or a leaf or an extension that has
    /// absorbed it. The default has none.
    fn find_node(&self, _wanted: &WantedNode) -> Result<Vec<Bytes>, BoxError> {
        Ok(Vec::new())
    }
}

/// A node that a deletion needs.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct WantedNode {
    /// Its hash.
    pub hash: B256,
    /// Its trie.
    pub owner: Owner,
    /// Its place in that trie.
    pub path: Path,
    /// An account or a slot that has been used and that lies under the same branch. Where a chain has deleted that key
    /// too, its proof of the key ends in a node that has absorbed the wanted one.
    pub neighbour: Option<ProofTarget>,
}

impl WantedNode {
    /// One with no neighbour.
    pub fn new(hash: B256, owner: Owner, path: Path) -> Self {
        Self { hash, owner, path, neighbour: None }
    }
}

/// Why a forked state could not be read or committed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ForkError {
    /// The source failed.
    #[error(transparent)]
    Source(BoxError),
    /// The source gave a proof that does not hold under the root of the fork.
    #[error("the node's proof of {address} is not of the forked block: {cause}")]
    #[non_exhaustive]
    WrongProof {
        /// The account.
        address: Address,
        /// What is wrong with the proof.
        cause: Box<state::Error>,
    },
    /// The source left out a proof of this account, or of one of its slots.
    #[error("the node's proofs leave out {0} or one of its slots")]
    MissingProof(Address),
    /// The source gave other code than this account has.
    #[error("the node's code of {0} does not have the hash that the account has")]
    WrongCode(Address),
    /// A node is needed that the source does not give, and that lies too deep to search for.
    #[error(
        "the trie node {} is needed, as after deleting its last sibling, but the node cannot supply it: at a depth of {} \
         nibbles it is too deep to search for; use a node that has debug_dbGet or erastate's ranges",
        .0.hash,
        .0.path.len()
    )]
    NodeUnavailable(Box<WantedNode>),
    /// The cache on disk failed.
    #[error("the cache of the forked state failed: {0}")]
    Cache(io::Error),
}

impl ForkError {
    pub(super) fn into_state_error(self) -> state::Error {
        state::Error::Backend(self.into())
    }
}
