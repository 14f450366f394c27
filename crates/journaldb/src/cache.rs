//! One map that is at once the layers of recent blocks, the write buffer and the read cache.
//!
//! A value with unflushed versions is pinned. The others are evicted by a clock when memory is short.
//! So a key that is not here has the same value at every block since the last flush: the one on disk.

use crate::key::{Key, Value};
use crate::versions::Versions;
use crossbeam_utils::CachePadded;
use erastate_clock::ClockTable;
use hashbrown::DefaultHashBuilder;
use parking_lot::RwLock;
use prefetch_index::prefetch_index;
use smallvec::SmallVec;
use std::hash::BuildHasher;
use std::slice;

/// Few, because a batch of reads locks them all.
const SHARDS: usize = 16;
/// How many keys are found, and their memory asked for, before the first is used.
const LOOK_AHEAD: usize = 32;
/// One part in this many of the budget stays with flushed values, however much is pinned.
const FLUSHED_SHARE: usize = 8;
const FREED_IN_BACKGROUND: usize = 64 << 20;

pub(crate) struct Cache {
    shards: Box<[CachePadded<RwLock<Shard>>]>,
    hasher: DefaultHashBuilder,
}

struct Shard {
    table: ClockTable<Entry>,
    budget: usize,
    usage: Usage,
}

struct Entry {
    key: Key,
    versions: Versions,
}

/// Bytes of memory.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Usage {
    pub(crate) pinned: usize,
    pub(crate) flushed: usize,
    tables: usize,
}

impl Usage {
    pub(crate) fn total(self) -> usize {
        self.pinned + self.flushed + self.tables
    }

    #[inline]
    fn share_of(&mut self, versions: &Versions) -> &mut usize {
        if versions.is_flushed() { &mut self.flushed } else { &mut self.pinned }
    }

    #[inline]
    fn add(&mut self, versions: &Versions) {
        *self.share_of(versions) += versions.heap_bytes();
    }

    #[inline]
    fn remove(&mut self, versions: &Versions) {
        *self.share_of(versions) -= versions.heap_bytes();
    }
}

impl Cache {
    pub(crate) fn new(budget: usize) -> Self {
        let shard = || Shard { table: ClockTable::default(), budget: budget / SHARDS, usage: Usage::default() };
        Self {
            shards: (0..SHARDS).map(|_| CachePadded::new(RwLock::new(shard()))).collect(),
            hasher: Default::default(),
        }
    }

    /// What `read` makes of the key's versions, if they are here.
    #[inline]
    pub(crate) fn get<T>(&self, key: &[u8], read: impl FnOnce(&Versions) -> T) -> Option<T> {
        let hash = self.hasher.hash_one(key);
        let shard = self.shards[shard_of(hash)].read();
        shard.table.prefetch(hash);
        let entry = shard.find(hash, key)?;
        entry.versions.warm_for_get();
        Some(read(entry.versions.want()))
    }

    /// Shows `read` the position and versions of each of `keys` that is here, after `warm` has seen them all.
    ///
    /// Taking a lock waits for all earlier reads of memory, so this takes its locks first and lets the reads overlap.
    pub(crate) fn get_many<K: AsRef<[u8]>>(
        &self,
        keys: &[K],
        warm: impl Fn(&Versions),
        mut read: impl FnMut(usize, &Versions),
    ) {
        let hashes: Vec<_> = keys.iter().map(|key| self.hasher.hash_one(key.as_ref())).collect();
        let needed = hashes.iter().fold(0u32, |needed, &hash| needed | 1 << shard_of(hash));
        // In ascending order, and no writer holds two.
        let shards: [_; SHARDS] = std::array::from_fn(|at| (needed >> at & 1 == 1).then(|| self.shards[at].read()));
        hashes.iter().for_each(|&hash| shards[shard_of(hash)].iter().for_each(|shard| shard.warm_entry(hash)));
        let find = |(key, &hash): (&K, _)| shards[shard_of(hash)].as_ref()?.find(hash, key.as_ref());
        let entries: Vec<_> = keys.iter().zip(&hashes).map(find).collect();
        entries.iter().flatten().for_each(|entry| warm(&entry.versions));
        for (position, entry) in entries.into_iter().enumerate() {
            entry.inspect(|entry| read(position, &entry.versions));
        }
    }

    /// Changes the key's versions under its lock.
    pub(crate) fn edit(&self, key: &[u8], edit: impl Edit) {
        let hash = self.hasher.hash_one(key);
        self.shards[shard_of(hash)].write().edit(&self.hasher, hash, key, edit);
    }

    /// Applies about `count` edits, a shard at a time.
    pub(crate) fn edit_all<'a, E: Edit>(&self, count: usize, edits: impl Iterator<Item = (&'a [u8], E)>) {
        for group in self.by_shard(count, edits.map(|(key, edit)| (key, (key, edit)))) {
            self.edit_shard(group.into_iter().map(|(hash, (key, edit))| (hash, key, edit)));
        }
    }

    /// Groups about `count` items by the shard of their keys, and gives each the hash of its key.
    pub(crate) fn by_shard<'a, T>(
        &self,
        count: usize,
        items: impl Iterator<Item = (&'a [u8], T)>,
    ) -> Vec<Vec<(u64, T)>> {
        let mut groups: Vec<_> = (0..SHARDS).map(|_| Vec::with_capacity(count * 9 / 8 / SHARDS)).collect();
        for (key, item) in items {
            let hash = self.hasher.hash_one(key);
            groups[shard_of(hash)].push((hash, item));
        }
        groups.retain(|group| !group.is_empty());
        groups
    }

    /// Applies one group of [`by_shard`](Self::by_shard). Groups can be applied in any order, and in parallel.
    pub(crate) fn edit_shard<'a, E: Edit>(&self, mut edits: impl Iterator<Item = (u64, &'a [u8], E)>) {
        let mut next = Vec::with_capacity(LOOK_AHEAD);
        loop {
            next.extend(edits.by_ref().take(LOOK_AHEAD));
            let Some(&(first_hash, ..)) = next.first() else { return };
            let shard = &mut *self.shards[shard_of(first_hash)].write();
            next.iter().for_each(|&(hash, ..)| shard.warm_entry(hash));
            let found: SmallVec<[_; LOOK_AHEAD]> =
                next.iter().filter_map(|(hash, key, edit)| Some((shard.find(*hash, key)?, edit))).collect();
            found.into_iter().for_each(|(entry, edit)| edit.warm(&entry.versions));
            next.drain(..).for_each(|(hash, key, edit)| shard.edit(&self.hasher, hash, key, edit));
        }
    }

    /// The keys with unflushed versions.
    pub(crate) fn pinned_keys(&self) -> Vec<Key> {
        let mut keys = Vec::new();
        for shard in &self.shards {
            let shard = shard.read();
            let pinned = shard.table.iter().filter(|entry| !entry.versions.is_flushed());
            keys.extend(pinned.map(|entry| Key::from_slice(&entry.key)));
        }
        keys
    }

    /// Evicts the flushed values whose keys `pick` accepts, as the clock may at any time.
    pub(crate) fn evict_where(&self, pick: impl Fn(&[u8]) -> bool) {
        for shard in &self.shards {
            let Shard { table, usage, .. } = &mut *shard.write();
            let evicted = table.extract_if(|entry| entry.versions.is_flushed() && pick(&entry.key));
            evicted.for_each(|entry| usage.remove(&entry.versions));
        }
    }

    pub(crate) fn clear(&self) {
        for shard in &self.shards {
            let shard = &mut *shard.write();
            (shard.table, shard.usage) = Default::default();
        }
    }

    pub(crate) fn usage(&self) -> Usage {
        self.shards.iter().map(|shard| shard.read().usage).fold(Usage::default(), |sum, usage| Usage {
            pinned: sum.pinned + usage.pinned,
            flushed: sum.flushed + usage.flushed,
            tables: sum.tables + usage.tables,
        })
    }
}

impl Drop for Cache {
    /// Freeing millions of pages takes up to a second, which closing need not wait for.
    fn drop(&mut self) {
        if self.usage().total() > FREED_IN_BACKGROUND {
            let shards = std::mem::take(&mut self.shards);
            drop(std::thread::Builder::new().spawn(move || drop(shards)));
        }
    }
}

#[inline]
fn shard_of(hash: u64) -> usize {
    erastate_clock::shard_of(hash, SHARDS)
}

/// A change to one key's versions.
pub(crate) trait Edit {
    /// The value to start from if the key is not in the cache; `None` to do nothing then.
    fn flushed(&self) -> Option<Value> {
        None
    }

    /// Asks the processor for the memory that `apply` will need.
    fn warm(&self, versions: &Versions) {
        versions.warm_log();
    }

    fn apply(self, versions: &mut Versions);
}

impl Shard {
    /// Asks the processor for the entry that probably has this hash. Unlike finding it, this does not wait for it.
    #[inline]
    fn warm_entry(&self, hash: u64) {
        if let Some(entry) = self.table.iter_hash(hash).next() {
            prefetch_index(slice::from_ref(&entry.key), 0);
            prefetch_index(slice::from_ref(&entry.versions), 0);
            prefetch_index(slice::from_ref(entry), 1);
        }
    }

    #[inline]
    fn find(&self, hash: u64, key: &[u8]) -> Option<&Entry> {
        self.table.find(hash, |entry| entry.key[..] == *key)
    }

    #[inline]
    fn edit(&mut self, hasher: &DefaultHashBuilder, hash: u64, key: &[u8], edit: impl Edit) {
        let mut found = match self.table.find_entry(hash, |entry| entry.key[..] == *key) {
            Ok(found) => {
                self.usage.remove(&found.get().versions);
                found
            }
            Err(_) => {
                let Some(versions) = edit.flushed().map(Versions::flushed) else { return };
                self.table.insert(hash, Entry { key: Key::from_slice(key), versions }, |entry| {
                    hasher.hash_one(&entry.key[..])
                })
            }
        };
        edit.apply(&mut found.get_mut().versions);
        // With no budget, the clock would search the whole table for the one value that it may evict.
        if found.get().versions.is_void() || (self.budget == 0 && found.get().versions.is_flushed()) {
            found.remove();
        } else {
            self.usage.add(&found.get().versions);
        }
        self.usage.tables = self.table.allocation_size();
        self.evict();
    }

    #[inline]
    fn evict(&mut self) {
        let allowed =
            self.budget.saturating_sub(self.usage.pinned + self.usage.tables).max(self.budget / FLUSHED_SHARE);
        while self.usage.flushed > allowed {
            let may_go =
                |entry: &mut Entry| entry.versions.is_flushed() && !std::mem::take(entry.versions.wanted.get_mut());
            self.usage.remove(&self.table.evict(may_go).versions);
        }
    }
}
