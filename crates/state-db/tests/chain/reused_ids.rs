//! A block's id is given to another block, and the shared cache tells the two apart.

use crate::node::Result;
use crate::world::{A, B, n};
use erastate_state_db::{Address, B256, COLUMNS, DBTransaction, EmptyAccounts, State, StateDB, U256};
use erastate_state_db::{JournalDB, JournalOptions, in_memory};

fn id(byte: u8) -> B256 {
    B256::repeat_byte(byte)
}

/// Commits a block that pays `to`, and adds the amount to its slot 1 too.
fn pay(parent: StateDB, id: B256, to: Address, wei: u64) -> Result<StateDB> {
    let (era, mut state) = (parent.journal_db().era().map_or(0, |era| era + 1), State::new(parent));
    state.add_balance(to, n(wei))?;
    state.set_storage(to, n(1), state.balance(to)?)?;
    state.commit(EmptyAccounts::Remove)?;
    let (mut block, mut batch) = (state.into_backend(), DBTransaction::new());
    block.journal_under(&mut batch, era, id)?;
    block.commit(batch)?;
    Ok(block)
}

/// Eras 0 to 2 pay A 3, 4 and 50, and the last is the best block.
fn chain() -> Result<StateDB> {
    let db = StateDB::new(JournalDB::open(in_memory(COLUMNS), JournalOptions::default())?, 1 << 20)?;
    pay(db.boxed_clone(), id(0), A, 3)?.sync_cache(&[id(0)], &[], true);
    pay(db.boxed_clone_canon(id(0))?, id(1), A, 4)?.sync_cache(&[id(1)], &[], true);
    pay(db.boxed_clone_canon(id(1))?, id(2), A, 50)?.sync_cache(&[id(2)], &[], true);
    Ok(db)
}

fn holdings(db: &StateDB, id: B256) -> Result<[U256; 2]> {
    let state = State::new(db.at(id)?);
    Ok([state.balance(A)?, state.storage(A, n(1))?])
}

#[test]
fn after_a_rewind() -> Result<()> {
    let db = chain()?;
    db.journal_db().rewind(DBTransaction::new(), 1)?;
    let mut block = pay(db.boxed_clone_canon(id(1))?, id(2), B, 9)?;
    assert_eq!(holdings(&db, id(2))?, [n(7); 2]);
    block.sync_cache(&[id(2)], &[], true);
    assert_eq!(holdings(&db, id(2))?, [n(7); 2]);
    Ok(())
}

#[test]
fn for_the_parent_of_the_new_best_block() -> Result<()> {
    let db = chain()?;
    db.journal_db().rewind(DBTransaction::new(), 1)?;
    pay(db.at(id(1))?, id(2), B, 9)?.sync_cache(&[], &[], false);
    pay(db.boxed_clone_canon(id(2))?, id(3), B, 9)?.sync_cache(&[id(3)], &[], true);
    assert_eq!(holdings(&db, id(3))?, [n(7); 2]);
    Ok(())
}

#[test]
fn after_its_fork_has_lost() -> Result<()> {
    let db = chain()?;
    let (mut winner, mut batch) = (pay(db.at(id(0))?, id(9), B, 9)?, DBTransaction::new());
    winner.mark_canonical(&mut batch, 1, id(9))?;
    winner.commit(batch)?;
    pay(db.boxed_clone_canon(id(9))?, id(2), B, 9)?.sync_cache(&[id(2)], &[], true);
    assert_eq!(holdings(&db, id(2))?, [n(3); 2]);
    Ok(())
}
