//! The last resort for a block whose traces give the wrong root: which keys to read from the node, and what to make of
//! their values.

use std::collections::{BTreeMap, BTreeSet};

use alloy_primitives::{Address, Bytes, U256};
use erastate_account_state::{Backend, EmptyAccounts, Result, State};
use erastate_chain::Change;

use super::outside;
use crate::block::Outline;

/// Accounts and slots that a block may have written.
#[derive(Default)]
pub(crate) struct Keys(BTreeMap<Address, AccountKeys>);

#[derive(Default)]
struct AccountKeys {
    slots: BTreeSet<U256>,
    fate: Fate,
}

/// What the traces say of an account's destruction.
#[derive(Clone, Copy, Default, PartialEq)]
enum Fate {
    #[default]
    Untold,
    /// This may be false: geth also says so of a self-destruct that was reverted.
    Destroyed,
    /// It was destroyed, and then got code again.
    Recreated,
}

impl Keys {
    /// Those that a block's header and [traces](super::Changes::Traced) name.
    pub(crate) fn of(block: &Outline, transactions: &[Change], balances: &[(Address, U256)]) -> Self {
        let mut keys = outside::keys(block);
        keys.add_accounts(balances.iter().map(|&(payee, _)| payee));
        // From Cancun on, no account loses storage that it had before the block (EIP-6780), whatever a tracer says.
        let can_destroy = block.header.parent_beacon_block_root.is_none();
        for change in transactions {
            let account = keys.0.entry(change.address()).or_default();
            match change {
                Change::Slot { slot, .. } => account.slots.extend([*slot]),
                Change::Delete(_) if can_destroy && account.fate == Fate::Untold => account.fate = Fate::Destroyed,
                Change::Code(..) if account.fate == Fate::Destroyed => account.fate = Fate::Recreated,
                _ => {}
            }
        }
        keys
    }

    pub(super) fn add(&mut self, address: Address, slots: impl IntoIterator<Item = U256>) {
        self.0.entry(address).or_default().slots.extend(slots);
    }

    pub(super) fn add_accounts(&mut self, addresses: impl IntoIterator<Item = Address>) {
        addresses.into_iter().for_each(|address| self.add(address, []));
    }

    /// Adds the accounts and slots of `other`.
    pub(crate) fn merge(&mut self, other: Self) {
        other.0.into_iter().for_each(|(address, account)| self.add(address, account.slots));
    }

    /// An entry for each account, with zero in place of every value that is yet to be read.
    pub(crate) fn into_blanks(self) -> Vec<ReadAccount> {
        let blank = |(address, AccountKeys { slots, fate })| {
            let slots = slots.into_iter().map(|slot| (slot, U256::ZERO)).collect();
            ReadAccount { address, slots, fate, ..ReadAccount::default() }
        };
        self.0.into_iter().map(blank).collect()
    }
}

/// An account as the node has it after a block.
#[derive(Default)]
pub(crate) struct ReadAccount {
    pub(crate) address: Address,
    pub(crate) balance: U256,
    pub(crate) nonce: u64,
    pub(crate) code: Bytes,
    pub(crate) slots: Vec<(U256, U256)>,
    /// Whether an [empty](Self::is_empty) account is in the trie, if the node has proved that.
    pub(crate) exists: Option<bool>,
    fate: Fate,
}

impl ReadAccount {
    pub(crate) fn is_empty(&self) -> bool {
        self.balance.is_zero() && self.nonce == 0 && self.code.is_empty()
    }

    /// Writes it to the state of the block's parent. `empty` decides about an empty account that has no proof.
    pub(crate) fn write(&self, state: &mut State<impl Backend>, empty: EmptyAccounts) -> Result<()> {
        let address = self.address;
        let is_kept = empty == EmptyAccounts::Keep && self.fate == Fate::Untold && state.exists(address)?;
        if self.is_empty() && !self.exists.unwrap_or(is_kept) {
            state.kill_account(address);
            return Ok(());
        }
        // An account that still has code, and was not created again, was never destroyed.
        if self.fate == Fate::Recreated || (self.fate == Fate::Destroyed && self.code.is_empty()) {
            state.clear_storage(address)?;
        }
        state.set_balance(address, self.balance)?;
        state.set_nonce(address, self.nonce)?;
        state.set_code(address, self.code.clone())?;
        self.slots.iter().try_for_each(|&(slot, value)| state.set_storage(address, slot, value))
    }
}
