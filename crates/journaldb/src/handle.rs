//! Opening a journal and moving between its blocks.

mod bloom;
mod by_hash;
mod commit;
mod retention;
mod tries;

pub use tries::StagedUpdates;

use crate::block::{Block, BlockState};
use crate::bloom::{Fingerprint, KeptBloom};
use crate::columns::JOURNAL;
use crate::eras::Summary;
use crate::journal::Journal;
use crate::key::{Key, Value};
use crate::overlay::Overlay;
use crate::record::record_key;
use crate::shared::{Fetched, Role, Shared};
use crate::tree::Tree;
use crate::{Error, FlushStats, Options, Pruning, Result};
use alloy_primitives::{B256, Bytes, map::HashMap};
use commit::Pending;
use erastate_kv::Store;
use erastate_trie::EMPTY_ROOT;
use parking_lot::Mutex;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

/// A handle on the state after one block, with changes of its own on top.
///
/// A block goes through [`update`](Self::update), [`journal_under`](Self::journal_under), perhaps
/// [`mark_canonical`](Self::mark_canonical), and [`commit`](Self::commit). Dropping the handle
/// before that drops the block.
///
/// A clone has the same block and changes, and goes its own way from there.
pub struct JournalDB {
    pub(crate) journal: Arc<Journal>,
    /// `None` stands before the first block.
    block: Option<Arc<Block>>,
    overlay: Arc<Overlay>,
    /// The top trie's root, with the overlay.
    root: B256,
    /// The keys that the overlay gives the top trie, or that were noted, and that the bloom may lack.
    new_keys: Vec<Fingerprint>,
    /// What the block adds to the caller's columns, by column and hash.
    attached: HashMap<(u32, B256), Bytes>,
    pending: Option<Pending>,
    /// Every handle made from this one has the same.
    access: Access,
    fetched: Fetched,
    /// The first fault that the `HashDB` methods could not return.
    fault: Mutex<Option<Arc<Error>>>,
}

/// Whether a handle may change the journal and its store.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Access {
    ReadWrite,
    ReadOnly,
}

impl JournalDB {
    /// Opens or creates the journal in `store`, finishing whatever a crash cut short.
    /// The handle stands at the newest canonical block; [`candidates`](Self::candidates) names those above it.
    ///
    /// The store needs at least [`COLUMNS`](crate::COLUMNS) columns. It may have one open journal at a time, and any
    /// number of followers.
    pub fn open(store: Arc<dyn Store>, options: Options) -> Result<Self> {
        let generation = Summary::load(&*store)?.map_or(0, |stored| stored.generation);
        Self::load(Shared::new(store, options, Role::Writer, generation))
    }

    /// Opens the journal read-only, with the blocks that it has now, whatever its pruning.
    ///
    /// If the writer flushes or rewinds in a way that shows through `store`, this and later reads
    /// fail with [`Error::Stale`] until it [catches up](Self::catch_up).
    pub fn follow(store: Arc<dyn Store>, options: Options) -> Result<Self> {
        let (options, generation) = match Summary::load(&*store)? {
            Some(stored) => (options.pruning(stored.pruning), stored.generation),
            None => (options, 0),
        };
        Self::load(Shared::new(store, options, Role::Follower, generation))
    }

    /// Brings a follower up to its writer's flushes and canonical marks, and adds the block `id` of `era` with its
    /// ancestors if the store has them. It reads only what is new, keeps its cache, and serves all its handles.
    ///
    /// After [`Error::Stale`] the writer has rewound or is too far ahead: [`follow`](Self::follow) again.
    /// On a writer this does nothing.
    pub fn catch_up(&self, era: u64, id: B256) -> Result<()> {
        if self.is_follower() { self.journal.catch_up(era, id) } else { Ok(()) }
    }

    fn load(shared: Shared) -> Result<Self> {
        let access = if shared.role == Role::Writer { Access::ReadWrite } else { Access::ReadOnly };
        let journal = Arc::new(Journal::new(shared));
        journal.load(&mut journal.writer.lock(), &mut journal.tree.write())?;
        let block = journal.tree.read().canonical.clone();
        Ok(Self::pinned(journal, block, access))
    }

    fn pinned(journal: Arc<Journal>, block: Option<Arc<Block>>, access: Access) -> Self {
        let root = block.as_ref().map_or(EMPTY_ROOT, |block| block.state.root);
        let (overlay, new_keys, attached, fault) = Default::default();
        Self {
            journal,
            block,
            overlay,
            root,
            new_keys,
            attached,
            pending: None,
            access,
            fetched: Fetched::Cached,
            fault,
        }
    }

    /// Makes this a reader's handle. It can still change its own state in memory, but it and every handle made from it
    /// refuse to journal, mark, commit, flush, close or rewind, and their [`store`](Self::store) refuses writes.
    #[must_use]
    pub fn into_read_only(self) -> Self {
        Self { access: Access::ReadOnly, pending: None, ..self }
    }

    /// Whether this is a [reader's handle](Self::into_read_only) or a follower's.
    pub fn is_read_only(&self) -> bool {
        self.access == Access::ReadOnly
    }

    fn check_writable(&self) -> Result<()> {
        if self.is_read_only() { Err(Error::ReadOnly) } else { Ok(()) }
    }

    /// A handle on the state after the block `id`.
    ///
    /// The ids of pruned and dropped blocks are forgotten, so they give [`Error::UnknownBlock`].
    pub fn at(&self, id: B256) -> Result<Self> {
        let found = self.find(|tree| tree.block(id).cloned(), |store, _| BlockState::by_id(store, id))?;
        found.ok_or(Error::UnknownBlock(id))
    }

    /// A handle on the state after the canonical block of `era`; `None` if that era is not canonical yet.
    ///
    /// An era before the [earliest](Self::earliest_era) gives [`Error::Pruned`].
    pub fn at_era(&self, era: u64) -> Result<Option<Self>> {
        let found = self.find(|_| None, |store, _| BlockState::by_era(store, era))?;
        match self.earliest_era() {
            Some(earliest) if era < earliest => Err(Error::Pruned { era, earliest }),
            _ => Ok(found),
        }
    }

    /// A handle on the newest kept block whose state has `root`, if there is one.
    pub fn at_root(&self, root: B256) -> Result<Option<Self>> {
        let in_tree = |tree: &Tree| {
            let with_root = tree.layers.blocks().filter(|block| block.state.root == root);
            with_root.max_by_key(|block| (block.state.era, block.state.id)).cloned()
        };
        self.find(in_tree, |store, canonical| BlockState::by_root(store, root, canonical))
    }

    fn find(
        &self,
        in_tree: impl FnOnce(&Tree) -> Option<Arc<Block>>,
        in_store: impl FnOnce(&dyn Store, u64) -> Result<Option<BlockState>>,
    ) -> Result<Option<Self>> {
        let (tree, shared) = (self.journal.tree.read(), &self.journal.shared);
        let Some(canonical) = &tree.canonical else { return Ok(None) };
        // A rewind that failed halfway has voided the tree, and the store may be between two states.
        shared.check_kept(canonical).map_err(|stale| shared.halt().unwrap_or(stale))?;
        let block = match in_tree(&tree) {
            Some(block) => Some(block),
            // The store may know of a canonical mark that is not published yet.
            None => in_store(&*shared.store, canonical.state.era)?
                .filter(|state| state.era <= canonical.state.era)
                .map(|state| Arc::new(Block::canonical(state, canonical.epoch))),
        };
        block.as_ref().map(|block| shared.check_same_chain(block)).transpose()?;
        Ok(block.map(|block| Self::pinned(self.journal.clone(), Some(block), self.access)))
    }

    /// Whether the state after the block `id` is kept.
    pub fn has_block(&self, id: B256) -> Result<bool> {
        match self.at(id) {
            Err(Error::UnknownBlock(_)) => Ok(false),
            found => found.map(|_| true),
        }
    }

    /// Whether the store has the record of the block `id`. It does so a moment before its commit shows it to readers.
    pub fn has_record(&self, era: u64, id: B256) -> Result<bool> {
        Ok(self.store().has_key(JOURNAL, &record_key(era, id))?)
    }

    /// The blocks of `era` that may still become canonical, in no order.
    pub fn candidates(&self, era: u64) -> Vec<B256> {
        self.journal.tree.read().layers.of_era(era).map(|link| link.state.id).collect()
    }

    /// The era of the handle's block; `None` before the first block.
    pub fn era(&self) -> Option<u64> {
        self.block.as_ref().map(|block| block.state.era)
    }

    /// The id of the handle's block; `None` before the first block.
    pub fn id(&self) -> Option<B256> {
        self.block.as_ref().map(|block| block.state.id)
    }

    /// The top trie's root at the handle's block, without the handle's changes.
    pub fn block_root(&self) -> B256 {
        self.block.as_ref().map_or(EMPTY_ROOT, |block| block.state.root)
    }

    /// A handle on the same block, without this one's changes.
    pub fn unchanged(&self) -> Self {
        Self::pinned(self.journal.clone(), self.block.clone(), self.access)
    }

    /// Has `value` stored under `hash` in `column`, one of the caller's, when this handle's block is journaled. Nothing
    /// ever deletes it, so it suits values that are named by their hash, such as code.
    pub fn attach(&mut self, column: u32, hash: B256, value: Bytes) {
        self.attached.insert((column, hash), value);
    }

    /// A value that was [attached](Self::attach), until the block is committed.
    pub fn attached(&self, column: u32, hash: B256) -> Option<&Bytes> {
        self.attached.get(&(column, hash))
    }

    /// Keeps what this handle and its clones read from the store out of the cache, where it would displace what the
    /// next block needs.
    pub fn spare_cache(&mut self) {
        self.fetched = Fetched::Dropped;
    }

    /// Fails as a read would if the handle's state is no longer kept.
    #[inline]
    pub fn check_kept(&self) -> Result<()> {
        self.block.as_ref().map_or(Ok(()), |block| self.journal.shared.check_kept(block))
    }

    /// Whether no block has been committed yet.
    pub fn is_empty(&self) -> bool {
        self.canonical_era().is_none()
    }

    /// The oldest era whose state is kept.
    pub fn earliest_era(&self) -> Option<u64> {
        self.canonical_era().map(|_| self.journal.shared.earliest.load(SeqCst))
    }

    /// The newest canonical era. New blocks descend from its block.
    pub fn canonical_era(&self) -> Option<u64> {
        self.journal.tree.read().canonical_era()
    }

    /// The highest era of any block.
    pub fn latest_era(&self) -> Option<u64> {
        let tree = self.journal.tree.read();
        tree.layers.latest_era().or(tree.canonical_era())
    }

    /// Which states the journal keeps.
    pub fn pruning(&self) -> Pruning {
        self.journal.shared.options.pruning
    }

    /// Whether old states are dropped.
    pub fn is_pruned(&self) -> bool {
        self.pruning() != Pruning::Archive
    }

    /// Whether the journal was opened with [`follow`](Self::follow).
    pub fn is_follower(&self) -> bool {
        self.journal.shared.role == Role::Follower
    }

    /// The bytes of cached and unflushed values and of the bloom, which all handles share.
    pub fn mem_used(&self) -> usize {
        let Shared { cache, branches, .. } = &*self.journal.shared;
        cache.usage().total() + branches.mem_used() + self.journal.bloom.get().map_or(0, KeptBloom::bytes)
    }

    /// What the flushes have done since the journal was opened.
    pub fn flush_stats(&self) -> FlushStats {
        *self.journal.shared.flush_stats.lock()
    }

    /// The store under the journal.
    #[doc(alias = "backing")]
    pub fn store(&self) -> &Arc<dyn Store> {
        match self.access {
            Access::ReadWrite => &self.journal.shared.store,
            Access::ReadOnly => &self.journal.shared.read_only_store,
        }
    }

    /// The value, if memory alone can tell.
    #[inline]
    fn cached(&self, key: &Key) -> Option<Value> {
        match (self.overlay.get(key), &self.block) {
            (Some(changed), _) => Some(changed),
            (None, Some(block)) => self.journal.shared.cached(block, key),
            (None, None) => Some(None),
        }
    }

    fn value(&self, key: &Key) -> Result<Value> {
        let mut value = [self.cached(key)];
        if let (Some(block), [None]) = (&self.block, &value) {
            self.journal.shared.load(block, &[key], &mut value, self.fetched)?;
            // A block's reads come long before its commit, which checks this too.
            if !self.is_read_only()
                && let Some(mut writer) = self.journal.writer.try_lock()
            {
                writer.warm_up_if_due(&self.journal.shared);
            }
        }
        Ok(value[0].take().flatten())
    }

    fn values(&self, keys: &[Key]) -> Result<Vec<Value>> {
        let (shared, slices) = (&self.journal.shared, keys.iter().map(|key| &key[..]).collect::<Vec<_>>());
        let mut values = match &self.block {
            Some(block) => shared.cached_many(block, &slices),
            None => vec![Some(None); keys.len()],
        };
        for (key, value) in keys.iter().zip(&mut values) {
            *value = self.overlay.get(key).or(value.take());
        }
        self.block.as_ref().map(|block| shared.load(block, &slices, &mut values, self.fetched)).transpose()?;
        Ok(values.into_iter().map(Option::flatten).collect())
    }
}

impl Clone for JournalDB {
    fn clone(&self) -> Self {
        let (overlay, fault) = (self.overlay.clone(), Mutex::new(self.fault.lock().clone()));
        Self {
            overlay,
            root: self.root,
            new_keys: self.new_keys.clone(),
            attached: self.attached.clone(),
            fetched: self.fetched,
            fault,
            ..self.unchanged()
        }
    }
}

impl fmt::Debug for JournalDB {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("JournalDB").field("era", &self.era()).field("id", &self.id()).finish_non_exhaustive()
    }
}
