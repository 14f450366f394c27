//! Expected results from plain maps and `alloy-trie`'s `HashBuilder`. Not timed.

use std::collections::HashMap;

use alloy_primitives::{B256, Bytes, U256, keccak256};
use alloy_trie::proof::ProofRetainer;
use alloy_trie::{HashBuilder, Nibbles};
use serde::Serialize;

use crate::engine::{Engine, Reader};
use crate::runner::{execute, hex};
use crate::workload::{Account, Address, Changes, Config, Word, Workload, ZERO};

#[derive(Serialize)]
pub struct Expected {
    genesis_root: String,
    final_root: String,
    read_checksum: String,
    final_accounts: usize,
    final_slots: usize,
}

pub fn expected(config: Config) -> Expected {
    let workload = Workload::new(config);
    let mut state = Maps::default();
    let genesis_root = hex(&state.commit(&workload.genesis()));
    let mut read_sum = 0;
    for block in workload.into_blocks() {
        let changes = execute(&mut state, &block, &mut read_sum);
        state.apply(&changes);
    }
    Expected {
        genesis_root,
        final_root: hex(&state.root()),
        read_checksum: format!("{read_sum:016x}"),
        final_accounts: state.accounts.len(),
        final_slots: state.storage.values().map(HashMap::len).sum(),
    }
}

/// The hashed nodes on the paths to the keys that the first block writes, trie by trie in path order.
pub fn changed_nodes(config: Config) -> Vec<Bytes> {
    let workload = Workload::new(Config { blocks: 1, ..config });
    let mut state = Maps::default();
    state.apply(&workload.genesis());
    let changes = execute(&mut state, &workload.into_blocks()[0], &mut 0);
    state.apply(&changes);

    let mut nodes = Vec::new();
    for (address, slots) in &changes.storage {
        nodes.extend(nodes_towards(slots.iter().map(|(key, _)| keccak256(key)), state.storage_leaves(address)));
    }
    let contracts = changes.storage.iter().map(|(address, _)| address);
    let written = changes.accounts.iter().map(|(address, _)| address).chain(contracts);
    nodes.extend(nodes_towards(written.map(keccak256), state.account_leaves()));
    nodes
}

#[derive(Default)]
struct Maps {
    accounts: HashMap<Address, Account>,
    storage: HashMap<Address, HashMap<Word, Word>>,
}

/// A hashed key and its encoded value.
type Leaf = (B256, Vec<u8>);

impl Maps {
    fn apply(&mut self, changes: &Changes) {
        self.accounts.extend(changes.accounts.iter().copied());
        for (address, slots) in &changes.storage {
            let storage = self.storage.entry(*address).or_default();
            for &(key, value) in slots {
                match value {
                    ZERO => storage.remove(&key),
                    _ => storage.insert(key, value),
                };
            }
        }
    }

    fn storage_leaves(&self, address: &Address) -> Vec<Leaf> {
        let slots = self.storage.get(address).into_iter().flatten();
        slots.map(|(key, value)| (keccak256(key), alloy_rlp::encode(U256::from_be_bytes(*value)))).collect()
    }

    fn account_leaves(&self) -> Vec<Leaf> {
        let leaf = |(address, account): (&Address, &Account)| {
            let storage_root = build(&mut HashBuilder::default(), self.storage_leaves(address));
            let fields: [&dyn alloy_rlp::Encodable; 4] =
                [&account.nonce, &account.balance, &storage_root, &account.code_hash];
            let mut encoded = Vec::new();
            alloy_rlp::encode_list::<_, dyn alloy_rlp::Encodable>(&fields, &mut encoded);
            (keccak256(address), encoded)
        };
        self.accounts.iter().map(leaf).collect()
    }
}

impl Reader for Maps {
    fn account(&mut self, address: &Address) -> Option<Account> {
        self.accounts.get(address).copied()
    }

    fn slot(&mut self, address: &Address, key: &Word) -> Word {
        *self.storage.get(address).and_then(|slots| slots.get(key)).unwrap_or(&ZERO)
    }
}

impl Engine for Maps {
    fn commit(&mut self, changes: &Changes) -> Word {
        self.apply(changes);
        self.root()
    }

    /// Rebuilds every trie from scratch.
    fn root(&self) -> Word {
        build(&mut HashBuilder::default(), self.account_leaves())
    }

    fn finish(self: Box<Self>) {}
}

fn build(builder: &mut HashBuilder, mut leaves: Vec<Leaf>) -> Word {
    leaves.sort_unstable_by_key(|(key, _)| *key);
    for (key, value) in leaves {
        builder.add_leaf(Nibbles::unpack(key), &value);
    }
    builder.root().0
}

/// Nodes under 32 bytes are left out: they are inlined in their parents, not hashed.
fn nodes_towards(keys: impl Iterator<Item = B256>, leaves: Vec<Leaf>) -> Vec<Bytes> {
    let mut builder = HashBuilder::default().with_proof_retainer(ProofRetainer::from_iter(keys.map(Nibbles::unpack)));
    build(&mut builder, leaves);
    let nodes = builder.take_proof_nodes().into_nodes_sorted();
    nodes.into_iter().map(|(_, node)| node).filter(|node| node.len() >= 32).collect()
}
