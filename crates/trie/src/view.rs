//! The general way through a trie: `trie-db` over a source of nodes that may fail.

use crate::codec::NULL_NODE;
use crate::{EMPTY_ROOT, Error, EthereumLayout, KeccakHasher, MemoryDB, TrieUpdate, UntrustedNodes, memory_db};
use alloy_primitives::B256;
use hash_db::{AsHashDB, HashDB, HashDBRef, Prefix};
use parking_lot::Mutex;
use rlp::DecoderError;
use std::fmt;
use trie_db::{Trie, TrieDBBuilder, TrieDBIterator, TrieDBMutBuilder, TrieMut};

type Hash = [u8; 32];
type TrieDbResult<T> = trie_db::Result<T, Hash, DecoderError>;

/// The nodes of one trie. Unlike a `HashDB`, it can tell a fault from a missing node.
pub trait NodeSource: Send + Sync {
    /// The source's own faults, and the trie's.
    type Error: From<Error> + Send;

    /// The node with `hash`, which lies at `prefix`.
    fn node(&self, hash: B256, prefix: Prefix) -> Result<Option<Vec<u8>>, Self::Error>;
}

/// Any `HashDB` as a [`NodeSource`]; see [`NodeView::over`].
pub struct HashDbSource<'a>(&'a dyn HashDB<KeccakHasher, Vec<u8>>);

impl fmt::Debug for HashDbSource<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("HashDbSource").finish_non_exhaustive()
    }
}

impl NodeSource for HashDbSource<'_> {
    type Error = Error;

    fn node(&self, hash: B256, prefix: Prefix) -> Result<Option<Vec<u8>>, Error> {
        Ok(self.0.get(&hash.0, prefix))
    }
}

impl NodeSource for UntrustedNodes {
    type Error = Error;

    fn node(&self, hash: B256, prefix: Prefix) -> Result<Option<Vec<u8>>, Error> {
        Ok(self.get_at(hash, prefix)?.map(<[u8]>::to_vec))
    }
}

/// A key of a trie with its value.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// The key as the trie holds it.
    pub key: Vec<u8>,
    /// The value.
    pub value: Vec<u8>,
}

/// Reads and changes a trie with `trie-db`. New nodes stay in the view; the source is never written.
///
/// A view is also a `HashDB`, for using `trie-db` directly. That trait cannot fail, so a fault of
/// the source looks like a missing node there; [`take_error`](Self::take_error) gives the real one.
pub struct NodeView<S: NodeSource> {
    source: S,
    added: MemoryDB,
    error: Mutex<Option<S::Error>>,
}

impl<'a> NodeView<HashDbSource<'a>> {
    /// A view of the nodes in a `HashDB`.
    pub fn over(db: &'a dyn HashDB<KeccakHasher, Vec<u8>>) -> Self {
        Self::new(HashDbSource(db))
    }
}

impl<S: NodeSource> NodeView<S> {
    /// A view of the nodes in `source`.
    pub fn new(source: S) -> Self {
        Self { source, added: memory_db(), error: Mutex::new(None) }
    }

    /// The value of `key` under `root`.
    pub fn get(&self, root: B256, key: &[u8]) -> Result<Option<Vec<u8>>, S::Error> {
        self.explain(TrieDBBuilder::<EthereumLayout>::new(self, &root.0).build().get(key))
    }

    /// Up to `limit` entries under `root`, in key order, from `start` inclusive.
    pub fn entries(&self, root: B256, start: &[u8], limit: usize) -> Result<Vec<Entry>, S::Error> {
        let trie = TrieDBBuilder::<EthereumLayout>::new(self, &root.0).build();
        let entries = self.explain(TrieDBIterator::new_prefixed_then_seek(&trie, &[], start))?;
        self.explain(entries.take(limit).map(|entry| entry.map(|(key, value)| Entry { key, value })).collect())
    }

    /// Applies `update` and returns the new root. The old root stays readable.
    ///
    /// Insertions go first, so that no node is read only to collapse a branch that fills again.
    pub fn update(&mut self, update: &TrieUpdate) -> Result<B256, S::Error> {
        let mut root = update.base_root().0;
        let (removals, insertions): (Vec<_>, Vec<_>) = update.sorted().into_iter().partition(|l| l.is_removal());
        let mut trie =
            TrieDBMutBuilder::<EthereumLayout>::from_existing(self, &mut root).disable_commit_on_drop().build();
        let applied = insertions
            .iter()
            .chain(&removals)
            .try_for_each(|l| l.with_value(|value| trie.insert(l.key, value).map(drop)));
        let new_root = applied.map(|()| *trie.root());
        drop(trie);
        self.explain(new_root).map(B256::from)
    }

    /// The nodes added through this view.
    pub fn into_added(self) -> MemoryDB {
        self.added
    }

    /// Returns and forgets the first fault that `HashDB::get` had to hide.
    pub fn take_error(&self) -> Option<S::Error> {
        self.error.lock().take()
    }

    pub(crate) fn explain<T>(&self, result: TrieDbResult<T>) -> Result<T, S::Error> {
        match self.take_error() {
            Some(fault) => Err(fault),
            None => result.map_err(|error| Error::of_trie_db(*error).into()),
        }
    }
}

impl<S: NodeSource> fmt::Debug for NodeView<S> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("NodeView").finish_non_exhaustive()
    }
}

impl<S: NodeSource> NodeSource for NodeView<S> {
    type Error = S::Error;

    fn node(&self, hash: B256, prefix: Prefix) -> Result<Option<Vec<u8>>, S::Error> {
        if hash == EMPTY_ROOT {
            return Ok(Some(NULL_NODE.to_vec()));
        }
        match HashDB::get(&self.added, &hash.0, prefix) {
            Some(node) => Ok(Some(node)),
            None => self.source.node(hash, prefix),
        }
    }
}

impl<S: NodeSource> HashDB<KeccakHasher, Vec<u8>> for NodeView<S> {
    fn get(&self, hash: &Hash, prefix: Prefix) -> Option<Vec<u8>> {
        self.node(hash.into(), prefix).unwrap_or_else(|error| {
            self.error.lock().get_or_insert(error);
            None
        })
    }

    fn contains(&self, hash: &Hash, prefix: Prefix) -> bool {
        HashDB::get(self, hash, prefix).is_some()
    }

    fn insert(&mut self, prefix: Prefix, node: &[u8]) -> Hash {
        self.added.insert(prefix, node)
    }

    fn emplace(&mut self, hash: Hash, prefix: Prefix, node: Vec<u8>) {
        self.added.emplace(hash, prefix, node);
    }

    /// Does nothing: whoever keeps the new root decides what becomes of the old nodes.
    fn remove(&mut self, _hash: &Hash, _prefix: Prefix) {}
}

impl<S: NodeSource> HashDBRef<KeccakHasher, Vec<u8>> for NodeView<S> {
    fn get(&self, hash: &Hash, prefix: Prefix) -> Option<Vec<u8>> {
        HashDB::get(self, hash, prefix)
    }

    fn contains(&self, hash: &Hash, prefix: Prefix) -> bool {
        HashDB::contains(self, hash, prefix)
    }
}

impl<S: NodeSource> AsHashDB<KeccakHasher, Vec<u8>> for NodeView<S> {
    fn as_hash_db(&self) -> &dyn HashDB<KeccakHasher, Vec<u8>> {
        self
    }

    fn as_hash_db_mut<'a>(&'a mut self) -> &'a mut (dyn HashDB<KeccakHasher, Vec<u8>> + 'a) {
        self
    }
}
