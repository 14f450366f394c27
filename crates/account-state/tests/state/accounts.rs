//! Existence, balances, nonces and code.

use crate::world::*;
use alloy_primitives::keccak256;
use erastate_account_state::*;

#[test]
fn a_missing_account_reads_as_empty_and_reading_creates_nothing() -> Result<()> {
    let mut state = state_of([]);
    assert_eq!(state.account(A)?, None);
    assert_eq!((state.balance(A)?, state.nonce(A)?, state.storage(A, n(1))?), (n(0), 0, n(0)));
    assert_eq!((state.code(A)?, state.code_size(A)?, state.code_hash(A)?), (Bytes::new(), 0, keccak256([])));
    assert!(!state.exists(A)? && !state.exists_and_not_empty(A)? && !state.has_code(A)? && !state.has_storage(A)?);
    state.touch(A)?;
    state.clear_storage(A)?;
    assert_eq!(state.commit(EmptyAccounts::Keep)?, alloy_trie::EMPTY_ROOT_HASH);
    Ok(())
}

#[test]
fn putting_or_modifying_an_account_leaves_its_storage() -> Result<()> {
    let mut state = state_of([(C, Plain::contract(&[(1, 7)]))]);
    state.set_account(C, Plain::holding(9).info());
    state.modify_account(C, |info| info.nonce = 4)?;
    let expected = Plain { nonce: 4, storage: [(n(1), n(7))].into(), ..Plain::holding(9) };
    assert_eq!(state.account_many(&[C, A])?, [Some(expected.info()), None]);
    assert_commits_to(&mut state, [(C, expected)]);
    Ok(())
}

#[test]
fn too_little_or_too_much_is_an_error_that_changes_nothing() {
    let full = Plain { balance: U256::MAX, nonce: u64::MAX, ..Plain::default() };
    let mut state = state_of([(A, Plain::holding(10)), (B, full)]);
    let root = state.root().unwrap();
    assert!(matches!(state.sub_balance(A, n(11)), Err(Error::InsufficientBalance { address: A, .. })));
    assert!(matches!(state.transfer(A, C, n(11)), Err(Error::InsufficientBalance { address: A, .. })));
    assert!(matches!(state.transfer(C, A, n(1)), Err(Error::InsufficientBalance { address: C, .. })));
    assert!(matches!(state.add_balance(B, n(1)), Err(Error::BalanceOverflow(B))));
    assert!(matches!(state.transfer(A, B, n(1)), Err(Error::BalanceOverflow(B))));
    assert!(matches!(state.increment_nonce(B), Err(Error::NonceOverflow(B))));
    assert_eq!(state.root().unwrap(), root);
}

#[test]
fn a_transfer_to_oneself_keeps_even_the_largest_balance() -> Result<()> {
    let mut state = state_of([(A, Plain { balance: U256::MAX, ..Plain::default() })]);
    state.transfer(A, A, n(3))?;
    assert_eq!(state.balance(A)?, U256::MAX);
    Ok(())
}

#[test]
fn the_start_nonce_is_that_of_new_and_of_empty_accounts() -> Result<()> {
    let mut state = state_with(StateOptions::default().start_nonce(100), []);
    assert_eq!(state.nonce(A)?, 100);
    state.increment_nonce(A)?;
    state.add_balance(B, n(0))?;
    state.create_contract(C, 2)?;
    assert!(state.exists(B)? && !state.exists_and_not_empty(B)?);
    assert!(matches!(state.create_contract(B, u64::MAX), Err(Error::NonceOverflow(B))));
    let with_nonce = |nonce| Plain { nonce, ..Plain::default() };
    assert_commits_to(&mut state, [(A, with_nonce(101)), (C, with_nonce(102))]);
    Ok(())
}

#[test]
fn code_is_read_before_and_after_its_commit() -> Result<()> {
    let mut state = state_of([(C, Plain::holding(5))]);
    state.set_code(C, CODE)?;
    assert_eq!((state.code(C)?, state.code_size(C)?, state.code_hash(C)?), (CODE, 3, keccak256(CODE)));
    assert_commits_to(&mut state, [(C, Plain::contract(&[]))]);
    assert_eq!((state.copy().code(C)?, state.copy().code_size(C)?), (CODE, 3));

    state.set_code(C, Bytes::new())?;
    assert!(!state.has_code(C)?);
    assert_commits_to(&mut state, [(C, Plain::holding(5))]);
    Ok(())
}

#[test]
fn code_that_is_not_stored_is_an_error_and_never_empty() -> Result<()> {
    let mut state = state_of([]);
    state.checkpoint();
    state.set_code(A, CODE)?;
    state.revert_checkpoint()?;
    state.commit(EmptyAccounts::Keep)?;

    state.set_account(C, Plain::contract(&[]).info());
    assert!(matches!(state.code(C), Err(Error::MissingCode(hash)) if hash == keccak256(CODE)));
    assert!(matches!(state.code_size(C), Err(Error::MissingCode(_))));
    Ok(())
}
