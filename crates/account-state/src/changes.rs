//! What has changed since the last commit, and the log that undoes it.
//!
//! Nothing here can fail halfway: callers do their reads first.

use crate::{AccountInfo, Error, ProofTarget, Result};
use alloy_primitives::map::{AddressMap, AddressSet, B256Map, B256Set, U256Map};
use alloy_primitives::{Address, Bytes, U256};
use std::mem;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Names a checkpoint, for [`State::rollback`](crate::State::rollback).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Savepoint {
    /// Unique in the process, so that no other checkpoint is ever taken for this one.
    serial: u64,
    log_len: usize,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct ChangedAccount {
    /// `None` once killed.
    pub(crate) info: Option<AccountInfo>,
    /// Whether the slots in the trie are hidden.
    pub(crate) storage_cleared: bool,
    pub(crate) storage_changes: U256Map<ChangedSlot>,
    /// The last transaction that wrote the account, even if that was reverted.
    written_in: u64,
    /// The last transaction that cleared the storage, if it is cleared.
    cleared_in: u64,
    /// Whether this is a child, and its parent has changed the account.
    pub(crate) is_inherited: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct ChangedSlot {
    pub(crate) value: U256,
    /// The last transaction that wrote the slot.
    transaction: u64,
    /// What an earlier transaction had left there, if one had written it.
    original: Option<U256>,
}

#[derive(Debug)]
enum Undo {
    Entered(Address),
    Info(Address, Option<AccountInfo>),
    Slot(Address, U256, Option<ChangedSlot>),
    Storage { address: Address, cleared: bool, cleared_in: u64, changes: U256Map<ChangedSlot> },
    Touch(Address),
    TransactionEnd { touched: AddressSet, ripemd_touched: bool },
}

#[derive(Debug, Default)]
pub(crate) struct Changes {
    pub(crate) accounts: AddressMap<ChangedAccount>,
    /// Code by hash. Reverted code lingers, but a commit keeps only what an account names.
    pub(crate) code_changes: B256Map<Bytes>,
    /// Accounts that this transaction touched while they were empty.
    touched: AddressSet,
    /// The touch that no revert within the transaction undoes.
    pub(crate) ripemd_touched: bool,
    transaction: u64,
    /// In a child, the first transaction of its own. What earlier ones wrote is its parent's.
    first_own: Option<u64>,
    checkpoints: Vec<Savepoint>,
    /// Kept only while a checkpoint is open.
    log: Vec<Undo>,
}

impl Changes {
    pub(crate) fn is_empty(&self) -> bool {
        self.accounts.is_empty()
    }

    /// The same changes, for a child to go on from. A transaction has just ended, and no checkpoint is open.
    pub(crate) fn inherited(&self) -> Self {
        let Self { accounts, code_changes, transaction, .. } = self;
        let (mut accounts, code_changes) = (accounts.clone(), code_changes.clone());
        accounts.values_mut().for_each(|account| account.is_inherited = true);
        Self { accounts, code_changes, transaction: *transaction, first_own: Some(*transaction), ..Self::default() }
    }

    /// A child's changes without those that it inherited; `None` if these are not a child's. No checkpoint is open.
    pub(crate) fn into_own(mut self) -> Option<Self> {
        let first = self.first_own.take()?;
        self.accounts.retain(|_, account| account.written_in >= first);
        for account in self.accounts.values_mut() {
            account.is_inherited = false;
            account.storage_cleared &= account.cleared_in >= first;
            account.storage_changes.retain(|_, slot| slot.transaction >= first);
        }
        if !self.code_changes.is_empty() {
            let named: B256Set = self.accounts.values().filter_map(|account| Some(account.info?.code_hash)).collect();
            self.code_changes.retain(|hash, _| named.contains(hash));
        }
        Some(self)
    }

    /// Sets the account's fields, or marks it killed.
    pub(crate) fn set_info(&mut self, address: Address, info: Option<AccountInfo>) {
        let mut entered = false;
        let account = self.accounts.entry(address).or_insert_with(|| {
            entered = true;
            ChangedAccount::default()
        });
        account.written_in = self.transaction;
        let old = mem::replace(&mut account.info, info);
        self.record(|| if entered { Undo::Entered(address) } else { Undo::Info(address, old) });
    }

    /// Follows [`set_info`](Self::set_info) for the account.
    pub(crate) fn set_slot(&mut self, address: Address, slot: U256, value: U256) {
        let transaction = self.transaction;
        let mut old = None;
        let new = ChangedSlot { value, transaction, original: None };
        let entry = self.account_mut(address).storage_changes.entry(slot);
        entry
            .and_modify(|changed| {
                old = Some(*changed);
                *changed = ChangedSlot { original: changed.original_in(transaction), ..new };
            })
            .or_insert(new);
        self.record(|| Undo::Slot(address, slot, old));
    }

    /// Follows [`set_info`](Self::set_info) for the account.
    pub(crate) fn clear_storage(&mut self, address: Address) {
        let (transaction, account) = (self.transaction, self.account_mut(address));
        let cleared = mem::replace(&mut account.storage_cleared, true);
        let cleared_in = mem::replace(&mut account.cleared_in, transaction);
        let changes = mem::take(&mut account.storage_changes);
        self.record(|| Undo::Storage { address, cleared, cleared_in, changes });
    }

    /// The slot's value, unless the trie has the answer.
    pub(crate) fn slot(&self, address: Address, slot: U256) -> Option<U256> {
        self.slot_by(address, slot, |changed| Some(changed.value))
    }

    /// The slot's value when the transaction began, unless the trie has the answer.
    pub(crate) fn original_slot(&self, address: Address, slot: U256) -> Option<U256> {
        self.slot_by(address, slot, |changed| changed.original_in(self.transaction))
    }

    fn slot_by(&self, address: Address, slot: U256, pick: impl FnOnce(&ChangedSlot) -> Option<U256>) -> Option<U256> {
        let account = self.accounts.get(&address)?;
        account.storage_changes.get(&slot).and_then(pick).or(account.storage_cleared.then_some(U256::ZERO))
    }

    pub(crate) fn touch_empty(&mut self, address: Address) {
        if self.touched.insert(address) {
            self.record(|| Undo::Touch(address));
        }
    }

    pub(crate) fn touched(&self) -> impl Iterator<Item = Address> {
        self.touched.iter().copied()
    }

    pub(crate) fn end_transaction(&mut self) {
        let (touched, ripemd_touched) = (mem::take(&mut self.touched), mem::take(&mut self.ripemd_touched));
        self.transaction += 1;
        self.record(|| Undo::TransactionEnd { touched, ripemd_touched });
    }

    pub(crate) fn depth(&self) -> usize {
        self.checkpoints.len()
    }

    pub(crate) fn innermost(&self) -> Result<Savepoint> {
        self.checkpoints.last().copied().ok_or(Error::NoCheckpoint)
    }

    pub(crate) fn checkpoint(&mut self) -> Savepoint {
        static SERIAL: AtomicU64 = AtomicU64::new(0);
        let savepoint = Savepoint { serial: SERIAL.fetch_add(1, Relaxed), log_len: self.log.len() };
        self.checkpoints.push(savepoint);
        savepoint
    }

    pub(crate) fn commit_checkpoint(&mut self) -> Result<()> {
        self.checkpoints.pop().ok_or(Error::NoCheckpoint)?;
        if self.checkpoints.is_empty() {
            self.log.clear();
        }
        Ok(())
    }

    pub(crate) fn rollback(&mut self, savepoint: Savepoint) -> Result<()> {
        let depth = self.checkpoints.iter().rposition(|open| *open == savepoint).ok_or(Error::NoCheckpoint)?;
        self.checkpoints.truncate(depth);
        while self.log.len() > savepoint.log_len
            && let Some(undo) = self.log.pop()
        {
            self.undo(undo);
        }
        Ok(())
    }

    fn undo(&mut self, undo: Undo) {
        match undo {
            Undo::Entered(address) => drop(self.accounts.remove(&address)),
            Undo::Info(address, info) => self.account_mut(address).info = info,
            Undo::Slot(address, slot, old) => {
                let slots = &mut self.account_mut(address).storage_changes;
                match old {
                    Some(old) => slots.insert(slot, old),
                    None => slots.remove(&slot),
                };
            }
            Undo::Storage { address, cleared, cleared_in, changes } => {
                let account = self.account_mut(address);
                (account.storage_cleared, account.cleared_in, account.storage_changes) = (cleared, cleared_in, changes);
            }
            Undo::Touch(address) => drop(self.touched.remove(&address)),
            Undo::TransactionEnd { touched, ripemd_touched } => {
                (self.touched, self.ripemd_touched) = (touched, ripemd_touched);
                self.transaction -= 1;
            }
        }
    }

    fn record(&mut self, undo: impl FnOnce() -> Undo) {
        if !self.checkpoints.is_empty() {
            self.log.push(undo());
        }
    }

    fn account_mut(&mut self, address: Address) -> &mut ChangedAccount {
        self.accounts.get_mut(&address).expect("set_info comes first, and is undone last")
    }
}

impl ChangedAccount {
    /// The account, with those of its slots whose old nodes a commit needs.
    pub(crate) fn target(&self, address: Address) -> ProofTarget {
        ProofTarget::new(address, self.storage_changes.keys().copied().filter(|_| !self.storage_cleared))
    }
}

impl ChangedSlot {
    fn original_in(&self, transaction: u64) -> Option<U256> {
        if self.transaction == transaction { self.original } else { Some(self.value) }
    }
}
