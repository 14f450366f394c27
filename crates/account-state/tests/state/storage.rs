//! Slots, their original values, and wiping them.

use crate::world::*;
use erastate_account_state::*;

#[test]
fn zero_deletes_a_slot() -> Result<()> {
    let mut state = state_of([(C, Plain::contract(&[(1, 7), (2, 8)]))]);
    state.set_storage(C, n(1), n(0))?;
    state.set_storage(C, n(3), n(0))?;
    assert_eq!(state.storage_many(C, &[n(1), n(2), n(3)])?, [n(0), n(8), n(0)]);
    assert_commits_to(&mut state, [(C, Plain::contract(&[(2, 8)]))]);
    state.set_storage(C, n(2), n(0))?;
    assert!(!state.has_storage(C)?);
    Ok(())
}

#[test]
fn a_destroyed_contract_that_is_sent_a_wei_has_no_storage() -> Result<()> {
    let mut state = state_of([(C, Plain::contract(&[(1, 7)]))]);
    assert_eq!(state.storage(C, n(1))?, n(7));
    state.kill_account(C);
    state.end_transaction(EmptyAccounts::Remove)?;
    state.add_balance(C, n(1))?;
    assert_eq!((state.storage(C, n(1))?, state.storage_root(C)?), (n(0), EMPTY_ROOT));
    assert_commits_to(&mut state, [(C, Plain::holding(1))]);
    assert_eq!((state.storage(C, n(1))?, state.storage_root(C)?), (n(0), EMPTY_ROOT));
    Ok(())
}

#[test]
fn overriding_all_storage_leaves_balance_and_code() -> Result<()> {
    let mut state = state_of([(C, Plain::contract(&[(1, 7)]))]);
    state.clear_storage(C)?;
    state.set_storage(C, n(2), n(9))?;
    assert_eq!((state.balance(C)?, state.code(C)?, state.storage(C, n(1))?), (n(5), CODE, n(0)));
    assert_commits_to(&mut state, [(C, Plain::contract(&[(2, 9)]))]);
    Ok(())
}

#[test]
fn the_original_value_is_that_at_the_start_of_the_transaction() -> Result<()> {
    let mut state = state_of([(C, Plain::contract(&[(1, 1)]))]);
    state.set_storage(C, n(1), n(2))?;
    state.checkpoint();
    state.set_storage(C, n(1), n(3))?;
    assert_eq!(state.original_storage(C, n(1))?, n(1));
    state.commit_checkpoint()?;
    state.end_transaction(EmptyAccounts::Remove)?;
    assert_eq!(state.original_storage(C, n(1))?, n(3));
    state.set_storage(C, n(1), n(4))?;
    assert_eq!(state.original_storage(C, n(1))?, n(3));
    Ok(())
}

#[test]
fn a_new_contract_keeps_its_balance_and_has_no_slots_original_or_current() -> Result<()> {
    let mut state = state_of([(C, Plain::contract(&[(1, 7)]))]);
    state.create_contract(C, 1)?;
    assert_eq!((state.original_storage(C, n(1))?, state.storage(C, n(1))?), (n(0), n(0)));
    assert_commits_to(&mut state, [(C, Plain { nonce: 1, ..Plain::holding(5) })]);
    Ok(())
}
