//! Ranges of accounts and slots, against plain maps.

use crate::world::*;
use alloy_primitives::keccak256;
use erastate_account_state::*;
use serde_json::json;
use std::collections::BTreeMap;
use std::ops::RangeInclusive;

const HIGHEST: B256 = B256::repeat_byte(0xff);
const ALL: RangeInclusive<B256> = B256::ZERO..=HIGHEST;

/// Account `number` has that many slots.
fn accounts() -> Vec<(Address, Plain)> {
    let contract = |count| Plain::contract(&(0..count).map(|slot| (slot, slot * 50 + 1)).collect::<Vec<_>>());
    (0..40).map(|number| (Address::with_last_byte(number), contract(number.into()))).collect()
}

fn slots_of(plain: &Plain) -> Vec<(B256, U256)> {
    let hashed = plain.storage.iter().map(|(&slot, &value)| (keccak256(B256::from(slot)), value));
    hashed.collect::<BTreeMap<_, _>>().into_iter().collect()
}

fn keys_and_roots(accounts: &[(Address, Plain)]) -> (Vec<B256>, Vec<B256>) {
    accounts.iter().map(|(address, plain)| (keccak256(address), plain.storage_root(TrieSpec::Secure))).unzip()
}

#[test]
fn ranges_of_any_size_list_every_account() {
    let (state, root) = (state_of(accounts()), root_of(TrieSpec::Secure, accounts()));
    let entry = |(address, plain): (Address, Plain)| {
        (keccak256(address), plain.info().with_storage_root(plain.storage_root(TrieSpec::Secure)))
    };
    let expected = Vec::from_iter(accounts().into_iter().map(entry).collect::<BTreeMap<_, _>>());
    // Each of these accounts counts as 102 bytes.
    for (budget, expected_ranges) in [(0, 40), (1020, 4), (usize::MAX, 1)] {
        let (mut listed, mut ranges, mut next) = (Vec::new(), 0, Some(B256::ZERO));
        while let Some(start) = next {
            let range = state.prove_account_range(start..=HIGHEST, budget).unwrap();
            assert_eq!(range.proof.is_empty(), expected_ranges == 1);
            next = range.verify(root, start).unwrap();
            listed.extend(range.accounts);
            ranges += 1;
        }
        assert_eq!((&listed, ranges), (&expected, expected_ranges));
    }
}

#[test]
fn every_field_of_an_account_is_checked() {
    let (state, root) = (state_of(accounts()), root_of(TrieSpec::Secure, accounts()));
    let edits: [fn(&mut Account); 4] = [
        |account| account.nonce += 1,
        |account| account.balance += U256::ONE,
        |account| account.storage_root = HIGHEST,
        |account| account.code_hash = EMPTY_CODE_HASH,
    ];
    for edit in edits {
        let mut range = state.prove_account_range(ALL, 1000).unwrap();
        edit(&mut range.accounts[3].1);
        let refusal = range.verify(root, B256::ZERO);
        assert!(matches!(refusal, Err(Error::InvalidAccountRange(RangeFault::WrongEntries(_)))), "{refusal:?}");
    }
}

#[test]
fn ranges_of_any_size_list_the_slots_of_many_accounts() {
    let (state, (keys, roots)) = (state_of(accounts()), keys_and_roots(&accounts()));
    for budget in [0, 300, 5000, usize::MAX] {
        let (mut listed, mut done, mut start) = (vec![Vec::new(); keys.len()], 0, B256::ZERO);
        while done < keys.len() {
            let ranges = state.prove_storage_ranges(&keys[done..], start..=HIGHEST, budget).unwrap();
            let next = ranges.verify(&roots[done..], start).unwrap();
            assert!(ranges.slots.concat().len() <= budget / 33 + 1);
            assert_eq!(ranges.slots.len() == keys.len(), budget == usize::MAX);
            listed[done..].iter_mut().zip(&ranges.slots).for_each(|(all, slots)| all.extend_from_slice(slots));
            (done, start) = next.map_or((keys.len(), B256::ZERO), |next| (done + next.account, next.start));
        }
        assert_eq!(listed, accounts().iter().map(|(_, plain)| slots_of(plain)).collect::<Vec<_>>());
    }
}

#[test]
fn the_bounds_are_those_of_the_first_account_and_a_missing_account_has_no_slots() {
    let (state, (keys, roots)) = (state_of(accounts()), keys_and_roots(&accounts()));
    let slots = slots_of(&accounts()[30].1);
    let ranges = state.prove_storage_ranges(&keys[30..], slots[4].0..=slots[9].0, usize::MAX).unwrap();
    assert_eq!(ranges.slots, [&slots[4..=9]]);
    assert!(ranges.verify(&roots[30..], slots[4].0).unwrap().is_some());

    let ranges = state.prove_storage_ranges(&[HIGHEST, keys[30]], slots[4].0..=slots[9].0, usize::MAX).unwrap();
    assert_eq!(ranges.slots, [vec![], slots.clone()]);
    assert_eq!(ranges.verify(&[EMPTY_ROOT, roots[30]], slots[4].0).unwrap(), None);
}

#[test]
fn only_the_last_list_may_be_partial_and_no_slot_is_zero() {
    let (state, (keys, roots)) = (state_of(accounts()), keys_and_roots(&accounts()));
    let sound = state.prove_storage_ranges(&keys[10..], ALL, 900).unwrap();
    assert!(sound.slots.len() == 3 && sound.verify(&roots[10..], B256::ZERO).unwrap().is_some());
    let refusal = |edit: fn(&mut StorageRanges), roots| {
        let mut ranges = sound.clone();
        edit(&mut ranges);
        ranges.verify(roots, B256::ZERO).unwrap_err().to_string()
    };
    let not_whole = "it has no proof, and its entries are not the whole trie";
    assert!(refusal(|ranges| _ = ranges.slots[1].pop(), &roots[10..]).ends_with(&format!("list 1: {not_whole}")));
    assert!(refusal(|ranges| ranges.proof.clear(), &roots[10..]).ends_with(&format!("list 2: {not_whole}")));
    assert!(refusal(|ranges| ranges.slots[0].push((HIGHEST, n(0))), &roots[10..]).ends_with("entry 10 has no value"));
    assert!(refusal(|ranges| ranges.slots.clear(), &roots[10..]).ends_with("0 lists for 30 accounts"));
    assert!(refusal(|_| (), &roots[10..12]).ends_with("3 lists for 2 accounts"));
}

#[test]
fn ranges_need_hashed_keys_and_a_commit() {
    let mut state = state_of(accounts());
    state.add_balance(A, n(1)).unwrap();
    assert!(matches!(state.prove_account_range(ALL, 1), Err(Error::Uncommitted)));
    assert!(matches!(state.prove_storage_ranges(&[HIGHEST], ALL, 1), Err(Error::Uncommitted)));

    let generic = state_with(StateOptions::default().trie(TrieFactory::new(TrieSpec::Generic)), accounts());
    assert!(matches!(generic.prove_storage_ranges(&[HIGHEST], ALL, 1), Err(Error::Trie(TrieError::RangeKeyLength))));
}

#[test]
fn json_leaves_out_the_hashes_of_no_storage_and_no_code() {
    let contract = Plain::contract(&[(1, 2)]);
    let (root, code_hash) = (contract.storage_root(TrieSpec::Secure), keccak256(CODE));
    for (plain, expected) in [
        (Plain::holding(16), json!({ "key": keccak256(A), "nonce": "0x0", "balance": "0x10" })),
        (
            contract,
            json!({ "key": keccak256(A), "nonce": "0x0", "balance": "0x5", "storageRoot": root, "codeHash": code_hash }),
        ),
    ] {
        let range = state_of([(A, plain)]).prove_account_range(ALL, 1).unwrap();
        let expected = json!({ "accounts": [expected], "proof": [] });
        assert_eq!(json!(range), expected);
        assert_eq!(serde_json::from_value::<AccountRange>(expected).unwrap(), range);
    }
}
