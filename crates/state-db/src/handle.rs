//! A handle's life: cloned on a parent, journaled, committed, and synced.

use crate::block_cache::BlockCache;
use crate::columns::BLOOM;
use crate::route::{BlockRef, Route};
use crate::shared_cache::{CommittedBlock, Generation, SharedCache, Update};
use crate::{CacheStats, Result};
use alloy_primitives::B256;
use erastate_journaldb::JournalDB;
use erastate_kv::DBTransaction;
use erastate_trie::KeccakHasher;
use hash_db::HashDB;
use std::{fmt, sync::Arc};

/// A handle on the state after one block, and a [`Backend`](erastate_account_state::Backend) for a `State`.
///
/// `erastate-chain` takes these steps for you, in one call. By hand, a block goes through them in this order, and may be dropped before the fourth without a trace:
///
/// 1. [`boxed_clone_canon`](Self::boxed_clone_canon) on its parent, for a `State` that executes and commits it;
/// 2. [`journal_under`](Self::journal_under), into the caller's batch;
/// 3. [`mark_canonical`](Self::mark_canonical) for the era that leaves the reorg window, if any;
/// 4. [`commit`](Self::commit), which writes the batch;
/// 5. [`sync_cache`](Self::sync_cache).
///
/// A store's first block has no parent, and begins with [`boxed_clone`](Self::boxed_clone) of the first handle.
///
/// Before exiting, [close](JournalDB::close) the [journal](Self::journal_db). Reopened, it stands at the newest
/// canonical block, and [`at`](Self::at) gives those above. Which of them is the best is for the caller to store, in
/// a column of its own and in the block's batch.
pub struct StateDB {
    pub(crate) shared: Arc<SharedCache>,
    pub(crate) journal: JournalDB,
    /// The shared cache's generation, if its head was the handle's block when last asked.
    pub(crate) generation: Option<Generation>,
    pub(crate) block_cache: BlockCache,
    /// The block that `commit` wrote, until `sync_cache` takes it.
    committed: Option<CommittedBlock>,
}

impl StateDB {
    /// The first handle, on the block that `journal` stands at. Unless the journal is read-only, this loads the account
    /// bloom, and adds the accounts of any blocks that were stored without it.
    ///
    /// `cache_bytes` bounds the shared cache of accounts, slots and code.
    #[doc(alias = "load_bloom")]
    pub fn new(journal: JournalDB, cache_bytes: usize) -> Result<Self> {
        journal.keep_bloom(BLOOM)?;
        let shared = SharedCache::new(cache_bytes, block_of(&journal));
        Ok(Self::pinned(Arc::new(shared), journal.unchanged(), BlockCache::default()))
    }

    pub(crate) fn pinned(shared: Arc<SharedCache>, journal: JournalDB, block_cache: BlockCache) -> Self {
        let generation = shared.generation(block_of(&journal));
        Self { shared, journal, generation, block_cache, committed: None }
    }

    /// Makes this a reader's handle. A `State` on it can still commit in memory, but neither it nor any handle made
    /// from it can change the store or move the shared cache. See [`JournalDB::into_read_only`].
    #[must_use]
    pub fn into_read_only(self) -> Self {
        Self { journal: self.journal.into_read_only(), committed: None, ..self }
    }

    /// A handle with the same block and changes, which adds nothing to the shared cache. Same as `clone`.
    pub fn boxed_clone(&self) -> Self {
        let block_cache = BlockCache { reads: None, writes: self.block_cache.writes.clone() };
        Self::pinned(self.shared.clone(), self.journal.clone(), block_cache)
    }

    /// A canonical handle with the same block and changes: what it reads from now on, and all that it has written,
    /// enters the shared cache if its block becomes the best.
    pub fn clone_canon(&self) -> Self {
        let mut clone = self.boxed_clone();
        clone.block_cache.reads = Some(Default::default());
        clone
    }

    /// A handle for executing a child of `parent`. What it reads and writes enters the shared cache
    /// if the child becomes the best block.
    pub fn boxed_clone_canon(&self, parent: B256) -> Result<Self> {
        Ok(Self::pinned(self.shared.clone(), self.journal.at(parent)?, BlockCache::canonical()))
    }

    /// A handle on the state after the block `id`, which adds nothing to the shared cache.
    pub fn at(&self, id: B256) -> Result<Self> {
        Ok(Self::pinned(self.shared.clone(), self.journal.at(id)?, BlockCache::default()))
    }

    /// Keeps the pages that this handle reads out of the journal's cache, as suits a replay of an old block.
    pub fn spare_cache(&mut self) {
        self.journal.spare_cache();
    }

    /// Puts the handle's changes in `batch` as the block `id`. See [`JournalDB::journal_under`].
    pub fn journal_under(&mut self, batch: &mut DBTransaction, era: u64, id: B256) -> Result<()> {
        self.journal.journal_under(batch, era, id)
    }

    /// Puts in `batch` that the block `id` has won its era. See [`JournalDB::mark_canonical`].
    pub fn mark_canonical(&mut self, batch: &mut DBTransaction, era: u64, id: B256) -> Result<()> {
        self.journal.mark_canonical(batch, era, id)
    }

    /// See [`JournalDB::journal_under_counted`].
    pub fn journal_under_counted(&mut self, batch: &mut DBTransaction, era: u64, id: B256) -> Result<usize> {
        self.journal.journal_under_counted(batch, era, id)
    }

    /// See [`JournalDB::mark_canonical_counted`].
    pub fn mark_canonical_counted(&mut self, batch: &mut DBTransaction, era: u64, id: B256) -> Result<usize> {
        self.journal.mark_canonical_counted(batch, era, id)
    }

    /// Adds the bloom's changes to `batch`, writes it atomically, and moves on to the journaled block.
    /// See [`JournalDB::commit`].
    #[doc(alias = "commit_bloom")]
    pub fn commit(&mut self, batch: DBTransaction) -> Result<()> {
        let parent = block_of(&self.journal);
        self.journal.commit(batch)?;
        if let Some((block, era)) =
            block_of(&self.journal).zip(self.journal.era()).filter(|&(now, _)| Some(now) != parent)
        {
            self.committed = Some(CommittedBlock { block, era, parent, cache: self.block_cache.take() });
            self.generation = None;
        }
        Ok(())
    }

    /// Tells the shared cache of the handle's block, after [`commit`](Self::commit).
    ///
    /// If `is_best`, the cache moves to it: `retracted` are the blocks that leave the best chain and
    /// `enacted` those that join it, with or without this one, in any order. Only what they changed
    /// is evicted. A route that does not lead here empties the cache, and is no worse than slow.
    /// On a read-only handle this does nothing.
    pub fn sync_cache(&mut self, enacted: &[B256], retracted: &[B256], is_best: bool) {
        if self.journal.is_read_only() {
            return;
        }
        let block = block_of(&self.journal);
        let route =
            block.filter(|_| is_best).map(|to| Route { to, enacted: enacted.into(), retracted: retracted.into() });
        let canonical_era = self.journal.canonical_era().unwrap_or_default();
        self.shared.sync(Update { committed: self.committed.take(), route, canonical_era });
        self.generation = self.shared.generation(block);
    }

    /// Takes over what `other` has read, between [`commit`](Self::commit) and [`sync_cache`](Self::sync_cache), so that it
    /// enters the shared cache with this block. That suits a handle on which the block's child has been executed
    /// meanwhile. Nothing is taken unless `other` is a canonical handle on the block's parent, with no changes.
    pub fn adopt_reads(&mut self, other: &Self) {
        let is_sibling = |committed: &&mut CommittedBlock| {
            Arc::ptr_eq(&self.shared, &other.shared) && committed.parent == block_of(&other.journal)
        };
        if let Some(committed) = self.committed.as_mut().filter(is_sibling) {
            committed.cache.adopt_reads(&other.block_cache);
        }
    }

    /// Adds an account's key to the bloom at the next commit. A `State`'s commit does so for each new account.
    pub fn note_non_null_account(&mut self, account_key: B256) {
        self.journal.note_key(&account_key[..]);
    }

    /// Whether the bloom proves that neither a kept block nor this handle has the account with this key.
    pub fn is_known_null(&self, account_key: B256) -> bool {
        !self.journal.may_have_key(&account_key[..])
    }

    /// The account trie's nodes by prefix, and values by hash. See [`JournalDB`]'s `HashDB`.
    pub fn as_hash_db(&self) -> &dyn HashDB<KeccakHasher, Vec<u8>> {
        &self.journal
    }

    /// For journaling values by hash with the block. Nothing written here changes an account or a slot.
    pub fn as_hash_db_mut(&mut self) -> &mut dyn HashDB<KeccakHasher, Vec<u8>> {
        &mut self.journal
    }

    /// The journal's handle under this one.
    pub fn journal_db(&self) -> &JournalDB {
        &self.journal
    }

    /// Whether old states are dropped.
    pub fn is_pruned(&self) -> bool {
        self.journal.is_pruned()
    }

    /// The bytes that the shared cache, the bloom and the journal hold.
    pub fn mem_used(&self) -> usize {
        self.shared.mem_used() + self.journal.mem_used()
    }

    /// The shared cache's budget in bytes.
    pub fn cache_size(&self) -> usize {
        self.shared.budget
    }

    /// The shared cache's hits and misses since [`new`](Self::new).
    pub fn cache_stats(&self) -> CacheStats {
        self.shared.stats()
    }
}

fn block_of(journal: &JournalDB) -> Option<BlockRef> {
    journal.id().map(|id| BlockRef { id, root: journal.block_root() })
}

impl Clone for StateDB {
    fn clone(&self) -> Self {
        self.boxed_clone()
    }
}

impl fmt::Debug for StateDB {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("StateDB").field("journal", &self.journal).finish_non_exhaustive()
    }
}
