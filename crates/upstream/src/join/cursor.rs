//! How far one part of the state has been staged, and so what to ask for next.

use std::{collections::VecDeque, num::NonZeroUsize, ops::RangeInclusive};

use alloy_primitives::{B256, keccak256, map::B256Set};
use lru::LruCache;

use super::{
    record::{AccountEntry, Accounts, Record, Slots},
    tally::{Tally, share_before},
};

/// How many codes a part remembers as staged. One that it has forgotten is only fetched again.
const REMEMBERED_CODES: NonZeroUsize = NonZeroUsize::new(1 << 16).unwrap();

/// The most accounts that one request for slots names, which is as many as a server takes by default.
const ACCOUNTS_PER_REQUEST: usize = 1024;

/// What a part needs next.
pub(super) enum Need {
    Accounts(RangeInclusive<B256>),
    /// The slots of these accounts, those of the first from `start` on.
    Slots {
        owners: Vec<AccountEntry>,
        start: B256,
    },
}

/// It moves only by [`advance`](Self::advance), so the records of a part bring a new cursor to where the old one was.
pub(super) struct Cursor {
    keys: RangeInclusive<B256>,
    /// `None` once the part's last accounts are staged.
    next_account: Option<B256>,
    /// The staged accounts whose slots are not all staged, in order.
    owners: VecDeque<AccountEntry>,
    /// Where the slots of the first of them go on.
    next_slot: B256,
    /// How many slots of that account are staged.
    open_slots: u64,
    codes: LruCache<B256, ()>,
    accounts: u64,
    slots: u64,
}

impl Cursor {
    /// At the start of the accounts with these `keys`.
    pub(super) fn new(keys: RangeInclusive<B256>) -> Self {
        let (next_account, codes) = (Some(*keys.start()), LruCache::sparse(REMEMBERED_CODES));
        Self {
            keys,
            next_account,
            owners: VecDeque::new(),
            next_slot: B256::ZERO,
            open_slots: 0,
            codes,
            accounts: 0,
            slots: 0,
        }
    }

    /// `None` once the part is whole.
    pub(super) fn need(&self) -> Option<Need> {
        if self.owners.is_empty() {
            return self.next_account.map(|start| Need::Accounts(start..=*self.keys.end()));
        }
        // A reply that goes on in the middle of a storage has no other account.
        let count = if self.next_slot.is_zero() { ACCOUNTS_PER_REQUEST } else { 1 };
        Some(Need::Slots { owners: self.owners.iter().take(count).copied().collect(), start: self.next_slot })
    }

    /// The hashes of the code that must be staged before `accounts`, each once.
    pub(super) fn lacking_code(&mut self, accounts: &Accounts) -> Vec<B256> {
        let mut seen = B256Set::default();
        let hashes = accounts.entries.iter().filter(|entry| entry.info().has_code()).map(|entry| entry.code_hash);
        hashes.filter(|hash| self.codes.get(hash).is_none() && seen.insert(*hash)).collect()
    }

    /// Moves past a record that has been staged.
    pub(super) fn advance(&mut self, record: &Record) {
        match record {
            Record::Code(codes) => codes.iter().for_each(|code| _ = self.codes.put(keccak256(code), ())),
            Record::Accounts(Accounts { entries, next }) => {
                self.accounts += entries.len() as u64;
                self.owners.extend(entries.iter().filter(|entry| entry.has_storage()));
                self.next_account = *next;
            }
            Record::Slots(Slots { lists, next }) => {
                self.slots += lists.iter().map(|list| list.len() as u64).sum::<u64>();
                let finished = lists.len().saturating_sub(next.is_some().into());
                self.owners.drain(..finished.min(self.owners.len()));
                let earlier = if finished == 0 { self.open_slots } else { 0 };
                self.open_slots = lists.get(finished).map_or(0, |open| earlier + open.len() as u64);
                self.next_slot = next.unwrap_or_default();
            }
        }
    }

    pub(super) fn tally(&self) -> Tally {
        let Self { accounts, slots, open_slots, .. } = *self;
        let reached = self.owners.front().map(|owner| owner.key).or(self.next_account).unwrap_or(*self.keys.end());
        let passed = share_before(reached) - share_before(*self.keys.start());
        let expected_slots = open_slots as f64 / share_before(self.next_slot).max(f64::EPSILON);
        Tally { accounts, slots, passed, open_slots, expected_slots }
    }
}
