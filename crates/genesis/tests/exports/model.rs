//! A state in plain maps, its root by `alloy-trie`, and its files as other clients write them.

use std::collections::BTreeMap;

use alloy_primitives::{Address, B256, Bytes, U256, hex, keccak256};
use alloy_rlp::{Encodable, encode, encode_list};
use alloy_trie::{
    EMPTY_ROOT_HASH, KECCAK_EMPTY, TrieAccount,
    root::{state_root_unhashed, storage_root_unhashed},
};
use serde_json::{Value, json};

#[derive(Clone, Default)]
pub(crate) struct Account {
    pub(crate) nonce: u64,
    pub(crate) balance: U256,
    pub(crate) code: Bytes,
    pub(crate) storage: BTreeMap<B256, U256>,
}

impl Account {
    fn leaf(&self) -> TrieAccount {
        let storage_root = storage_root_unhashed(self.storage.clone());
        TrieAccount { nonce: self.nonce, balance: self.balance, storage_root, code_hash: keccak256(&self.code) }
    }
}

pub(crate) struct Model(pub(crate) BTreeMap<Address, Account>);

/// An entry of geth's database.
pub(crate) type Entry = (Vec<u8>, Vec<u8>);

impl Model {
    /// Its values have every length up to `longest` bytes.
    pub(crate) fn random(rng: &mut fastrand::Rng, accounts: usize, longest: usize) -> Self {
        let bytes = |rng: &mut fastrand::Rng, length| {
            Vec::from_iter((0..length).map(|_| rng.u8(1..0x80) << u8::from(longest > 1)))
        };
        let account = |_| {
            let slots = if rng.bool() { rng.usize(1..6) } else { 0 };
            let slot = |slot: usize| {
                let length = rng.usize(1..=longest);
                (B256::with_last_byte(slot as u8), U256::from_be_slice(&bytes(rng, length)))
            };
            let storage = (0..slots).map(slot).collect();
            let code = vec![0x5b; 40 * rng.usize(..3)].into();
            let account = Account { nonce: rng.u64(..3), balance: U256::from(rng.u128(..)), code, storage };
            (Address::from_slice(&bytes(rng, 20)), account)
        };
        Self((0..accounts).map(account).collect())
    }

    pub(crate) fn root(&self) -> B256 {
        state_root_unhashed(self.0.iter().map(|(&address, account)| (address, account.leaf())))
    }

    /// What `geth db export snapshot` lists, in its order.
    pub(crate) fn snapshot_entries(&self) -> Vec<Entry> {
        let mut entries = Vec::new();
        for (address, account) in &self.0 {
            let (key, TrieAccount { nonce, balance, storage_root, code_hash }) = (keccak256(address), account.leaf());
            let slim = |hash: B256, empty| if hash == empty { Bytes::new() } else { hash.into() };
            let (root, code_hash) = (slim(storage_root, EMPTY_ROOT_HASH), slim(code_hash, KECCAK_EMPTY));
            entries.push(([b"a", &key[..]].concat(), list(&[&nonce, &balance, &root, &code_hash])));
            let slot = |(slot, value)| ([b"o", &key[..], &keccak256(slot)[..]].concat(), encode(value));
            entries.extend(account.storage.iter().map(slot));
        }
        entries.sort();
        entries
    }

    pub(crate) fn code_entries(&self) -> Vec<Entry> {
        let codes = self.0.values().map(|account| &account.code).filter(|code| !code.is_empty());
        Vec::from_iter(BTreeMap::from_iter(codes.map(|code| ([b"c", &keccak256(code)[..]].concat(), code.to_vec()))))
    }

    /// The lines of `geth snapshot dump`, after the root.
    pub(crate) fn snapshot_dump(&self) -> Vec<Value> {
        self.geth_lines(|(slot, value)| (keccak256(slot).to_string(), hex::encode(encode(value))))
    }

    /// Those of `geth dump --incompletes`, from a geth that knows the slots and not the addresses.
    pub(crate) fn dump_without_addresses(&self) -> Vec<Value> {
        self.geth_lines(|(slot, value)| (slot.to_string(), hex::encode(value.to_be_bytes_trimmed_vec())))
    }

    fn geth_lines(&self, slot: impl Fn((&B256, &U256)) -> (String, String)) -> Vec<Value> {
        let line = |(address, account): (&Address, &Account)| {
            let TrieAccount { nonce, balance, storage_root, code_hash } = account.leaf();
            json!({
                "balance": balance.to_string(), "nonce": nonce, "root": storage_root, "codeHash": code_hash,
                "code": account.code, "storage": account.storage.iter().map(&slot).collect::<Value>(), "key": keccak256(address),
            })
        };
        self.0.iter().map(line).collect()
    }

    /// The lines that `reth init-state` reads, after the root.
    pub(crate) fn reth_lines(&self) -> Vec<Value> {
        let line = |(address, Account { nonce, balance, code, storage }): (&Address, &Account)| {
            let storage: BTreeMap<_, _> = storage.iter().map(|(slot, &value)| (slot, B256::from(value))).collect();
            json!({ "address": address, "balance": balance, "nonce": nonce, "code": code, "storage": storage })
        };
        self.0.iter().map(line).collect()
    }
}

fn list(items: &[&dyn Encodable]) -> Vec<u8> {
    let mut rlp = Vec::new();
    encode_list::<_, dyn Encodable>(items, &mut rlp);
    rlp
}

/// A file of `geth db export`.
pub(crate) fn db_export(kind: &str, entries: &[Entry]) -> Vec<u8> {
    let mut file = list(&[&"gethdbdump", &0_u8, &kind, &1_790_000_000_u64]);
    file.extend([encode(1_u8), encode("SnapshotRoot"), encode("")].concat());
    for (key, value) in entries {
        file.extend([encode(0_u8), encode(&key[..]), encode(&value[..])].concat());
    }
    file
}

pub(crate) fn json_lines(root: B256, lines: &[Value]) -> Vec<u8> {
    [json!({ "root": root })].iter().chain(lines).flat_map(|line| format!("{line}\n").into_bytes()).collect()
}
