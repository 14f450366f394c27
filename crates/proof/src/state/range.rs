//! Ranges of accounts and of slots as snap/1 proves them, and their verification.

use crate::account::encode_slot_into;
use crate::trie::verify_range;
use crate::{Account, Error, Result};
use alloc::vec::Vec;
use alloy_primitives::{B256, Bytes, U256};

/// Consecutive accounts, with the nodes that show that none is left out.
///
/// Its fields are claims until [`verify`](Self::verify) has passed.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct AccountRange {
    /// The hashes of their addresses, ascending, and the accounts.
    #[cfg_attr(feature = "serde", serde(with = "super::slim"))]
    pub accounts: Vec<(B256, Account)>,
    /// The nodes on the way to the start and to the last account. A whole state needs none.
    pub proof: Vec<Bytes>,
}

impl AccountRange {
    /// Checks that these are all accounts from `start` up to the last of them, under a state root that the caller trusts.
    ///
    /// Returns the start of the next range, or `None` if no more accounts follow.
    pub fn verify(&self, root: B256, start: B256) -> Result<Option<B256>> {
        let entries: Vec<_> = self.accounts.iter().map(|(key, account)| (*key, account.to_rlp())).collect();
        verify_range(root, start, &entries, &self.proof).map_err(Error::InvalidAccountRange)
    }
}

/// The slots of several accounts. Each but the last has all of its slots here.
///
/// Its fields are claims until [`verify`](Self::verify) has passed. snap/1 fixes them, and those of [`AccountRange`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct StorageRanges {
    /// A list for each of the first accounts that were asked for: the hashes of its slots, ascending, and their values.
    pub slots: Vec<Vec<(B256, U256)>>,
    /// The nodes at both ends of the last list. There are none if that is its account's whole storage.
    pub proof: Vec<Bytes>,
}

impl StorageRanges {
    /// Checks the lists against the storage `roots` of the accounts that were asked for, which the caller trusts. The
    /// first list begins at `start`. There must be one list at least, unless there are no roots.
    ///
    /// Returns where to go on, or `None` if all slots of all the accounts have been seen.
    pub fn verify(&self, roots: &[B256], start: B256) -> Result<Option<NextSlots>> {
        let (lists, accounts) = (self.slots.len(), roots.len());
        if lists > accounts || (lists == 0 && accounts > 0) {
            return Err(Error::StorageRangeCount { lists, accounts });
        }
        let mut next = None;
        for (index, (slots, &root)) in self.slots.iter().zip(roots).enumerate() {
            let start = if index == 0 { start } else { B256::ZERO };
            let proof = if index + 1 == lists { &self.proof[..] } else { &[] };
            let entries: Vec<_> = slots.iter().map(|&(key, value)| (key, encode_slot(value))).collect();
            next = verify_range(root, start, &entries, proof)
                .map_err(|fault| Error::InvalidStorageRange { index, fault })?;
        }
        Ok(match next {
            Some(start) => Some(NextSlots { account: lists - 1, start }),
            None => (lists < accounts).then_some(NextSlots { account: lists, start: B256::ZERO }),
        })
    }
}

/// Where the slots go on after some [`StorageRanges`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NextSlots {
    /// The index of the first account that is not complete, among those that were asked for.
    pub account: usize,
    /// The key at which its next range starts.
    pub start: B256,
}

fn encode_slot(value: U256) -> Vec<u8> {
    let mut rlp = Vec::with_capacity(1 + U256::BYTES);
    encode_slot_into(value, &mut rlp);
    rlp
}
