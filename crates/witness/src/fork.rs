//! A state that is forked from another party's, and has real roots.

mod cache;
mod remote;
mod siblings;
mod source;

use crate::{PartialBackend, update};
use alloy_primitives::{B256, Bytes};
use cache::DiskCache;
use erastate_account_state::{Backend, Commit, Result};
use erastate_kv::Store;
use erastate_trie::NodeSource;
use hash_db::Prefix;
use remote::Remote;
use std::{fmt, sync::Arc};

pub use erastate_account_state::ProofTarget;
pub use erastate_trie::{Owner, Path};
pub use source::{BoxError, ForkError, ProofSource, WantedNode};

/// How a [`ForkBackend`] keeps and finds nodes.
#[derive(Clone, Debug)]
pub struct ForkOptions {
    cache: Option<DiskCache>,
    search_nibbles: usize,
}

impl Default for ForkOptions {
    /// No cache on disk, and a search down to 8 nibbles.
    fn default() -> Self {
        Self { cache: None, search_nibbles: 8 }
    }
}

impl ForkOptions {
    /// Keeps what is fetched in a column of `store`. Entries are found by their hashes, so any blocks and chains can
    /// share the column, and it can be emptied at any time. Local writes are never stored.
    #[must_use]
    pub fn cache(self, store: Arc<dyn Store>, column: u32) -> Self {
        Self { cache: Some(DiskCache { store, column }), ..self }
    }

    /// Sets how deep a sibling may lie that only a search for a key under it can reach; at most 12. A search to depth
    /// `n` takes 16ⁿ hashes on average, on rayon's pool.
    #[must_use]
    pub fn search_nibbles(self, nibbles: usize) -> Self {
        Self { search_nibbles: nibbles.min(siblings::DEEPEST_SEARCH), ..self }
    }
}

/// A backend that starts at a trusted root and fetches what it lacks from a [`ProofSource`], such as any node that has
/// `eth_getProof`. After local writes it gives the root and the proofs that a full node would.
///
/// Nothing that is fetched is trusted. A source that fails or lies causes a [`ForkError`] inside `Error::Backend`, and
/// never a false value or root. The call can then be made again.
///
/// A deletion that leaves a branch with one child needs that child, which no proof so far may have shown. The backend
/// then searches for an address or a slot whose hash leads through the child, and fetches the proof of that. Before a
/// long search it asks the source for the [node itself](ProofSource::find_node).
///
/// Clones share all that is known, which stays in memory, and move between roots on their own.
#[derive(Clone)]
pub struct ForkBackend {
    /// Has what `remote` has fetched, and what commits have made.
    local: PartialBackend,
    remote: Arc<Remote>,
}

impl ForkBackend {
    /// The state with `root`, which the caller trusts and which `source` has. Nothing is fetched yet.
    pub fn new(root: B256, source: Arc<dyn ProofSource>, options: ForkOptions) -> Self {
        let local = PartialBackend::new(root);
        Self { remote: Arc::new(Remote::new(local.clone(), source, options)), local }
    }
}

struct Nodes<'a> {
    remote: &'a Remote,
    owner: Owner,
}

impl NodeSource for Nodes<'_> {
    type Error = erastate_account_state::Error;

    fn node(&self, hash: B256, prefix: Prefix) -> Result<Option<Vec<u8>>> {
        match (self.remote.known_node(hash, prefix)?, Path::of_prefix(prefix)) {
            (None, Some(path)) => self.remote.fetch_node(self.owner, hash, path).map(Some),
            (node, _) => Ok(node),
        }
    }
}

impl Backend for ForkBackend {
    fn root(&self) -> B256 {
        self.local.root()
    }

    fn has_root(&self, root: B256) -> Result<bool> {
        self.local.has_root(root)
    }

    fn set_root(&mut self, root: B256) -> Result<()> {
        self.local.set_root(root)
    }

    fn nodes(&self, owner: Owner) -> impl NodeSource<Error = erastate_account_state::Error> {
        Nodes { remote: &self.remote, owner }
    }

    /// A node of the first root that a later root still has is on the way to the same keys in both. So the proofs of the
    /// first root serve every later one.
    fn fetch_proofs(&self, targets: impl Iterator<Item = ProofTarget>) -> Result<()> {
        self.remote.cover(targets)
    }

    fn code(&self, hash: B256) -> Result<Option<Bytes>> {
        self.remote.code(hash)
    }

    fn preimage(&self, _key: B256) -> Result<Option<Vec<u8>>> {
        Ok(None)
    }

    fn commit(&mut self, commit: &mut Commit) -> Result<()> {
        let updated = update::apply(self, commit)?;
        self.local.keep(updated, commit)
    }
}

impl fmt::Debug for ForkBackend {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("ForkBackend").field("root", &self.root()).finish_non_exhaustive()
    }
}
