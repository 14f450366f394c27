//! Pushing, finalizing and truncating slots.

use crate::chain::*;
use erastate_kv::FailingStore;
use erastate_ledger::{Amount, B256, Bytes, Change, Error, Finalization, Options, Slot};
use std::sync::Arc;

fn pay_bob(ledger: &mut Ledger) -> Result {
    ledger.transfer(Some(&ALICE), Some(&BOB), units(1), "")
}

/// Slot 0 is final, and slots 1 to 3 each pay Bob a unit.
fn three_ahead() -> Result<History> {
    let history = started()?;
    (1..=3).try_for_each(|_| execute(&history, pay_bob).map(drop)).map(|()| history)
}

/// Bob's final and speculative balances.
fn bob(history: &History) -> Result<[Amount; 2]> {
    Ok([history.final_ledger().view().balance(&BOB)?.unwrap(), history.view().balance(&BOB)?.unwrap()])
}

#[test]
fn the_oldest_output_is_applied_if_it_matches_the_slot_and_the_block() -> Result {
    let history = three_ahead()?;
    assert_eq!(history.finalize(slot(1))?, Finalization::Applied);
    assert_eq!((history.final_ledger().slot(), history.slots()), (Some(slot(1)), vec![slot(2), slot(3)]));
    assert_eq!(bob(&history)?, [21, 23].map(units));
    Ok(())
}

#[test]
fn a_slot_goes_to_disk_in_one_write() -> Result {
    let store = Arc::new(FailingStore::new(store()));
    let history = started_with(store.clone(), Options::default())?;
    let writes = store.writes();
    settle(&history, |ledger| pay_bob(ledger).and_then(|()| ledger.apply(&CONTRACT, &Change::Delete)))?;
    assert_eq!(store.writes(), writes + 1);
    Ok(())
}

#[test]
fn an_already_final_slot_is_ignored() -> Result {
    let history = three_ahead()?;
    finalize(&history, slot(1))?;
    for old in [slot(0), slot(1), Slot::without_block(1)] {
        assert_eq!(history.finalize(old)?, Finalization::AlreadyFinal);
        assert_eq!((history.slots().len(), bob(&history)?), (2, [21, 23].map(units)));
    }
    Ok(())
}

#[test]
fn another_slot_or_block_clears_the_history_and_must_be_executed_again() -> Result {
    for other in [Slot::new(1, B256::repeat_byte(9)), Slot::without_block(1), slot(2), slot(u64::MAX)] {
        let history = three_ahead()?;
        assert_eq!(history.finalize(other)?, Finalization::Mismatch);
        assert_eq!((history.slots(), bob(&history)?), (vec![], [20, 20].map(units)));
        assert_eq!(history.finalize(slot(1))?, Finalization::Mismatch);
        settle(&history, pay_bob)?;
        assert_eq!(bob(&history)?, [21, 21].map(units));
    }
    Ok(())
}

#[test]
fn truncating_drops_a_slot_and_the_later_ones() -> Result {
    let history = three_ahead()?;
    history.truncate_from(2);
    assert_eq!((history.slots(), bob(&history)?), (vec![slot(1)], [20, 21].map(units)));
    Ok(())
}

#[test]
fn truncating_before_the_history_clears_it_and_after_it_changes_nothing() -> Result {
    let history = three_ahead()?;
    [4, u64::MAX].into_iter().for_each(|future| history.truncate_from(future));
    assert_eq!((history.slots().len(), bob(&history)?), (3, [20, 23].map(units)));
    history.truncate_from(0);
    assert_eq!((history.slots().len(), bob(&history)?), (0, [20, 20].map(units)));
    assert_eq!(history.view().slot(), Some(slot(0)));
    Ok(())
}

#[test]
fn slots_start_anywhere_and_then_follow_without_gaps() -> Result {
    let history = open(store())?;
    let push = |number| history.push(slot(number), &history.speculate::<()>().take());
    assert!(matches!(push(u64::MAX), Err(Error::SlotOutOfRange(u64::MAX))));
    push(u64::MAX - 2)?;
    for wrong in [0, u64::MAX - 2, u64::MAX] {
        let Err(Error::WrongSlot { found, expected }) = push(wrong) else { panic!("slot {wrong} is out of turn") };
        assert_eq!((found, expected), (wrong, u64::MAX - 1));
    }
    push(u64::MAX - 1)?;
    assert!(matches!(push(u64::MAX), Err(Error::SlotOutOfRange(_))));
    history.slots().into_iter().try_for_each(|slot| finalize(&history, slot))
}

#[test]
fn an_output_of_a_dropped_fork_or_another_ledger_is_refused() -> Result {
    let history = three_ahead()?;
    let late = history.speculate::<()>().take();
    history.truncate_from(3);
    // The same slot and block again, with another result.
    execute(&history, |_| Ok(()))?;
    assert!(matches!(history.push(slot(4), &late), Err(Error::Outdated(4))));
    assert!(matches!(history.push(slot(4), &three_ahead()?.speculate::<()>().take()), Err(Error::Outdated(4))));
    assert_eq!(history.slots().len(), 3);
    Ok(())
}

#[test]
fn an_output_is_accepted_after_its_parent_has_become_final() -> Result {
    let history = three_ahead()?;
    let mut ledger = history.speculate();
    (1..=3).try_for_each(|number| finalize(&history, slot(number)))?;
    pay_bob(&mut ledger)?;
    history.push(slot(4), &ledger.take())?;
    assert_eq!(bob(&history)?, [23, 24].map(units));
    Ok(())
}

#[test]
fn reopening_keeps_the_final_slots_and_forgets_the_active_ones() -> Result {
    let store = store();
    let history = started_with(store.clone(), Options::default())?;
    settle(&history, pay_bob)?;
    execute(&history, pay_bob)?;
    let root = history.final_ledger().root();
    drop(history);
    let history = open(store)?;
    assert_eq!((history.view().slot(), history.final_ledger().root()), (Some(slot(1)), root));
    assert_eq!(bob(&history)?, [21, 21].map(units));
    Ok(())
}

#[test]
fn a_history_that_never_empties_lets_go_of_final_slots() -> Result {
    let history = three_ahead()?;
    let value = Bytes::from(vec![7; 100]);
    execute(&history, |ledger| ledger.set_data(&ALICE, &BOB, b"k", value.clone()))?;
    assert!(!value.is_unique());
    for number in 1..=12 {
        execute(&history, pay_bob)?;
        finalize(&history, slot(number))?;
    }
    assert!(value.is_unique());
    Ok(())
}
