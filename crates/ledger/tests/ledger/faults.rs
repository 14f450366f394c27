//! Failing and damaged stores, and the stored format.

use crate::chain::*;
use erastate_kv::{FailingStore, Store};
use erastate_ledger::{Change, Entry, Error, Field, KeyQuery, Options, View};
use std::sync::Arc;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

const HEAD: &[u8] = b"\0";
const BALANCE: &[u8] = b"\x01\x09#contract\0";
const BYTECODE: &[u8] = b"\x01\x09#contract\x01";
const DATA: &[u8] = b"\x01\x09#contract\x02key";

fn checksummed(key: &[u8], value: &[u8]) -> Vec<u8> {
    [value, &xxh3_64_with_seed(value, xxh3_64(key)).to_le_bytes()].concat()
}

/// A store whose genesis is final, and which is not open.
fn closed() -> Result<Arc<dyn Store>> {
    let store = store();
    started_with(store.clone(), Options::default()).map(|_| store)
}

fn entries(view: &View<Name>) -> Result<Vec<Option<Entry>>> {
    [ALICE, BOB, CONTRACT, NO_CONTRACT].iter().map(|name| view.entry(name)).collect()
}

fn busy_slot(ledger: &mut Ledger) -> Result {
    ledger.create_contract(&ALICE, &NO_CONTRACT, b"new")?;
    ledger.set_data(&ALICE, &BOB, b"k", b"v")?;
    ledger.apply(&CONTRACT, &Change::Delete)
}

#[test]
fn the_stored_format_is_as_documented() -> Result {
    let store = store();
    let history = started_with(store.clone(), Options::default())?;
    settle(&history, |ledger| [ALICE, BOB].iter().try_for_each(|name| ledger.apply(name, &Change::Delete)))?;
    let head =
        [&[1], &1u64.to_be_bytes()[..], &history.final_ledger().root()[..], &slot(1).block.unwrap()[..]].concat();
    let expected = [(HEAD, &head[..]), (BALANCE, &[0; 8]), (BYTECODE, b"code"), (DATA, b"value")];
    assert_eq!(stored(&*store), expected.map(|(key, value)| (key.to_vec(), checksummed(key, value))));
    Ok(())
}

#[test]
fn a_failed_read_is_an_error_and_changes_nothing() -> Result {
    let operations: [fn(&mut Ledger) -> Result; 13] = [
        |ledger| ledger.exists(&BOB).map(drop),
        |ledger| ledger.balance(&BOB).map(drop),
        |ledger| ledger.bytecode(&BOB).map(drop),
        |ledger| ledger.has_data(&CONTRACT, b"key").map(drop),
        |ledger| ledger.entry(&CONTRACT).map(drop),
        |ledger| ledger.keys(&CONTRACT, KeyQuery::default().count(0)).map(drop),
        |ledger| ledger.keys(&CONTRACT, KeyQuery::default().count(1)).map(drop),
        |ledger| ledger.transfer(Some(&ALICE), Some(&BOB), units(50), ""),
        |ledger| ledger.transfer(None, Some(&BOB), units(50), ""),
        |ledger| ledger.create_contract(&ALICE, &NO_CONTRACT, b""),
        |ledger| ledger.set_bytecode(&ALICE, &CONTRACT, b""),
        |ledger| ledger.set_data(&ALICE, &CONTRACT, b"key", b""),
        |ledger| ledger.delete_data(&ALICE, &CONTRACT, b"key"),
    ];
    let store = Arc::new(FailingStore::new(closed()?));
    let history = open(store.clone())?;
    execute(&history, |ledger| ledger.set_data(&ALICE, &CONTRACT, b"a", b"")).map(drop)?;
    for (index, operation) in operations.into_iter().enumerate() {
        let before = store.operations();
        operation(&mut history.speculate())?;
        let reads = store.operations() - before;
        assert!(reads > 0, "operation {index} reads the store");
        for read in 0..reads {
            let mut ledger = history.speculate();
            store.fail_at(read);
            assert!(matches!(operation(&mut ledger), Err(error @ Error::Io(_)) if error.is_fault()), "{index}, {read}");
            let effects = ledger.take();
            assert!(effects.changes.is_empty() && effects.transfers.is_empty());
        }
    }
    Ok(())
}

#[test]
fn a_fault_at_any_step_leaves_whole_slots_and_the_chain_goes_on() -> Result {
    let slots = [genesis, busy_slot];
    let run = |store: Arc<dyn Store>| {
        let history = open(store)?;
        for run in &slots[history.final_ledger().slot().map_or(0, |last| last.number as usize + 1)..] {
            settle(&history, run)?;
        }
        history.final_ledger().close()?;
        history.final_ledger().prove(&BOB, Field::Balance)?;
        Ok((entries(&history.view())?, history.final_ledger().root()))
    };
    let counted = Arc::new(FailingStore::new(store()));
    let expected = run(counted.clone())?;
    let whole = [vec![None; 4], entries(&started()?.view())?, expected.0.clone()];
    for step in 0..counted.operations() {
        let store = Arc::new(FailingStore::new(store()));
        store.fail_at(step);
        assert!(run(store.clone()).is_err_and(|error: Error<Name>| error.is_fault()), "step {step}");
        let view = open(store.clone())?.view();
        assert_eq!(entries(&view)?, whole[view.slot().map_or(0, |last| last.number as usize + 1)], "step {step}");
        assert_eq!(run(store)?, expected, "step {step}");
    }
    Ok(())
}

#[test]
fn a_failed_finalization_changes_nothing_for_readers_and_only_a_failed_write_halts() -> Result {
    for step in 0.. {
        let store = Arc::new(FailingStore::new(closed()?));
        let history = open(store.clone())?;
        let slot = execute(&history, busy_slot)?;
        let state = || Ok::<_, Error<Name>>([entries(&history.final_ledger().view())?, entries(&history.view())?]);
        let (before, writes) = (state()?, store.writes());
        store.fail_at(step);
        if history.finalize(slot).is_ok() {
            assert!(step > 1);
            break;
        }
        assert_eq!((state()?, history.slots()), (before, vec![slot]), "step {step}");
        history.final_ledger().prove(&CONTRACT, Field::Bytecode)?;
        match store.writes() > writes {
            true => {
                assert!(matches!(history.finalize(slot), Err(Error::Journal(erastate_journaldb::Error::Halted(_)))))
            }
            false => finalize(&history, slot)?,
        }
    }
    Ok(())
}

#[test]
fn a_damaged_value_is_an_error_and_never_absent() -> Result {
    for (key, field) in [(BALANCE, Field::Balance), (BYTECODE, Field::Bytecode), (DATA, Field::Data(b"key"))] {
        let store = closed()?;
        let history = open(store.clone())?;
        let (_, good) = stored(&*store).into_iter().find(|(found, _)| found == key).unwrap();
        let flipped = (0..good.len()).map(|at| [&good[..at], &[!good[at]], &good[at + 1..]].concat());
        let cut = (0..good.len()).map(|len| good[..len].to_vec());
        for bad in flipped.chain(cut).chain([checksummed(b"another key", &[0; 8])]) {
            overwrite(&*store, key, Some(&bad));
            let view = history.view();
            let mut results = vec![
                view.get(&CONTRACT, field).map(drop),
                view.get_many(&[(&BOB, field), (&CONTRACT, field)]).map(drop),
                view.entry(&CONTRACT).map(drop),
                history.final_ledger().prove(&CONTRACT, field).map(drop),
            ];
            results.extend((key != BYTECODE).then(|| view.keys(&CONTRACT, KeyQuery::default()).map(drop)));
            assert!(results.iter().all(|result| matches!(result, Err(Error::Corrupt(_)))), "{bad:?}: {results:?}");
        }
    }
    Ok(())
}

#[test]
fn a_lost_field_is_never_proved_absent_and_spoils_its_entry() -> Result {
    for (key, field) in [(BALANCE, Field::Balance), (BYTECODE, Field::Bytecode), (DATA, Field::Data(b"key"))] {
        let store = closed()?;
        overwrite(&*store, key, None);
        let history = open(store)?;
        assert!(matches!(history.final_ledger().prove(&CONTRACT, field), Err(Error::Corrupt(_))));
        assert!(key == DATA || matches!(history.view().entry(&CONTRACT), Err(Error::Corrupt(_))));
    }
    Ok(())
}

#[test]
fn a_newer_format_is_refused() -> Result {
    let store = closed()?;
    overwrite(&*store, HEAD, Some(&checksummed(HEAD, b"\x02anything")));
    assert!(matches!(open(store), Err(Error::NewerFormat { found: 2, supported: 1 })));
    Ok(())
}

#[test]
fn a_lost_damaged_or_outdated_head_is_refused() -> Result {
    let store = closed()?;
    let (_, outdated) = stored(&*store).remove(0);
    settle(&open(store.clone())?, busy_slot)?;
    for head in [None, Some(&b""[..]), Some(&checksummed(HEAD, b"\x01short")), Some(&outdated[1..]), Some(&outdated)] {
        overwrite(&*store, HEAD, head);
        assert!(matches!(open(store.clone()), Err(Error::Corrupt(_))), "{head:?}");
    }
    stored(&*store).iter().for_each(|(key, _)| overwrite(&*store, key, None));
    assert!(matches!(open(store), Err(Error::Corrupt(_))));
    Ok(())
}

#[test]
fn a_store_with_too_few_columns_is_refused() {
    assert!(matches!(open(erastate_kv::in_memory(erastate_ledger::COLUMNS - 1)), Err(Error::Io(_))));
}
