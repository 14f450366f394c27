//! A state's own cache. It mirrors the tries at the last commit and never holds a change.

mod recent;

use crate::changes::Changes;
use crate::{Account, SlotKey, StateOptions};
use alloy_primitives::{Address, B256, Bytes, U256};
use lru::LruCache;
use recent::Recent;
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
    pub(crate) accounts: Recent<Address, CachedAccount>,
    pub(crate) storage_cache: Recent<SlotKey, U256>,
    pub(crate) code: LruCache<B256, Bytes>,
    pub(crate) code_sizes: LruCache<B256, usize>,
}

impl LocalCache {
    pub(crate) fn new(options: &StateOptions) -> Self {
        Self {
            accounts: Recent::new(options.cache_entries),
            storage_cache: Recent::new(options.cache_entries),
            code: LruCache::sparse(CODE_ENTRIES),
            code_sizes: LruCache::sparse(CODE_SIZE_ENTRIES),
        }
    }

    /// Moves to the root that `changes` were committed as: their slots become cached ones.
    pub(crate) fn follow_commit(&mut self, changes: &Changes) {
        self.accounts.clear();
        if changes.accounts.values().any(|account| account.storage_cleared) {
            let is_cleared = |address| changes.accounts.get(&address).is_some_and(|account| account.storage_cleared);
            self.storage_cache.retain(|key| !is_cleared(key.address));
        }
        for (&address, account) in &changes.accounts {
            for (&slot, changed) in &account.storage_changes {
                self.storage_cache.insert(SlotKey { address, slot }, changed.value);
            }
        }
    }

    /// Forgets all that depends on the root.
    pub(crate) fn leave_root(&mut self) {
        self.accounts.clear();
        self.storage_cache.clear();
    }
}
