//! One map that is at once the layers of recent blocks, the write buffer and the read cache.
//!
//! A value with unflushed versions is pinned. The others are evicted by a clock when memory is short.
//! So a key that is not here has the same value at every block since the last flush: the one on disk.

use crate::key::{Key, Value};
use crate::versions::Versions;
use hashbrown::{DefaultHashBuilder, HashTable};
use parking_lot::RwLock;
use std::hash::BuildHasher;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

const SHARDS: usize = 256;
/// One part in this many of the budget stays with flushed values, however much is pinned.
const FLUSHED_SHARE: usize = 8;

pub(crate) struct Cache {
    shards: Box<[Aligned]>,
    hasher: DefaultHashBuilder,
}

/// Keeps each lock in a cache line of its own.
#[repr(align(128))]
struct Aligned(RwLock<Shard>);

struct Shard {
    table: HashTable<Entry>,
    budget: usize,
    usage: Usage,
    /// The bucket that eviction looks at next.
    hand: usize,
}

struct Entry {
    key: Key,
    versions: Versions,
    /// Whether it was read since the hand last passed.
    wanted: AtomicBool,
}

/// Bytes of memory.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Usage {
    pub(crate) pinned: usize,
    pub(crate) flushed: usize,
}

impl Usage {
    #[inline]
    fn share_of(&mut self, versions: &Versions) -> &mut usize {
        if versions.is_flushed() { &mut self.flushed } else { &mut self.pinned }
    }

    #[inline]
    fn add(&mut self, versions: &Versions) {
        *self.share_of(versions) += Self::cost(versions);
    }

    #[inline]
    fn remove(&mut self, versions: &Versions) {
        *self.share_of(versions) -= Self::cost(versions);
    }

    /// A table is about half full, on average.
    #[inline]
    fn cost(versions: &Versions) -> usize {
        2 * size_of::<Entry>() + versions.heap_bytes()
    }
}

impl Cache {
    pub(crate) fn new(budget: usize) -> Self {
        let shard = || Shard { table: HashTable::new(), budget: budget / SHARDS, usage: Usage::default(), hand: 0 };
        Self { shards: (0..SHARDS).map(|_| Aligned(RwLock::new(shard()))).collect(), hasher: Default::default() }
    }

    /// What `read` makes of the key's versions, if they are here.
    #[inline]
    pub(crate) fn get(&self, key: &[u8], read: impl FnOnce(&Versions) -> Value) -> Option<Value> {
        let hash = self.hasher.hash_one(key);
        let shard = self.shard(hash).read();
        let entry = shard.table.find(hash, |entry| entry.key[..] == *key)?;
        if !entry.wanted.load(Relaxed) {
            entry.wanted.store(true, Relaxed);
        }
        Some(read(&entry.versions))
    }

    /// Changes the key's versions under its lock. If they are not here, they start with the value
    /// that `flushed` gives; if that gives none, nothing is done.
    #[inline]
    pub(crate) fn edit<T>(
        &self,
        key: &[u8],
        flushed: impl FnOnce() -> Option<Value>,
        edit: impl FnOnce(&mut Versions) -> T,
    ) -> Option<T> {
        let hash = self.hasher.hash_one(key);
        let shard = &mut *self.shard(hash).write();
        let mut found = match shard.table.find_entry(hash, |entry| entry.key[..] == *key) {
            Ok(found) => {
                shard.usage.remove(&found.get().versions);
                found
            }
            Err(absent) => {
                let versions = Versions::flushed(flushed()?);
                let entry = Entry { key: Key::from_slice(key), versions, wanted: AtomicBool::new(true) };
                absent.into_table().insert_unique(hash, entry, |entry| self.hasher.hash_one(&entry.key[..]))
            }
        };
        let result = edit(&mut found.get_mut().versions);
        if found.get().versions.is_void() {
            found.remove();
        } else {
            shard.usage.add(&found.get().versions);
        }
        shard.evict();
        Some(result)
    }

    /// Shows `visit` every value with unflushed versions, locking one shard at a time.
    pub(crate) fn for_each_pinned(&self, mut visit: impl FnMut(&Key, &Versions)) {
        for Aligned(shard) in &self.shards {
            let shard = shard.read();
            shard.table.iter().filter(|entry| !entry.versions.is_flushed()).for_each(|e| visit(&e.key, &e.versions));
        }
    }

    /// Forgets what a flush of `era` has made needless.
    pub(crate) fn trim(&self, era: u64) {
        for Aligned(shard) in &self.shards {
            let Shard { table, usage, .. } = &mut *shard.write();
            table.retain(|Entry { versions, .. }| {
                if !versions.is_flushed() {
                    usage.remove(versions);
                    versions.trim(era);
                    if versions.is_void() {
                        return false;
                    }
                    usage.add(versions);
                }
                true
            });
        }
    }

    pub(crate) fn clear(&self) {
        for Aligned(shard) in &self.shards {
            let shard = &mut *shard.write();
            (shard.table, shard.usage) = Default::default();
        }
    }

    pub(crate) fn usage(&self) -> Usage {
        self.shards.iter().map(|Aligned(shard)| shard.read().usage).fold(Usage::default(), |sum, usage| Usage {
            pinned: sum.pinned + usage.pinned,
            flushed: sum.flushed + usage.flushed,
        })
    }

    /// The table picks buckets by the low bits and tags by the top seven, so shards take bits between.
    #[inline]
    fn shard(&self, hash: u64) -> &RwLock<Shard> {
        &self.shards[(hash >> 40) as usize % SHARDS].0
    }
}

impl Shard {
    #[inline]
    fn evict(&mut self) {
        let allowed = self.budget.saturating_sub(self.usage.pinned).max(self.budget / FLUSHED_SHARE);
        while self.usage.flushed > allowed {
            self.hand = (self.hand + 1) & (self.table.num_buckets() - 1);
            if let Ok(mut found) = self.table.get_bucket_entry(self.hand)
                && found.get().versions.is_flushed()
                && !std::mem::take(found.get_mut().wanted.get_mut())
            {
                self.usage.remove(&found.remove().0.versions);
            }
        }
    }
}
