//! Contract storage.

use super::State;
use crate::commit::storage_updates;
use crate::{Backend, Result};
use alloy_primitives::{Address, B256, U256};
use erastate_trie::{EMPTY_ROOT, NodeView};

impl<B: Backend> State<B> {
    /// The slot's value; zero if it is not set.
    #[doc(alias = "storage_at", alias = "get_storage")]
    pub fn storage(&self, address: Address, slot: U256) -> Result<U256> {
        self.changes.slot(address, slot).map_or_else(|| self.committed_slot(address, slot), Ok)
    }

    /// Several slots of one account, read in one batch.
    pub fn storage_many(&self, address: Address, slots: &[U256]) -> Result<Vec<U256>> {
        let unchanged: Vec<_> = slots.iter().copied().filter(|&s| self.changes.slot(address, s).is_none()).collect();
        self.prefetch_storage(address, &unchanged)?;
        slots.iter().map(|&slot| self.storage(address, slot)).collect()
    }

    /// The slot's value when the transaction began, or zero if the storage has been cleared since.
    #[doc(alias = "original_storage_at")]
    pub fn original_storage(&self, address: Address, slot: U256) -> Result<U256> {
        self.changes.original_slot(address, slot).map_or_else(|| self.committed_slot(address, slot), Ok)
    }

    /// Sets a slot. Zero deletes it.
    #[doc(alias = "put_storage")]
    pub fn set_storage(&mut self, address: Address, slot: U256, value: U256) -> Result<()> {
        self.modify_account(address, |_| ())?;
        self.changes.set_slot(address, slot, value);
        Ok(())
    }

    /// Deletes all slots of an existing account. Its other fields stay.
    pub fn clear_storage(&mut self, address: Address) -> Result<()> {
        if let Some(info) = self.account(address)? {
            self.set_account(address, info);
            self.changes.clear_storage(address);
        }
        Ok(())
    }

    /// Whether any slot of the account is set.
    pub fn has_storage(&self, address: Address) -> Result<bool> {
        let changed = self.changes.accounts.get(&address);
        let any_set = changed.is_some_and(|account| account.storage_changes.values().any(|s| !s.value.is_zero()));
        Ok(any_set || self.storage_root(address)? != EMPTY_ROOT)
    }

    /// The root of the account's storage. With uncommitted slots this computes it, which is slow.
    pub fn storage_root(&self, address: Address) -> Result<B256> {
        if let Some(changed) = self.changes.accounts.get(&address) {
            let change = self.account_change(address, changed)?;
            if change.changes_storage() {
                self.backend.fetch_proofs(std::iter::once_with(|| changed.target(address)))?;
                let update = &storage_updates(self.options.trie, [(self.account_key(address), &change)].into_iter())[0];
                return NodeView::new(self.backend.nodes(update.trie().owner)).update(update);
            }
        }
        Ok(self.committed_account(address)?.map_or(EMPTY_ROOT, |account| account.storage_root))
    }
}
