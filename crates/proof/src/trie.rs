//! Ethereum's trie as a verifier sees it: nodes, their places, and proofs of keys and of ranges.

mod codec;
mod error;
mod names;
mod path;
mod range;
mod reader;
mod sparse;
mod subtree;
mod untrusted;

pub use codec::{EMPTY_ROOT, RlpCodec};
pub use error::Error;
pub use names::{Owner, PageId, TrieSpec};
pub use path::Path;
pub use range::{RangeFault, verify_range};
pub use reader::{ProofFault, ProofReader, verify_proof};
pub use sparse::{KeyWrite, SparseNodes, update_root};
pub use untrusted::UntrustedNodes;
