use crate::leaf::{Leaf, head};
use crate::{EMPTY_ROOT, Owner};
use crate::{NodeSource, Path};
use alloy_primitives::B256;
use erastate_proof::trie::{KeyWrite, SparseNodes, update_root};
use std::borrow::Cow;

/// One trie as of one root.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TrieRef {
    /// Which trie.
    pub owner: Owner,
    /// Its root hash.
    pub root: B256,
}

impl TrieRef {
    /// The trie of `owner` whose root is `root`.
    pub fn new(owner: Owner, root: B256) -> Self {
        Self { owner, root }
    }
}

/// Changes to one trie, in any order. The last change to a key wins.
#[derive(Clone, Debug)]
pub struct TrieUpdate {
    trie: TrieRef,
    cleared: bool,
    /// Each change's key and then its value.
    bytes: Vec<u8>,
    changes: Vec<Change>,
}

#[derive(Clone, Copy, Debug)]
struct Change {
    start: usize,
    key_end: usize,
    end: usize,
}

impl TrieUpdate {
    /// No changes yet to `trie`.
    pub fn new(trie: TrieRef) -> Self {
        Self { trie, cleared: false, bytes: Vec::new(), changes: Vec::new() }
    }

    /// Makes room for `changes` more changes whose keys and values total `bytes`.
    pub fn reserve(&mut self, changes: usize, bytes: usize) {
        self.changes.reserve(changes);
        self.bytes.reserve(bytes);
    }

    /// Sets `key`. An empty value removes it.
    #[inline]
    pub fn insert(&mut self, key: &[u8], value: &[u8]) {
        let start = self.bytes.len();
        self.bytes.extend_from_slice(key);
        self.bytes.extend_from_slice(value);
        self.changes.push(Change { start, key_end: start + key.len(), end: self.bytes.len() });
    }

    /// Removes `key`, if it is there.
    pub fn remove(&mut self, key: &[u8]) {
        self.insert(key, &[]);
    }

    /// Removes every key, those set so far in this update included.
    pub fn clear(&mut self) {
        *self = Self { cleared: true, ..Self::new(self.trie) };
    }

    /// The same changes, to the owner's trie once something else has emptied it.
    #[must_use]
    pub fn on_empty_trie(self) -> Self {
        Self { trie: TrieRef::new(self.trie.owner, EMPTY_ROOT), cleared: false, ..self }
    }

    /// The trie before the changes.
    pub fn trie(&self) -> TrieRef {
        self.trie
    }

    /// The number of changes recorded.
    pub fn len(&self) -> usize {
        self.changes.len()
    }

    /// Whether no change is recorded. The update may still clear the trie.
    pub fn is_empty(&self) -> bool {
        self.changes.is_empty()
    }

    /// The keys that are given a value, in the order of their changes. A later change may remove one again.
    pub fn inserted_keys(&self) -> impl Iterator<Item = &[u8]> {
        let insertions = self.changes.iter().filter(|change| change.key_end < change.end);
        insertions.map(|change| &self.bytes[change.start..change.key_end])
    }

    /// Whether [`clear`](Self::clear) was called.
    pub fn is_cleared(&self) -> bool {
        self.cleared
    }

    /// Computes the new root from no more of `source` than a witness has, and gives `keep` each new node with its hash.
    /// All keys must have one length, of at most 32 bytes.
    pub fn apply_sparse<S: NodeSource>(&self, source: &S, keep: impl FnMut(B256, Vec<u8>)) -> Result<B256, S::Error> {
        let write = |&Change { start, key_end, end }| KeyWrite {
            key: &self.bytes[start..key_end],
            value: &self.bytes[key_end..end],
        };
        update_root(&mut Sparse { source, keep }, self.base_root(), self.changes.iter().map(write).collect())
    }

    /// The root that the changes apply to.
    pub(crate) fn base_root(&self) -> B256 {
        if self.cleared { EMPTY_ROOT } else { self.trie.root }
    }

    /// The last change to each key, in key order.
    pub(crate) fn sorted(&self) -> Vec<Leaf<'_>> {
        let leaf = |index: usize| {
            let Change { start, key_end, end } = self.changes[index];
            Leaf::new(&self.bytes[start..key_end], &self.bytes[key_end..end])
        };
        // Hashed keys differ within eight bytes, so sorting integers leaves next to nothing to do.
        let key = |index: usize| &self.bytes[self.changes[index].start..self.changes[index].key_end];
        let mut order: Vec<(u64, usize)> = (0..self.len()).map(|index| (head(key(index)), index)).collect();
        order.sort_unstable_by_key(|&(head, _)| head);
        let mut sorted = Vec::with_capacity(order.len());
        for alike in order.chunk_by_mut(|a, b| a.0 == b.0) {
            alike.sort_unstable_by_key(|&(_, index)| (key(index), index));
            let by_key = alike.chunk_by(|a, b| key(a.1) == key(b.1));
            sorted.extend(by_key.map(|writes| leaf(writes[writes.len() - 1].1)));
        }
        sorted
    }
}

struct Sparse<'a, S, F> {
    source: &'a S,
    keep: F,
}

impl<S: NodeSource, F: FnMut(B256, Vec<u8>)> SparseNodes for Sparse<'_, S, F> {
    type Error = S::Error;

    fn get(&self, hash: B256, path: Path) -> Result<Option<Cow<'_, [u8]>>, S::Error> {
        Ok(self.source.node(hash, path.as_prefix())?.map(Cow::Owned))
    }

    fn add(&mut self, hash: B256, node: Vec<u8>) {
        (self.keep)(hash, node);
    }
}
