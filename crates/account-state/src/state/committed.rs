//! Reads of the last commit: the state's cache, then the backend's, then the tries.

use super::State;
use crate::cache::CachedAccount;
use crate::commit::account_trie_key;
use crate::{Account, Backend, Error, ProofTarget, Result, SlotKey};
use alloy_primitives::{Address, B256, U256};
use erastate_proof::decode_slot;
use erastate_trie::{EMPTY_ROOT, Owner, TrieRef};
use std::iter;

impl<B: Backend> State<B> {
    /// The account's key in the account trie: the hash of its address or, in a generic trie, the
    /// address followed by zeros.
    #[doc(alias = "address_hash")]
    pub fn account_key(&self, address: Address) -> B256 {
        B256::right_padding_from(&self.options.trie.key(&address[..]))
    }

    /// Loads accounts that are about to be read, with batched hashing and I/O.
    pub fn prefetch(&self, addresses: &[Address]) -> Result<()> {
        let wanted = addresses.iter().filter(|&&address| self.cached_account(address).is_none());
        let wanted: Vec<_> = wanted.map(|address| address.into_array()).collect();
        self.backend.fetch_proofs(wanted.iter().map(|address| Address::from(address).into()))?;
        let keys = self.prefetch_keys(self.account_trie(), &wanted)?;
        wanted.into_iter().zip(keys).try_for_each(|(address, key)| self.load_account(address.into(), key).map(drop))
    }

    /// Loads slots of one account that are about to be read, with batched hashing and I/O.
    pub fn prefetch_storage(&self, address: Address, slots: &[U256]) -> Result<()> {
        let Some(trie) = self.storage_trie(address)? else { return Ok(()) };
        let wanted = slots.iter().filter(|&&slot| self.cached_slot(address, slot).is_none());
        let wanted: Vec<[u8; 32]> = wanted.map(U256::to_be_bytes).collect();
        self.fetch_proof(address, wanted.iter().copied().map(U256::from_be_bytes))?;
        for (slot, key) in wanted.iter().zip(self.prefetch_keys(trie, &wanted)?) {
            self.load_slot(trie, address, U256::from_be_bytes(*slot), &key[..])?;
        }
        Ok(())
    }

    #[inline]
    pub(super) fn fetch_proof(&self, address: Address, slots: impl IntoIterator<Item = U256>) -> Result<()> {
        self.backend.fetch_proofs(iter::once_with(|| ProofTarget::new(address, slots)))
    }

    fn prefetch_keys<const N: usize>(&self, trie: TrieRef, wanted: &[[u8; N]]) -> Result<Vec<B256>> {
        let (mut keys, mut key_len) = (Vec::with_capacity(wanted.len()), 0);
        self.options.trie.for_each_key(wanted, |_, key| {
            keys.push(B256::right_padding_from(key));
            key_len = key.len();
        });
        self.backend.prefetch(trie, &keys.iter().map(|key| &key[..key_len]).collect::<Vec<_>>())?;
        Ok(keys)
    }

    pub(super) fn account_trie(&self) -> TrieRef {
        TrieRef::new(Owner::Top, self.backend.root())
    }

    /// The account's storage trie, unless that is empty.
    pub(super) fn storage_trie(&self, address: Address) -> Result<Option<TrieRef>> {
        let CachedAccount { account, key } = self.account_entry(address)?;
        let Some(root) = account.map(|account| account.storage_root).filter(|root| *root != EMPTY_ROOT) else {
            return Ok(None);
        };
        let key = key.unwrap_or_else(|| {
            let key = self.account_key(address);
            self.cache.lock().accounts.insert(address, CachedAccount { account, key: Some(key) });
            key
        });
        Ok(Some(TrieRef::new(Owner::Sub(key), root)))
    }

    pub(super) fn committed_account(&self, address: Address) -> Result<Option<Account>> {
        Ok(self.account_entry(address)?.account)
    }

    pub(super) fn committed_slot(&self, address: Address, slot: U256) -> Result<U256> {
        if let Some(value) = self.cached_slot(address, slot) {
            return Ok(value);
        }
        let Some(trie) = self.storage_trie(address)? else { return Ok(U256::ZERO) };
        self.fetch_proof(address, [slot])?;
        self.load_slot(trie, address, slot, &self.options.trie.key(&slot.to_be_bytes::<32>()))
    }

    fn account_entry(&self, address: Address) -> Result<CachedAccount> {
        if let Some(cached) = self.cached_account(address) {
            return Ok(cached);
        }
        self.fetch_proof(address, [])?;
        self.load_account(address, self.account_key(address))
    }

    fn cached_account(&self, address: Address) -> Option<CachedAccount> {
        if let Some(local) = self.cache.lock().accounts.get(&address) {
            return Some(local);
        }
        let shared = CachedAccount { account: self.backend.get_cached_account(address)?, key: None };
        self.cache.lock().accounts.insert(address, shared);
        Some(shared)
    }

    fn load_account(&self, address: Address, key: B256) -> Result<CachedAccount> {
        let trie_key = account_trie_key(self.options.trie, &key);
        let found = self.backend.value(self.account_trie(), trie_key, Account::from_rlp)?;
        let account = found.map(|account| account.ok_or(Error::MalformedEntry(key))).transpose()?;
        let entry = CachedAccount { account, key: Some(key) };
        self.backend.add_to_account_cache(address, account);
        self.cache.lock().accounts.insert(address, entry);
        Ok(entry)
    }

    fn cached_slot(&self, address: Address, slot: U256) -> Option<U256> {
        if let Some(local) = self.cache.lock().storage_cache.get(&SlotKey { address, slot }) {
            return Some(local);
        }
        let shared = self.backend.get_cached_storage(address, slot)?;
        self.cache.lock().storage_cache.insert(SlotKey { address, slot }, shared);
        Some(shared)
    }

    fn load_slot(&self, trie: TrieRef, address: Address, slot: U256, key: &[u8]) -> Result<U256> {
        let found = self.backend.value(trie, key, decode_slot)?;
        let value = found.unwrap_or(Some(U256::ZERO)).ok_or_else(|| Error::MalformedEntry(B256::from_slice(key)))?;
        self.backend.add_to_storage_cache(address, slot, value);
        self.cache.lock().storage_cache.insert(SlotKey { address, slot }, value);
        Ok(value)
    }
}
