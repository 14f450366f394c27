//! Listing keys.

use crate::chain::*;
use erastate_ledger::{Change, Entry, KeyPage, KeyQuery, Options};
use std::ops::Bound::{Excluded, Included, Unbounded};

/// A history in which Bob's final datastore has `keys`.
fn holding<K: AsRef<[u8]>>(options: Options, keys: impl IntoIterator<Item = K>) -> Result<History> {
    let history = started_with(store(), options)?;
    let entry = keys.into_iter().fold(Entry::default(), |entry, key| entry.with_data(key.as_ref().to_vec(), b""));
    settle(&history, |ledger| ledger.apply(&BOB, &Change::Set(entry))).map(|()| history)
}

fn all() -> KeyQuery<'static> {
    KeyQuery::default()
}

#[test]
fn the_count_applies_after_speculative_deletions() -> Result {
    let mut ledger: Ledger = holding(Options::default(), [b"a", b"b", b"c", b"d"])?.speculate();
    ledger.delete_data(&ALICE, &BOB, b"a")?;
    ledger.delete_data(&ALICE, &BOB, b"b")?;
    assert_eq!(keys(&ledger, BOB, all().count(2))?, [b"c", b"d"]);
    assert!(keys(&ledger, BOB, all().count(0))?.is_empty());
    Ok(())
}

#[test]
fn with_600_keys_and_no_count_500_come_back_with_a_cursor() -> Result {
    let stored: Vec<_> = (0..600u16).map(u16::to_be_bytes).collect();
    let view = holding(Options::default(), &stored)?.view();
    for query in [all(), all().count(501)] {
        let first = view.keys(&BOB, query)?.unwrap();
        assert_eq!(first.keys, stored[..500].iter().map(|key| key.to_vec()).collect::<Vec<_>>());
        let cursor = first.cursor.expect("there are more");
        let second = view.keys(&BOB, query.resume(&cursor))?.unwrap();
        assert_eq!(second.keys, stored[500..].iter().map(|key| key.to_vec()).collect::<Vec<_>>());
        assert_eq!(second.cursor, None);
    }
    Ok(())
}

#[test]
fn a_full_last_page_has_no_cursor() -> Result {
    let mut ledger: Ledger = holding(Options::default().max_listed_keys(2), [b"a", b"b", b"c"])?.speculate();
    assert_eq!(ledger.keys(&BOB, all())?.unwrap().cursor, Some(b"c".into()));
    ledger.delete_data(&ALICE, &BOB, b"c")?;
    assert_eq!(ledger.keys(&BOB, all())?.unwrap().cursor, None);
    Ok(())
}

#[test]
fn all_layers_merge_in_ascending_order() -> Result {
    let history = holding(Options::default(), [b"b", b"d", b"f"])?;
    execute(&history, |ledger| {
        ledger.set_data(&ALICE, &BOB, b"e", b"")?;
        ledger.set_data(&ALICE, &BOB, b"c", b"")?;
        ledger.delete_data(&ALICE, &BOB, b"d")?;
        ledger.delete_data(&ALICE, &BOB, b"f")
    })?;
    let mut ledger: Ledger = history.speculate();
    [b"a", b"b", b"d"].into_iter().try_for_each(|key| ledger.set_data(&ALICE, &BOB, key, b"new"))?;
    ledger.delete_data(&ALICE, &BOB, b"c")?;
    assert_eq!(keys(&ledger, BOB, all())?, [b"a", b"b", b"d", b"e"]);
    Ok(())
}

#[test]
fn the_prefix_range_is_cut_by_inclusive_exclusive_or_open_bounds() -> Result {
    let view = holding(Options::default(), ["a", "b", "b\0", "b1", "b2", "c"])?.view();
    let cases: [(_, _, &[&str]); 7] = [
        (Unbounded, Unbounded, &["b", "b\0", "b1", "b2"]),
        (Included("a"), Included("c"), &["b", "b\0", "b1", "b2"]),
        (Excluded("a"), Excluded("b2"), &["b", "b\0", "b1"]),
        (Excluded("b"), Included("b1"), &["b\0", "b1"]),
        (Included("b1"), Unbounded, &["b1", "b2"]),
        (Unbounded, Included("b"), &["b"]),
        (Included("b1"), Included("b1"), &["b1"]),
    ];
    for (start, end, expected) in cases {
        let query = all().prefix(b"b").start(start.map(str::as_bytes)).end(end.map(str::as_bytes));
        assert_eq!(
            keys(&view, BOB, query)?,
            expected.iter().map(|key| key.as_bytes()).collect::<Vec<_>>(),
            "{query:?}"
        );
    }
    Ok(())
}

#[test]
fn a_missing_address_gives_none_and_an_empty_range_an_empty_set() -> Result {
    let mut ledger: Ledger = holding(Options::default(), [b"a", b"b"])?.speculate();
    ledger.set_data(&ALICE, &BOB, b"c", b"")?;
    let empty = [
        all().start(Included(b"c")).end(Included(b"a")),
        all().start(Excluded(b"a")).end(Excluded(b"a")),
        all().start(Included(b"a")).end(Excluded(b"a")),
        all().prefix(b"a").start(Included(b"b")),
        all().end(Excluded(b"")),
        all().prefix(b"z"),
    ];
    for query in empty {
        assert_eq!(ledger.keys(&BOB, query)?, Some(KeyPage::default()), "{query:?}");
        assert_eq!(ledger.keys(&NO_USER, query)?, None);
    }
    assert_eq!(ledger.keys(&NO_USER, all().count(0))?, None);
    ledger.apply(&BOB, &Change::Delete)?;
    assert_eq!(ledger.keys(&BOB, all())?, None);
    Ok(())
}

#[test]
fn a_prefix_of_all_0xff_has_no_upper_bound_but_stays_in_its_address() -> Result {
    let stored = [&[0xfe, 0xff][..], &[0xff], &[0xff, 0xff], &[0xff, 0xff, 0], &[0xff; 255]];
    let history = holding(Options::default(), stored)?;
    // The next address on disk.
    settle(&history, |ledger| ledger.apply(&Name("boc"), &Change::Set(Entry::default().with_data([0xff; 3], b""))))?;
    assert_eq!(keys(&history.view(), BOB, all().prefix(&[0xff; 2]))?, stored[2..]);
    assert_eq!(keys(&history.view(), BOB, all().prefix(&[0xfe, 0xff]))?, stored[..1]);
    Ok(())
}
