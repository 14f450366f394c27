//! Roots from witnesses, against `alloy-trie` on whole tries.

use std::{borrow::Cow, cell::RefCell, collections::BTreeMap};

use alloy_primitives::keccak256;
use alloy_trie::{HashBuilder, Nibbles, TrieAccount, proof::ProofRetainer};
use erastate_proof::trie::{Error, KeyWrite, Path, SparseNodes, UntrustedNodes, update_root};
use erastate_proof::{Address, B256, Bytes, Change, EMPTY_ROOT, EmptyAccounts, ExecutionWitness, U256};
use fastrand::Rng;

type Entries = BTreeMap<Vec<u8>, Vec<u8>>;

/// The root and every node.
fn build(entries: &Entries) -> (B256, Vec<Bytes>) {
    let retainer = ProofRetainer::from_iter(entries.keys().map(Nibbles::unpack));
    let mut builder = HashBuilder::default().with_proof_retainer(retainer);
    entries.iter().for_each(|(key, value)| builder.add_leaf(Nibbles::unpack(key), value));
    (builder.root(), builder.take_proof_nodes().into_inner().into_values().collect())
}

#[derive(Default)]
struct Nodes {
    by_hash: BTreeMap<B256, Bytes>,
    read_at: RefCell<Vec<Path>>,
}

impl SparseNodes for Nodes {
    type Error = Error;

    fn get(&self, hash: B256, path: Path) -> Result<Option<Cow<'_, [u8]>>, Error> {
        self.read_at.borrow_mut().push(path);
        Ok(self.by_hash.get(&hash).map(|node| Cow::Borrowed(&node[..])))
    }

    fn add(&mut self, hash: B256, node: Vec<u8>) {
        self.by_hash.insert(hash, node.into());
    }
}

/// Keys from few nibbles share long paths, so there are extensions and short nodes everywhere.
#[test]
fn updates_give_the_whole_tries_root_and_read_only_paths_and_last_siblings() {
    for seed in 0..200 {
        let rng = &mut Rng::with_seed(seed);
        let (key_len, mut entries, mut nodes, mut root) =
            (rng.usize(1..5), Entries::new(), Nodes::default(), EMPTY_ROOT);
        for _ in 0..20 {
            let (mut writes, removals) = (Vec::new(), rng.u8(..5));
            for _ in 0..rng.u8(..12) {
                let random = (0..key_len).map(|_| [0x00, 0x01, 0x10, 0xf1][rng.usize(..4)]).collect();
                let key: Vec<u8> = rng.choice(entries.keys()).filter(|_| rng.bool()).cloned().unwrap_or(random);
                let len = if rng.u8(..4) < removals { 0 } else { [1, 5, 40][rng.usize(..3)] };
                writes.push((key, vec![rng.u8(..); len]));
            }
            entries.extend(writes.clone());
            entries.retain(|_, value| !value.is_empty());
            root = update_root(&mut nodes, root, writes.iter().map(|(key, value)| KeyWrite { key, value }).collect())
                .unwrap();
            assert_eq!(root, build(&entries).0, "seed {seed}");

            for path in nodes.read_at.take() {
                let is_written = |path: Path| writes.iter().any(|(key, _)| path.leads_to(key));
                let is_last_child = |branch: Path| {
                    is_written(branch) && entries.keys().all(|key| !branch.leads_to(key) || path.leads_to(key))
                };
                assert!(is_written(path) || path.parent().is_some_and(is_last_child), "seed {seed}: {path:?}");
            }
        }
    }
}

#[test]
fn keys_of_another_length_are_refused() {
    let (root, all) = build(&Entries::from([(vec![1, 2], vec![7; 40]), (vec![1, 3], vec![8; 40])]));
    let mut nodes =
        Nodes { by_hash: all.into_iter().map(|node| (keccak256(&node), node)).collect(), ..Nodes::default() };
    for keys in [&[&[1][..]][..], &[&[1, 2, 3]], &[&[]], &[&[1, 2], &[9]]] {
        let writes = keys.iter().map(|key| KeyWrite { key, value: b"new" }).collect();
        assert_eq!(update_root(&mut nodes, root, writes), Err(Error::KeyLength), "{keys:?}");
    }
}

#[derive(Clone, Default, PartialEq)]
struct Plain {
    nonce: u64,
    balance: U256,
    code: Bytes,
    storage: BTreeMap<U256, U256>,
}

fn witness_of(accounts: &BTreeMap<Address, Plain>) -> (B256, ExecutionWitness) {
    let (mut nodes, mut entries) = (Vec::new(), Entries::new());
    for (address, Plain { nonce, balance, code, storage }) in accounts {
        let slots = storage.iter().filter(|(_, value)| !value.is_zero());
        let leaf = |(slot, value): (&U256, _)| (keccak256(B256::from(*slot)).to_vec(), alloy_rlp::encode(value));
        let (storage_root, own) = build(&slots.map(leaf).collect());
        let account = TrieAccount { nonce: *nonce, balance: *balance, storage_root, code_hash: keccak256(code) };
        entries.insert(keccak256(address).to_vec(), alloy_rlp::encode(account));
        nodes.extend(own);
    }
    let (root, own) = build(&entries);
    (root, ExecutionWitness::new([nodes, own].concat(), Vec::new()))
}

fn random_change(rng: &mut Rng, accounts: &mut BTreeMap<Address, Plain>) -> Change {
    let (address, small) = (Address::with_last_byte(rng.u8(..20)), rng.u8(..3));
    let (account, slot, value) = (accounts.entry(address).or_default(), U256::from(rng.u8(..8)), U256::from(small));
    match rng.u8(..12) {
        0 => {
            accounts.remove(&address);
            Change::Delete(address)
        }
        1 if *account != Plain::default() => {
            account.storage.clear();
            Change::ClearStorage(address)
        }
        2 => {
            account.code = vec![1; small.into()].into();
            Change::Code(address, account.code.clone())
        }
        3 => {
            account.nonce = small.into();
            Change::Nonce(address, account.nonce)
        }
        4..7 => {
            account.balance = value;
            Change::Balance(address, value)
        }
        _ => {
            account.storage.insert(slot, value);
            Change::Slot { address, slot, value }
        }
    }
}

#[test]
fn changes_give_the_whole_states_root_or_name_the_node_that_is_missing() {
    let (rng, mut accounts, mut incomplete) = (&mut Rng::with_seed(1), BTreeMap::new(), 0);
    for round in 0..300 {
        let (root, mut witness) = witness_of(&accounts);
        let changes = Vec::from_iter((0..rng.u8(..15)).map(|_| random_change(rng, &mut accounts)));
        let empty = if round % 4 == 0 { EmptyAccounts::Remove } else { EmptyAccounts::Keep };
        if empty == EmptyAccounts::Remove {
            let is_empty = |account: &Plain| account.nonce == 0 && account.balance.is_zero() && account.code.is_empty();
            accounts.retain(|&address, account| !is_empty(account) || changes.iter().all(|c| c.address() != address));
        }
        let expected = witness_of(&accounts).0;
        assert_eq!(witness.root_after(root, &changes, empty).unwrap(), expected, "round {round}");

        if let Some(node) = rng.choice(&mut witness.state) {
            *node = node.slice(1..);
        }
        match witness.root_after(root, &changes, empty) {
            Ok(found) => assert_eq!(found, expected, "round {round}"),
            Err(error) if error.is_incomplete() => incomplete += 1,
            Err(error) => panic!("round {round}: {error}"),
        }
    }
    assert!(incomplete > 30, "{incomplete}");
}

#[test]
fn a_first_key_must_have_from_1_to_32_bytes() {
    for key in [&[][..], &[1; 33]] {
        let root = update_root(&mut Nodes::default(), EMPTY_ROOT, vec![KeyWrite { key, value: b"new" }]);
        assert_eq!(root, Err(Error::KeyLength));
    }
    assert_eq!(Path::ROOT.child(2).unwrap().child(16), None);
}

#[test]
fn untrusted_nodes_keep_those_of_an_update() {
    let (mut nodes, mut entries, mut root) = (UntrustedNodes::default(), Entries::new(), EMPTY_ROOT);
    for key in [[1; 32], [2; 32], [3; 32]] {
        entries.insert(key.into(), key.into());
        root = update_root(&mut nodes, root, vec![KeyWrite { key: &key, value: &key }]).unwrap();
        assert_eq!(root, build(&entries).0);
    }
}
