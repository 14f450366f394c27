//! The difference between two states, as a value.

use super::State;
use crate::changes::Changes;
use crate::{AccountInfo, Backend, Error, Result};
use alloy_primitives::{Address, Bytes, U256};
use std::collections::{BTreeMap, BTreeSet};

/// What changed between two states.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct StateDiff {
    /// The accounts that differ.
    pub accounts: BTreeMap<Address, AccountDiff>,
}

/// How one account changed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct AccountDiff {
    /// The account before, if it existed.
    pub before: Option<AccountInfo>,
    /// The account after, if it exists.
    pub after: Option<AccountInfo>,
    /// Its new code, if its code hash changed and the state has that code.
    pub code: Option<Bytes>,
    /// Whether the slots that it had were all removed. Those not written as well are not listed.
    pub storage_cleared: bool,
    /// The slots that differ, or that were written again after the clearing.
    pub storage: BTreeMap<U256, SlotDiff>,
}

/// How one slot changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SlotDiff {
    /// Its value before.
    pub before: U256,
    /// Its value after.
    pub after: U256,
}

/// The state that a diff starts from, and what commits have written since.
pub(super) struct Recording<B: Backend> {
    base: State<B>,
    written: Written,
}

#[derive(Clone, Default)]
struct Written(BTreeMap<Address, WrittenStorage>);

#[derive(Clone, Default)]
struct WrittenStorage {
    cleared: bool,
    slots: BTreeSet<U256>,
}

impl Written {
    fn add(&mut self, address: Address, cleared: bool, slots: impl Iterator<Item = U256>) {
        let storage = self.0.entry(address).or_default();
        storage.cleared |= cleared;
        storage.slots.extend(slots);
    }

    fn add_all(&mut self, changes: &Changes) {
        for (&address, account) in &changes.accounts {
            self.add(address, account.storage_cleared, account.storage_changes.keys().copied());
        }
    }
}

impl<B: Backend> Recording<B> {
    pub(super) fn note(&mut self, changes: &Changes) {
        self.written.add_all(changes);
    }

    pub(super) fn note_new_account(&mut self, address: Address, slots: impl Iterator<Item = U256>) {
        self.written.add(address, false, slots);
    }
}

impl<B: Backend> State<B> {
    /// Starts a diff at the last commit, in place of any earlier one.
    pub fn record_diff(&mut self)
    where
        B: Clone,
    {
        self.recording = Some(Box::new(Recording { base: self.copy(), written: Written::default() }));
    }

    /// All that changed since [`record_diff`](Self::record_diff), committed or not.
    #[doc(alias = "diff_from")]
    pub fn diff(&self) -> Result<StateDiff> {
        let Recording { base, written } = self.recording.as_deref().ok_or(Error::NotRecording)?;
        let (mut written, mut diff) = (written.clone(), StateDiff::default());
        written.add_all(&self.changes);
        for (address, WrittenStorage { cleared, slots }) in written.0 {
            let (before, after) = (base.account(address)?, self.account(address)?);
            let storage_cleared = cleared && base.has_storage(address)?;
            let mut account = AccountDiff { before, after, storage_cleared, ..AccountDiff::default() };
            for slot in slots {
                let (before, after) = (base.storage(address, slot)?, self.storage(address, slot)?);
                if before != after || (storage_cleared && !after.is_zero()) {
                    account.storage.insert(slot, SlotDiff { before, after });
                }
            }
            if let Some(after) = after.filter(|after| after.code_hash != before.unwrap_or_default().code_hash) {
                account.code = match self.code_by_hash(after.code_hash) {
                    Err(Error::MissingCode(_)) => None,
                    code => Some(code?),
                };
            }
            if before != after || storage_cleared || !account.storage.is_empty() {
                diff.accounts.insert(address, account);
            }
        }
        Ok(diff)
    }

    /// Writes the "after" side of `diff`. Commit it keeping empty accounts to get the root it came with.
    pub fn apply_diff(&mut self, diff: &StateDiff) -> Result<()> {
        self.atomically(|state| {
            for (&address, account) in &diff.accounts {
                let Some(info) = account.after else {
                    state.kill_account(address);
                    continue;
                };
                if let Some(code) = &account.code {
                    state.set_code(address, code.clone())?;
                }
                state.set_account(address, info);
                if account.storage_cleared {
                    state.clear_storage(address)?;
                }
                account.storage.iter().try_for_each(|(&slot, diff)| state.set_storage(address, slot, diff.after))?;
            }
            Ok(())
        })
    }
}
