//! Range proofs of the last commit.

use super::State;
use super::storage_root;
use crate::{Account, AccountRange, Backend, Error, Result, StorageRanges};
use alloy_primitives::B256;
use erastate_proof::decode_slot;
use erastate_trie::{NodeView, Owner, RangeProof, TrieSpec};
use std::ops::RangeInclusive;

const ALL_KEYS: RangeInclusive<B256> = B256::ZERO..=B256::repeat_byte(0xff);

/// A range ends with the first entry that is at or past the end of its `keys`, or that brings the bytes of keys and
/// values in the tries to `max_bytes`. Ranges need hashed keys, and are an error while a change is uncommitted.
impl<B: Backend> State<B> {
    /// Proves the accounts from the start of `keys` on. There are none only if no account is at or after that start.
    ///
    /// ```
    /// use erastate_account_state::{Address, B256, EmptyAccounts, MemoryBackend, State, U256};
    ///
    /// let mut state = State::new(MemoryBackend::new());
    /// (0..100).try_for_each(|last| state.add_balance(Address::with_last_byte(last), U256::ONE))?;
    /// let root = state.commit(EmptyAccounts::Remove)?;
    ///
    /// let (mut count, mut next) = (0, Some(B256::ZERO));
    /// while let Some(start) = next {
    ///     let range = state.prove_account_range(start..=B256::repeat_byte(0xff), 1000)?;
    ///     next = range.verify(root, start)?;
    ///     count += range.accounts.len();
    /// }
    /// assert_eq!(count, 100);
    /// # Ok::<(), erastate_account_state::Error>(())
    /// ```
    #[doc(alias = "GetAccountRange")]
    pub fn prove_account_range(&self, keys: RangeInclusive<B256>, max_bytes: usize) -> Result<AccountRange> {
        self.require_ranges()?;
        let RangeProof { entries, nodes, .. } =
            NodeView::new(self.backend.nodes(Owner::Top)).prove_range(self.backend.root(), keys, max_bytes)?;
        Ok(AccountRange { accounts: decode(entries, Account::from_rlp)?, proof: nodes })
    }

    /// Proves the slots of the accounts with these [keys](Self::account_key), for as many as fit. A missing account has none.
    ///
    /// `keys` bounds the slots of the first account. A list that is not a whole storage needs a proof, and so is the last.
    #[doc(alias = "GetStorageRanges")]
    pub fn prove_storage_ranges(
        &self,
        accounts: &[B256],
        mut keys: RangeInclusive<B256>,
        max_bytes: usize,
    ) -> Result<StorageRanges> {
        self.require_ranges()?;
        let (mut ranges, mut room) = (StorageRanges::default(), max_bytes);
        for &key in accounts {
            let account = self.backend.value(self.account_trie(), &key[..], Account::from_rlp)?;
            let root = storage_root(account.map(|account| account.ok_or(Error::MalformedEntry(key))).transpose()?);
            let range = NodeView::new(self.backend.nodes(Owner::Sub(key))).prove_range(root, keys, room)?;
            (keys, room) = (ALL_KEYS, room.saturating_sub(range.entry_bytes()));
            ranges.slots.push(decode(range.entries, decode_slot)?);
            ranges.proof = range.nodes;
            if room == 0 || !ranges.proof.is_empty() {
                break;
            }
        }
        Ok(ranges)
    }

    fn require_ranges(&self) -> Result<()> {
        match self.options.trie.spec() {
            TrieSpec::Generic => Err(erastate_trie::Error::RangeKeyLength.into()),
            _ => self.require_committed(),
        }
    }
}

fn decode<T>(entries: Vec<(B256, Vec<u8>)>, read: impl Fn(&[u8]) -> Option<T>) -> Result<Vec<(B256, T)>> {
    entries.into_iter().map(|(key, value)| Ok((key, read(&value).ok_or(Error::MalformedEntry(key))?))).collect()
}
