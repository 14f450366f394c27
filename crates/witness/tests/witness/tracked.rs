use crate::*;
use alloy_primitives::{B256, keccak256};
use erastate_account_state::{EMPTY_ROOT, EmptyAccounts::Remove};
use erastate_journaldb::{JournalDB, Options, columns::PAGES};
use erastate_kv::suite::{COLUMNS, Check};
use erastate_kv::{DBTransaction, FailingStore, KeyValueDB, Store, in_memory, store_suite};
use erastate_state_db::StateDB;
use erastate_trie::memory_db;
use erastate_witness::{HashDbBackend, StoreKey, TrackedDB};
use hash_db::{EMPTY_PREFIX, HashDB};
use std::sync::Arc;

store_suite!(|check: Check| check(&TrackedDB::new(in_memory(COLUMNS))));

#[test]
fn a_delete_is_a_write_of_nothing_and_an_existence_check_is_a_read() {
    let mut db = memory_db();
    let [old, doomed] = [&b"old"[..], b"doomed"].map(|value| B256::from(db.insert(EMPTY_PREFIX, value)));
    let mut db = TrackedDB::new(db);
    assert!(db.contains(&old.0, EMPTY_PREFIX) && !db.contains(&[1; 32], EMPTY_PREFIX));
    db.remove(&doomed.0, EMPTY_PREFIX);
    db.insert(EMPTY_PREFIX, b"new");

    assert_eq!(db.reads(), [(old, Some(b"old".into())), (B256::repeat_byte(1), None)].into());
    assert_eq!(db.writes(), [(doomed, None), (keccak256("new"), Some(b"new".into()))].into());
    assert!(!db.into_inner().contains(&doomed.0, EMPTY_PREFIX));
}

#[test]
fn a_store_lists_every_kind_of_access_but_not_a_failed_one() {
    let inner = Arc::new(FailingStore::new(in_memory(1)));
    let mut batch = DBTransaction::new();
    ["a", "b", "c", "d", "pre1"].iter().for_each(|key| batch.put(0, key.as_bytes(), b"old"));
    inner.write(batch).unwrap();
    let store = TrackedDB::new(inner.clone());
    let entry = |key: &str, value: Option<&str>| (StoreKey::new(0, key.as_bytes()), value.map(Vec::from));

    store.get_many(0, &[b"a", b"none"]).unwrap();
    store.range(0, b"b", None).next();
    store.snapshot().unwrap().get(0, b"d").unwrap();
    let mut batch = DBTransaction::new();
    batch.put(0, b"a", b"new");
    batch.put(0, b"pre2", b"new");
    batch.delete_prefix(0, b"pre");
    store.write(batch).unwrap();
    store.get(0, b"a").unwrap();
    let mut bulk = store.bulk_write(0).unwrap();
    bulk.put(b"lost", b"new").unwrap();
    inner.fail_at(0);
    bulk.finish().unwrap_err();

    let old = Some("old");
    assert_eq!(store.reads(), [entry("a", old), entry("b", old), entry("d", old), entry("none", None)].into());
    assert_eq!(store.writes(), [entry("a", Some("new")), entry("pre1", None), entry("pre2", None)].into());
}

#[test]
fn the_reads_of_a_state_survive_a_revert_and_are_enough_to_repeat_them() {
    let filled = fill(HashDbBackend::new(memory_db(), EMPTY_ROOT), [n(1)]);
    let root = filled.root().unwrap();
    let mut state = State::new(HashDbBackend::new(TrackedDB::new(filled.into_backend().into_db()), root));
    state.checkpoint();
    state.transfer(user(1), user(2), n(5)).unwrap();
    state.code(CONTRACT).unwrap();
    state.revert_checkpoint().unwrap();
    state.add_balance(user(3), n(1)).unwrap();
    let new_root = state.commit(Remove).unwrap();
    assert!(state.backend().db().writes().contains_key(&new_root));

    let mut read = memory_db();
    state.backend().db().reads().values().flatten().for_each(|value| _ = read.insert(EMPTY_PREFIX, value));
    let again = State::new(HashDbBackend::new(read, root));
    assert_eq!((again.balance(user(2)).unwrap(), again.code(CONTRACT).unwrap()), (n(100), CODE));
    assert!(again.balance(user(4)).unwrap_err().is_incomplete());
}

#[test]
fn the_caches_of_a_state_db_hide_no_read() {
    let (store, genesis) = (in_memory(erastate_state_db::COLUMNS), B256::repeat_byte(1));
    let open = |store: Arc<dyn Store>| StateDB::new(JournalDB::open(store, Options::default()).unwrap(), 1 << 20);
    let (mut db, mut batch) = (fill(open(store.clone()).unwrap(), [n(1)]).into_backend(), DBTransaction::new());
    db.journal_under(&mut batch, 0, genesis).unwrap();
    db.commit(batch).unwrap();
    db.journal_db().close().unwrap();
    drop(db);

    let tracked = Arc::new(TrackedDB::new(store));
    let db = open(tracked.clone()).unwrap();
    for _ in 0..2 {
        assert_eq!(State::new(db.boxed_clone_canon(genesis).unwrap()).storage(CONTRACT, n(1)).unwrap(), n(7));
    }
    let slot = keccak256(B256::from(n(1)));
    let mut pages = tracked.reads().into_iter().filter(|(key, _)| key.column == PAGES).filter_map(|(_, page)| page);
    assert!(pages.any(|page| page.windows(8).any(|bytes| *bytes == slot[8..16])));
}
