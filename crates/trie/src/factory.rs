use crate::TrieSpec;
use smallvec::SmallVec;

/// What computes the new root of a paged trie. Both give the same root and the same pages.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum CommitMethod {
    /// Sorted batches, hashed on all vector lanes and cores.
    #[default]
    Batch,
    /// Stock `trie-db` and `keccak-hasher`, a key at a time. Far slower; it settles doubts about `Batch`.
    TrieDb,
}

/// The kind of trie that a state is made of.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TrieFactory {
    spec: TrieSpec,
    commit: CommitMethod,
}

impl TrieFactory {
    /// Tries of the kind `spec`, committed in batches.
    pub fn new(spec: TrieSpec) -> Self {
        Self { spec, commit: CommitMethod::Batch }
    }

    /// Chooses what computes commits.
    #[must_use]
    pub fn with_commit(self, commit: CommitMethod) -> Self {
        Self { commit, ..self }
    }

    /// How keys are treated.
    pub fn spec(&self) -> TrieSpec {
        self.spec
    }

    /// What computes commits.
    pub fn commit_method(&self) -> CommitMethod {
        self.commit
    }

    /// The key under which the trie holds `key`.
    #[inline]
    pub fn key(&self, key: &[u8]) -> impl std::ops::Deref<Target = [u8]> + use<> {
        match self.spec {
            TrieSpec::Generic => SmallVec::from_slice(key),
            _ => SmallVec::from_buf(erastate_keccak::keccak256(key)),
        }
    }

    /// Calls `visit` with the position and the trie's key of each of `keys`, hashing many at once.
    pub fn for_each_key<const N: usize>(&self, keys: &[[u8; N]], mut visit: impl FnMut(usize, &[u8])) {
        if self.spec == TrieSpec::Generic {
            return keys.iter().enumerate().for_each(|(index, key)| visit(index, key));
        }
        let mut hashes = Vec::with_capacity(keys.len());
        erastate_keccak::hash_batch(keys.iter().map(|key| &key[..]), &mut hashes);
        hashes.iter().enumerate().for_each(|(index, hash)| visit(index, hash));
    }
}
