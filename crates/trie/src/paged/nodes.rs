//! A paged trie's nodes, rebuilt on demand.

use super::forest::Forest;
use super::page::{Index, Leaves, NodeRef, Page};
use super::source::{child_page, required};
use super::{PageBytes, PageId, PageSource};
use crate::{Error, NodeSource, Owner, Path};
use alloy_primitives::B256;
use hash_db::Prefix;
use parking_lot::Mutex;
use std::fmt;

/// The nodes of one paged trie, for [`NodeView`](crate::NodeView). Each is checked against the hash asked for.
pub struct PageNodes<'a, S> {
    source: &'a S,
    owner: Owner,
    /// The nodes that were last rebuilt, and their place. A walk asks for those of one bucket in a row, from its top.
    rebuilt: Mutex<(Path, Forest)>,
}

impl<'a, S: PageSource> PageNodes<'a, S> {
    /// The nodes of `owner`'s trie in `source`.
    pub fn new(source: &'a S, owner: Owner) -> Self {
        Self { source, owner, rebuilt: Mutex::default() }
    }

    /// The node at `path` with `hash`, if it is among those that were last rebuilt.
    fn rebuilt_node(&self, path: Path, hash: B256) -> Option<Vec<u8>> {
        let (top, forest) = &*self.rebuilt.lock();
        let is_under = top.len() <= path.len() && top.leads_to(path.packed());
        is_under.then(|| forest.find(&hash.0))?.map(<[u8]>::to_vec)
    }

    /// The page at `path`, or the nearest above it.
    fn page_over(&self, path: Path) -> Result<Option<(PageId, PageBytes)>, S::Error> {
        for path in std::iter::successors(Some(path), Path::parent) {
            let id = PageId { owner: self.owner, path };
            if let Some(bytes) = self.source.page(&id)? {
                return Ok(Some((id, bytes)));
            }
        }
        Ok(None)
    }
}

impl<S> fmt::Debug for PageNodes<'_, S> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("PageNodes").field("owner", &self.owner).finish_non_exhaustive()
    }
}

impl<S: PageSource> NodeSource for PageNodes<'_, S> {
    type Error = S::Error;

    fn node(&self, hash: B256, prefix: Prefix) -> Result<Option<Vec<u8>>, S::Error> {
        let Some(path) = Path::of_prefix(prefix) else { return Ok(None) };
        if let Some(node) = self.rebuilt_node(path, hash) {
            return Ok(Some(node));
        }
        let Some((id, bytes)) = self.page_over(path)? else { return Ok(None) };
        let (_, mut forest) = std::mem::take(&mut *self.rebuilt.lock());
        forest.clear();
        let node = match Page::parse(id, &bytes)? {
            Page::Bucket(bucket) => {
                let mut leaves = Leaves::new();
                bucket.read_into(&mut leaves)?;
                leaves.retain(|leaf| path.leads_to(leaf.key));
                forest.subtree(&leaves, path.len())
            }
            Page::Index(_) if id.path != path => return Ok(None),
            Page::Index(index) if index.occupied().count() == 1 => {
                let (end, branch) = branch_under(self.source, id, index)?;
                let branch = forest.known(Some(branch));
                forest.extension(end.packed(), path.len()..end.len(), branch)
            }
            Page::Index(index) => forest.index_branch(index, std::iter::empty()),
        };
        forest.hash();
        let encoding = forest.encoding(node).to_vec();
        let hashed = forest.reference(node).and_then(|node| node.as_hash().copied());
        if hashed.unwrap_or_else(|| erastate_keccak::keccak256(&encoding)) != hash {
            return Err(Error::HashMismatch { page: PageId { path, ..id }, expected: hash }.into());
        }
        *self.rebuilt.lock() = (path, forest);
        Ok(Some(encoding))
    }
}

/// An index with one child stands for an extension. Follows it to the place and reference of its branch.
pub(super) fn branch_under<S: PageSource>(source: &S, id: PageId, index: Index) -> Result<(Path, NodeRef), S::Error> {
    let only = index.occupied().next().and_then(|nibble| Some((nibble, index.child(nibble)?)));
    let (nibble, reference) = only.ok_or(Error::MalformedPage(id))?;
    let id = child_page(id, nibble)?;
    match Page::parse(id, &required(source, id)?)? {
        Page::Index(child) if child.occupied().count() == 1 => branch_under(source, id, child),
        Page::Index(_) => Ok((id.path, reference)),
        Page::Bucket(_) => Err(Error::MalformedPage(id).into()),
    }
}
