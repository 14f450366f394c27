use crate::{Backend, Commit, Error, Result};
use alloy_primitives::map::B256Set;
use alloy_primitives::{B256, Bytes};
use erastate_trie::{EMPTY_ROOT, MemoryDB, NodeSource, NodeView, Owner, memory_db};
use hash_db::{EMPTY_PREFIX, HashDB, Prefix};
use parking_lot::RwLock;
use std::{fmt, sync::Arc};

/// A backend in memory, on `memory-db` and `trie-db`.
///
/// It forgets nothing, so every root ever committed stays readable. Clones share what is stored and
/// move between roots on their own.
#[derive(Clone)]
pub struct MemoryBackend {
    stored: Arc<RwLock<Stored>>,
    root: B256,
}

struct Stored {
    /// Nodes, code and preimages alike.
    by_hash: MemoryDB,
    roots: B256Set,
}

impl MemoryBackend {
    /// A backend with no accounts.
    pub fn new() -> Self {
        let stored = Stored { by_hash: memory_db(), roots: [EMPTY_ROOT].into_iter().collect() };
        Self { stored: Arc::new(RwLock::new(stored)), root: EMPTY_ROOT }
    }

    fn get(&self, hash: B256) -> Option<Vec<u8>> {
        self.stored.read().by_hash.get(&hash.0, EMPTY_PREFIX)
    }
}

impl Default for MemoryBackend {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for MemoryBackend {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("MemoryBackend").field("root", &self.root).finish_non_exhaustive()
    }
}

struct Nodes<'a>(&'a MemoryBackend);

impl NodeSource for Nodes<'_> {
    type Error = Error;

    fn node(&self, hash: B256, _prefix: Prefix) -> Result<Option<Vec<u8>>> {
        Ok(self.0.get(hash))
    }
}

impl Backend for MemoryBackend {
    fn root(&self) -> B256 {
        self.root
    }

    fn has_root(&self, root: B256) -> Result<bool> {
        Ok(self.stored.read().roots.contains(&root))
    }

    fn set_root(&mut self, root: B256) -> Result<()> {
        self.root = self.has_root(root)?.then_some(root).ok_or(Error::UnknownRoot(root))?;
        Ok(())
    }

    fn nodes(&self, _owner: Owner) -> impl NodeSource<Error = Error> {
        Nodes(self)
    }

    fn code(&self, hash: B256) -> Result<Option<Bytes>> {
        Ok(self.get(hash).map(Bytes::from))
    }

    fn preimage(&self, key: B256) -> Result<Option<Vec<u8>>> {
        Ok(self.get(key))
    }

    fn commit(&mut self, commit: &mut Commit) -> Result<()> {
        let mut view = NodeView::new(Nodes(self));
        let root = commit.apply(|updates| updates.iter().map(|update| view.update(update)).collect())?;
        let added = view.into_added();
        let mut stored = self.stored.write();
        stored.by_hash.consolidate(added);
        for (hash, code) in commit.code() {
            stored.by_hash.emplace(hash.0, EMPTY_PREFIX, code.to_vec());
        }
        commit.for_each_preimage(|key, preimage| stored.by_hash.emplace(key.0, EMPTY_PREFIX, preimage.to_vec()));
        stored.roots.insert(root);
        self.root = root;
        Ok(())
    }
}
