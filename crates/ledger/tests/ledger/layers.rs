//! How the three layers are read, and how changes compose.

use crate::chain::*;
use erastate_kv::FailingStore;
use erastate_ledger::{Amount, Change, Entry, EntryUpdate, Field, KeyQuery, Options, View};
use std::sync::Arc;

fn update() -> EntryUpdate {
    EntryUpdate::default()
}

/// The one change that `changes` come to.
fn composed(changes: &[Change]) -> Result<Option<Change>> {
    let mut ledger: Ledger = started()?.speculate();
    changes.iter().try_for_each(|change| ledger.apply(&CONTRACT, change))?;
    Ok(ledger.take().changes.get(&CONTRACT).cloned())
}

fn samples() -> [Change; 6] {
    [
        Change::Set(Entry::new(units(1), b"set").with_data(b"a", b"set").with_data(b"b", b"set")),
        Change::Set(Entry::default()),
        Change::Update(update().with_balance(units(2)).with_data(b"a", b"updated").without_data(b"b")),
        Change::Update(update().with_bytecode(b"updated").with_data(b"b", b"").without_data(b"a")),
        Change::Update(update()),
        Change::Delete,
    ]
}

#[test]
fn reads_take_the_added_changes_then_the_newest_slot_then_the_disk() -> Result {
    let history = started()?;
    let write = |ledger: &mut Ledger, keys: &[u8], value: &'static [u8]| {
        keys.iter().try_for_each(|&key| ledger.set_data(&ALICE, &CONTRACT, &[key], value))
    };
    settle(&history, |ledger| write(ledger, b"abcd", b"disk"))?;
    execute(&history, |ledger| write(ledger, b"abc", b"older"))?;
    execute(&history, |ledger| write(ledger, b"ab", b"newer"))?;
    let mut ledger = history.speculate();
    write(&mut ledger, b"a", b"added")?;
    for (key, value) in [(b"a", "added"), (b"b", "newer"), (b"c", "older"), (b"d", "disk")] {
        assert_eq!(data(&ledger, CONTRACT, key)?, Some(value.into()));
    }
    Ok(())
}

#[test]
fn speculation_never_writes_to_the_store() -> Result {
    let store = Arc::new(FailingStore::new(store()));
    let history = started_with(store.clone(), Options::default())?;
    let writes = store.writes();
    execute(&history, |ledger| ledger.create_contract(&ALICE, &NO_CONTRACT, b"code"))?;
    execute(&history, |ledger| ledger.delete_data(&ALICE, &CONTRACT, b"key"))?;
    history.truncate_from(2);
    assert_eq!(store.writes(), writes);
    assert!(!history.final_ledger().view().exists(&NO_CONTRACT)?);
    Ok(())
}

#[test]
fn only_no_information_falls_through() -> Result {
    let mut ledger: Ledger = started()?.speculate();
    let untouched = ledger.snapshot();
    let cases = [
        (Change::Update(update().with_balance(units(1))), Some(&b"code"[..]), Some(&b"value"[..])),
        (Change::Update(update().without_data(b"key")), Some(b"code"), None),
        (Change::Set(Entry::default()), Some(b""), None),
        (Change::Delete, None, None),
    ];
    for (change, code, value) in cases {
        ledger.reset(untouched.clone());
        ledger.apply(&CONTRACT, &change)?;
        let found = (ledger.bytecode(&CONTRACT)?, ledger.data(&CONTRACT, b"key")?);
        assert_eq!((found.0.as_deref(), found.1.as_deref()), (code, value), "{change:?}");
    }
    Ok(())
}

#[test]
fn a_later_set_or_delete_replaces_anything() -> Result {
    for earlier in samples() {
        for later in [Change::Set(Entry::new(units(9), b"later")), Change::Delete] {
            assert_eq!(composed(&[earlier.clone(), later.clone()])?, Some(later));
        }
    }
    Ok(())
}

#[test]
fn an_update_edits_an_earlier_set() -> Result {
    let [set, _, update, ..] = samples();
    assert_eq!(composed(&[set, update])?, Some(Change::Set(Entry::new(units(2), b"set").with_data(b"a", b"updated"))));
    Ok(())
}

#[test]
fn an_update_merges_into_an_earlier_update() -> Result {
    let [_, _, earlier, later, ..] = samples();
    let merged = update().with_balance(units(2)).with_bytecode(b"updated").without_data(b"a").with_data(b"b", b"");
    assert_eq!(composed(&[earlier, later])?, Some(Change::Update(merged)));
    Ok(())
}

#[test]
fn an_update_after_a_delete_is_a_set_of_an_empty_entry_with_the_update_applied() -> Result {
    let [_, _, _, update, _, delete] = samples();
    let set = Change::Set(Entry::new(Amount::ZERO, b"updated").with_data(b"b", b""));
    assert_eq!(composed(&[delete, update])?, Some(set));
    Ok(())
}

/// Panics unless every way of reading `address` finds `expected`.
fn check(view: &View<Name>, address: Name, expected: Option<&Entry>, case: &str) -> Result {
    assert_eq!(view.entry(&address)?.as_ref(), expected, "{case}");
    assert_eq!(view.exists(&address)?, expected.is_some(), "{case}");
    let value =
        |key: &[u8]| expected?.datastore().find(|(found, _)| found[..] == *key).map(|(_, value)| value.to_vec());
    let fields = [
        (Field::Balance, expected.map(|entry| entry.balance.to_bytes().to_vec())),
        (Field::Bytecode, expected.map(|entry| entry.bytecode.to_vec())),
        (Field::Data(b"a"), value(b"a")),
        (Field::Data(b"b"), value(b"b")),
        (Field::Data(b"key"), value(b"key")),
    ];
    let together = view.get_many(&fields.each_ref().map(|(field, _)| (&address, *field)))?;
    for ((field, expected), together) in fields.iter().zip(together) {
        assert_eq!(view.get(&address, *field)?.as_deref(), expected.as_deref(), "{field:?} of {case}");
        assert_eq!(together.as_deref(), expected.as_deref(), "{field:?} of {case}");
    }
    let listed = view.keys(&address, KeyQuery::default())?.map(|page| page.keys);
    assert_eq!(listed, expected.map(|entry| entry.datastore().map(|(key, _)| key.clone()).collect()), "{case}");
    Ok(())
}

#[test]
fn reading_through_separate_layers_equals_reading_their_composition() -> Result {
    let samples = samples();
    let triples = (0..6 * 6 * 6).map(|number| [number / 36, number / 6 % 6, number % 6].map(|pick| &samples[pick]));
    for (changes, address) in triples.flat_map(|changes| [(changes, CONTRACT), (changes, NO_CONTRACT)]) {
        let (history, case) = (started()?, format!("{address:?} after {changes:?}"));
        let mut together: Ledger = history.speculate();
        changes.iter().try_for_each(|change| together.apply(&address, change))?;
        let expected = together.entry(&address)?;
        check(&together, address, expected.as_ref(), &case)?;

        let first = execute(&history, |ledger| ledger.apply(&address, changes[0]))?;
        let second = execute(&history, |ledger| ledger.apply(&address, changes[1]))?;
        let mut apart: Ledger = history.speculate();
        apart.apply(&address, changes[2])?;
        check(&apart, address, expected.as_ref(), &case)?;

        history.push(slot(3), &apart.take())?;
        for slot in [first, second, slot(3)] {
            finalize(&history, slot)?;
            check(&history.view(), address, expected.as_ref(), &case)?;
        }
        check(&history.final_ledger().view(), address, expected.as_ref(), &case)?;
    }
    Ok(())
}

#[test]
fn a_snapshot_copies_and_a_reset_replaces_the_added_changes_and_their_record() -> Result {
    let mut ledger: Ledger = started()?.speculate();
    ledger.transfer(Some(&ALICE), Some(&BOB), units(1), "first")?;
    let earlier = ledger.snapshot();
    ledger.transfer(Some(&ALICE), Some(&BOB), units(2), "second")?;
    let later = ledger.snapshot();
    for (snapshot, balance, transfers) in [(earlier, 21, 1), (later, 23, 2)] {
        ledger.reset(snapshot);
        assert_eq!((ledger.balance(&BOB)?, ledger.transfers().count()), (Some(units(balance)), transfers));
    }
    Ok(())
}

#[test]
fn take_returns_and_clears_the_added_changes_and_their_record() -> Result {
    let mut ledger: Ledger = started()?.speculate();
    ledger.transfer(None, Some(&BOB), units(1), "")?;
    let taken = ledger.take();
    assert_eq!(taken.changes.iter().collect::<Vec<_>>(), [(&BOB, &Change::Update(update().with_balance(units(21))))]);
    assert_eq!(taken.transfers.len(), 1);
    assert_eq!((ledger.balance(&BOB)?, ledger.transfers().count()), (Some(units(20)), 0));
    assert!(ledger.take().changes.is_empty());
    Ok(())
}

#[test]
fn addresses_of_any_length_keep_apart_even_if_one_starts_another() -> Result {
    let long = |len| Name("a".repeat(len).leak());
    let names =
        [Name(""), Name("\0"), Name("a"), Name("a\0"), Name("a\x02k"), long(127), long(128), long(257), long(385)];
    let entry = |index: usize| Entry::new(units(index as u64), [index as u8]).with_data(b"k", [index as u8]);
    let history = open(store())?;
    settle(&history, |ledger| (0..names.len()).try_for_each(|at| ledger.apply(&names[at], &Change::Set(entry(at)))))?;
    for (deleted, name) in names.iter().enumerate() {
        settle(&history, |ledger| ledger.apply(name, &Change::Delete))?;
        for (at, name) in names.iter().enumerate() {
            check(&history.view(), *name, Some(&entry(at)).filter(|_| at > deleted), name.0)?;
        }
    }
    Ok(())
}
