use super::{PageId, ProofFault};
use alloc::string::{String, ToString};
use alloy_primitives::B256;
use rlp::DecoderError;
use trie_db::TrieError;

/// Why a trie could not be read or changed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The root, or a node under it, is not among the nodes given.
    #[error("the trie is incomplete: node {0} is missing")]
    MissingNode(B256),
    /// A node is not a canonical Ethereum trie node.
    #[error("trie node {hash} is malformed: {reason}")]
    MalformedNode {
        /// The node's hash.
        hash: B256,
        /// What is wrong with it.
        reason: String,
    },
    /// A proof does not show what its key holds.
    #[error("node {index} of the proof {fault}")]
    BadProof {
        /// The position of the first node that is wrong, from 0.
        index: usize,
        /// What is wrong with it.
        fault: ProofFault,
    },
    /// A page that its parent counts leaves in is not there.
    #[error("{0} is missing")]
    MissingPage(PageId),
    /// A page breaks the rules of the format.
    #[error("{0} is malformed")]
    MalformedPage(PageId),
    /// The pages hold another node at this place than the one asked for.
    #[error("the node at {page} does not have hash {expected}")]
    HashMismatch {
        /// Where the node was looked for.
        page: PageId,
        /// The hash that its parent, or the caller, gave.
        expected: B256,
    },
    /// A paged or a sparse trie was given keys that it cannot hold.
    #[error("the keys of this trie must all have one length, from 1 to 32 bytes; hash them first")]
    KeyLength,
    /// A range was asked of a trie whose keys are not hashes.
    #[error("a range proof needs a trie whose keys have 32 bytes")]
    RangeKeyLength,
    /// One commit was given two updates of one trie.
    #[error("a commit takes at most one update for each trie")]
    RepeatedTrie,
}

impl Error {
    /// What an error of `trie-db` means with the [`RlpCodec`](super::RlpCodec).
    pub fn of_trie_db(error: TrieError<[u8; 32], DecoderError>) -> Self {
        let malformed = |hash: [u8; 32], reason: String| Self::MalformedNode { hash: hash.into(), reason };
        match error {
            TrieError::InvalidStateRoot(hash) | TrieError::IncompleteDatabase(hash) => Self::MissingNode(hash.into()),
            TrieError::DecoderError(hash, reason) => malformed(hash, reason.to_string()),
            TrieError::InvalidHash(hash, _) => malformed(hash, "a child's hash has the wrong length".into()),
            TrieError::ValueAtIncompleteKey(..) => malformed([0; 32], "a key ends in half a byte".into()),
        }
    }
}
