//! What a reader is given cannot change the chain.

use std::sync::Arc;

use alloy_primitives::{Address, B256, U256};
use erastate_account_state::{Backend, EmptyAccounts};
use erastate_client::{BlockId, COLUMNS, Client, Settings, State, StateDB, column};
use erastate_evm::Fork;
use erastate_kv::{DBTransaction, FailingStore, in_memory};
use erastate_state_db::{Error, JournalDB};

use crate::tree::*;

const STRANGER: Address = Address::repeat_byte(0x57);

#[track_caller]
fn assert_refused(outcome: Result<(), Error>) {
    assert!(matches!(outcome, Err(Error::ReadOnly)), "{outcome:?}");
}

fn assert_journal_refuses(mut journal: JournalDB) {
    let (era, mut batch) = (journal.era().unwrap(), DBTransaction::new());
    assert_refused(journal.journal_under(&mut batch, era + 1, B256::repeat_byte(7)));
    assert_refused(journal.mark_canonical(&mut batch, era, journal.id().unwrap()));
    assert!(batch.ops.is_empty());
    batch.delete(column::CHAIN, b"tip");
    assert_refused(journal.commit(batch.clone()));
    assert_refused(journal.rewind(batch.clone(), 0));
    assert_refused(journal.flush());
    assert_refused(journal.close());
    assert!(journal.store().write(batch).is_err() && journal.store().bulk_write(column::PAGES).is_err());
}

fn assert_all_refuse(db: StateDB, genesis: B256) {
    let journal = db.journal_db().clone();
    let genesis_root = journal.at(genesis).unwrap().top_trie().root;
    let mut moved = db.clone();
    moved.set_root(genesis_root).unwrap();
    let anew = StateDB::new(journal.clone(), 0).unwrap();
    for mut db in [db.boxed_clone(), db.boxed_clone_canon(genesis).unwrap(), db.at(genesis).unwrap(), moved, anew, db] {
        assert_refused(db.journal_under(&mut DBTransaction::new(), 1, B256::repeat_byte(7)));
        assert_refused(db.commit(DBTransaction::new()));
        assert_journal_refuses(db.journal_db().clone());
    }
    let found = [journal.at_era(0), journal.at_root(genesis_root)].map(|found| found.unwrap().unwrap());
    found.into_iter().chain([journal.unchanged()]).for_each(assert_journal_refuses);
}

#[test]
fn a_reader_commits_in_memory_and_writes_nothing() {
    let (tree, store) = (Tree::new(Fork::Berlin), Arc::new(FailingStore::new(in_memory(COLUMNS))));
    let client = Client::init(store.clone(), &tree.spec, Settings::default(), options()).unwrap();
    import_each(&client, &tree.branch(tree.genesis(), 1..=2));
    let writes = store.writes();

    let mut state = client.state(BlockId::Latest).unwrap();
    state.add_balance(STRANGER, U256::ONE).unwrap();
    assert_ne!(state.commit(EmptyAccounts::Remove).unwrap(), client.head().state_root);
    assert_eq!(state.copy().balance(STRANGER).unwrap(), U256::ONE);
    assert_all_refuse(state.into_backend(), tree.genesis());
    let in_query = client.query(BlockId::Number(1), |_, state: &State<StateDB>| Ok(state.backend().clone()));
    assert_all_refuse(in_query.unwrap(), tree.genesis());

    assert_eq!((store.writes(), latest(&client)), (writes, 2));
}

#[test]
fn a_handle_that_is_kept_across_a_rewind_finds_the_accounts_of_later_blocks() {
    let tree = Tree::new(Fork::Berlin);
    let (client, _) = tree.client(Settings::default());
    import_each(&client, &tree.branch(tree.genesis(), 1..=2));
    let kept = client.state(BlockId::Latest).unwrap().into_backend();
    client.importer().unwrap().rewind(0).unwrap();
    let block = tree.draft(tree.genesis(), erastate_client::BlockTemplate::default().beneficiary(STRANGER));
    import(&client, &block).unwrap();
    assert!(!kept.at(block.hash_slow()).unwrap().is_known_null(alloy_primitives::keccak256(STRANGER)));
}
