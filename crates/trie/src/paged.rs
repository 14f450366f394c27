//! A trie of equal-length keys, packed into pages that are keyed by owner and path.
//!
//! The keys under a path decide what is stored there, so the pages depend on the trie's content alone:
//!
//! - Up to [`BUCKET_LEAVES`] keys make a **bucket**, which holds the keys and values and nothing else.
//!   It serves as the flat value store. Its few nodes are hashed again when one is needed.
//! - More keys make an **index**, which holds the node reference and the leaf count of each of its
//!   16 children. Each child with keys has a page one nibble further down.
//!
//! The pages are those of erastate's format 1, and may be stored. A later layout would get functions of its own.
//!
//! ```
//! use erastate_trie::paged::{self, MemoryPages};
//! use erastate_trie::{CommitMethod, EMPTY_ROOT, Owner, TrieRef, TrieUpdate};
//!
//! let mut update = TrieUpdate::new(TrieRef::new(Owner::Top, EMPTY_ROOT));
//! for number in 0..1000u32 {
//!     update.insert(&number.to_be_bytes(), b"value");
//! }
//! let mut pages = MemoryPages::default();
//! let commit = paged::commit(&pages, &[update], CommitMethod::Batch)?;
//! pages.apply(commit.writes);
//!
//! let trie = TrieRef::new(Owner::Top, commit.roots[0]);
//! let found = paged::Lookup::new(trie, &7u32.to_be_bytes()).run(&pages, <[u8]>::to_vec)?;
//! assert_eq!(found.as_deref(), Some(&b"value"[..]));
//! # Ok::<(), erastate_trie::Error>(())
//! ```

pub mod audit;
mod batch;
mod branches;
mod descent;
mod drafts;
mod forest;
mod lookup;
mod nodes;
mod page;
mod repack;
mod source;

pub use branches::BranchCache;
pub use descent::prefetch;
pub use erastate_proof::trie::PageId;
pub(crate) use forest::Forest;
pub use lookup::Lookup;
pub use nodes::PageNodes;
pub use page::BUCKET_LEAVES;
pub use source::{MemoryPages, PageBytes, PageSink, PageSource, PageWrite, Splice, has_more_pages};

use crate::{CommitMethod, Error, NodeView, TrieUpdate};
use alloy_primitives::B256;

/// What a commit comes to.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Commit<K> {
    /// The new root of each update, in their order.
    pub roots: Vec<B256>,
    /// The pages written. None is written twice, except that a cleared trie's are first deleted.
    pub writes: Vec<K>,
}

/// Applies `updates`, each to a different trie in `source`.
///
/// An update's root must be the one that `source` holds for its owner.
pub fn commit<S: PageSource, K: PageSink>(
    source: &S,
    updates: &[TrieUpdate],
    method: CommitMethod,
) -> Result<Commit<K>, S::Error> {
    let mut owners: Vec<_> = updates.iter().map(|update| update.trie().owner).collect();
    owners.sort_unstable();
    if owners.windows(2).any(|pair| pair[0] == pair[1]) {
        return Err(Error::RepeatedTrie.into());
    }
    if method == CommitMethod::Batch {
        return batch::commit(source, updates);
    }
    let mut commit = Commit::default();
    for update in updates {
        let mut nodes = NodeView::new(PageNodes::new(source, update.trie().owner));
        let root = nodes.update(update)?;
        commit.writes.push(repack::repack(source, update.trie(), &nodes, root)?);
        commit.roots.push(root);
    }
    Ok(commit)
}

/// The keys that the page `id` holds itself: all of a bucket's, and none for an index.
pub fn keys_in(id: PageId, page: &[u8]) -> Result<impl Iterator<Item = &[u8]>, Error> {
    let mut leaves = page::Leaves::new();
    if let page::Page::Bucket(bucket) = page::Page::parse(id, page)? {
        bucket.read_into(&mut leaves)?;
    }
    Ok(leaves.into_iter().map(|leaf| leaf.key))
}
