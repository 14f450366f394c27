//! A handle as a `HashDB`: values keyed by their hash, with reference counts, journaled like pages.

use super::JournalDB;
use crate::key::{Value, hash_key};
use crate::overlay::{Part, Repeats};
use crate::{Error, Result};
use erastate_trie::{EMPTY_ROOT, KeccakHasher, NodeSource, Owner};
use hash_db::{AsHashDB, HashDB, HashDBRef, Hasher, Prefix};
use std::sync::Arc;

type Hash = [u8; 32];

/// A stored value is its little-endian reference count and then its bytes.
fn split(stored: &Value) -> Option<(u64, &[u8])> {
    stored.as_deref()?.split_first_chunk().map(|(count, bytes)| (u64::from_le_bytes(*count), bytes))
}

impl JournalDB {
    /// Fails if a `HashDB` method of this handle has had to hide a fault. Such a handle cannot be journaled.
    pub fn check_hash_db(&self) -> Result<()> {
        self.fault.lock().clone().map_or(Ok(()), |fault| Err(Error::Hidden(fault)))
    }

    fn hide<T>(&self, result: Result<T>) -> Option<T> {
        result.map_err(|error| _ = self.fault.lock().get_or_insert(Arc::new(error))).ok()
    }

    fn by_hash(&self, hash: &Hash, prefix: Prefix) -> Result<Option<Vec<u8>>> {
        if let Some((_, bytes)) = split(&self.value(&hash_key(hash))?) {
            return Ok(Some(bytes.to_vec()));
        }
        match self.nodes(Owner::Top).node(hash.into(), prefix) {
            Err(Error::Trie(erastate_trie::Error::HashMismatch { .. })) => Ok(None),
            node => node,
        }
    }

    /// Adds a reference to `added`, or else removes one.
    fn count(&mut self, hash: &Hash, added: Option<&[u8]>) {
        let key = hash_key(hash);
        let old = self.hide(self.check_unjournaled().and_then(|()| self.value(&key)));
        let Some(old) = old.filter(|_| *hash != EMPTY_ROOT) else { return };
        let (count, bytes) = split(&old).unwrap_or((0, added.unwrap_or_default()));
        let count = if added.is_some() { count.saturating_add(1) } else { count.saturating_sub(1) };
        let new = if count > 0 { [&count.to_le_bytes(), bytes].concat() } else { Vec::new() };
        let mut part = Part::default();
        part.push(key, old, &new);
        Arc::make_mut(&mut self.overlay).extend(vec![part], Repeats::None);
    }
}

/// A value lives until it is removed as often as it was inserted; removing a missing one does nothing.
/// So `trie-db` can keep tries with any keys here, and they fork and are pruned with their blocks.
///
/// `get` also finds the nodes of the top trie at their prefixes. No write here changes a paged trie.
/// See [`check_hash_db`](JournalDB::check_hash_db) for faults.
impl HashDB<KeccakHasher, Vec<u8>> for JournalDB {
    fn get(&self, hash: &Hash, prefix: Prefix) -> Option<Vec<u8>> {
        self.hide(self.by_hash(hash, prefix))?
    }

    fn contains(&self, hash: &Hash, prefix: Prefix) -> bool {
        HashDB::get(self, hash, prefix).is_some()
    }

    fn insert(&mut self, _prefix: Prefix, value: &[u8]) -> Hash {
        let hash = KeccakHasher::hash(value);
        self.count(&hash, Some(value));
        hash
    }

    fn emplace(&mut self, hash: Hash, _prefix: Prefix, value: Vec<u8>) {
        self.count(&hash, Some(&value));
    }

    fn remove(&mut self, hash: &Hash, _prefix: Prefix) {
        self.count(hash, None);
    }
}

impl HashDBRef<KeccakHasher, Vec<u8>> for JournalDB {
    fn get(&self, hash: &Hash, prefix: Prefix) -> Option<Vec<u8>> {
        HashDB::get(self, hash, prefix)
    }

    fn contains(&self, hash: &Hash, prefix: Prefix) -> bool {
        HashDB::contains(self, hash, prefix)
    }
}

impl AsHashDB<KeccakHasher, Vec<u8>> for JournalDB {
    fn as_hash_db(&self) -> &dyn HashDB<KeccakHasher, Vec<u8>> {
        self
    }

    fn as_hash_db_mut<'a>(&'a mut self) -> &'a mut (dyn HashDB<KeccakHasher, Vec<u8>> + 'a) {
        self
    }
}
