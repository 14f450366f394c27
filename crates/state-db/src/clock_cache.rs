//! A map of fixed-size entries that evicts the least recently used, as a clock approximates them.

use crate::shards::{Arrival, Shards};
use crate::stats::Tally;
use erastate_clock::ClockTable;
use std::hash::Hash;

/// There are up to twice as many, so that tables whose sizes are powers of two fill any budget.
const MIN_SHARDS: usize = 32;
const MIN_BUCKETS: usize = 16;

pub(crate) struct ClockCache<K, V> {
    shards: Shards<ClockTable<Entry<K, V>>>,
    shard_entries: usize,
}

struct Entry<K, V> {
    key: K,
    value: V,
    /// Whether it was used again since it came, or since the hand last passed.
    wanted: bool,
}

impl<K: Copy + Hash + Eq + Send + Sync, V: Send> ClockCache<K, V> {
    pub(crate) fn new(budget: usize) -> Self {
        let all_buckets = budget / (size_of::<Entry<K, V>>() + 1);
        let buckets = 1 << (all_buckets / MIN_SHARDS).max(MIN_BUCKETS).ilog2();
        let shard_entries = if all_buckets < buckets { 0 } else { buckets * 5 / 8 };
        Self { shards: Shards::new((all_buckets / buckets).max(1), ClockTable::default), shard_entries }
    }

    /// What `accept` makes of the key's value. If it makes nothing, that is a miss.
    #[inline]
    pub(crate) fn get<T>(&self, key: &K, accept: impl FnOnce(&V) -> Option<T>) -> Option<T> {
        self.shards.find(key, |table, hash| {
            table.prefetch(hash);
            let entry = table.find_mut(hash, |entry| entry.key == *key)?;
            entry.wanted = true;
            accept(&entry.value)
        })
    }

    /// Inserts what `value_of` makes of `entries`, in their order.
    pub(crate) fn extend<T: Sync>(&self, entries: &[&[(K, T)]], value_of: impl Fn(&(K, T)) -> V + Sync) {
        if self.shard_entries > 0 {
            self.shards.insert_all(entries, |table, arrivals| {
                arrivals.iter().for_each(|arrival| table.prefetch(arrival.hash));
                for &Arrival { hash, entry } in arrivals {
                    self.insert(table, hash, Entry { key: entry.0, value: value_of(entry), wanted: false });
                }
            });
        }
    }

    #[inline]
    fn insert(&self, table: &mut ClockTable<Entry<K, V>>, hash: u64, new: Entry<K, V>) {
        if let Some(entry) = table.find_mut(hash, |entry| entry.key == new.key) {
            entry.value = new.value;
            return;
        }
        if table.len() == self.shard_entries {
            table.evict(|entry| !std::mem::take(&mut entry.wanted));
        }
        table.insert(hash, new, |entry| self.shards.hash(&entry.key));
    }

    pub(crate) fn remove(&self, key: &K) {
        self.shards
            .edit(key, |table, hash| _ = table.find_entry(hash, |entry| entry.key == *key).map(|found| found.remove()));
    }

    pub(crate) fn clear(&self) {
        self.shards.for_each(|table| *table = ClockTable::default());
    }

    pub(crate) fn tally(&self) -> Tally {
        self.shards.tally(|table| table.allocation_size())
    }
}
