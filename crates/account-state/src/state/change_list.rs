//! Writes that are given as a list.

use super::State;
use crate::{Backend, Change, Result, StateDiff};

impl<B: Backend> State<B> {
    /// Makes one write.
    pub fn apply_change(&mut self, change: Change) -> Result<()> {
        match change {
            Change::Balance(address, balance) => self.set_balance(address, balance),
            Change::Nonce(address, nonce) => self.set_nonce(address, nonce),
            Change::Code(address, code) => self.set_code(address, code),
            Change::Slot { address, slot, value } => self.set_storage(address, slot, value),
            Change::ClearStorage(address) => self.clear_storage(address),
            Change::Delete(address) => {
                self.kill_account(address);
                Ok(())
            }
        }
    }
}

impl StateDiff {
    /// The changes that give its "after" side. Commit them keeping empty accounts.
    pub fn changes(&self) -> Vec<Change> {
        let mut changes = Vec::new();
        for (&address, account) in &self.accounts {
            let Some(after) = account.after else {
                changes.push(Change::Delete(address));
                continue;
            };
            changes.extend([Change::Balance(address, after.balance), Change::Nonce(address, after.nonce)]);
            changes.extend(account.code.clone().map(|code| Change::Code(address, code)));
            changes.extend(account.storage_cleared.then_some(Change::ClearStorage(address)));
            changes.extend(account.storage.iter().map(|(&slot, diff)| Change::Slot {
                address,
                slot,
                value: diff.after,
            }));
        }
        changes
    }
}
