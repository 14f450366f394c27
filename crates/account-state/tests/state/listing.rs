//! Accounts and slots, page by page.

use crate::world::*;
use alloy_primitives::keccak256;
use erastate_account_state::*;

#[test]
fn five_slots_paged_by_two_come_once_each_in_hashed_order() -> Result<()> {
    let slots = [1, 2, 3, 4, 5].map(|slot| (slot, slot * 10));
    let state = state_of([(C, Plain::contract(&slots))]);
    let mut expected = slots.map(|(slot, value)| (keccak256(B256::from(n(slot))), n(value)));
    expected.sort();

    for (start, first) in [(B256::ZERO, 0), (expected[2].0, 2), (expected[4].0, 4)] {
        let page = state.storage_range(C, start, 2)?;
        let found: Vec<_> = page.entries.iter().map(|slot| (slot.key, slot.value)).collect();
        assert_eq!(found, expected[first..5.min(first + 2)]);
        assert_eq!(page.next, expected.get(first + 2).map(|&(key, _)| key));
    }
    assert_eq!(state.storage_range(C, B256::ZERO, 5)?.next, None);
    assert_eq!(state.storage_range(C, B256::ZERO, 0)?.next, Some(expected[0].0));
    assert_eq!(state.storage_range(C, B256::repeat_byte(0xff), 2)?.entries, []);
    assert_eq!(state.dump_storage(A)?, []);
    Ok(())
}

#[test]
fn fat_and_generic_tries_name_their_keys_and_secure_ones_do_not() -> Result<()> {
    for spec in [TrieSpec::Generic, TrieSpec::Secure, TrieSpec::Fat] {
        let state = state_with(StateOptions::default().trie(TrieFactory::new(spec)), [(C, Plain::contract(&[(1, 7)]))]);
        let key = if spec == TrieSpec::Generic { B256::right_padding_from(&C[..]) } else { keccak256(C) };
        let is_named = spec != TrieSpec::Secure;
        let [account] = state.accounts(key, 9)?.entries[..] else { panic!("one account") };
        assert_eq!((state.account_key(C), account.key, account.address), (key, key, is_named.then_some(C)));
        let [slot] = state.listed_storage(&account, B256::ZERO, 9)?.entries[..] else { panic!("one slot") };
        assert_eq!((slot.slot, slot.value), (is_named.then_some(n(1)), n(7)));
    }
    Ok(())
}

#[test]
fn a_listing_refuses_to_miss_uncommitted_changes() {
    let mut state = state_of([(C, Plain::contract(&[(1, 7)]))]);
    state.kill_account(C);
    assert!(matches!(state.accounts(B256::ZERO, 9), Err(Error::Uncommitted)));
    assert!(matches!(state.dump_storage(C), Err(Error::Uncommitted)));
}
