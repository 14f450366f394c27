//! Accounts by address, known missing ones included. The one that was least recently read or written is evicted.

use crate::shards::{Arrival, Shards};
use crate::stats::Tally;
use alloy_primitives::Address;
use erastate_account_state::Account;
use lru::LruCache;
use std::num::NonZero;

const MAX_SHARDS: usize = 32;
/// With fewer, one shard's oldest entry could be much newer than another's.
const MIN_SHARD_ENTRIES: usize = 4096;
/// Beside the entry: two links, and about four buckets of a table that has grown under eviction.
const ENTRY_BYTES: usize = size_of::<(Address, Option<Account>)>() + 80;

/// Each shard of a large cache has its own order of use.
pub(crate) struct AccountCache {
    shards: Shards<LruCache<Address, Option<Account>>>,
    /// `None` if the budget holds nothing.
    shard_entries: Option<NonZero<usize>>,
}

impl AccountCache {
    pub(crate) fn new(budget: usize) -> Self {
        let entries = budget / ENTRY_BYTES;
        let count = (entries / MIN_SHARD_ENTRIES).clamp(1, MAX_SHARDS);
        let shard_entries = NonZero::new(entries / count);
        Self {
            shards: Shards::new(count, || LruCache::sparse(shard_entries.unwrap_or(NonZero::<usize>::MIN))),
            shard_entries,
        }
    }

    /// `is_current` is asked after the look-up. If it says no, that is a miss.
    #[inline]
    pub(crate) fn get(&self, address: Address, is_current: impl FnOnce() -> bool) -> Option<Option<Account>> {
        self.shards.find(&address, |entries, _| entries.get(&address).copied().filter(|_| is_current()))
    }

    /// Inserts `accounts` in their order.
    pub(crate) fn extend(&self, accounts: &[&[(Address, Option<Account>)]]) {
        if self.shard_entries.is_some() {
            self.shards.insert_all(accounts, |entries, arrivals| {
                arrivals
                    .iter()
                    .for_each(|&Arrival { entry: &(address, account), .. }| _ = entries.put(address, account));
            });
        }
    }

    pub(crate) fn remove(&self, address: Address) {
        self.shards.edit(&address, |entries, _| _ = entries.pop(&address));
    }

    pub(crate) fn clear(&self) {
        self.shards.for_each(|entries| *entries = LruCache::sparse(entries.cap()));
    }

    pub(crate) fn tally(&self) -> Tally {
        self.shards.tally(|entries| entries.len() * ENTRY_BYTES)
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
                            cache.extend(&[&[(address, None)]]);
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
