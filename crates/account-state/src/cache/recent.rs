//! A map that keeps its most recently used entries.

use alloy_primitives::map::DefaultHashBuilder;
use indexmap::IndexMap;
use std::hash::Hash;

/// A full map evicts this part of its entries at once, so that an insertion takes constant time on average.
const EVICTED_PART: usize = 8;

/// Most states live for one block and never fill their maps. So an entry has only the time of its last use, where a
/// linked list would cost an allocation for each entry and scattered writes for each hit.
pub(crate) struct Recent<K, V> {
    /// They lie in the order of their arrival, so filling the map writes no memory at random.
    entries: IndexMap<K, Entry<V>, DefaultHashBuilder>,
    limit: usize,
    /// Counts uses, so no two entries have the same time.
    now: u64,
}

struct Entry<V> {
    value: V,
    last_used: u64,
}

impl<K: Hash + Eq, V: Copy> Recent<K, V> {
    pub(crate) fn new(limit: usize) -> Self {
        Self { entries: IndexMap::default(), limit: limit.max(1), now: 0 }
    }

    #[inline]
    pub(crate) fn get(&mut self, key: &K) -> Option<V> {
        let entry = self.entries.get_mut(key)?;
        self.now += 1;
        entry.last_used = self.now;
        Some(entry.value)
    }

    #[inline]
    pub(crate) fn insert(&mut self, key: K, value: V) {
        let len = self.entries.len();
        if len >= self.limit && !self.entries.contains_key(&key) {
            self.evict();
        } else if len == self.entries.capacity() {
            // Every block starts with an empty map, so it grows in few steps.
            self.reserve(len * 7);
        }
        self.now += 1;
        self.entries.insert(key, Entry { value, last_used: self.now });
    }

    /// Makes room for `more` entries, as far as the limit allows.
    pub(crate) fn reserve(&mut self, more: usize) {
        self.entries.reserve(more.min(self.limit - self.entries.len()));
    }

    pub(crate) fn retain(&mut self, keep: impl Fn(&K) -> bool) {
        self.entries.retain(|key, _| keep(key));
    }

    pub(crate) fn clear(&mut self) {
        self.entries.clear();
    }

    #[cold]
    fn evict(&mut self) {
        let mut times: Vec<_> = self.entries.values().map(|entry| entry.last_used).collect();
        let (_, &mut newest_evicted, _) = times.select_nth_unstable((self.limit - 1) / EVICTED_PART);
        self.entries.retain(|_, entry| entry.last_used > newest_evicted);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn holds_what_a_smaller_lru_holds_and_nothing_that_one_of_its_size_has_dropped() {
        let mut rng = fastrand::Rng::with_seed(1);
        for limit in [1, 2, 8, 9, 100] {
            let lru = |size: usize| lru::LruCache::new(size.try_into().unwrap());
            let (mut recent, mut least, mut most) = (Recent::new(limit), lru(limit - (limit - 1) / 8), lru(limit));
            for step in 0..5_000 {
                let key = rng.usize(..2 * limit);
                let found = recent.get(&key);
                assert!(least.get(&key).is_none_or(|&value| found == Some(value)));
                assert!(found.is_none_or(|value| most.get(&key) == Some(&value)));
                let value = found.filter(|_| rng.bool()).unwrap_or(step);
                (found != Some(value)).then(|| recent.insert(key, value));
                _ = (least.put(key, value), most.put(key, value));
            }
        }
    }
}
