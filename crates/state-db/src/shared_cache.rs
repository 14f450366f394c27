//! The cache that all handles share. Its accounts and slots are those of one block, its head.
//!
//! A handle on the head takes a [`Ticket`]. Moving the head voids all tickets before any entry changes,
//! and a reader checks its ticket after the look-up, so it never takes an entry of another block.

use crate::block_cache::{BlockCache, Reads, Writes};
use crate::clock_cache::{ClockCache, ENTRIES_PER_THREAD};
use crate::code_cache::CodeCache;
use alloy_primitives::map::DefaultHashBuilder;
use alloy_primitives::{Address, B256, U256};
use erastate_account_state::{Account, SlotKey};
use parking_lot::{Mutex, RwLock};
use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize, Ordering::SeqCst};

const WIPE_COUNTERS: usize = 4096;

/// How often the shared cache has had the answer, for handles that may use it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CacheStats {
    /// Accounts found, known missing ones included.
    pub account_hits: u64,
    /// Accounts not found.
    pub account_misses: u64,
    /// Slots found.
    pub storage_hits: u64,
    /// Slots not found.
    pub storage_misses: u64,
    /// Code found.
    pub code_hits: u64,
    /// Code not found.
    pub code_misses: u64,
}

/// The size of one cache, and how it has done.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    pub(crate) bytes: usize,
    pub(crate) hits: u64,
    pub(crate) misses: u64,
}

impl Tally {
    #[inline]
    pub(crate) fn count<T>(&mut self, found: Option<T>) -> Option<T> {
        *if found.is_some() { &mut self.hits } else { &mut self.misses } += 1;
        found
    }
}

impl std::iter::Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(shards: I) -> Self {
        shards.fold(Self::default(), |sum, shard| Self {
            bytes: sum.bytes + shard.bytes,
            hits: sum.hits + shard.hits,
            misses: sum.misses + shard.misses,
        })
    }
}

/// The right to read the cache until its head moves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Ticket(u64);

/// A committed block with what it read and wrote.
pub(crate) struct CommittedBlock {
    pub(crate) id: B256,
    pub(crate) era: u64,
    pub(crate) parent: Option<B256>,
    pub(crate) cache: BlockCache,
}

/// How the best block has changed.
#[derive(Clone, Copy)]
pub(crate) struct Route<'a> {
    pub(crate) to: B256,
    pub(crate) enacted: &'a [B256],
    pub(crate) retracted: &'a [B256],
}

struct CachedSlot {
    value: U256,
    /// Its account's wipe counter when it was cached.
    wipes: u32,
}

/// The keys that a recent block changed, for when a reorg passes through it.
struct Footprint {
    id: B256,
    era: u64,
    parent: Option<B256>,
    accounts: Box<[Address]>,
    cleared: Box<[Address]>,
    slots: Box<[SlotKey]>,
}

impl Footprint {
    fn bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&*self.accounts) + size_of_val(&*self.cleared) + size_of_val(&*self.slots)
    }
}

pub(crate) struct SharedCache {
    pub(crate) budget: usize,
    accounts: ClockCache<Address, Option<Account>>,
    slots: ClockCache<SlotKey, CachedSlot>,
    pub(crate) code: CodeCache,
    /// Counting one up drops all slots of the accounts that hash to it, without finding them.
    wipes: Box<[AtomicU32]>,
    hasher: DefaultHashBuilder,
    /// The valid ticket.
    generation: AtomicU64,
    head: RwLock<Option<(B256, Ticket)>>,
    /// Oldest first. Held throughout a sync, which readers do not wait for.
    recent: Mutex<VecDeque<Footprint>>,
    /// Apart from the lock, since a sync may run the very task of rayon's pool that asks for it.
    recent_bytes: AtomicUsize,
}

impl SharedCache {
    /// Half of `budget` goes to slots, a quarter to accounts, and an eighth each to code and to footprints.
    pub(crate) fn new(budget: usize, head: Option<B256>) -> Self {
        Self {
            budget,
            accounts: ClockCache::new(budget / 4),
            slots: ClockCache::new(budget / 2),
            code: CodeCache::new(budget / 8),
            wipes: (0..WIPE_COUNTERS).map(|_| AtomicU32::new(0)).collect(),
            hasher: DefaultHashBuilder::default(),
            generation: AtomicU64::new(0),
            head: RwLock::new(head.map(|id| (id, Ticket(0)))),
            recent: Mutex::default(),
            recent_bytes: AtomicUsize::new(0),
        }
    }

    pub(crate) fn ticket(&self, block: Option<B256>) -> Option<Ticket> {
        self.head.read().filter(|(head, _)| Some(*head) == block).map(|(_, ticket)| ticket)
    }

    #[inline]
    pub(crate) fn account(&self, ticket: Ticket, address: Address) -> Option<Option<Account>> {
        self.accounts.get(&address, |account| self.honours(ticket).then_some(*account))
    }

    #[inline]
    pub(crate) fn slot(&self, ticket: Ticket, key: &SlotKey) -> Option<U256> {
        let is_live = |slot: &CachedSlot| slot.wipes == self.wipe_counter(key.address).load(SeqCst);
        self.slots.get(key, |slot| (is_live(slot) && self.honours(ticket)).then_some(slot.value))
    }

    /// Notes `block`, and follows `route` if the best block has changed. No reorg reaches `canonical_era`.
    pub(crate) fn sync(&self, block: Option<CommittedBlock>, route: Option<Route>, canonical_era: u64) {
        let mut recent = self.recent.lock();
        if let Some(CommittedBlock { id, era, parent, cache: BlockCache { writes, .. } }) = &block
            && !writes.overflowed
        {
            let (accounts, slots) = (writes.accounts.keys().copied().collect(), writes.slots.keys().copied().collect());
            let cleared = writes.cleared.iter().copied().collect();
            recent.push_back(Footprint { id: *id, era: *era, parent: *parent, accounts, cleared, slots });
        }
        if let Some(route) = route {
            self.follow(route, block.filter(|block| !block.cache.writes.overflowed), &recent);
        }
        recent.retain(|footprint| footprint.era > canonical_era);
        let mut bytes: usize = recent.iter().map(Footprint::bytes).sum();
        while bytes > self.budget / 8
            && let Some(oldest) = recent.pop_front()
        {
            bytes -= oldest.bytes();
        }
        self.recent_bytes.store(bytes, SeqCst);
    }

    fn follow(&self, route: Route, block: Option<CommittedBlock>, recent: &VecDeque<Footprint>) {
        let from = self.head.write().take().map(|(id, _)| id);
        let ticket = Ticket(self.generation.fetch_add(1, SeqCst) + 1);
        let own = block.and_then(|block| Some((block.cache.reads?.into_inner(), block.cache.writes)));
        match passed_blocks(from, route, recent) {
            Some(passed) => {
                let is_overwritten = |footprint: &Footprint| own.is_some() && footprint.id == route.to;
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
        *self.head.write() = Some((route.to, ticket));
    }

    fn evict(&self, footprint: &Footprint) {
        footprint.accounts.iter().for_each(|address| self.accounts.remove(address));
        footprint.slots.iter().for_each(|key| self.slots.remove(key));
        footprint.cleared.iter().for_each(|&address| self.wipe(address));
    }

    fn enter(&self, reads: Reads, writes: Writes) {
        let Writes { accounts, cleared, slots, .. } = writes;
        let stamped = |(key, value): (SlotKey, U256)| {
            (key, CachedSlot { value, wipes: self.wipe_counter(key.address).load(SeqCst) })
        };
        // What was read before a wipe is stamped before it too, and so is dead on arrival.
        let mut all_slots: Vec<_> = reads.slots.into_iter().map(stamped).collect();
        cleared.into_iter().for_each(|address| self.wipe(address));
        all_slots.extend(slots.into_iter().map(stamped));
        let is_large = all_slots.len() + accounts.len() >= ENTRIES_PER_THREAD;
        let enter_accounts = || self.accounts.extend(reads.accounts.into_iter().chain(accounts));
        let enter_slots = || self.slots.extend(all_slots.into_iter());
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
    fn honours(&self, Ticket(generation): Ticket) -> bool {
        self.generation.load(SeqCst) == generation
    }

    pub(crate) fn mem_used(&self) -> usize {
        let footprints = self.recent_bytes.load(SeqCst);
        self.accounts.tally().bytes + self.slots.tally().bytes + self.code.tally().bytes + footprints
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

/// The footprints on the way from `from` along `route`; `None` if one is unknown or the route leads elsewhere.
fn passed_blocks<'a>(from: Option<B256>, route: Route, recent: &'a VecDeque<Footprint>) -> Option<Vec<&'a Footprint>> {
    if from == Some(route.to) {
        return Some(Vec::new());
    }
    let mut passed = Vec::new();
    let mut climb = |mut id: B256, is_listed: &dyn Fn(&B256) -> bool| {
        while is_listed(&id) {
            let footprint =
                recent.iter().rfind(|footprint| footprint.id == id).filter(|_| passed.len() < recent.len())?;
            passed.push(footprint);
            id = footprint.parent?;
        }
        Some(id)
    };
    let fork = climb(from?, &|id| route.retracted.contains(id))?;
    let reached = climb(route.to, &|id| *id != fork && (*id == route.to || route.enacted.contains(id)))?;
    (reached == fork).then_some(passed)
}
