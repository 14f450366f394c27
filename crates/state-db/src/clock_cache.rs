//! A map of fixed-size entries that evicts the least recently used, as a clock approximates them.
//!
//! Entries lie in the hash table itself. A linked list would give the exact order, but each hit would
//! then wait for memory five times and not twice, and cost more than the read that it spares.

use crate::stats::Tally;
use crate::sync::Mutex;
use hashbrown::{DefaultHashBuilder, HashTable};
use prefetch_index::prefetch_index;
use rayon::prelude::*;
use std::hash::{BuildHasher, Hash};

/// There are up to twice as many, so that tables whose sizes are powers of two fill any budget.
const MIN_SHARDS: usize = 32;
const MIN_BUCKETS: usize = 16;
/// The hand skips ahead, since emptying a table in order would crowd the part that it has yet to reach.
/// The stride is odd, so it still visits every bucket.
const HAND_STRIDE: usize = 17;
/// Fewer entries than this are not worth waking another thread for.
pub(crate) const ENTRIES_PER_THREAD: usize = 512;

/// Cut into shards, so that threads do not queue behind one lock.
pub(crate) struct ClockCache<K, V> {
    shards: Box<[Aligned<K, V>]>,
    shard_entries: usize,
    hasher: DefaultHashBuilder,
}

/// Keeps each lock in a cache line of its own.
#[repr(align(128))]
struct Aligned<K, V>(Mutex<Shard<K, V>>);

struct Shard<K, V> {
    table: HashTable<Entry<K, V>>,
    /// The bucket that eviction looks at next.
    hand: usize,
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
        let shard = |_| Aligned(Mutex::new(Shard { table: HashTable::new(), hand: 0, tally: Tally::default() }));
        let shard_entries = if all_buckets < buckets { 0 } else { buckets * 5 / 8 };
        let shards = (0..(all_buckets / buckets).max(1)).map(shard).collect();
        Self { shards, shard_entries, hasher: DefaultHashBuilder::default() }
    }

    /// What `accept` makes of the key's value. If it makes nothing, that is a miss.
    #[inline]
    pub(crate) fn get<T>(&self, key: &K, accept: impl FnOnce(&V) -> Option<T>) -> Option<T> {
        let hash = self.hasher.hash_one(key);
        let Shard { table, tally, .. } = &mut *self.shards[self.shard_of(hash)].0.lock();
        // An entry mostly lies at or beside the bucket that its hash names. Asking for it now overlaps the
        // wait for it with the wait for the table's control bytes.
        if let Some(entry) = table.get_bucket(hash as usize & (table.num_buckets() - 1)) {
            [usize::MAX, 0, 1].into_iter().for_each(|neighbour| prefetch_index(std::slice::from_ref(entry), neighbour));
        }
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
        groups.filter(|(group, _)| !group.is_empty()).for_each(|(group, Aligned(shard))| {
            let shard = &mut *shard.lock();
            group.into_iter().for_each(|(hash, entry)| self.insert(shard, hash, entry));
        });
    }

    #[inline]
    fn insert(&self, Shard { table, hand, .. }: &mut Shard<K, V>, hash: u64, new: Entry<K, V>) {
        if let Some(entry) = table.find_mut(hash, |entry| entry.key == new.key) {
            entry.value = new.value;
            return;
        }
        let rehash = |entry: &Entry<K, V>| self.hasher.hash_one(&entry.key);
        while table.len() >= self.shard_entries {
            *hand = (*hand + HAND_STRIDE) & (table.num_buckets() - 1);
            if let Ok(mut found) = table.get_bucket_entry(*hand)
                && !std::mem::take(&mut found.get_mut().wanted)
            {
                found.remove();
            }
        }
        // A table that removals have filled with marks would double. Rebuilt, it keeps its size.
        if table.len() == table.capacity() && table.num_buckets() > self.shard_entries {
            let marked = std::mem::replace(table, HashTable::with_capacity(self.shard_entries));
            marked.into_iter().for_each(|entry| _ = table.insert_unique(rehash(&entry), entry, rehash));
        }
        table.insert_unique(hash, new, rehash);
    }

    pub(crate) fn remove(&self, key: &K) {
        let hash = self.hasher.hash_one(key);
        if let Ok(found) = self.shards[self.shard_of(hash)].0.lock().table.find_entry(hash, |entry| entry.key == *key) {
            found.remove();
        }
    }

    pub(crate) fn clear(&self) {
        self.shards.iter().for_each(|Aligned(shard)| shard.lock().table = HashTable::new());
    }

    pub(crate) fn tally(&self) -> Tally {
        let of = |shard: &Shard<K, V>| Tally { bytes: shard.table.allocation_size(), ..shard.tally };
        self.shards.iter().map(|Aligned(shard)| of(&shard.lock())).sum()
    }

    /// The table picks buckets by the low bits and tags by the top seven, so shards take bits between.
    #[inline]
    fn shard_of(&self, hash: u64) -> usize {
        (usize::from((hash >> 40) as u16) * self.shards.len()) >> 16
    }
}
