//! Accounts by address, known missing ones included. The one that was least recently read or written is evicted.

use crate::stats::Tally;
use crate::sync::Mutex;
use alloy_primitives::Address;
use crossbeam_utils::CachePadded;
use erastate_account_state::Account;
use hashbrown::DefaultHashBuilder;
use lru::LruCache;
use std::hash::BuildHasher;

const MAX_SHARDS: usize = 32;
/// With fewer, one shard's oldest entry could be much newer than another's.
const MIN_SHARD_ENTRIES: usize = 4096;
/// Beside the entry: two links, and about four buckets of a table that has grown under eviction.
const ENTRY_BYTES: usize = size_of::<(Address, Option<Account>)>() + 80;

/// A large cache is cut into shards, so that threads do not queue behind one lock. Each has its own order of use.
pub(crate) struct AccountCache {
    shards: Box<[CachePadded<Mutex<Shard>>]>,
    shard_entries: usize,
    hasher: DefaultHashBuilder,
}

struct Shard {
    entries: LruCache<Address, Option<Account>>,
    tally: Tally,
}

impl AccountCache {
    pub(crate) fn new(budget: usize) -> Self {
        let entries = budget / ENTRY_BYTES;
        let count = (entries / MIN_SHARD_ENTRIES).clamp(1, MAX_SHARDS);
        let shard = |_| CachePadded::new(Mutex::new(Shard { entries: LruCache::unbounded(), tally: Tally::default() }));
        Self {
            shards: (0..count).map(shard).collect(),
            shard_entries: entries / count,
            hasher: DefaultHashBuilder::default(),
        }
    }

    /// `is_current` is asked after the look-up. If it says no, that is a miss.
    #[inline]
    pub(crate) fn get(&self, address: Address, is_current: impl FnOnce() -> bool) -> Option<Option<Account>> {
        let Shard { entries, tally } = &mut *self.shards[self.shard_of(address)].lock();
        tally.count(entries.get(&address).copied().filter(|_| is_current()))
    }

    /// Inserts `accounts` in their order, locking each shard once.
    pub(crate) fn extend(&self, accounts: impl Iterator<Item = (Address, Option<Account>)>) {
        let mut groups = vec![Vec::new(); self.shards.len()];
        accounts.for_each(|(address, account)| groups[self.shard_of(address)].push((address, account)));
        for (group, shard) in groups.into_iter().zip(&self.shards).filter(|(group, _)| !group.is_empty()) {
            let entries = &mut shard.lock().entries;
            for (address, account) in group {
                entries.put(address, account);
                if entries.len() > self.shard_entries {
                    entries.pop_lru();
                }
            }
        }
    }

    pub(crate) fn remove(&self, address: Address) {
        self.shards[self.shard_of(address)].lock().entries.pop(&address);
    }

    pub(crate) fn clear(&self) {
        self.shards.iter().for_each(|shard| shard.lock().entries = LruCache::unbounded());
    }

    pub(crate) fn tally(&self) -> Tally {
        let of = |shard: &Shard| Tally { bytes: shard.entries.len() * ENTRY_BYTES, ..shard.tally };
        self.shards.iter().map(|shard| of(&shard.lock())).sum()
    }

    #[inline]
    fn shard_of(&self, address: Address) -> usize {
        erastate_clock::shard_of(self.hasher.hash_one(address), self.shards.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The model is a list, with the most recently used last.
    #[test]
    fn evicts_exactly_the_least_recently_used() {
        let scenario = || {
            for capacity in [0, 1, 2, 20] {
                let (cache, mut model) = (AccountCache::new(capacity * ENTRY_BYTES), Vec::new());
                let mut random = fastrand::Rng::with_seed(capacity as u64);
                for _ in 0..3000 {
                    let address = Address::with_last_byte(random.u8(..40));
                    let was_there = model.extract_if(.., |kept| *kept == address).count() == 1;
                    match random.u8(..8) {
                        0 => cache.remove(address),
                        1..4 => {
                            cache.extend([(address, None)].into_iter());
                            model.push(address);
                            model.drain(..model.len().saturating_sub(capacity));
                        }
                        _ => {
                            assert_eq!(cache.get(address, || true).is_some(), was_there);
                            model.extend(was_there.then_some(address));
                        }
                    }
                }
            }
        };
        // The locks work only under the model checker.
        shuttle::check_dfs(scenario, Some(1));
    }
}
