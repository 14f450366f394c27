//! A block's effect on the state as a list, for blocks that nobody here executes.

use alloy_eips::eip7928::AccountChanges;
use alloy_primitives::{Address, Bytes, U256};
use erastate_account_state::{Backend, Result, State, StateDiff};

/// One write to a state; see [`Writer::seal_changes`](crate::Writer::seal_changes). A new value creates its
/// account if that is missing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change {
    /// An account's new balance.
    Balance(Address, U256),
    /// Its new nonce.
    Nonce(Address, u64),
    /// Its new code.
    Code(Address, Bytes),
    /// The new value of one of its slots.
    Slot {
        /// The account.
        address: Address,
        /// The slot.
        slot: U256,
        /// The value.
        value: U256,
    },
    /// It loses all its slots.
    ClearStorage(Address),
    /// It is removed, with its slots.
    Delete(Address),
}

impl Change {
    /// The changes that give the "after" side of `diff`. Seal them keeping empty accounts.
    pub fn from_diff(diff: &StateDiff) -> Vec<Self> {
        let mut changes = Vec::new();
        for (&address, account) in &diff.accounts {
            let Some(after) = account.after else {
                changes.push(Self::Delete(address));
                continue;
            };
            changes.extend([Self::Balance(address, after.balance), Self::Nonce(address, after.nonce)]);
            changes.extend(account.code.clone().map(|code| Self::Code(address, code)));
            changes.extend(account.storage_cleared.then_some(Self::ClearStorage(address)));
            changes.extend(account.storage.iter().map(|(&slot, diff)| Self::Slot { address, slot, value: diff.after }));
        }
        changes
    }

    /// The changes that a block's access list (EIP-7928) ends with. Seal them removing empty accounts.
    pub fn from_access_list(list: &[AccountChanges]) -> Vec<Self> {
        let mut changes = Vec::new();
        for account in list {
            let address = account.address;
            changes.extend(account.balance_post_state().map(|balance| Self::Balance(address, balance)));
            changes.extend(account.nonce_post_state().map(|nonce| Self::Nonce(address, nonce)));
            changes.extend(account.code_post_state().map(|code| Self::Code(address, code.clone())));
            changes.extend(account.storage_post_states().map(|(slot, value)| Self::Slot { address, slot, value }));
        }
        changes
    }

    /// The account that it writes to.
    pub fn address(&self) -> Address {
        use Change::*;
        let (Balance(address, _)
        | Nonce(address, _)
        | Code(address, _)
        | Slot { address, .. }
        | ClearStorage(address)
        | Delete(address)) = self;
        *address
    }

    /// Writes it to `state`, for a block that has more to it than a list of changes.
    pub fn apply(self, state: &mut State<impl Backend>) -> Result<()> {
        match self {
            Self::Balance(address, balance) => state.set_balance(address, balance),
            Self::Nonce(address, nonce) => state.set_nonce(address, nonce),
            Self::Code(address, code) => state.set_code(address, code),
            Self::Slot { address, slot, value } => state.set_storage(address, slot, value),
            Self::ClearStorage(address) => state.clear_storage(address),
            Self::Delete(address) => {
                state.kill_account(address);
                Ok(())
            }
        }
    }
}
