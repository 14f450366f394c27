//! A state's own cache. It mirrors the tries at the last commit and never holds a change.

use crate::{Account, Commit};
use alloy_primitives::map::{AddressMap, HashMap};
use alloy_primitives::{Address, B256, Bytes, U256};
use lru::LruCache;
use std::num::NonZero;

const CODE_ENTRIES: NonZero<usize> = NonZero::new(512).unwrap();
/// Sizes outlive their code: they are asked for far more often, and cost next to nothing to keep.
const CODE_SIZE_ENTRIES: NonZero<usize> = NonZero::new(16_384).unwrap();

#[derive(Clone, Copy)]
pub(crate) struct CachedAccount {
    /// `None` is an account known to be missing.
    pub(crate) account: Option<Account>,
    /// Its key in the account trie, once that has been needed.
    pub(crate) key: Option<B256>,
}

pub(crate) struct LocalCache {
    limit: usize,
    pub(crate) accounts: AddressMap<CachedAccount>,
    pub(crate) storage_cache: HashMap<(Address, U256), U256>,
    pub(crate) code: LruCache<B256, Bytes>,
    pub(crate) code_sizes: LruCache<B256, usize>,
}

impl LocalCache {
    pub(crate) fn new(limit: usize) -> Self {
        let (code, code_sizes) = (LruCache::sparse(CODE_ENTRIES), LruCache::sparse(CODE_SIZE_ENTRIES));
        Self { limit, accounts: AddressMap::default(), storage_cache: HashMap::default(), code, code_sizes }
    }

    // A full map is emptied, which costs less than tracking the age of entries that mostly live for one block.

    pub(crate) fn insert_account(&mut self, address: Address, account: CachedAccount) {
        if self.accounts.len() >= self.limit {
            self.accounts.clear();
        }
        self.accounts.insert(address, account);
    }

    pub(crate) fn insert_slot(&mut self, address: Address, slot: U256, value: U256) {
        if self.storage_cache.len() >= self.limit {
            self.storage_cache.clear();
        }
        self.storage_cache.insert((address, slot), value);
    }

    /// Moves on to the state after `commit`.
    pub(crate) fn follow(&mut self, commit: &Commit) {
        if commit.accounts().iter().any(|change| change.storage_cleared) {
            self.storage_cache.clear();
        }
        for change in commit.accounts() {
            self.insert_account(change.address, CachedAccount { account: change.after, key: None });
            change.slots.iter().for_each(|&(slot, value)| self.insert_slot(change.address, slot, value));
        }
    }
}
