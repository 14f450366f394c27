//! A wrapper that lists every read and write.

mod store;

pub use store::StoreKey;

use alloy_primitives::B256;
use erastate_trie::KeccakHasher;
use hash_db::{AsHashDB, HashDB, HashDBRef, Prefix};
use parking_lot::Mutex;
use std::collections::BTreeMap;

/// Keys with their values. `None` is a key that was absent, or was deleted.
pub type Accesses<K> = BTreeMap<K, Option<Vec<u8>>>;

/// A `HashDB` or a `Store` that passes everything on, and lists what was read and written.
///
/// A delete is a write of nothing, and a check for existence is a read. The lists only grow, and whatever is built on
/// the wrapper can fill its caches only through it, so neither a cache nor a revert hides a read.
///
/// ```
/// use erastate_kv::{DBTransaction, KeyValueDB};
/// use erastate_witness::{StoreKey, TrackedDB};
///
/// let store = TrackedDB::new(erastate_kv::in_memory(1));
/// let mut batch = DBTransaction::new();
/// batch.delete(0, b"pear");
/// store.write(batch)?;
/// store.has_key(0, b"apple")?;
///
/// assert_eq!(store.reads(), [(StoreKey::new(0, b"apple"), None)].into());
/// assert_eq!(store.writes(), [(StoreKey::new(0, b"pear"), None)].into());
/// # Ok::<(), std::io::Error>(())
/// ```
#[derive(Debug)]
pub struct TrackedDB<D, K = B256> {
    inner: D,
    reads: Mutex<Accesses<K>>,
    writes: Mutex<Accesses<K>>,
}

impl<D, K: Clone + Ord> TrackedDB<D, K> {
    /// Wraps a `HashDB`, whose keys are hashes, or an `Arc` of a `Store`, whose keys are [`StoreKey`]s.
    pub fn new(inner: D) -> Self {
        Self { inner, reads: Mutex::default(), writes: Mutex::default() }
    }

    /// Each key that was read, with what its first read gave.
    pub fn reads(&self) -> Accesses<K> {
        self.reads.lock().clone()
    }

    /// Each key that was written, with what its last write left.
    pub fn writes(&self) -> Accesses<K> {
        self.writes.lock().clone()
    }

    /// Gives back what was wrapped.
    pub fn into_inner(self) -> D {
        self.inner
    }

    fn note_read(&self, key: K, value: Option<&[u8]>) {
        self.reads.lock().entry(key).or_insert_with(|| value.map(<[u8]>::to_vec));
    }
}

type Hash = [u8; 32];

impl<D: HashDB<KeccakHasher, Vec<u8>>> HashDB<KeccakHasher, Vec<u8>> for TrackedDB<D> {
    fn get(&self, hash: &Hash, prefix: Prefix) -> Option<Vec<u8>> {
        let value = self.inner.get(hash, prefix);
        self.note_read(hash.into(), value.as_deref());
        value
    }

    fn contains(&self, hash: &Hash, prefix: Prefix) -> bool {
        HashDB::get(self, hash, prefix).is_some()
    }

    fn insert(&mut self, prefix: Prefix, value: &[u8]) -> Hash {
        let hash = self.inner.insert(prefix, value);
        self.writes.get_mut().insert(hash.into(), Some(value.to_vec()));
        hash
    }

    fn emplace(&mut self, hash: Hash, prefix: Prefix, value: Vec<u8>) {
        self.writes.get_mut().insert(hash.into(), Some(value.clone()));
        self.inner.emplace(hash, prefix, value);
    }

    fn remove(&mut self, hash: &Hash, prefix: Prefix) {
        self.writes.get_mut().insert(hash.into(), None);
        self.inner.remove(hash, prefix);
    }
}

impl<D: HashDB<KeccakHasher, Vec<u8>>> HashDBRef<KeccakHasher, Vec<u8>> for TrackedDB<D> {
    fn get(&self, hash: &Hash, prefix: Prefix) -> Option<Vec<u8>> {
        HashDB::get(self, hash, prefix)
    }

    fn contains(&self, hash: &Hash, prefix: Prefix) -> bool {
        HashDB::contains(self, hash, prefix)
    }
}

impl<D: HashDB<KeccakHasher, Vec<u8>>> AsHashDB<KeccakHasher, Vec<u8>> for TrackedDB<D> {
    fn as_hash_db(&self) -> &dyn HashDB<KeccakHasher, Vec<u8>> {
        self
    }

    fn as_hash_db_mut<'a>(&'a mut self) -> &'a mut (dyn HashDB<KeccakHasher, Vec<u8>> + 'a) {
        self
    }
}
