//! Writes that are given as a list.

use alloy_primitives::KECCAK256_EMPTY;

use super::State;
use crate::{Backend, Bytes, Change, Error, Result, StateDiff};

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
    /// The changes that give its "after" side. Commit them keeping empty accounts. It fails if an account has new code
    /// that the diff lacks.
    pub fn changes(&self) -> Result<Vec<Change>> {
        let mut changes = Vec::new();
        for (&address, account) in &self.accounts {
            let Some(after) = account.after else {
                changes.push(Change::Delete(address));
                continue;
            };
            changes.extend([Change::Balance(address, after.balance), Change::Nonce(address, after.nonce)]);
            match &account.code {
                Some(code) => changes.push(Change::Code(address, code.clone())),
                None if after.code_hash == account.before.unwrap_or_default().code_hash => {}
                None if after.code_hash == KECCAK256_EMPTY => changes.push(Change::Code(address, Bytes::new())),
                None => return Err(Error::MissingCode(after.code_hash)),
            }
            changes.extend(account.storage_cleared.then_some(Change::ClearStorage(address)));
            changes.extend(account.storage.iter().map(|(&slot, diff)| Change::Slot {
                address,
                slot,
                value: diff.after,
            }));
        }
        Ok(changes)
    }
}

#[cfg(test)]
mod tests {
    use crate::{AccountInfo, Address, B256, Error, MemoryBackend, State};

    #[test]
    fn a_new_code_hash_without_its_code_gives_no_list() {
        let mut state = State::new(MemoryBackend::default());
        state.record_diff();
        state.set_account(Address::ZERO, AccountInfo { code_hash: B256::repeat_byte(1), ..AccountInfo::default() });
        assert!(matches!(state.diff().unwrap().changes(), Err(Error::MissingCode { .. })));
    }
}
