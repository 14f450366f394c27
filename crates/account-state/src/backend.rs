use crate::{Account, Commit, Error, ProofTarget, Result};
use alloy_primitives::{Address, B256, Bytes, U256};
use erastate_trie::{NodeSource, NodeView, Owner, TrieRef};

/// Where a [`State`](crate::State) keeps its tries and code. A backend stands at one root at a time.
///
/// The cache methods let a backend share entries between states. Their defaults cache nothing.
///
/// A backend of your own needs only the methods that have no default, and this crate re-exports every type in them.
/// Methods that later releases add will have defaults. Return your own faults as [`Error::Backend`]. In
/// [`commit`](Self::commit), a [`NodeView`] computes each update's root and the nodes to keep, as in the source of
/// [`MemoryBackend`](crate::MemoryBackend).
pub trait Backend: Send + Sync {
    /// The root of the account trie.
    fn root(&self) -> B256;

    /// Whether [`set_root`](Self::set_root) would accept `root`.
    fn has_root(&self, root: B256) -> Result<bool>;

    /// Moves to the state with `root`, or fails with [`Error::UnknownRoot`].
    fn set_root(&mut self, root: B256) -> Result<()>;

    /// The nodes of one trie: the account trie, or the storage of the account with a given key.
    #[doc(alias = "AccountDB")]
    fn nodes(&self, owner: Owner) -> impl NodeSource<Error = Error>;

    /// What `read` makes of the value at `key`. The default walks the trie.
    fn value<T>(&self, trie: TrieRef, key: &[u8], read: impl FnOnce(&[u8]) -> T) -> Result<Option<T>> {
        Ok(NodeView::new(self.nodes(trie.owner)).get(trie.root, key)?.as_deref().map(read))
    }

    /// Readies the values at `keys`, which are about to be read, in as few round trips as it can.
    fn prefetch(&self, _trie: TrieRef, _keys: &[&[u8]]) -> Result<()> {
        Ok(())
    }

    /// Names accounts and slots whose tries are about to be walked, for a backend that must ask another party for their
    /// nodes by address. A backend that wraps another forwards it.
    fn fetch_proofs(&self, _targets: impl Iterator<Item = ProofTarget>) -> Result<()> {
        Ok(())
    }

    /// The code with `hash`.
    fn code(&self, hash: B256) -> Result<Option<Bytes>>;

    /// The address or slot whose hash is `key`, if a fat trie recorded it.
    fn preimage(&self, key: B256) -> Result<Option<Vec<u8>>>;

    /// Runs [`Commit::apply`], keeps the commit's code and preimages, and moves to the new root.
    /// On an error the backend stays as it was.
    fn commit(&mut self, commit: &mut Commit) -> Result<()>;

    /// The account at this root, if it is cached. `Some(None)` is an account known to be missing.
    fn get_cached_account(&self, _address: Address) -> Option<Option<Account>> {
        None
    }

    /// What `read` makes of the account, if that is cached. It is given `None` for an account known to be missing.
    fn get_cached<T>(&self, address: Address, read: impl FnOnce(Option<&Account>) -> T) -> Option<T> {
        self.get_cached_account(address).map(|account| read(account.as_ref()))
    }

    /// Offers an account that was just read at this root.
    fn add_to_account_cache(&self, _address: Address, _account: Option<Account>) {}

    /// The slot's value at this root, if it is cached.
    fn get_cached_storage(&self, _address: Address, _slot: U256) -> Option<U256> {
        None
    }

    /// Offers a slot's value that was just read at this root.
    fn add_to_storage_cache(&self, _address: Address, _slot: U256, _value: U256) {}

    /// The code with `hash`, if it is cached.
    fn get_cached_code(&self, _hash: B256) -> Option<Bytes> {
        None
    }

    /// Offers code that was just read.
    fn cache_code(&self, _hash: B256, _code: &Bytes) {}
}
