//! A state straight on a `HashDB`.

use crate::update;
use alloy_primitives::{B256, Bytes};
use erastate_account_state::{Backend, Commit, Error, Result};
use erastate_trie::{EMPTY_ROOT, KeccakHasher, NodeSource, Owner};
use hash_db::{EMPTY_PREFIX, HashDB, Prefix};

/// A backend with no cache, on a `HashDB` that is keyed by hash alone. It puts a `State` on a
/// [`TrackedDB`](crate::TrackedDB). Nothing is ever removed.
#[derive(Clone, Debug)]
pub struct HashDbBackend<D> {
    db: D,
    root: B256,
}

impl<D: HashDB<KeccakHasher, Vec<u8>>> HashDbBackend<D> {
    /// The state with `root` in `db`, which holds its nodes and code.
    pub fn new(db: D, root: B256) -> Self {
        Self { db, root }
    }

    /// The database.
    pub fn db(&self) -> &D {
        &self.db
    }

    /// Gives the database back.
    pub fn into_db(self) -> D {
        self.db
    }
}

struct Nodes<'a, D>(&'a D);

impl<D: HashDB<KeccakHasher, Vec<u8>>> NodeSource for Nodes<'_, D> {
    type Error = Error;

    fn node(&self, hash: B256, _prefix: Prefix) -> Result<Option<Vec<u8>>> {
        Ok(self.0.get(&hash.0, EMPTY_PREFIX))
    }
}

impl<D: HashDB<KeccakHasher, Vec<u8>>> Backend for HashDbBackend<D> {
    fn root(&self) -> B256 {
        self.root
    }

    fn has_root(&self, root: B256) -> Result<bool> {
        Ok(root == EMPTY_ROOT || self.db.contains(&root.0, EMPTY_PREFIX))
    }

    fn set_root(&mut self, root: B256) -> Result<()> {
        self.root = self.has_root(root)?.then_some(root).ok_or(Error::UnknownRoot(root))?;
        Ok(())
    }

    fn nodes(&self, _owner: Owner) -> impl NodeSource<Error = Error> {
        Nodes(&self.db)
    }

    fn code(&self, hash: B256) -> Result<Option<Bytes>> {
        Ok(self.db.get(&hash.0, EMPTY_PREFIX).map(Bytes::from))
    }

    fn preimage(&self, key: B256) -> Result<Option<Vec<u8>>> {
        Ok(self.db.get(&key.0, EMPTY_PREFIX))
    }

    fn commit(&mut self, commit: &mut Commit) -> Result<()> {
        let updated = update::apply(self, commit)?;
        let mut keep = |hash: B256, bytes: &[u8]| self.db.emplace(hash.0, EMPTY_PREFIX, bytes.to_vec());
        updated.nodes.iter().for_each(|node| keep(node.hash, &node.bytes));
        commit.code().iter().for_each(|(hash, code)| keep(*hash, code));
        commit.for_each_preimage(keep);
        self.root = updated.root;
        Ok(())
    }
}
