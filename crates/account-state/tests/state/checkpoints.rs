//! Nested checkpoints, and the touches that they undo.

use crate::world::*;
use erastate_account_state::*;

#[test]
fn reverting_the_outer_checkpoint_undoes_a_committed_inner_one() -> Result<()> {
    let mut state = state_of([(B, Plain::holding(1))]);
    let root = state.root()?;
    state.checkpoint();
    state.create_contract(A, 1)?;
    state.checkpoint();
    state.add_balance(A, n(5))?;
    state.commit_checkpoint()?;
    state.revert_checkpoint()?;
    assert!(!state.exists(A)?);
    assert_eq!(state.root()?, root);
    Ok(())
}

#[test]
fn a_touched_empty_account_goes_only_if_the_commit_removes_them() -> Result<()> {
    let both = [(A, Plain::default()), (B, Plain::default())];
    let mut state = state_of(both.clone());
    state.touch(A)?;
    assert_eq!(state.commit(EmptyAccounts::Keep)?, root_of(TrieSpec::Secure, both.clone()));
    assert_commits_to(&mut state, both);
    state.touch(A)?;
    assert_commits_to(&mut state, [(B, Plain::default())]);
    Ok(())
}

#[test]
fn a_reverted_touch_removes_no_account_but_the_third_precompile() -> Result<()> {
    let [two, three] = [2, 3].map(Address::with_last_byte);
    let mut state = state_of([(two, Plain::default()), (three, Plain::default())]);
    state.checkpoint();
    state.add_balance(two, n(0))?;
    state.add_balance(three, n(0))?;
    state.revert_checkpoint()?;
    assert_commits_to(&mut state, [(two, Plain::default())]);
    Ok(())
}

#[test]
fn checkpoints_nest_1024_deep() -> Result<()> {
    let mut state = state_of([(C, Plain::contract(&[]))]);
    let mut savepoints = Vec::new();
    for depth in 1..=1024 {
        savepoints.push(state.checkpoint());
        state.set_storage(C, n(0), n(depth))?;
    }
    for depth in (512..1024).rev() {
        state.revert_checkpoint()?;
        assert_eq!(state.storage(C, n(0))?, n(depth));
    }
    state.rollback(savepoints[100])?;
    assert_eq!(state.checkpoint_depth(), 100);
    (0..100).try_for_each(|_| state.commit_checkpoint())?;
    assert_commits_to(&mut state, [(C, Plain::contract(&[(0, 100)]))]);
    Ok(())
}

#[test]
fn a_closed_or_foreign_savepoint_is_refused() {
    let mut state = state_of([]);
    assert!(matches!(state.commit_checkpoint(), Err(Error::NoCheckpoint)));
    assert!(matches!(state.revert_checkpoint(), Err(Error::NoCheckpoint)));
    let (closed, foreign) = (state.checkpoint(), state.copy().checkpoint());
    state.commit_checkpoint().unwrap();
    state.checkpoint();
    assert!(matches!(state.rollback(closed), Err(Error::NoCheckpoint)));
    assert!(matches!(state.rollback(foreign), Err(Error::NoCheckpoint)));
    assert_eq!(state.checkpoint_depth(), 1);
}

#[test]
fn roots_are_out_of_reach_while_a_checkpoint_is_open() {
    let mut state = state_of([]);
    state.checkpoint();
    assert!(matches!(state.commit(EmptyAccounts::Keep), Err(Error::CheckpointsOpen(1))));
    assert!(matches!(state.root(), Err(Error::CheckpointsOpen(1))));
    assert!(matches!(state.has_root(EMPTY_ROOT), Err(Error::CheckpointsOpen(1))));
    assert!(matches!(state.set_root(EMPTY_ROOT), Err(Error::CheckpointsOpen(1))));
}
