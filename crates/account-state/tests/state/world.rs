//! A state as plain maps, with roots from `alloy-trie`.

use alloy_primitives::keccak256;
use alloy_trie::{HashBuilder, Nibbles, TrieAccount};
use erastate_account_state::*;
use std::collections::BTreeMap;

pub(crate) const A: Address = Address::with_last_byte(0xa);
pub(crate) const B: Address = Address::with_last_byte(0xb);
pub(crate) const C: Address = Address::with_last_byte(0xc);
pub(crate) const CODE: Bytes = Bytes::from_static(b"\x60\x00\x54");

pub(crate) fn n(number: u64) -> U256 {
    U256::from(number)
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Plain {
    pub(crate) nonce: u64,
    pub(crate) balance: U256,
    pub(crate) code: Bytes,
    pub(crate) storage: BTreeMap<U256, U256>,
}

impl Plain {
    pub(crate) fn holding(balance: u64) -> Self {
        Self { balance: n(balance), ..Self::default() }
    }

    /// Has 5 wei and [`CODE`].
    pub(crate) fn contract(slots: &[(u64, u64)]) -> Self {
        Self {
            code: CODE,
            storage: slots.iter().map(|&(slot, value)| (n(slot), n(value))).collect(),
            ..Self::holding(5)
        }
    }

    pub(crate) fn info(&self) -> AccountInfo {
        AccountInfo { nonce: self.nonce, balance: self.balance, code_hash: keccak256(&self.code) }
    }

    pub(crate) fn storage_root(&self, spec: TrieSpec) -> B256 {
        let leaf = |(slot, value): (&U256, _)| (slot.to_be_bytes_vec(), alloy_rlp::encode(value));
        trie_root(spec, self.storage.iter().map(leaf))
    }
}

pub(crate) fn root_of(spec: TrieSpec, accounts: impl IntoIterator<Item = (Address, Plain)>) -> B256 {
    let leaf = |(address, plain): (Address, Plain)| {
        let AccountInfo { nonce, balance, code_hash } = plain.info();
        let account = TrieAccount { nonce, balance, storage_root: plain.storage_root(spec), code_hash };
        (address.to_vec(), alloy_rlp::encode(account))
    };
    trie_root(spec, accounts.into_iter().map(leaf))
}

fn trie_root(spec: TrieSpec, leaves: impl Iterator<Item = (Vec<u8>, Vec<u8>)>) -> B256 {
    let key_of = |key: Vec<u8>| if spec == TrieSpec::Generic { key } else { keccak256(key).to_vec() };
    let mut builder = HashBuilder::default();
    for (key, value) in leaves.map(|(key, value)| (key_of(key), value)).collect::<BTreeMap<_, _>>() {
        builder.add_leaf(Nibbles::unpack(key), &value);
    }
    builder.root()
}

pub(crate) fn state_of(accounts: impl IntoIterator<Item = (Address, Plain)>) -> State<MemoryBackend> {
    state_with(StateOptions::default(), accounts)
}

pub(crate) fn state_with(
    options: StateOptions,
    accounts: impl IntoIterator<Item = (Address, Plain)>,
) -> State<MemoryBackend> {
    let alloc = accounts.into_iter().map(|(address, Plain { nonce, balance, code, storage })| {
        (address, GenesisAccount { nonce, balance, code, code_hash: None, storage: storage.into_iter().collect() })
    });
    let mut state = State::with_options(MemoryBackend::new(), options);
    state.commit_genesis(alloc).unwrap();
    state
}

/// Commits, removing touched empty accounts, and expects exactly `accounts`.
#[track_caller]
pub(crate) fn assert_commits_to(
    state: &mut State<MemoryBackend>,
    accounts: impl IntoIterator<Item = (Address, Plain)>,
) {
    assert_eq!(state.commit(EmptyAccounts::Remove).unwrap(), root_of(TrieSpec::Secure, accounts));
}
