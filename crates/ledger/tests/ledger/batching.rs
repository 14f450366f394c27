//! How often the store is asked, and what is copied.

use crate::chain::*;
use erastate_kv::FailingStore;
use erastate_ledger::{Bytes, Field, Options};
use std::sync::Arc;

/// The calls to the store that `operation` makes, on a ledger whose genesis is final.
fn calls(operation: impl FnOnce(&mut Ledger) -> Result) -> Result<u64> {
    let store = Arc::new(FailingStore::new(store()));
    let mut ledger = started_with(store.clone(), Options::default())?.speculate();
    let before = store.operations();
    operation(&mut ledger).map(|()| store.operations() - before)
}

#[test]
fn each_operation_makes_its_checks_in_one_call() -> Result {
    assert_eq!(calls(|ledger| ledger.create_contract(&ALICE, &NO_CONTRACT, b"code"))?, 1);
    assert_eq!(calls(|ledger| ledger.transfer(Some(&ALICE), Some(&BOB), units(1), ""))?, 1);
    assert_eq!(calls(|ledger| ledger.set_bytecode(&ALICE, &CONTRACT, b""))?, 1);
    assert_eq!(calls(|ledger| ledger.set_data(&ALICE, &CONTRACT, b"key", b""))?, 1);
    assert_eq!(calls(|ledger| ledger.delete_data(&ALICE, &CONTRACT, b"key"))?, 1);
    Ok(())
}

#[test]
fn what_memory_knows_is_not_asked_of_the_store() -> Result {
    let twice = |ledger: &mut Ledger| (0..2).try_for_each(|_| ledger.transfer(Some(&ALICE), Some(&BOB), units(1), ""));
    assert_eq!(calls(twice)?, 1);
    Ok(())
}

#[test]
fn one_scan_returns_a_whole_entry() -> Result {
    assert_eq!(
        calls(|ledger| ledger.entry(&CONTRACT).map(|entry| assert_eq!(entry.unwrap().datastore().count(), 1)))?,
        1
    );
    Ok(())
}

#[test]
fn a_multi_get_answers_in_order_from_any_layer() -> Result {
    let mut ledger: Ledger = started()?.speculate();
    ledger.set_data(&ALICE, &CONTRACT, b"new", b"added")?;
    let (old, new) = ((&CONTRACT, Field::Data(b"key")), (&CONTRACT, Field::Data(b"new")));
    let values = ledger.get_many(&[old, (&NO_USER, Field::Bytecode), new, (&CONTRACT, Field::Bytecode), old])?;
    let expected = [Some("value"), None, Some("added"), Some("code"), Some("value")];
    assert_eq!(values.iter().map(Option::as_deref).collect::<Vec<_>>(), expected.map(|text| text.map(str::as_bytes)));
    assert!(ledger.get_many(&[])?.is_empty());
    Ok(())
}

#[test]
fn reads_and_snapshots_copy_no_value() -> Result {
    let mut ledger: Ledger = started()?.speculate();
    let value = Bytes::from(vec![7; 100]);
    ledger.set_data(&ALICE, &CONTRACT, b"new", value.clone())?;
    ledger.reset(ledger.snapshot());
    assert_eq!(ledger.data(&CONTRACT, b"new")?.unwrap().as_ptr(), value.as_ptr());
    let (first, second) = (ledger.bytecode(&CONTRACT)?.unwrap(), ledger.bytecode(&CONTRACT)?.unwrap());
    assert_eq!(first.as_ptr(), second.as_ptr());
    Ok(())
}
