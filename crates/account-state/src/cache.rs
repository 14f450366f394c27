//! A state's own cache. It mirrors the tries at the last commit and never holds a change.

use crate::{Account, SlotKey};
use alloy_primitives::map::DefaultHashBuilder;
use alloy_primitives::{Address, B256, Bytes, U256};
use indexmap::IndexMap;
use lru::LruCache;
use std::{hash::Hash, num::NonZero};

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

/// Its entries lie in the order of their arrival, so filling it writes no memory at random.
type Map<K, V> = IndexMap<K, V, DefaultHashBuilder>;

pub(crate) struct LocalCache {
    limit: usize,
    pub(crate) accounts: Map<Address, CachedAccount>,
    pub(crate) storage_cache: Map<SlotKey, U256>,
    pub(crate) code: LruCache<B256, Bytes>,
    pub(crate) code_sizes: LruCache<B256, usize>,
}

impl LocalCache {
    pub(crate) fn new(limit: usize) -> Self {
        let (code, code_sizes) = (LruCache::sparse(CODE_ENTRIES), LruCache::sparse(CODE_SIZE_ENTRIES));
        Self { limit, accounts: Map::default(), storage_cache: Map::default(), code, code_sizes }
    }

    pub(crate) fn insert_account(&mut self, address: Address, account: CachedAccount) {
        insert(&mut self.accounts, self.limit, address, account);
    }

    pub(crate) fn insert_slot(&mut self, key: SlotKey, value: U256) {
        insert(&mut self.storage_cache, self.limit, key, value);
    }

    /// Forgets all that depends on the root.
    pub(crate) fn leave_root(&mut self) {
        self.accounts.clear();
        self.storage_cache.clear();
    }
}

/// A full map is emptied, which costs less than tracking the age of entries that mostly live for one block.
#[inline]
fn insert<K: Hash + Eq, V>(map: &mut Map<K, V>, limit: usize, key: K, value: V) {
    if map.len() >= limit {
        map.clear();
    } else if map.len() == map.capacity() {
        // Every block starts with an empty map, so it grows in few steps.
        map.reserve((map.len() * 7).min(limit - map.len()));
    }
    map.insert(key, value);
}
