//! Accounts and slots in the order of their keys in the tries.

use super::State;
use crate::commit::account_trie_key;
use crate::{Account, Backend, Error, Result};
use alloy_primitives::{Address, B256, U256};
use erastate_proof::decode_slot;
use erastate_trie::{NodeView, TrieRef, TrieSpec};

/// One page of a listing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Listing<T> {
    /// The entries, by ascending key.
    pub entries: Vec<T>,
    /// The key that starts the next page; `None` on the last one.
    pub next: Option<B256>,
}

/// An account in a listing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ListedAccount {
    /// Its [key](State::account_key).
    pub key: B256,
    /// Its address, if the trie is fat or generic.
    pub address: Option<Address>,
    /// The account.
    pub account: Account,
}

/// A slot in a listing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ListedSlot {
    /// Its key in the storage trie.
    pub key: B256,
    /// The slot itself, if the trie is fat or generic.
    pub slot: Option<U256>,
    /// Its value, which is never zero.
    pub value: U256,
}

/// Listings read the tries, so each is an error while a change is uncommitted.
impl<B: Backend> State<B> {
    /// Up to `limit` accounts, from the key `start` inclusive.
    #[doc(alias = "addresses")]
    pub fn accounts(&self, start: B256, limit: usize) -> Result<Listing<ListedAccount>> {
        self.require_committed()?;
        self.list(self.account_trie(), account_trie_key(self.options.trie, &start), limit, |key, value| {
            let account = Account::from_rlp(value).ok_or(Error::MalformedEntry(key))?;
            Ok(ListedAccount { key, address: self.address_of(key)?, account })
        })
    }

    /// Up to `limit` slots of an account, from the key `start` inclusive.
    #[doc(alias = "dump_storage_range")]
    pub fn storage_range(&self, address: Address, start: B256, limit: usize) -> Result<Listing<ListedSlot>> {
        self.require_committed()?;
        match self.storage_trie(address)? {
            Some(trie) => self.list_slots(trie, start, limit),
            None => Ok(Listing { entries: Vec::new(), next: None }),
        }
    }

    /// As [`storage_range`](Self::storage_range), for an account whose address may be unknown.
    pub fn listed_storage(&self, owner: &ListedAccount, start: B256, limit: usize) -> Result<Listing<ListedSlot>> {
        self.require_committed()?;
        self.list_slots(TrieRef::new(erastate_trie::Owner::Sub(owner.key), owner.account.storage_root), start, limit)
    }

    /// All slots of an account.
    pub fn dump_storage(&self, address: Address) -> Result<Vec<ListedSlot>> {
        Ok(self.storage_range(address, B256::ZERO, usize::MAX)?.entries)
    }

    /// The address whose [key](Self::account_key) is `key`, if it is known.
    #[doc(alias = "preimage")]
    pub fn address_of(&self, key: B256) -> Result<Option<Address>> {
        Ok(self.preimage(key)?.map(Address::new))
    }

    /// The slot whose key is `key`, if it is known.
    pub fn slot_of(&self, key: B256) -> Result<Option<U256>> {
        Ok(self.preimage::<32>(key)?.map(U256::from_be_bytes))
    }

    fn preimage<const N: usize>(&self, key: B256) -> Result<Option<[u8; N]>> {
        if self.options.trie.spec() == TrieSpec::Generic {
            return Ok(key.first_chunk().copied());
        }
        Ok(self.backend.preimage(key)?.and_then(|bytes| bytes.try_into().ok()))
    }

    pub(super) fn require_committed(&self) -> Result<()> {
        if self.changes.is_empty() { Ok(()) } else { Err(Error::Uncommitted) }
    }

    fn list_slots(&self, trie: TrieRef, start: B256, limit: usize) -> Result<Listing<ListedSlot>> {
        self.list(trie, &start[..], limit, |key, value| {
            Ok(ListedSlot {
                key,
                slot: self.slot_of(key)?,
                value: decode_slot(value).ok_or(Error::MalformedEntry(key))?,
            })
        })
    }

    fn list<T>(
        &self,
        trie: TrieRef,
        start: &[u8],
        limit: usize,
        read: impl Fn(B256, &[u8]) -> Result<T>,
    ) -> Result<Listing<T>> {
        let found = NodeView::new(self.backend.nodes(trie.owner)).entries(trie.root, start, limit.saturating_add(1))?;
        let mut listing = Listing { entries: Vec::with_capacity(found.len()), next: None };
        for entry in found {
            let key = B256::right_padding_from(&entry.key[..entry.key.len().min(32)]);
            if entry.key.len() != start.len() {
                return Err(Error::MalformedEntry(key));
            } else if listing.entries.len() == limit {
                listing.next = Some(key);
            } else {
                listing.entries.push(read(key, &entry.value)?);
            }
        }
        Ok(listing)
    }
}
