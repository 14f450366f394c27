//! What one block has read and written, held back until the block is known to be the best.

use alloy_primitives::map::{AddressMap, AddressSet, HashMap};
use alloy_primitives::{Address, U256};
use erastate_account_state::{Account, Commit, SlotKey};
use parking_lot::Mutex;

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

#[derive(Clone, Default)]
pub(crate) struct Writes {
    pub(crate) accounts: AddressMap<Option<Account>>,
    /// Accounts that lost all slots but those in `slots`.
    pub(crate) cleared: AddressSet,
    pub(crate) slots: HashMap<SlotKey, U256>,
    /// There were too many to list, so anything may have changed.
    pub(crate) overflowed: bool,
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
        self.accounts.reserve(commit.accounts().len());
        self.slots.reserve(slots);
        let cleared: AddressSet = commit.accounts().iter().filter(|c| c.storage_cleared).map(|c| c.address).collect();
        if !cleared.is_empty() {
            self.slots.retain(|key, _| !cleared.contains(&key.address));
            self.cleared.extend(cleared);
        }
        for change in commit.accounts() {
            self.accounts.insert(change.address, change.after);
            self.slots
                .extend(change.slots.iter().map(|&(slot, value)| (SlotKey { address: change.address, slot }, value)));
        }
    }

    #[inline]
    pub(crate) fn slot(&self, key: &SlotKey) -> Option<U256> {
        self.slots.get(key).copied().or_else(|| self.cleared.contains(&key.address).then_some(U256::ZERO))
    }
}
