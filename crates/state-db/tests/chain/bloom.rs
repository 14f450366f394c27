//! The account bloom never hides an account.

use crate::node::{Node, Rank, Result, Settings};
use crate::world::{Write::*, *};
use alloy_primitives::keccak256;
use erastate_journaldb::{JournalDB, Options, Pruning};
use erastate_kv::DBTransaction;
use erastate_state_db::{Error, StateDB, columns::BLOOM};

#[test]
fn accounts_of_side_chains_and_deleted_ones_survive_reopening() -> Result<()> {
    let journal = Options::default().pruning(Pruning::Archive);
    let mut node = Node::with(Settings { journal, window: 1, ..Settings::default() }, &[Balance(A, 1)]);
    let genesis = node.best;
    let [_, parent, _] = [&[Kill(A)][..], &[], &[]].map(|writes| node.extend(writes));
    let side = node.import(parent, &[Balance(B, 2)], Rank::Side);
    node.db.journal_db().flush()?;
    node.reopen();
    assert_eq!([A, B, C].map(|address| node.db.is_known_null(keccak256(address))), [false, false, true]);
    assert_eq!((node.state(genesis).balance(A)?, node.state(side).balance(B)?), (n(1), n(2)));
    Ok(())
}

#[test]
fn a_handle_finds_the_accounts_that_it_has_not_journaled_yet() -> Result<()> {
    let node = Node::new(&[Balance(A, 1)]);
    let mut draft = node.draft(node.best);
    draft.write(&[Balance(B, 2)]);
    draft.commit();
    assert!(!draft.state.backend().is_known_null(keccak256(B)) && node.db.is_known_null(keccak256(B)));
    assert_eq!(draft.state.copy().balance(B)?, n(2));
    Ok(())
}

#[test]
fn a_noted_account_is_saved_with_the_batch() -> Result<()> {
    let mut node = Node::new(&[]);
    node.db.note_non_null_account(keccak256(A));
    node.db.commit(DBTransaction::new())?;
    node.reopen();
    assert_eq!([A, B].map(|address| node.db.is_known_null(keccak256(address))), [false, true]);
    Ok(())
}

#[test]
fn a_damaged_bloom_is_refused() -> Result<()> {
    let node = Node::new(&[Balance(A, 1)]);
    let put = |key: &[u8], value: &[u8]| {
        let mut batch = DBTransaction::new();
        batch.put(BLOOM, key, value);
        node.store.write(batch)
    };
    for (key, value) in node.store.iter(BLOOM).collect::<std::io::Result<Vec<_>>>()? {
        for at in 0..value.len() {
            let mut damaged = value.clone();
            damaged[at] ^= 0x80;
            put(&key, &damaged)?;
            let journal = JournalDB::open(node.store.clone(), Options::default())?;
            assert!(matches!(StateDB::new(journal, 0), Err(Error::Corrupt(_))));
        }
        put(&key, &value)?;
    }
    Ok(())
}
