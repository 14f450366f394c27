//! Blocks that are stored in other ways than by `StateDB::commit` still have their accounts in the bloom.

use crate::node::Result;
use crate::world::{A, B, C, D, n};
use alloy_primitives::keccak256;
use erastate_account_state::Backend;
use erastate_kv::FailingStore;
use erastate_state_db::columns::BLOOM;
use erastate_state_db::{Address, B256, COLUMNS, DBTransaction, EmptyAccounts, State, StateDB, Store};
use erastate_state_db::{JournalDB, JournalOptions, Pruning, in_memory};
use std::sync::Arc;

fn id(era: u64) -> B256 {
    n(era).into()
}

/// With no cache, each read asks the bloom.
fn journal(store: &Arc<dyn Store>) -> Result<JournalDB> {
    Ok(JournalDB::open(store.clone(), JournalOptions::default().pruning(Pruning::Archive).cache_bytes(0))?)
}

fn open(store: &Arc<dyn Store>) -> Result<StateDB> {
    Ok(StateDB::new(journal(store)?, 0)?)
}

/// The changes of the block of `era`, which creates one account and may delete another.
fn execute(db: &StateDB, era: u64, created: Address, killed: Option<Address>) -> Result<StateDB> {
    let mut state = State::new(if era == 0 { db.boxed_clone() } else { db.at(id(era - 1))? });
    state.add_balance(created, n(5))?;
    killed.inspect(|&killed| state.kill_account(killed));
    state.commit(EmptyAccounts::Remove)?;
    Ok(state.into_backend())
}

fn journal_and_mark(journal: &mut JournalDB, era: u64) -> Result<DBTransaction> {
    let mut batch = DBTransaction::new();
    journal.journal_under(&mut batch, era, id(era))?;
    journal.mark_canonical(&mut batch, era, id(era))?;
    Ok(batch)
}

fn seal(db: &StateDB, era: u64, created: Address, killed: Option<Address>) -> Result<()> {
    let (mut block, mut batch) = (execute(db, era, created, killed)?, DBTransaction::new());
    block.journal_under(&mut batch, era, id(era))?;
    block.mark_canonical(&mut batch, era, id(era))?;
    Ok(block.commit(batch)?)
}

fn with_genesis() -> Result<(Arc<dyn Store>, StateDB)> {
    let store = in_memory(COLUMNS);
    let db = open(&store)?;
    seal(&db, 0, A, None).map(|()| (store, db))
}

/// The account must be found after a flush, and the bloom must still be in use.
#[track_caller]
fn assert_found(db: &StateDB, era: u64, account: Address) -> Result<()> {
    assert!(!db.is_known_null(keccak256(account)) && db.is_known_null(keccak256(D)));
    db.journal_db().flush()?;
    assert_eq!(State::new(db.at(id(era))?).balance(account)?, n(5));
    Ok(())
}

#[test]
fn a_batch_is_written_straight_to_the_store() -> Result<()> {
    for is_marked in [false, true] {
        let (store, db) = with_genesis()?;
        let (mut block, mut batch) = (execute(&db, 1, B, None)?, DBTransaction::new());
        block.journal_under(&mut batch, 1, id(1))?;
        is_marked.then(|| block.mark_canonical(&mut batch, 1, id(1))).transpose()?;
        store.write(batch)?;
        drop((db, block));
        assert_found(&open(&store)?, 1, B)?;
        assert_found(&open(&store)?, 1, B)?;
    }
    Ok(())
}

#[test]
fn a_rewind_finds_a_batch_that_was_written_straight_to_the_store() -> Result<()> {
    let (store, db) = with_genesis()?;
    let mut batch = DBTransaction::new();
    execute(&db, 1, B, None)?.journal_under(&mut batch, 1, id(1))?;
    store.write(batch)?;
    db.journal_db().rewind(DBTransaction::new(), 1)?;
    assert_found(&db, 1, B)
}

#[test]
fn a_block_is_committed_through_the_journal() -> Result<()> {
    let (store, db) = with_genesis()?;
    let mut journal = execute(&db, 1, B, None)?.journal_db().clone();
    let batch = journal_and_mark(&mut journal, 1)?;
    journal.commit(batch)?;
    assert_found(&db, 1, B)?;
    drop((db, journal));
    assert_found(&open(&store)?, 1, B)
}

#[test]
fn two_state_databases_share_a_journal() -> Result<()> {
    let (store, one) = with_genesis()?;
    let other = StateDB::new(one.journal_db().clone(), 0)?;
    seal(&other, 1, B, None)?;
    seal(&one, 2, C, None)?;
    assert_found(&one, 2, B).and_then(|()| assert_found(&other, 2, C))?;
    drop((one, other));
    assert_found(&open(&store)?, 2, B)
}

/// Release 0.1 stored only the summary and the chunks, and its bloom may lack any block.
#[test]
fn an_account_that_only_the_history_has_is_missing_from_a_bloom_that_names_no_blocks() -> Result<()> {
    let (store, db) = with_genesis()?;
    let mut old_bloom = DBTransaction::new();
    old_bloom.delete_prefix(BLOOM, &[]);
    for entry in store.range(BLOOM, &[0], None) {
        entry.map(|(key, value)| old_bloom.put_vec(BLOOM, &key, value))?;
    }
    seal(&db, 1, B, None).and_then(|()| seal(&db, 2, C, Some(B)))?;
    db.journal_db().close()?;
    drop(db);
    store.write(old_bloom)?;
    let db = open(&store)?;
    assert_found(&db, 1, B).and_then(|()| assert_found(&db, 2, C))
}

#[test]
fn blocks_are_flushed_by_a_journal_with_no_state_database() -> Result<()> {
    let (store, db) = with_genesis()?;
    store.write(journal_and_mark(&mut execute(&db, 1, B, None)?.journal_db().clone(), 1)?)?;
    drop(db);
    journal(&store)?.close()?;
    assert_found(&open(&store)?, 1, B)
}

#[test]
fn a_bloom_that_covers_every_block_is_not_written_on_opening() -> Result<()> {
    let (store, db) = with_genesis()?;
    seal(&db, 1, B, None).and_then(|()| seal(&db, 2, C, None))?;
    db.journal_db().rewind(DBTransaction::new(), 1)?;
    drop(db);
    let store = Arc::new(FailingStore::new(store));
    let db = open(&(store.clone() as _))?;
    assert_eq!(store.writes(), 0);
    assert_found(&db, 1, B)
}

#[test]
fn a_first_block_is_written_straight_to_the_store() -> Result<()> {
    let store = in_memory(COLUMNS);
    store.write(journal_and_mark(&mut execute(&open(&store)?, 0, A, None)?.journal_db().clone(), 0)?)?;
    seal(&open(&store)?, 1, B, None)?;
    let state = State::new(open(&store)?.at(id(1))?);
    assert_eq!([state.balance(A)?, state.balance(B)?], [n(5); 2]);
    Ok(())
}

#[test]
fn a_block_that_was_written_straight_to_the_store_loses_its_era() -> Result<()> {
    // Its record comes before the winner's, or after it.
    for stray in [B256::ZERO, B256::repeat_byte(0xff)] {
        let (store, mut batch) = (in_memory(COLUMNS), DBTransaction::new());
        let db = open(&store)?;
        let mut first = execute(&db, 0, A, None)?;
        first.journal_under(&mut batch, 4, id(4)).and_then(|()| first.commit(std::mem::take(&mut batch)))?;
        execute(&db, 5, C, None)?.journal_under(&mut batch, 5, stray)?;
        store.write(batch)?;
        seal(&db, 5, B, None)?;
        drop((db, first));
        assert_found(&open(&store)?, 5, B)?;
    }
    Ok(())
}

#[test]
fn a_block_that_is_committed_through_the_journal_keeps_its_code() -> Result<()> {
    let (store, db) = with_genesis()?;
    let mut state = State::new(db.at(id(0))?);
    state.set_code(B, [1, 2, 3].into())?;
    state.commit(EmptyAccounts::Remove)?;
    let mut journal = state.backend().journal_db().clone();
    let batch = journal_and_mark(&mut journal, 1)?;
    journal.commit(batch)?;
    drop((db, state, journal));
    assert_eq!(State::new(open(&store)?).code(B)?[..], [1, 2, 3]);
    Ok(())
}

#[test]
fn a_reader_cannot_put_other_code_in_the_cache() -> Result<()> {
    let db = StateDB::new(journal(&with_genesis()?.0)?, 1 << 20)?;
    let (reader, hash) = (db.clone().into_read_only(), keccak256([1]));
    reader.cache_code(hash, &[2].into());
    assert_eq!(db.get_cached_code(hash), None);
    reader.cache_code(hash, &[1].into());
    assert_eq!(db.get_cached_code(hash), Some([1].into()));
    Ok(())
}
