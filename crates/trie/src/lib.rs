//! Ethereum's Merkle Patricia trie, in two forms that give the same roots.
//!
//! - The **general** form is `trie-db` with Ethereum's node codec ([`EthereumLayout`]). It takes any
//!   keys and any source of nodes. [`NodeView`] is its front door.
//! - The **paged** form ([`paged`]) packs a trie of equal-length keys into few records. One look-up
//!   finds a value, and a batch of changes is hashed on all vector lanes and cores.
//!
//! A [`TrieFactory`] says how keys are hashed and which form computes a commit. [`NodeView::prove`] and
//! [`verify_proof`] make and check the proof of a key, and [`NodeView::prove_range`] and [`verify_range`] that of a range.
//! [`UntrustedNodes`] holds a part of a trie that came from elsewhere.
//!
//! No value is empty: writing an empty value removes its key. Nothing here writes to a store;
//! a commit returns the nodes or pages that its caller should keep.
//!
//! ```
//! use erastate_trie::{EMPTY_ROOT, NodeView, Owner, TrieRef, TrieUpdate, memory_db};
//!
//! let mut update = TrieUpdate::new(TrieRef::new(Owner::Top, EMPTY_ROOT));
//! update.insert(b"dog", b"puppy");
//! update.insert(b"doe", b"reindeer");
//!
//! let no_nodes = memory_db();
//! let mut view = NodeView::over(&no_nodes);
//! let root = view.update(&update)?;
//! assert_eq!(view.get(root, b"dog")?, Some(b"puppy".to_vec()));
//! # Ok::<(), erastate_trie::Error>(())
//! ```

mod codec;
mod factory;
mod leaf;
mod ordered;
pub mod paged;
mod proof;
mod range;
mod update;
mod view;

pub use alloy_primitives::{B256, Bytes};
pub use codec::{EthereumLayout, MemoryDB, memory_db};
pub use erastate_keccak::keccak256;
pub use erastate_proof::trie::{EMPTY_ROOT, Error, Owner, Path, RlpCodec, TrieSpec, UntrustedNodes};
pub use erastate_proof::trie::{ProofFault, ProofReader, RangeFault, verify_proof, verify_range};
pub use factory::{CommitMethod, TrieFactory};
pub use keccak_hasher::KeccakHasher;
pub use ordered::ordered_root;
pub use proof::Proof;
pub use range::RangeProof;
pub use update::{TrieRef, TrieUpdate};
pub use view::{Entry, HashDbSource, NodeSource, NodeView};
// For implementing a `NodeSource`, and for using `EthereumLayout` or a `MemoryDB` directly.
pub use {hash_db, trie_db};
