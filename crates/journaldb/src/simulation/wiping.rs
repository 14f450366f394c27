//! A race that seeds seldom reach: reading a wiped trie's older state at each step of the flush that deletes it.

use super::model::{KEYS, OWNER, sub_trie, trie_key};
use super::store;
use crate::{B256, COLUMNS, CommitMethod, DBTransaction, JournalDB, Options, Pruning, Result, TrieUpdate, in_memory};

fn extend(db: &mut JournalDB, era: u8, change: impl FnOnce(&mut TrieUpdate)) -> Result<()> {
    let (mut top, mut sub, mut batch) =
        (TrieUpdate::new(db.top_trie()), TrieUpdate::new(sub_trie(db)?), DBTransaction::new());
    change(&mut sub);
    top.insert(&OWNER[..], &db.update(&[sub], CommitMethod::Batch)?[0][..]);
    db.update(&[top], CommitMethod::Batch)?;
    db.journal_under(&mut batch, era.into(), B256::repeat_byte(era))?;
    db.mark_canonical(&mut batch, era.into(), B256::repeat_byte(era))?;
    db.commit(batch)
}

#[test]
fn a_block_before_a_wipe_keeps_its_values_throughout_the_flush() -> Result<()> {
    let (store, gate) = store::for_writer(&in_memory(COLUMNS), true);
    let mut db =
        JournalDB::open(store, Options { most_pages_deleted: 0, ..Options::default().pruning(Pruning::Archive) })?;
    // It must be dropped before the journal, which waits for the flush that it holds.
    let (mut gate, mut steps) = (gate, 0);
    extend(&mut db, 0, |trie| (0..KEYS).for_each(|key| trie.insert(&trie_key(key), b"old")))?;
    extend(&mut db, 1, TrieUpdate::clear)?;
    db.journal.start_flush(&mut db.journal.writer.lock())?;
    while gate.settle(|| db.journal.writer.lock().is_flushing()) {
        let before = db.at(B256::ZERO)?;
        for key in 0..KEYS {
            assert_eq!(before.get(sub_trie(&before)?, &trie_key(key))?.as_deref(), Some(&b"old"[..]), "step {steps}");
        }
        steps += 1;
        gate.release();
    }
    assert!(steps > 4);
    db.journal.writer.lock().join()
}
