//! The backend of a state that is becoming a block.

use std::{
    fmt,
    sync::Weak,
    time::{Duration, Instant},
};

use alloy_consensus::Header;
use alloy_primitives::{Address, B256, Bytes, U256};
use erastate_account_state::{Account, Backend, Commit, Error, NodeSource, Owner, Result, TrieRef, TrieSpec};
use erastate_state_db::StateDB;

use crate::{Ancestors, BlockInfo, ChainHeader, chain::OpenChain};

/// The backend of a state that [`Writer::draft`](crate::Writer::draft) made, and that
/// [`Writer::seal`](crate::Writer::seal) takes. Dropping the state drops the block, and leaves no trace.
///
/// A clone has the same committed changes, and can be sealed in its place.
pub struct Draft<H = Header> {
    /// A canonical handle that stays on the parent. Nothing else can reach it, so only `seal` can journal it.
    pub(crate) db: StateDB,
    pub(crate) ancestors: Ancestors<H>,
    /// The chain that may seal it.
    pub(crate) chain: Weak<OpenChain<H>>,
    /// The store's kind of trie. A state that was made anew around the draft may have been given another.
    pub(crate) spec: TrieSpec,
    /// How long its state roots have taken.
    pub(crate) root_time: Duration,
}

impl<H: ChainHeader> Draft<H> {
    /// The block that the state was drafted on.
    pub fn parent(&self) -> &BlockInfo<H> {
        self.ancestors.newest()
    }

    /// The parent and its ancestors.
    pub fn ancestors(&self) -> &Ancestors<H> {
        &self.ancestors
    }
}

/// The roots that a draft has are its parent's and that of its last commit.
impl<H: ChainHeader> Backend for Draft<H> {
    fn root(&self) -> B256 {
        self.db.root()
    }

    fn has_root(&self, root: B256) -> Result<bool> {
        self.db.journal_db().check_kept().map_err(|stale| Error::Backend(stale.into()))?;
        Ok(root == self.root() || root == self.parent().header.state_root())
    }

    fn set_root(&mut self, root: B256) -> Result<()> {
        if self.has_root(root)? { self.db.set_root(root) } else { Err(Error::UnknownRoot(root)) }
    }

    fn nodes(&self, owner: Owner) -> impl NodeSource<Error = Error> {
        self.db.nodes(owner)
    }

    #[inline]
    fn value<T>(&self, trie: TrieRef, key: &[u8], read: impl FnOnce(&[u8]) -> T) -> Result<Option<T>> {
        self.db.value(trie, key, read)
    }

    fn prefetch(&self, trie: TrieRef, keys: &[&[u8]]) -> Result<()> {
        self.db.prefetch(trie, keys)
    }

    fn code(&self, hash: B256) -> Result<Option<Bytes>> {
        self.db.code(hash)
    }

    fn preimage(&self, key: B256) -> Result<Option<Vec<u8>>> {
        self.db.preimage(key)
    }

    fn commit(&mut self, commit: &mut Commit) -> Result<()> {
        let (_span, started) = (tracing::debug_span!("state_root").entered(), Instant::now());
        if commit.spec() != self.spec {
            return Err(Error::Backend(
                format!("the store's trie is {:?}, and the state's {:?}", self.spec, commit.spec()).into(),
            ));
        }
        Backend::commit(&mut self.db, commit)?;
        self.root_time += started.elapsed();
        Ok(())
    }

    #[inline]
    fn get_cached_account(&self, address: Address) -> Option<Option<Account>> {
        self.db.get_cached_account(address)
    }

    #[inline]
    fn add_to_account_cache(&self, address: Address, account: Option<Account>) {
        self.db.add_to_account_cache(address, account);
    }

    #[inline]
    fn get_cached_storage(&self, address: Address, slot: U256) -> Option<U256> {
        self.db.get_cached_storage(address, slot)
    }

    #[inline]
    fn add_to_storage_cache(&self, address: Address, slot: U256, value: U256) {
        self.db.add_to_storage_cache(address, slot, value);
    }

    fn get_cached_code(&self, hash: B256) -> Option<Bytes> {
        self.db.get_cached_code(hash)
    }

    fn cache_code(&self, hash: B256, code: &Bytes) {
        self.db.cache_code(hash, code);
    }
}

impl<H: ChainHeader> Clone for Draft<H> {
    fn clone(&self) -> Self {
        Self { db: self.db.clone_canon(), ancestors: self.ancestors.clone(), chain: self.chain.clone(), ..*self }
    }
}

impl<H: ChainHeader> fmt::Debug for Draft<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Draft").field("parent", &self.parent().hash()).finish_non_exhaustive()
    }
}
