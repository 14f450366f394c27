//! A handle as a `HashDB`.

use crate::chain::*;
use erastate_journaldb::{Error, JournalDB, Result, columns::PAGES};
use erastate_kv::FailingStore;
use erastate_trie::{EMPTY_ROOT, EthereumLayout};
use hash_db::{EMPTY_PREFIX, HashDB};
use std::sync::Arc;
use trie_db::{Trie, TrieDBBuilder, TrieDBMutBuilder, TrieMut};

type Step<'a> = &'a dyn Fn(&JournalDB) -> Result<()>;

#[test]
fn a_node_that_a_losing_fork_removed_and_reinserted_remains() -> Result<()> {
    for reopens in [false, true] {
        let store = store();
        let mut db = JournalDB::open(store.clone(), fast(0))?;
        let node = db.insert(EMPTY_PREFIX, b"node");
        db = child(&db, id(0), &[])?;
        let steps: [Step; 5] = [
            &|db| {
                let mut db = db.at(id(0))?;
                db.remove(&node, EMPTY_PREFIX);
                assert!(!child(&db, rival(1), &[])?.contains(&node, EMPTY_PREFIX));
                Ok(())
            },
            &|db| {
                let mut db = db.at(rival(1))?;
                db.insert(EMPTY_PREFIX, b"node");
                child(&db, rival(2), &[]).map(drop)
            },
            &|db| child(&db.at(id(0))?, id(1), &[]).map(drop),
            &|db| mark(db, 1, id(1)),
            &JournalDB::flush,
        ];
        for step in steps {
            step(&db)?;
            if reopens {
                drop(db);
                db = JournalDB::open(store.clone(), fast(0))?;
            }
        }
        assert_eq!(HashDB::get(&db.at(id(1))?, &node, EMPTY_PREFIX).unwrap(), b"node");
    }
    Ok(())
}

#[test]
fn a_value_lives_until_it_is_removed_as_often_as_it_was_inserted() -> Result<()> {
    let mut db = JournalDB::open(store(), fast(0))?;
    let [hash, _] = [(); 2].map(|()| db.insert(EMPTY_PREFIX, b"twin"));
    for (era, is_there) in [(0, true), (1, false), (2, false)] {
        db.remove(&hash, EMPTY_PREFIX);
        db = child(&db, id(era), &[])?;
        assert_eq!(db.contains(&hash, EMPTY_PREFIX), is_there);
    }
    Ok(())
}

#[test]
fn a_trie_of_trie_db_has_history_and_is_pruned_to_nothing() -> Result<()> {
    let store = store();
    let mut db = child(&JournalDB::open(store.clone(), fast(1))?, id(0), &[])?;
    let (bare, mut root) = (entries(&*store, PAGES).len(), EMPTY_ROOT.0);
    for (era, len) in [(1, 40), (2, 50), (3, 0)] {
        let (parent, old_root) = (db.clone(), root);
        let mut trie = TrieDBMutBuilder::<EthereumLayout>::from_existing(&mut db, &mut root).build();
        for key in 0..60u8 {
            let key = key.to_string();
            if len == 0 { trie.remove(key.as_bytes()) } else { trie.insert(key.as_bytes(), &vec![7; len]) }.unwrap();
        }
        drop(trie);
        db = child(&db, id(era), &[])?;
        mark(&db, era, id(era))?;
        db.flush()?;
        let old = TrieDBBuilder::<EthereumLayout>::new(&parent, &old_root).build().get(b"42").unwrap();
        assert_eq!(old.map(|value| value.len()), [None, Some(40), Some(50)][era as usize - 1]);
    }
    assert_eq!((root, entries(&*store, PAGES).len()), (EMPTY_ROOT.0, bare));
    Ok(())
}

#[test]
fn trie_db_walks_the_top_trie() -> Result<()> {
    let db = child(&JournalDB::open(store(), fast(0))?, id(0), &writes_of(0))?;
    let root = db.top_trie().root.0;
    let trie = TrieDBBuilder::<EthereumLayout>::new(&db, &root).build();
    assert_eq!(trie.iter().unwrap().map(|entry| entry.unwrap().1.len()).sum::<usize>(), {
        state_of(0).into_values().map(usize::from).sum()
    });
    Ok(())
}

#[test]
fn a_handle_that_had_to_hide_a_fault_cannot_be_journaled() -> Result<()> {
    let store = Arc::new(FailingStore::new(store()));
    let mut db = child(&JournalDB::open(store.clone(), fast(0))?, id(0), &[])?;
    store.fail_at(0);
    db.insert(EMPTY_PREFIX, b"lost");
    assert!(matches!(child(&db, id(1), &[]), Err(Error::Hidden(_))));
    Ok(())
}

#[test]
fn an_unknown_hash_is_missing_at_any_prefix_and_no_fault() -> Result<()> {
    let db = child(&JournalDB::open(store(), fast(0))?, id(0), &writes_of(0))?;
    for (len, byte) in (0..70).flat_map(|len| [0, 0x5a, 0xff].map(|byte| (len, byte))) {
        for last_nibble in [None, Some(0x30)] {
            assert!(!db.contains(&[1; 32], (&vec![byte; len], last_nibble)));
        }
    }
    db.check_hash_db()
}
