//! The cache that all handles share. Its accounts and slots are those of one block, its head.
//!
//! A handle on the head notes the cache's [`Generation`]. Moving the head starts a new generation before any entry
//! changes, and a reader compares generations after its look-up, so it never takes an entry of another block.

#[cfg(test)]
mod tests;

use crate::account_cache::AccountCache;
use crate::block_cache::{BlockCache, Reads, Writes};
use crate::clock_cache::ClockCache;
use crate::code_cache::CodeCache;
use crate::route::{BlockRef, RecentBlocks, Route, WriteSet};
use crate::shards::ENTRIES_PER_THREAD;
use crate::stats::CacheStats;
use crate::sync::{AtomicU32, AtomicU64, Mutex};
use alloy_primitives::map::DefaultHashBuilder;
use alloy_primitives::{Address, U256};
use erastate_account_state::{Account, SlotKey};
use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::sync::atomic::Ordering::SeqCst;

const WIPE_COUNTERS: usize = 4096;

/// How often the cache's head has moved. A handle may read the cache only while this stays as the handle found it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Generation(u64);

/// A committed block with what it read and wrote.
pub(crate) struct CommittedBlock {
    pub(crate) block: BlockRef,
    pub(crate) era: u64,
    pub(crate) parent: Option<BlockRef>,
    pub(crate) cache: BlockCache,
}

/// What one call of `sync_cache` tells the cache.
pub(crate) struct Update {
    pub(crate) committed: Option<CommittedBlock>,
    /// `None` if the best block has not changed.
    pub(crate) route: Option<Route>,
    /// No reorg reaches this era.
    pub(crate) canonical_era: u64,
}

/// One thread applies updates at a time, and holds no lock while it does, since it uses rayon's pool. A thread that
/// comes meanwhile leaves its update for that one and does not wait.
struct Updates {
    waiting: VecDeque<Update>,
    /// `None` while a thread has taken it to apply updates.
    recent: Option<RecentBlocks>,
    recent_bytes: usize,
}

struct CachedSlot {
    value: U256,
    /// Its account's wipe counter when it was cached.
    wipes: u32,
}

pub(crate) struct SharedCache {
    pub(crate) budget: usize,
    accounts: AccountCache,
    slots: ClockCache<SlotKey, CachedSlot>,
    pub(crate) code: CodeCache,
    /// Counting one up drops all slots of the accounts that hash to it, without finding them.
    wipes: Box<[AtomicU32]>,
    hasher: DefaultHashBuilder,
    /// It rises before any entry or wipe counter changes.
    generation: AtomicU64,
    /// The block that the entries belong to. It is `None` while they change.
    head: Mutex<Option<(BlockRef, Generation)>>,
    updates: Mutex<Updates>,
}

impl SharedCache {
    /// Half of `budget` goes to slots, a quarter to accounts, and an eighth each to code and to recent write sets.
    pub(crate) fn new(budget: usize, head: Option<BlockRef>) -> Self {
        let updates = Updates { waiting: VecDeque::new(), recent: Some(RecentBlocks::default()), recent_bytes: 0 };
        Self {
            budget,
            accounts: AccountCache::new(budget / 4),
            slots: ClockCache::new(budget / 2),
            code: CodeCache::new(budget / 8),
            wipes: (0..WIPE_COUNTERS).map(|_| AtomicU32::new(0)).collect(),
            hasher: DefaultHashBuilder::default(),
            generation: AtomicU64::new(0),
            head: Mutex::new(head.map(|block| (block, Generation(0)))),
            updates: Mutex::new(updates),
        }
    }

    /// The present generation, if `block` is the cache's head.
    pub(crate) fn generation(&self, block: Option<BlockRef>) -> Option<Generation> {
        self.head.lock().filter(|(head, _)| Some(*head) == block).map(|(_, generation)| generation)
    }

    #[inline]
    pub(crate) fn account(&self, generation: Generation, address: Address) -> Option<Option<Account>> {
        self.accounts.get(address, || self.is_current(generation))
    }

    #[inline]
    pub(crate) fn slot(&self, generation: Generation, key: &SlotKey) -> Option<U256> {
        let is_live = |slot: &CachedSlot| slot.wipes == self.wipe_counter(key.address).load(SeqCst);
        self.slots.get(key, |slot| (is_live(slot) && self.is_current(generation)).then_some(slot.value))
    }

    /// Applies `update`, or leaves it to the thread that is applying others.
    pub(crate) fn sync(&self, update: Update) {
        let mut updates = self.updates.lock();
        updates.waiting.push_back(update);
        let Some(mut recent) = updates.recent.take() else { return };
        while let Some(Update { committed, route, canonical_era }) = updates.waiting.pop_front() {
            drop(updates);
            let committed = committed.filter(|committed| !committed.cache.writes.overflowed);
            if let Some(CommittedBlock { block, era, parent, cache }) = &committed {
                recent.push(WriteSet::new(*block, *era, *parent, &cache.writes));
            }
            route.inspect(|route| self.follow(route, committed, &recent));
            let recent_bytes = recent.trim(canonical_era, self.budget / 8);
            updates = self.updates.lock();
            updates.recent_bytes = recent_bytes;
        }
        updates.recent = Some(recent);
    }

    /// Moves the head along `route`, which ends at `committed` if that is given.
    fn follow(&self, route: &Route, committed: Option<CommittedBlock>, recent: &RecentBlocks) {
        let from = self.head.lock().take().map(|(block, _)| block);
        let generation = Generation(self.generation.fetch_add(1, SeqCst) + 1);
        let own = committed.and_then(|block| Some((block.cache.reads?.into_inner(), block.cache.writes)));
        match recent.along(from, route) {
            Some(passed) => {
                let is_overwritten = |writes: &WriteSet| own.is_some() && writes.block == route.to;
                passed.into_iter().filter(|passed| !is_overwritten(passed)).for_each(|passed| self.evict(passed));
            }
            None => {
                self.accounts.clear();
                self.slots.clear();
            }
        }
        if let Some((reads, writes)) = own {
            self.enter(reads, writes);
        }
        *self.head.lock() = Some((route.to, generation));
    }

    fn evict(&self, writes: &WriteSet) {
        writes.accounts.iter().for_each(|&address| self.accounts.remove(address));
        writes.slots.iter().for_each(|key| self.slots.remove(key));
        writes.cleared.iter().for_each(|&address| self.wipe(address));
    }

    fn enter(&self, mut reads: Reads, writes: Writes) {
        let Writes { accounts, cleared, slots, .. } = writes;
        // A slot that was read before a wipe is gone, unless it was written again.
        if !cleared.is_empty() {
            reads.slots.retain(|(key, _)| !cleared.contains(&key.address));
        }
        cleared.into_iter().for_each(|address| self.wipe(address));
        let stamped =
            |&(key, value): &(SlotKey, U256)| CachedSlot { value, wipes: self.wipe_counter(key.address).load(SeqCst) };
        let is_large = reads.slots.len() + slots.len() + accounts.len() >= ENTRIES_PER_THREAD;
        let enter_accounts = || self.accounts.extend(&[&reads.accounts, &accounts]);
        let enter_slots = || self.slots.extend(&[&reads.slots, &slots], stamped);
        if is_large {
            rayon::join(enter_slots, enter_accounts)
        } else {
            (enter_slots(), enter_accounts())
        };
    }

    fn wipe(&self, address: Address) {
        // A counter that wraps could match a slot from long ago.
        if self.wipe_counter(address).fetch_add(1, SeqCst) == u32::MAX {
            self.slots.clear();
        }
    }

    #[inline]
    fn wipe_counter(&self, address: Address) -> &AtomicU32 {
        &self.wipes[self.hasher.hash_one(address) as usize % WIPE_COUNTERS]
    }

    #[inline]
    fn is_current(&self, Generation(generation): Generation) -> bool {
        self.generation.load(SeqCst) == generation
    }

    pub(crate) fn mem_used(&self) -> usize {
        let write_sets = self.updates.lock().recent_bytes;
        self.accounts.tally().bytes + self.slots.tally().bytes + self.code.tally().bytes + write_sets
    }

    pub(crate) fn stats(&self) -> CacheStats {
        let (accounts, slots, code) = (self.accounts.tally(), self.slots.tally(), self.code.tally());
        CacheStats {
            account_hits: accounts.hits,
            account_misses: accounts.misses,
            storage_hits: slots.hits,
            storage_misses: slots.misses,
            code_hits: code.hits,
            code_misses: code.misses,
        }
    }
}
