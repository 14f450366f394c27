//! Code by hash, with a byte budget. It never changes under its hash, so any handle may use this.

use crate::stats::Tally;
use alloy_primitives::{B256, Bytes};
use lru::LruCache;
use parking_lot::Mutex;

const MAX_SHARDS: usize = 16;
/// A shard must be able to hold the largest contract several times over.
const MIN_SHARD_BYTES: usize = 256 << 10;
/// Beside the code: a list node, a share of the table, and the reference count of shared bytes.
const ENTRY_BYTES: usize = size_of::<(B256, Bytes)>() + 88;

pub(crate) struct CodeCache {
    shards: Box<[Mutex<Shard>]>,
    shard_budget: usize,
}

struct Shard {
    entries: LruCache<B256, Bytes>,
    tally: Tally,
}

impl CodeCache {
    pub(crate) fn new(budget: usize) -> Self {
        let count = (budget / MIN_SHARD_BYTES).clamp(1, MAX_SHARDS);
        let shard = |_| Mutex::new(Shard { entries: LruCache::unbounded(), tally: Tally::default() });
        Self { shards: (0..count).map(shard).collect(), shard_budget: budget / count }
    }

    pub(crate) fn get(&self, hash: B256) -> Option<Bytes> {
        let Shard { entries, tally } = &mut *self.shard(hash).lock();
        tally.count(entries.get(&hash).cloned())
    }

    pub(crate) fn insert(&self, hash: B256, code: Bytes) {
        let Shard { entries, tally } = &mut *self.shard(hash).lock();
        tally.bytes += ENTRY_BYTES + code.len();
        tally.bytes -= entries.put(hash, code).map_or(0, |old| ENTRY_BYTES + old.len());
        while tally.bytes > self.shard_budget
            && let Some((_, oldest)) = entries.pop_lru()
        {
            tally.bytes -= ENTRY_BYTES + oldest.len();
        }
    }

    pub(crate) fn tally(&self) -> Tally {
        self.shards.iter().map(|shard| shard.lock().tally).sum()
    }

    fn shard(&self, hash: B256) -> &Mutex<Shard> {
        &self.shards[usize::from(hash[0]) % self.shards.len()]
    }
}
