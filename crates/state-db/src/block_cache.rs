//! What one block has read and written, held back until the block is known to be the best.

use alloy_primitives::map::{AddressMap, AddressSet, HashMap};
use alloy_primitives::{Address, U256};
use erastate_account_state::{Account, Commit, SlotKey};
use parking_lot::Mutex;
use std::sync::OnceLock;

/// A block that writes more entries than this, such as a genesis, is not tracked and empties the shared cache.
const MAX_WRITES: usize = 1 << 18;
/// Reads past this many are not offered to the shared cache.
const MAX_READS: usize = 1 << 18;

#[derive(Default)]
pub(crate) struct BlockCache {
    /// `None` in a handle that is not canonical.
    pub(crate) reads: Option<Mutex<Reads>>,
    pub(crate) writes: Writes,
}

/// Entries as they were when read. A later write may have replaced any of them.
#[derive(Default)]
pub(crate) struct Reads {
    pub(crate) accounts: Vec<(Address, Option<Account>)>,
    pub(crate) slots: Vec<(SlotKey, U256)>,
}

/// Entries in the order of their commits, so a later one replaces an earlier.
#[derive(Clone, Default)]
pub(crate) struct Writes {
    /// It has every account whose storage has changed.
    pub(crate) accounts: Vec<(Address, Option<Account>)>,
    /// Accounts that lost all slots but those in `slots`.
    pub(crate) cleared: AddressSet,
    pub(crate) slots: Vec<(SlotKey, U256)>,
    /// There were too many to list, so anything may have changed.
    pub(crate) overflowed: bool,
    /// Only a handle that is read after a commit needs it.
    by_key: OnceLock<ByKey>,
}

#[derive(Clone)]
struct ByKey {
    accounts: AddressMap<Option<Account>>,
    slots: HashMap<SlotKey, U256>,
}

impl BlockCache {
    pub(crate) fn canonical() -> Self {
        Self { reads: Some(Mutex::default()), writes: Writes::default() }
    }

    /// Takes the content, and leaves an empty cache of the same kind.
    pub(crate) fn take(&mut self) -> Self {
        let empty = if self.reads.is_some() { Self::canonical() } else { Self::default() };
        std::mem::replace(self, empty)
    }

    /// Moves the reads of `other`, which is on the same parent, to this cache.
    pub(crate) fn adopt_reads(&mut self, other: &Self) {
        let is_unchanged = other.writes.accounts.is_empty() && !other.writes.overflowed;
        if let (Some(own), Some(other), true) = (&mut self.reads, &other.reads, is_unchanged) {
            let (own, other) = (own.get_mut(), std::mem::take(&mut *other.lock()));
            // In a pipeline, a block has read next to nothing through the handle that commits it.
            let own_reads = std::mem::replace(own, other);
            own.accounts.extend(own_reads.accounts);
            own.slots.extend(own_reads.slots);
        }
    }

    #[inline]
    pub(crate) fn note_read(&self, note: impl FnOnce(&mut Reads)) {
        if let Some(mut reads) = self.reads.as_ref().map(Mutex::lock)
            && reads.accounts.len() + reads.slots.len() < MAX_READS
        {
            note(&mut reads);
        }
    }
}

impl Writes {
    pub(crate) fn add(&mut self, commit: &Commit) {
        let slots: usize = commit.accounts().iter().map(|change| change.slots.len()).sum();
        if self.overflowed || self.accounts.len() + self.slots.len() + commit.accounts().len() + slots > MAX_WRITES {
            *self = Self { overflowed: true, ..Self::default() };
            return;
        }
        let cleared: AddressSet = commit.accounts().iter().filter(|c| c.storage_cleared).map(|c| c.address).collect();
        if !cleared.is_empty() {
            self.slots.retain(|(key, _)| !cleared.contains(&key.address));
            self.cleared.extend(cleared);
            self.by_key.take();
        }
        let (first_account, first_slot) = (self.accounts.len(), self.slots.len());
        self.accounts.extend(commit.accounts().iter().map(|change| (change.address, change.after)));
        self.slots.reserve(slots);
        for change in commit.accounts() {
            self.slots
                .extend(change.slots.iter().map(|&(slot, value)| (SlotKey { address: change.address, slot }, value)));
        }
        if let Some(by_key) = self.by_key.get_mut() {
            by_key.accounts.extend(self.accounts[first_account..].iter().copied());
            by_key.slots.extend(self.slots[first_slot..].iter().copied());
        }
    }

    #[inline]
    pub(crate) fn account(&self, address: Address) -> Option<Option<Account>> {
        self.by_key()?.accounts.get(&address).copied()
    }

    #[inline]
    pub(crate) fn slot(&self, key: &SlotKey) -> Option<U256> {
        self.by_key()?.slots.get(key).copied().or_else(|| self.cleared.contains(&key.address).then_some(U256::ZERO))
    }

    /// `None` if nothing is written.
    #[inline]
    fn by_key(&self) -> Option<&ByKey> {
        let index =
            || ByKey { accounts: self.accounts.iter().copied().collect(), slots: self.slots.iter().copied().collect() };
        (!self.accounts.is_empty()).then(|| self.by_key.get_or_init(index))
    }
}
