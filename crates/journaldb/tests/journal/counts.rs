//! The counts of operations, as Parity's journal gives them.

use crate::chain::*;
use erastate_journaldb::JournalDB;
use erastate_kv::DBTransaction;

#[test]
fn a_block_counts_each_changed_page_once_and_a_mark_what_it_drops() {
    let journal = JournalDB::open(store(), archive()).unwrap();
    let first = child(&journal, id(0), &Vec::from_iter((0..KEYS).map(|key| (key, 1)))).unwrap();
    let journaled = |id, commits: &[&Writes]| {
        let (mut db, mut batch) = (first.clone(), DBTransaction::new());
        commits.iter().for_each(|writes| write(&mut db, writes).unwrap());
        db.journal_under_counted(&mut batch, 1, id).and_then(|count| db.commit(batch).map(|()| count)).unwrap()
    };
    // One key is in one bucket, under one index.
    assert_eq!([journaled(id(1), &[]), journaled(rival(1), &[&[(7, 2)], &[(7, 3)]])], [0, 2]);

    let (mut db, mut batch) = (first.clone(), DBTransaction::new());
    batch.put(0, b"the caller's", b"own");
    assert_eq!(db.mark_canonical_counted(&mut batch, 0, id(0)).unwrap(), 0);
    let count = db.mark_canonical_counted(&mut batch, 1, id(1)).unwrap();
    assert!(count > 0 && count == batch.ops.len() - 1);
}
