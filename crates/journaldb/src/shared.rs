//! What readers, the writer and the flush share, and how a reader finds its own block's value in it.
//!
//! Readers take no lock but a shard's. They read first and check afterwards that nothing they relied
//! on has moved: whoever drops a version announces it beforehand, in `flushed`, `earliest`, `epoch`
//! or the block's `abandoned`.

use crate::block::{Block, BlockState, Stamp};
use crate::cache::{Cache, Edit};
use crate::encoding::parse_stored;
use crate::eras::{Summary, pages_column};
use crate::key::{Value, value_of};
use crate::versions::Versions;
use crate::wipes::Wipes;
use crate::{Error, FlushStats, Options, Result, history};
use erastate_kv::{DBKey, Pinned, Store};
use erastate_trie::paged::BranchCache;
use parking_lot::Mutex;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};

/// One part in this many of a writer's budget goes to the branches of buckets.
const BRANCH_SHARE: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Writer,
    /// Reads a store that someone else may be writing.
    Follower,
}

/// What becomes of a value that a reader had to fetch from the store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fetched {
    Cached,
    Dropped,
}

pub(crate) struct Shared {
    pub(crate) store: Arc<dyn Store>,
    /// The same store, for the handles that may not write.
    pub(crate) read_only_store: Arc<dyn Store>,
    pub(crate) options: Options,
    pub(crate) role: Role,
    /// Says which column holds the pages.
    pub(crate) generation: u64,
    pub(crate) cache: Cache,
    pub(crate) branches: BranchCache,
    /// A flush ends its wipes after `flushed` has moved, and before the cache is trimmed.
    pub(crate) wipes: Wipes,
    /// The era on disk. It moves after a flush is written and before the cache is trimmed.
    pub(crate) flushed: AtomicU64,
    /// The oldest era kept. It moves before any history is deleted.
    pub(crate) earliest: AtomicU64,
    /// The number of rewinds. It moves before one changes anything.
    pub(crate) epoch: AtomicU64,
    /// How many values have been asked of the store.
    pub(crate) misses: AtomicU64,
    pub(crate) flush_stats: Mutex<FlushStats>,
    /// Why writes are refused.
    halted: OnceLock<String>,
}

impl Shared {
    pub(crate) fn new(store: Arc<dyn Store>, options: Options, role: Role, generation: u64) -> Self {
        let [flushed, earliest, epoch, misses] = [0; 4].map(AtomicU64::new);
        let branch_bytes = if role == Role::Writer { options.cache_bytes / BRANCH_SHARE } else { 0 };
        let (cache, branches) = (Cache::new(options.cache_bytes - branch_bytes), BranchCache::new(branch_bytes));
        let (read_only_store, halted) = (erastate_kv::read_only(store.clone()), OnceLock::new());
        let (wipes, flush_stats) = Default::default();
        Self {
            store,
            read_only_store,
            options,
            role,
            generation,
            cache,
            branches,
            wipes,
            flushed,
            earliest,
            epoch,
            misses,
            flush_stats,
            halted,
        }
    }

    pub(crate) fn pages_column(&self) -> u32 {
        pages_column(self.generation)
    }

    /// The block whose state the store's pages have now.
    pub(crate) fn flush_marker(&self) -> Result<BlockState> {
        BlockState::flushed(&*self.store, self.pages_column())
    }

    /// Runs `write` unless an earlier write has failed, and remembers if this one does.
    pub(crate) fn write<T>(&self, write: impl FnOnce() -> Result<T>) -> Result<T> {
        self.check_writable()?;
        write().inspect_err(|error| drop(self.halted.set(error.to_string())))
    }

    pub(crate) fn check_writable(&self) -> Result<()> {
        if self.role == Role::Follower { Err(Error::ReadOnly) } else { self.halt().map_or(Ok(()), Err) }
    }

    /// The refusal of writes, if one has failed.
    pub(crate) fn halt(&self) -> Option<Error> {
        self.halted.get().cloned().map(Error::Halted)
    }

    /// Fails unless the state of `block` is still kept.
    #[inline]
    pub(crate) fn check_kept(&self, block: &Block) -> Result<()> {
        let (era, earliest) = (block.state.era, self.earliest.load(SeqCst));
        if block.epoch != self.epoch.load(SeqCst) {
            Err(Error::Stale)
        } else if block.abandoned.load(SeqCst) {
            Err(Error::Abandoned(block.state.id))
        } else if era < earliest {
            Err(Error::Pruned { era, earliest })
        } else {
            Ok(())
        }
    }

    /// The value at `block`, if memory alone can tell.
    #[inline]
    pub(crate) fn cached(&self, block: &Block, key: &[u8]) -> Option<Value> {
        let value = self.cache.get(key, |versions| versions.get(|stamp| block.sees(stamp)))?;
        self.is_in_memory(block).then_some(value)
    }

    /// As [`cached`](Self::cached), for many keys.
    pub(crate) fn cached_many(&self, block: &Block, keys: &[&[u8]]) -> Vec<Option<Value>> {
        let mut values = vec![None; keys.len()];
        let read = |at: usize, versions: &Versions| values[at] = Some(versions.want().get(|stamp| block.sees(stamp)));
        self.cache.get_many(keys, Versions::warm_for_get, read);
        if !self.is_in_memory(block) {
            values.fill(None);
        }
        values
    }

    /// Whether the cache still has every version that `block` sees.
    #[inline]
    fn is_in_memory(&self, block: &Block) -> bool {
        block.state.era >= self.flushed.load(SeqCst) && self.check_kept(block).is_ok()
    }

    /// Whether `block` is read from the history, in a store that could lose a record and not notice. Without its entry,
    /// a page seems not to have changed, so its later content would pass for that at `block`.
    #[inline]
    pub(crate) fn may_miss_history(&self, block: &Block) -> bool {
        block.state.era < self.flushed.load(SeqCst) && !self.store.abilities().checksums
    }

    /// Fills in the `values` at `block` of the `keys` for which they are `None`.
    pub(crate) fn load(
        &self,
        block: &Block,
        keys: &[&[u8]],
        values: &mut [Option<Value>],
        fetched: Fetched,
    ) -> Result<()> {
        while values.iter().any(Option::is_none) {
            let loaded = self.try_load(block, keys, values, fetched);
            self.check_kept(block)?;
            loaded?;
        }
        Ok(())
    }

    /// Leaves a value unknown if a flush got in the way of reading it.
    fn try_load(&self, block: &Block, keys: &[&[u8]], values: &mut [Option<Value>], fetched: Fetched) -> Result<()> {
        let flushed = self.flushed.load(SeqCst);
        let unmoved = || self.flushed.load(SeqCst) == flushed && self.epoch.load(SeqCst) == block.epoch;
        // A block before the flush takes from it the values that have no history since.
        let is_old = block.state.era < flushed;
        let sees = |stamp: Stamp| if is_old { stamp.era <= flushed } else { block.sees(stamp) };
        let (mut missing_keys, mut missing_values) = (Vec::new(), Vec::new());
        for (&key, value) in keys.iter().zip(values).filter(|(_, value)| value.is_none()) {
            if is_old {
                *value = history::read(&*self.store, key, block.state.era)?
                    .or_else(|| self.cache.get(key, |versions| versions.get(sees)).filter(|_| unmoved()));
            }
            if value.is_none() {
                missing_keys.push(key);
                missing_values.push(value);
            }
        }
        if fetched == Fetched::Cached {
            self.misses.fetch_add(missing_keys.len() as u64, SeqCst);
        }
        let stored = self.stored(block, &missing_keys)?;
        for ((key, value), on_disk) in missing_keys.into_iter().zip(missing_values).zip(stored) {
            // Versions in memory win: the disk may have a flush that `flushed` does not tell of yet.
            let wipes = self.wipes.of(key);
            if fetched == Fetched::Cached && wipes.is_empty() {
                let read = |versions: &Versions| *value = unmoved().then(|| versions.want().get(sees));
                self.cache.edit(key, Fill { on_disk, may_cache: || unmoved() && self.wipes.of(key).is_empty(), read });
                continue;
            }
            let found = match self.cache.get(key, |versions| versions.get(sees)) {
                Some(in_memory) => in_memory,
                None if wipes.iter().copied().any(sees) => None,
                // Such a flush may have moved the page of a wiped trie to the history.
                None if on_disk.is_none() && !wipes.is_empty() => {
                    history::read(&*self.store, key, block.state.era)?.flatten()
                }
                None => on_disk,
            };
            *value = unmoved().then_some(found);
        }
        Ok(())
    }

    /// What the pages column has under `keys`, for a reader at `block`.
    pub(crate) fn stored(&self, block: &Block, keys: &[&[u8]]) -> Result<Vec<Value>> {
        let stored = match keys {
            [] => Vec::new(),
            [key] => vec![self.store.get_pinned(self.pages_column(), key)?],
            _ => self.store.get_many(self.pages_column(), keys)?,
        };
        self.check_writer_stayed(block)?;
        let parse =
            |(key, stored): (&&[u8], Option<Pinned>)| stored.map_or(Ok(None), |stored| parse_page(key, &stored));
        keys.iter().zip(stored).map(parse).collect()
    }

    /// Caches the pages from `start` up to `end`, a few thousand at most, and returns where to go on.
    pub(crate) fn preload(&self, start: &[u8], end: &[u8]) -> Result<Option<DBKey>> {
        const PAGES_AT_ONCE: usize = 4096;
        let (flushed, epoch) = (self.flushed.load(SeqCst), self.epoch.load(SeqCst));
        let unmoved = || self.flushed.load(SeqCst) == flushed && self.epoch.load(SeqCst) == epoch;
        let mut entries = self.store.range(self.pages_column(), start, Some(end));
        let mut pages = Vec::with_capacity(PAGES_AT_ONCE);
        for entry in entries.by_ref().take(PAGES_AT_ONCE) {
            let (key, stored) = entry?;
            pages.push((parse_page(&key, &stored)?, key));
        }
        let fills = pages.iter().map(|(page, key)| {
            (
                &key[..],
                Fill {
                    on_disk: page.clone(),
                    may_cache: move || unmoved() && self.wipes.of(key).is_empty(),
                    read: |_: &Versions| (),
                },
            )
        });
        self.cache.edit_all(pages.len(), fills);
        Ok(entries.next().transpose()?.map(|(next, _)| next))
    }

    /// Fails if this is a follower whose writer has rewound, so that the store may name blocks of another chain.
    pub(crate) fn check_same_chain(&self, block: &Block) -> Result<()> {
        let same = self.role == Role::Writer || Summary::load(&*self.store)?.is_some_and(|s| s.epoch == block.epoch);
        if same { Ok(()) } else { Err(Error::Stale) }
    }

    /// Fails if the writer has changed what this follower has just read from the store.
    fn check_writer_stayed(&self, block: &Block) -> Result<()> {
        if self.role == Role::Writer {
            return Ok(());
        }
        let (flushed, era) = (self.flushed.load(SeqCst), block.state.era);
        let stayed = self.flush_marker().map(|marker| marker.era == flushed);
        match Summary::load(&*self.store)?.filter(|summary| summary.epoch == block.epoch) {
            Some(Summary { earliest, .. }) if era < flushed.min(earliest) => Err(Error::Pruned { era, earliest }),
            Some(_) if stayed? => Ok(()),
            _ => Err(Error::Stale),
        }
    }
}

/// The value that the pages column has under `key`.
pub(crate) fn parse_page(key: &[u8], stored: &[u8]) -> Result<Value> {
    parse_stored("the page", key, stored, |body| value_of(body.0).map(Some))
}

/// Caches a value from disk unless a flush, a rewind or a wipe may have outdated it, and reads what is then there.
struct Fill<U, R> {
    on_disk: Value,
    may_cache: U,
    read: R,
}

impl<U: Fn() -> bool, R: FnOnce(&Versions)> Edit for Fill<U, R> {
    fn flushed(&self) -> Option<Value> {
        (self.may_cache)().then(|| self.on_disk.clone())
    }

    fn apply(self, versions: &mut Versions) {
        (self.read)(versions);
    }
}
