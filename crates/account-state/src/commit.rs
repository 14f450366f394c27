//! Turns changed accounts into updates of their tries.

use crate::{Account, Error, Result};
use alloy_primitives::{Address, B256, Bytes, U256};
use erastate_proof::encode_slot_into;
use erastate_trie::{CommitMethod, EMPTY_ROOT, Owner, TrieFactory, TrieRef, TrieSpec, TrieUpdate};
use rayon::prelude::*;

/// Fewer accounts than this are not worth waking another thread for.
const ACCOUNTS_PER_THREAD: usize = 32;

/// A commit as large as a genesis updates its storage in rounds, which reuse each other's memory.
const SLOTS_PER_ROUND: usize = 1 << 18;

/// What a commit does to one account.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AccountChange {
    /// The account's address.
    pub address: Address,
    /// The account until now.
    pub before: Option<Account>,
    /// The account from now on. Its storage root is set by [`Commit::apply`].
    pub after: Option<Account>,
    /// Whether slots that it had are all removed, before `slots` are written.
    pub storage_cleared: bool,
    /// Slots with their new values.
    pub slots: Vec<(U256, U256)>,
}

impl AccountChange {
    pub(crate) fn changes_storage(&self) -> bool {
        self.storage_cleared || !self.slots.is_empty()
    }

    fn slot_bytes(&self) -> Vec<[u8; 32]> {
        self.slots.iter().map(|(slot, _)| slot.to_be_bytes()).collect()
    }
}

/// The update of each account's storage trie, given with the account's key. All their slots are hashed in one batch.
pub(crate) fn storage_updates<'a>(
    factory: TrieFactory,
    accounts: impl Iterator<Item = (B256, &'a AccountChange)> + Clone,
) -> Vec<TrieUpdate> {
    let start = |(key, change): (B256, &AccountChange)| {
        let root = change.before.map_or(EMPTY_ROOT, |account| account.storage_root);
        let mut update = TrieUpdate::new(TrieRef::new(Owner::Sub(key), root));
        if change.storage_cleared {
            update.clear();
        }
        update.reserve(change.slots.len(), change.slots.len() * 65);
        update
    };
    let mut updates: Vec<_> = accounts.clone().map(start).collect();
    let mut writes =
        accounts.enumerate().flat_map(|(at, (_, change))| change.slots.iter().map(move |write| (at, write)));
    let mut slots = Vec::with_capacity(writes.clone().count());
    slots.extend(writes.clone().map(|(_, (slot, _))| slot.to_be_bytes::<32>()));
    let mut encoded = Vec::with_capacity(33);
    factory.for_each_key(&slots, |_, key| {
        let (at, &(_, value)) = writes.next().expect("each write has a key");
        encode_slot_into(value, &mut encoded);
        updates[at].insert(key, &encoded);
    });
    updates
}

/// The changes that a [`State`](crate::State) hands to its [`Backend`](crate::Backend).
#[derive(Debug)]
pub struct Commit {
    factory: TrieFactory,
    old_root: B256,
    accounts: Vec<AccountChange>,
    keys: Vec<B256>,
    code: Vec<(B256, Bytes)>,
}

impl Commit {
    pub(crate) fn new(
        factory: TrieFactory,
        root: B256,
        accounts: Vec<AccountChange>,
        code: Vec<(B256, Bytes)>,
    ) -> Self {
        let addresses: Vec<_> = accounts.iter().map(|change| change.address.into_array()).collect();
        let mut keys = Vec::with_capacity(addresses.len());
        factory.for_each_key(&addresses, |_, key| keys.push(B256::right_padding_from(key)));
        Self { factory, old_root: root, accounts, keys, code }
    }

    /// Has `update` change the storage tries and then the account trie, and returns the new state root.
    ///
    /// `update` returns the new root of each trie that it is given, in their order. No trie is given twice.
    pub fn apply(&mut self, mut update: impl FnMut(&[TrieUpdate]) -> Result<Vec<B256>>) -> Result<B256> {
        // With a root missing, an account would keep its old storage root and the state root would be wrong.
        let mut update = |updates: &[TrieUpdate]| match update(updates)? {
            roots if roots.len() == updates.len() => Ok(roots),
            roots => Err(Error::Backend(
                format!(
                    "the backend gave {} roots for {} tries; it must give one for each",
                    roots.len(),
                    updates.len()
                )
                .into(),
            )),
        };
        let with_storage: Vec<_> = (0..self.accounts.len()).filter(|&at| self.accounts[at].changes_storage()).collect();
        let mut rest = &with_storage[..];
        while !rest.is_empty() {
            let mut slots = 0;
            let last = rest.iter().position(|&at| {
                slots += self.accounts[at].slots.len();
                slots >= SLOTS_PER_ROUND
            });
            let round;
            (round, rest) = rest.split_at(last.map_or(rest.len(), |last| last + 1));
            let updates_of = |group: &[usize]| {
                storage_updates(self.factory, group.iter().map(|&at| (self.keys[at], &self.accounts[at])))
            };
            let storage: Vec<_> = round.par_chunks(ACCOUNTS_PER_THREAD).flat_map_iter(updates_of).collect();
            for (&at, root) in round.iter().zip(update(&storage)?) {
                if let Some(account) = &mut self.accounts[at].after {
                    account.storage_root = root;
                }
            }
        }

        let mut accounts = TrieUpdate::new(TrieRef::new(Owner::Top, self.old_root));
        accounts.reserve(self.accounts.len(), self.accounts.len() * 120);
        let mut value = Vec::new();
        for (key, change) in self.keyed_accounts().filter(|(_, change)| change.before != change.after) {
            value.clear();
            change.after.inspect(|account| account.encode_into(&mut value));
            accounts.insert(key, &value);
        }
        Ok(update(&[accounts])?[0])
    }

    /// What the state's options chose to compute the commit, for a backend that has the choice.
    pub fn method(&self) -> CommitMethod {
        self.factory.commit_method()
    }

    /// The kind of trie that the state's options chose.
    pub fn spec(&self) -> TrieSpec {
        self.factory.spec()
    }

    /// The changed accounts, in no order.
    pub fn accounts(&self) -> &[AccountChange] {
        &self.accounts
    }

    /// The changed accounts, each with its key in the account trie.
    fn keyed_accounts(&self) -> impl Iterator<Item = (&[u8], &AccountChange)> {
        self.keys.iter().map(|key| account_trie_key(self.factory, key)).zip(&self.accounts)
    }

    /// New code, by hash.
    pub fn code(&self) -> &[(B256, Bytes)] {
        &self.code
    }

    /// Calls `keep` with the hash and bytes of each address and slot that a fat trie should record.
    pub fn for_each_preimage(&self, mut keep: impl FnMut(B256, &[u8])) {
        if self.factory.spec() != TrieSpec::Fat {
            return;
        }
        for (key, change) in self.keys.iter().zip(&self.accounts).filter(|(_, change)| change.after.is_some()) {
            if change.before.is_none() {
                keep(*key, &change.address[..]);
            }
            let slots = change.slot_bytes();
            self.factory.for_each_key(&slots, |position, key| {
                if !change.slots[position].1.is_zero() {
                    keep(B256::from_slice(key), &slots[position]);
                }
            });
        }
    }
}

/// An account's key is 32 bytes everywhere but in a generic trie, which holds the address without the padding.
pub(crate) fn account_trie_key(factory: TrieFactory, key: &B256) -> &[u8] {
    if factory.spec() == TrieSpec::Generic { &key[..Address::len_bytes()] } else { &key[..] }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backend_that_leaves_out_a_root_gets_an_error() {
        let after = Some(crate::AccountInfo::default().with_storage_root(EMPTY_ROOT));
        let slots = vec![(U256::ONE, U256::ONE)];
        let change = AccountChange { address: Address::ZERO, before: None, after, storage_cleared: false, slots };
        for has_root in [|owner| owner == Owner::Top, |owner| owner != Owner::Top] {
            let mut commit = Commit::new(TrieFactory::default(), EMPTY_ROOT, vec![change.clone()], Vec::new());
            let root = commit.apply(|updates| Ok(vec![EMPTY_ROOT; usize::from(has_root(updates[0].trie().owner))]));
            assert!(matches!(root, Err(Error::Backend(_))));
        }
    }
}
