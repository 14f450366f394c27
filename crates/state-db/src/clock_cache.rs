//! A map of fixed-size entries that evicts the least recently used, as a clock approximates them.

use crate::stats::Tally;
use crate::sync::Mutex;
use crossbeam_utils::CachePadded;
use erastate_clock::ClockTable;
use hashbrown::DefaultHashBuilder;
use rayon::prelude::*;
use std::hash::{BuildHasher, Hash};

/// There are up to twice as many, so that tables whose sizes are powers of two fill any budget.
const MIN_SHARDS: usize = 32;
const MIN_BUCKETS: usize = 16;
/// Fewer entries than this are not worth waking another thread for.
pub(crate) const ENTRIES_PER_THREAD: usize = 512;

/// Cut into shards, so that threads do not queue behind one lock.
pub(crate) struct ClockCache<K, V> {
    shards: Box<[LockedShard<K, V>]>,
    shard_entries: usize,
    hasher: DefaultHashBuilder,
}

type LockedShard<K, V> = CachePadded<Mutex<Shard<K, V>>>;

struct Shard<K, V> {
    table: ClockTable<Entry<K, V>>,
    tally: Tally,
}

struct Entry<K, V> {
    key: K,
    value: V,
    /// Whether it was used again since it came, or since the hand last passed.
    wanted: bool,
}

impl<K: Hash + Eq + Send, V: Send> ClockCache<K, V> {
    pub(crate) fn new(budget: usize) -> Self {
        let all_buckets = budget / (size_of::<Entry<K, V>>() + 1);
        let buckets = 1 << (all_buckets / MIN_SHARDS).max(MIN_BUCKETS).ilog2();
        let shard = |_| CachePadded::new(Mutex::new(Shard { table: ClockTable::default(), tally: Tally::default() }));
        let shard_entries = if all_buckets < buckets { 0 } else { buckets * 5 / 8 };
        let shards = (0..(all_buckets / buckets).max(1)).map(shard).collect();
        Self { shards, shard_entries, hasher: DefaultHashBuilder::default() }
    }

    /// What `accept` makes of the key's value. If it makes nothing, that is a miss.
    #[inline]
    pub(crate) fn get<T>(&self, key: &K, accept: impl FnOnce(&V) -> Option<T>) -> Option<T> {
        let hash = self.hasher.hash_one(key);
        let Shard { table, tally } = &mut *self.shards[self.shard_of(hash)].lock();
        table.prefetch(hash);
        tally.count(table.find_mut(hash, |entry| entry.key == *key).and_then(|entry| {
            entry.wanted = true;
            accept(&entry.value)
        }))
    }

    /// Inserts `entries` in their order, locking each shard once.
    pub(crate) fn extend(&self, entries: impl Iterator<Item = (K, V)>) {
        let per_shard = entries.size_hint().0 / self.shards.len();
        let mut groups: Vec<_> = self.shards.iter().map(|_| Vec::with_capacity(per_shard * 5 / 4)).collect();
        for (key, value) in entries.filter(|_| self.shard_entries > 0) {
            let hash = self.hasher.hash_one(&key);
            groups[self.shard_of(hash)].push((hash, Entry { key, value, wanted: false }));
        }
        let groups = groups.into_par_iter().zip(&self.shards).with_min_len(ENTRIES_PER_THREAD / (per_shard + 1) + 1);
        groups.filter(|(group, _)| !group.is_empty()).for_each(|(group, shard)| {
            let shard = &mut *shard.lock();
            group.into_iter().for_each(|(hash, entry)| self.insert(shard, hash, entry));
        });
    }

    #[inline]
    fn insert(&self, Shard { table, .. }: &mut Shard<K, V>, hash: u64, new: Entry<K, V>) {
        if let Some(entry) = table.find_mut(hash, |entry| entry.key == new.key) {
            entry.value = new.value;
            return;
        }
        if table.len() == self.shard_entries {
            table.evict(|entry| !std::mem::take(&mut entry.wanted));
        }
        table.insert(hash, new, |entry| self.hasher.hash_one(&entry.key));
    }

    pub(crate) fn remove(&self, key: &K) {
        let hash = self.hasher.hash_one(key);
        if let Ok(found) = self.shards[self.shard_of(hash)].lock().table.find_entry(hash, |entry| entry.key == *key) {
            found.remove();
        }
    }

    pub(crate) fn clear(&self) {
        self.shards.iter().for_each(|shard| shard.lock().table = ClockTable::default());
    }

    pub(crate) fn tally(&self) -> Tally {
        let of = |shard: &Shard<K, V>| Tally { bytes: shard.table.allocation_size(), ..shard.tally };
        self.shards.iter().map(|shard| of(&shard.lock())).sum()
    }

    #[inline]
    fn shard_of(&self, hash: u64) -> usize {
        erastate_clock::shard_of(hash, self.shards.len())
    }
}
