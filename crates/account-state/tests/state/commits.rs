//! Roots, copies, the genesis and diffs.

use crate::world::*;
use erastate_account_state::*;

#[test]
fn a_state_moves_between_its_roots_and_forgets_what_it_had_read() -> Result<()> {
    let mut state = state_of([(C, Plain::contract(&[(1, 7)]))]);
    let first = state.root()?;
    state.set_storage(C, n(1), n(8))?;
    assert!(matches!(state.root(), Err(Error::Uncommitted)));
    let second = state.commit(EmptyAccounts::Keep)?;

    state.add_balance(A, n(1))?;
    assert!(state.has_root(first)? && !state.has_root(B256::ZERO)?);
    assert!(matches!(state.set_root(B256::ZERO), Err(Error::UnknownRoot(_))));
    assert!(state.exists(A)?);
    for (root, value) in [(first, 7), (second, 8), (EMPTY_ROOT, 0)] {
        state.set_root(root)?;
        assert_eq!((state.root()?, state.storage(C, n(1))?, state.exists(A)?), (root, n(value), false));
    }
    Ok(())
}

#[test]
fn a_copy_stands_at_the_last_commit_and_goes_its_own_way() -> Result<()> {
    let mut state = state_of([(A, Plain::holding(1))]);
    state.set_balance(A, n(2))?;
    let mut copy = state.copy();
    copy.set_balance(B, n(3))?;
    assert_commits_to(&mut state, [(A, Plain::holding(2))]);
    assert_commits_to(&mut copy, [(A, Plain::holding(1)), (B, Plain::holding(3))]);
    Ok(())
}

#[test]
fn a_genesis_keeps_empty_accounts_drops_zero_slots_and_takes_the_last_value() -> Result<()> {
    let storage = [(1, 1), (2, 0), (3, 3), (1, 7), (3, 0)].map(|(slot, value)| (n(slot), n(value))).into();
    let contract = GenesisAccount { balance: n(5), code: CODE, storage, ..Default::default() };
    let mut state = State::new(MemoryBackend::new());
    assert!(!state.exists(A)?);
    let root = state.commit_genesis([(A, GenesisAccount::default()), (C, contract)])?;
    assert_eq!(root, root_of(TrieSpec::Secure, [(A, Plain::default()), (C, Plain::contract(&[(1, 7)]))]));
    assert_eq!((state.exists(A)?, state.code(C)?), (true, CODE));
    Ok(())
}

#[test]
fn a_contradictory_or_second_genesis_is_refused() {
    let mut state = State::new(MemoryBackend::new());
    let twice = [A, B, A].map(|address| (address, GenesisAccount::default()));
    assert!(matches!(state.commit_genesis(twice), Err(Error::RepeatedAddress(A))));
    let mislabelled = GenesisAccount { code: CODE, code_hash: Some(B256::ZERO), ..Default::default() };
    assert!(matches!(state.commit_genesis([(C, mislabelled)]), Err(Error::CodeHashMismatch(C))));
    assert_eq!(state.root().unwrap(), EMPTY_ROOT);
    assert!(matches!(state_of([(A, Plain::default())]).commit_genesis([]), Err(Error::NotEmpty)));
}

#[test]
fn a_diff_has_both_sides_of_what_differs_and_nothing_else() -> Result<()> {
    let mut state = state_of([(A, Plain::holding(1)), (B, Plain::holding(2)), (C, Plain::contract(&[(1, 7), (2, 8)]))]);
    assert!(matches!(state.diff(), Err(Error::NotRecording)));
    state.record_diff();
    state.set_balance(A, n(9))?;
    state.kill_account(B);
    state.set_storage(C, n(1), n(0))?;
    state.commit(EmptyAccounts::Remove)?;
    state.set_balance(A, n(1))?;
    state.set_storage(C, n(2), n(8))?;

    let diff = state.diff()?.accounts;
    assert_eq!(diff.keys().collect::<Vec<_>>(), [&B, &C]);
    assert_eq!((diff[&B].before, diff[&B].after), (Some(Plain::holding(2).info()), None));
    assert_eq!(diff[&C].storage, [(n(1), SlotDiff { before: n(7), after: n(0) })].into());
    Ok(())
}

#[test]
fn a_child_has_its_parents_changes_until_it_is_rebased() -> Result<()> {
    let [first, second] = [1, 2].map(Address::repeat_byte);
    let mut parent = State::new(MemoryBackend::new());
    parent.add_balance(first, n(1))?;
    let mut child = || {
        let mut child = parent.child(MemoryBackend::new(), EmptyAccounts::Remove)?;
        child.add_balance(second, n(2)).map(|()| child)
    };
    let (mut committed, rebased) = (child()?, child()?.rebase(MemoryBackend::new())?);
    assert_eq!((rebased.balance(first)?, rebased.balance(second)?), (n(0), n(2)));

    committed.commit(EmptyAccounts::Remove)?;
    assert_eq!((committed.balance(first)?, committed.balance(second)?), (n(1), n(2)));
    assert!(matches!(parent.child(committed.backend().clone(), EmptyAccounts::Remove), Err(Error::UnknownRoot(_))));
    assert!(matches!(committed.rebase(MemoryBackend::new()), Err(Error::NotChild)));
    Ok(())
}
