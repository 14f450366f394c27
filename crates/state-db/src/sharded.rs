//! An LRU map with a byte budget, cut into shards so that threads do not queue behind one lock.

use alloy_primitives::map::DefaultHashBuilder;
use lru::LruCache;
use parking_lot::Mutex;
use std::hash::{BuildHasher, Hash};

const MAX_SHARDS: usize = 64;
/// A shard must be able to hold the largest contract several times over.
const MIN_SHARD_BYTES: usize = 128 << 10;

/// A value that may own memory.
pub(crate) trait Weigh: Clone {
    fn heap_bytes(&self) -> usize {
        0
    }
}

pub(crate) struct ShardedLru<K, V> {
    shards: Box<[Aligned<K, V>]>,
    shard_budget: usize,
    hasher: DefaultHashBuilder,
}

/// Keeps each lock in a cache line of its own.
#[repr(align(128))]
struct Aligned<K, V>(Mutex<Shard<K, V>>);

struct Shard<K, V> {
    entries: LruCache<K, V>,
    tally: Tally,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    pub(crate) bytes: usize,
    pub(crate) hits: u64,
    pub(crate) misses: u64,
}

impl<K: Hash + Eq, V: Weigh> ShardedLru<K, V> {
    pub(crate) fn new(budget: usize) -> Self {
        let count = (budget / MIN_SHARD_BYTES).clamp(1, MAX_SHARDS);
        let shard = |_| Aligned(Mutex::new(Shard { entries: LruCache::unbounded(), tally: Tally::default() }));
        Self { shards: (0..count).map(shard).collect(), shard_budget: budget / count, hasher: Default::default() }
    }

    /// What `accept` makes of the key's value. If it makes nothing, that is a miss.
    #[inline]
    pub(crate) fn get<T>(&self, key: &K, accept: impl FnOnce(&V) -> Option<T>) -> Option<T> {
        let Shard { entries, tally } = &mut *self.shard(key).lock();
        let found = entries.get(key).and_then(accept);
        *if found.is_some() { &mut tally.hits } else { &mut tally.misses } += 1;
        found
    }

    #[inline]
    pub(crate) fn insert(&self, key: K, value: V) {
        let Shard { entries, tally } = &mut *self.shard(&key).lock();
        tally.bytes += Self::weight(&value);
        tally.bytes -= entries.put(key, value).map_or(0, |old| Self::weight(&old));
        while tally.bytes > self.shard_budget
            && let Some((_, oldest)) = entries.pop_lru()
        {
            tally.bytes -= Self::weight(&oldest);
        }
    }

    pub(crate) fn remove(&self, key: &K) {
        let Shard { entries, tally } = &mut *self.shard(key).lock();
        tally.bytes -= entries.pop(key).map_or(0, |old| Self::weight(&old));
    }

    pub(crate) fn clear(&self) {
        for Aligned(shard) in &self.shards {
            let shard = &mut *shard.lock();
            (shard.entries, shard.tally.bytes) = (LruCache::unbounded(), 0);
        }
    }

    pub(crate) fn tally(&self) -> Tally {
        self.shards.iter().map(|Aligned(shard)| shard.lock().tally).fold(Tally::default(), |sum, shard| Tally {
            bytes: sum.bytes + shard.bytes,
            hits: sum.hits + shard.hits,
            misses: sum.misses + shard.misses,
        })
    }

    /// A node with two links, and a table slot of two pointers and a tag. Under churn, a table is
    /// between a fifth and seven eighths full.
    fn weight(value: &V) -> usize {
        const LINKS: usize = 2 * size_of::<usize>();
        size_of::<(K, V)>() + LINKS + (LINKS + 1) * 11 / 4 + value.heap_bytes()
    }

    #[inline]
    fn shard(&self, key: &K) -> &Mutex<Shard<K, V>> {
        &self.shards[((self.hasher.hash_one(key) >> 32) * self.shards.len() as u64 >> 32) as usize].0
    }
}
