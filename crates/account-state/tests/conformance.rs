//! Ranges that real nodes sent over snap/1.

use alloy_primitives::{B256, Bytes, U256, b256, keccak256};
use erastate_account_state::{Account, AccountRange, EMPTY_CODE_HASH, EMPTY_ROOT, StorageRanges};
use rlp::Rlp;
use std::{collections::BTreeMap, path::Path};

fn message(name: &str) -> Bytes {
    let fixtures = std::env::var_os("ERASTATE_FIXTURES").expect("ERASTATE_FIXTURES is set");
    let path =
        Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(fixtures).join("range-proofs/snap-messages.json");
    serde_json::from_slice::<BTreeMap<String, Bytes>>(&std::fs::read(path).unwrap()).unwrap().remove(name).unwrap()
}

fn field<'a>(list: &Rlp<'a>, index: usize) -> &'a [u8] {
    list.at(index).unwrap().data().unwrap()
}

fn proof(message: &Rlp) -> Vec<Bytes> {
    message.list_at::<Vec<u8>>(2).unwrap().into_iter().map(Bytes::from).collect()
}

fn account_range(name: &str) -> AccountRange {
    let entry = |entry: Rlp| {
        let body = entry.at(1).unwrap();
        let hash_or = |index, empty| B256::try_from(field(&body, index)).unwrap_or(empty);
        let (nonce, balance) = (body.val_at(0).unwrap(), U256::from_be_slice(field(&body, 1)));
        let (storage_root, code_hash) = (hash_or(2, EMPTY_ROOT), hash_or(3, EMPTY_CODE_HASH));
        (B256::from_slice(field(&entry, 0)), Account { nonce, balance, storage_root, code_hash })
    };
    let bytes = message(name);
    let message = Rlp::new(&bytes);
    AccountRange { accounts: message.at(1).unwrap().iter().map(entry).collect(), proof: proof(&message) }
}

fn storage_ranges(name: &str) -> StorageRanges {
    let entry = |entry: Rlp| (B256::from_slice(field(&entry, 0)), alloy_rlp::decode_exact(field(&entry, 1)).unwrap());
    let bytes = message(name);
    let message = Rlp::new(&bytes);
    let slots = message.at(1).unwrap().iter().map(|list| list.iter().map(entry).collect()).collect();
    StorageRanges { slots, proof: proof(&message) }
}

/// Each list that lacks one of `items`.
fn without_one<T: Clone>(items: &[T]) -> impl Iterator<Item = Vec<T>> {
    (0..items.len()).map(|at| [&items[..at], &items[at + 1..]].concat())
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn account_ranges_hold_and_need_every_account_and_node() {
    let request = message("snapprotocol/getAccountRangeRLP");
    let first = account_range("snapprotocol/accountRangeRLP");
    assert_eq!(keccak256(&first.proof[0]), field(&Rlp::new(&request), 1));
    let contract = account_range("snapprotocol/contractAccountRangeRLP");
    // The request for this one is not among the messages.
    let before_contract = contract.accounts[0].0;
    let ranges = [
        (first, B256::ZERO),
        (contract, before_contract),
        (account_range("accountfetcher/accountRangeRLP"), B256::ZERO),
    ];
    for (range, start) in ranges {
        let root = keccak256(&range.proof[0]);
        let last = U256::from_be_bytes(range.accounts.last().unwrap().0.0);
        assert_eq!(range.verify(root, start).unwrap(), Some((last + U256::ONE).into()));
        for accounts in without_one(&range.accounts).take(range.accounts.len() - 1) {
            assert!(AccountRange { accounts, ..range.clone() }.verify(root, start).is_err());
        }
        for proof in without_one(&range.proof) {
            assert!(AccountRange { proof, ..range.clone() }.verify(root, start).is_err());
        }
        for at in 0..range.accounts.len() {
            let mut altered = range.clone();
            altered.accounts[at].1.balance += U256::ONE;
            assert!(altered.verify(root, start).is_err());
        }
    }
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn a_storage_range_holds_under_its_accounts_root_and_needs_every_slot_and_node() {
    let roots = [account_range("snapprotocol/contractAccountRangeRLP").accounts[1].1.storage_root];
    let start = B256::from_slice(field(&Rlp::new(&message("snapprotocol/getStorageRangesRLP")), 3));
    let ranges = storage_ranges("snapprotocol/storageRangesRLP");
    let next = b256!("0x60264186ee63f748d340388f07b244d96d007fff5cbc397bbd69f8747c421f7a");
    assert_eq!(ranges.verify(&roots, start).unwrap().map(|it| (it.account, it.start)), Some((0, next)));
    for slots in without_one(&ranges.slots[0]) {
        assert!(StorageRanges { slots: vec![slots], ..ranges.clone() }.verify(&roots, start).is_err());
    }
    for proof in without_one(&ranges.proof) {
        assert!(StorageRanges { proof, ..ranges.clone() }.verify(&roots, start).is_err());
    }
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn a_whole_storage_comes_with_no_proof() {
    let ranges = storage_ranges("storagefetcher/storageRangesRLP");
    let root = alloy_trie::root::storage_root(ranges.slots[0].clone());
    assert_eq!(ranges.verify(&[root], B256::ZERO).unwrap(), None);
    assert!(ranges.verify(&[EMPTY_ROOT], B256::ZERO).is_err());
}
