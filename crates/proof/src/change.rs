//! A block's effect on the state as a list, for blocks that nobody here executes.

use alloy_primitives::{Address, Bytes, U256};

/// What becomes of accounts that a transaction touched and left empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum EmptyAccounts {
    /// They stay, as before EIP-161.
    Keep,
    /// They are deleted, as from EIP-161 on. An account with no nonce, balance or code is empty, and loses any storage.
    Remove,
}

/// One write to a state. A new value creates its account if that is missing.
///
/// These cover every field of an account, so no release adds one. `StateDiff::changes` of `erastate-account-state` gives a
/// block's, in which empty accounts are to be [kept](EmptyAccounts::Keep).
#[derive(Clone, Debug, PartialEq, Eq)]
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
}
