//! A map cut into shards, so that threads do not queue behind one lock.

use crate::stats::Tally;
use crate::sync::Mutex;
use crossbeam_utils::CachePadded;
use hashbrown::DefaultHashBuilder;
use rayon::prelude::*;
use std::hash::{BuildHasher, Hash};

/// Fewer entries than this are not worth waking another thread for.
pub(crate) const ENTRIES_PER_THREAD: usize = 512;

/// Maps of the type `M`, each with the keys that hash to it.
pub(crate) struct Shards<M> {
    shards: Box<[CachePadded<Mutex<Shard<M>>>]>,
    hasher: DefaultHashBuilder,
}

struct Shard<M> {
    map: M,
    tally: Tally,
}

/// An entry that is on its way into a shard.
pub(crate) struct Arrival<'a, K, V> {
    pub(crate) hash: u64,
    pub(crate) entry: &'a (K, V),
}

impl<M: Send> Shards<M> {
    pub(crate) fn new(count: usize, empty: impl Fn() -> M) -> Self {
        let shard = |_| CachePadded::new(Mutex::new(Shard { map: empty(), tally: Tally::default() }));
        Self { shards: (0..count).map(shard).collect(), hasher: DefaultHashBuilder::default() }
    }

    #[inline]
    pub(crate) fn hash(&self, key: &impl Hash) -> u64 {
        self.hasher.hash_one(key)
    }

    /// What `find` makes of the key's shard and hash. It counts as a hit or a miss.
    #[inline]
    pub(crate) fn find<T>(&self, key: &impl Hash, find: impl FnOnce(&mut M, u64) -> Option<T>) -> Option<T> {
        let hash = self.hash(key);
        let Shard { map, tally } = &mut *self.shards[self.shard_of(hash)].lock();
        tally.count(find(map, hash))
    }

    /// Gives `edit` the key's shard and hash.
    pub(crate) fn edit(&self, key: &impl Hash, edit: impl FnOnce(&mut M, u64)) {
        let hash = self.hash(key);
        edit(&mut self.shards[self.shard_of(hash)].lock().map, hash);
    }

    /// Gives `insert` each shard with its share of `entries`, in their order. Many entries are spread over threads.
    pub(crate) fn insert_all<K: Hash + Sync, V: Sync>(
        &self,
        entries: &[&[(K, V)]],
        insert: impl Fn(&mut M, &[Arrival<K, V>]) + Sync,
    ) {
        let per_shard = entries.iter().map(|run| run.len()).sum::<usize>() / self.shards.len();
        let mut groups: Vec<_> = self.shards.iter().map(|_| Vec::with_capacity(per_shard * 5 / 4)).collect();
        for entry in entries.iter().copied().flatten() {
            let hash = self.hash(&entry.0);
            groups[self.shard_of(hash)].push(Arrival { hash, entry });
        }
        let groups = groups.par_iter().zip(&self.shards).with_min_len(ENTRIES_PER_THREAD / (per_shard + 1) + 1);
        groups.filter(|(group, _)| !group.is_empty()).for_each(|(group, shard)| insert(&mut shard.lock().map, group));
    }

    pub(crate) fn for_each(&self, edit: impl Fn(&mut M)) {
        self.shards.iter().for_each(|shard| edit(&mut shard.lock().map));
    }

    pub(crate) fn tally(&self, bytes: impl Fn(&M) -> usize) -> Tally {
        let of = |shard: &Shard<M>| Tally { bytes: bytes(&shard.map), ..shard.tally };
        self.shards.iter().map(|shard| of(&shard.lock())).sum()
    }

    #[inline]
    fn shard_of(&self, hash: u64) -> usize {
        erastate_clock::shard_of(hash, self.shards.len())
    }
}
