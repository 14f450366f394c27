//! What a caller can get wrong is refused, and leaves no trace.

use erastate_chain::{
    B256, BlockId, COLUMNS, Chain, Change, Columns, DBTransaction, EmptyAccounts, Error, Header, NewBlock, Options,
    Outcome, Settings, U256, audit::Auditor, fork_choice, in_memory,
};

use crate::{ALICE, OWN_COLUMN, TestChain, TestHeader, alice, init, new_chain, new_store, payment};

fn pay(chain: &TestChain, amount: u64) -> B256 {
    let (state, header) = payment(chain, chain.head().hash(), amount);
    chain.writer().unwrap().seal(state, header, fork_choice::always).unwrap().hash
}

#[test]
fn a_header_must_fit_its_state() {
    let chain = new_chain();
    let (state, header) = payment(&chain, chain.genesis_hash().unwrap(), 5);
    let seal = |header| chain.writer().unwrap().seal(state.copy(), header, fork_choice::always);
    let other = B256::repeat_byte(9);
    assert!(matches!(seal(TestHeader { root: other, ..header }), Err(Error::WrongStateRoot { number: 1, .. })));
    assert!(matches!(seal(TestHeader { parent: other, ..header }), Err(Error::WrongParent { .. })));
    assert!(matches!(seal(TestHeader { number: 2, ..header }), Err(Error::WrongNumber { expected: 1, found: 2 })));
    assert_eq!(chain.head().number, 0);

    assert_eq!(seal(header.clone()).unwrap().outcome, Outcome::Extended);
    assert_eq!(seal(header).unwrap().outcome, Outcome::Known);
    assert_eq!(alice(&chain, BlockId::Latest), 5);
}

#[test]
fn uncommitted_changes_are_not_dropped() {
    let chain = new_chain();
    let (mut state, header) = payment(&chain, chain.genesis_hash().unwrap(), 5);
    state.add_balance(ALICE, U256::ONE).unwrap();
    let sealed = chain.writer().unwrap().seal(state, header, fork_choice::always);
    assert!(matches!(sealed, Err(Error::State(erastate_account_state::Error::Uncommitted))));
}

#[test]
fn changes_that_the_root_does_not_confirm_leave_no_trace() {
    let chain = new_chain();
    let (_, header) = payment(&chain, chain.genesis_hash().unwrap(), 5);
    let seal = |balance| {
        let changes = vec![Change::Balance(ALICE, U256::from(balance))];
        chain.writer().unwrap().seal_changes(changes, EmptyAccounts::Keep, header.clone(), fork_choice::always)
    };
    assert!(matches!(seal(6), Err(Error::WrongStateRoot { .. })));
    assert_eq!(alice(&chain, BlockId::Latest), 0);
    assert_eq!(seal(5).unwrap().outcome, Outcome::Extended);
}

#[test]
fn a_draft_is_sealed_only_where_its_parent_still_is() {
    let (chain, twin) = (new_chain(), new_chain());
    let (state, header) = payment(&twin, twin.genesis_hash().unwrap(), 5);
    assert!(matches!(chain.writer().unwrap().seal(state, header, fork_choice::always), Err(Error::ForeignDraft)));

    let (state, header) = payment(&chain, pay(&chain, 1), 2);
    chain.writer().unwrap().rewind(0).unwrap();
    assert!(chain.writer().unwrap().seal(state, header, fork_choice::always).is_err());
    pay(&chain, 7);
    assert_eq!((chain.head().number, alice(&chain, BlockId::Latest)), (1, 7));
}

#[test]
fn records_go_only_to_the_callers_columns() {
    let chain = new_chain();
    let seal = |column| {
        let ((state, header), mut records) = (payment(&chain, chain.genesis_hash().unwrap(), 5), DBTransaction::new());
        records.put(column, b"tip", b"mine");
        chain.writer().unwrap().seal(state, NewBlock::new(header).records(records), fork_choice::always)
    };
    assert!((0..COLUMNS).all(|column| matches!(seal(column), Err(Error::ReservedColumn(_)))));
    assert!(seal(OWN_COLUMN + 1).is_err());
    seal(OWN_COLUMN).unwrap();
    assert_eq!(chain.store().get(OWN_COLUMN, b"tip").unwrap().unwrap(), b"mine");
}

#[test]
fn a_chain_further_up_leaves_the_columns_below_it_alone() {
    let (columns, own) = (Columns::starting_at(9), [7, 8]);
    let (store, options) = (in_memory(columns.end()), Options::default().columns(columns));
    let chain = init(store.clone(), Settings::default(), options).unwrap();
    pay(&chain, 5);
    chain.close().unwrap();
    assert!(own.into_iter().all(|column| store.iter(column).next().is_none()));
    assert!(Auditor::<TestHeader>::new(store.clone(), options).verify(|_, _| ()).unwrap().is_sound());
    assert_eq!(alice(&Chain::open(store, options).unwrap(), BlockId::Latest), 5);
}

#[test]
fn only_one_writer_writes() {
    let store = new_store();
    let chain = init(store.clone(), Settings::default(), Options::default()).unwrap();
    let _writer = chain.writer().unwrap();
    assert!(matches!(chain.writer(), Err(Error::WriterExists)));
    assert!(matches!(TestChain::follow(store, Options::default()).unwrap().writer(), Err(Error::ReadOnly)));

    let mut batch = DBTransaction::new();
    batch.put(OWN_COLUMN, b"key", b"value");
    assert!(chain.store().write(batch.clone()).is_err());
    let view = chain.view();
    assert!(view.state(view.head()).unwrap().into_backend().commit(batch).is_err());
}

#[test]
fn another_kind_of_header_is_no_damage() {
    let store = new_store();
    init(store.clone(), Settings::default(), Options::default()).unwrap().close().unwrap();
    assert!(matches!(Chain::<Header>::open(store.clone(), Options::default()), Err(Error::OtherHeaderType(_))));
    let repaired = Auditor::<Header>::new(store, Options::default()).repair(|_, _| ());
    assert!(matches!(repaired, Err(Error::OtherHeaderType(_))));
}

#[test]
fn every_sealed_block_fills_the_shared_cache() {
    let chain = new_chain();
    pay(&chain, 5);
    let before = chain.cache_stats();
    pay(&chain, 5);
    let after = chain.cache_stats();
    assert_eq!((after.account_hits - before.account_hits, after.account_misses), (1, before.account_misses));
}

#[test]
fn a_state_that_is_made_anew_around_a_draft_must_keep_the_stores_trie() {
    let chain = init(new_store(), Settings::default().with_fat_db(true), Options::default().start_nonce(1)).unwrap();
    let (state, _) = payment(&chain, chain.genesis_hash().unwrap(), 5);
    assert_eq!(state.nonce(ALICE).unwrap(), 1);
    let mut plain = erastate_chain::State::new(state.into_backend());
    plain.add_balance(Default::default(), U256::ONE).unwrap();
    assert!(plain.commit(EmptyAccounts::Remove).unwrap_err().to_string().contains("trie is Fat"));
}

#[test]
fn a_block_that_is_sent_again_is_known_however_old_it_is() {
    let chain = init(new_store(), Settings::default().with_reorg_depth(0).with_history(0), Options::default()).unwrap();
    let hashes = [1, 2, 3].map(|amount| pay(&chain, amount));
    for hash in hashes {
        let header = chain.header(BlockId::Hash(hash)).unwrap().into_inner();
        let sealed = chain.writer().unwrap().seal_changes(vec![], EmptyAccounts::Keep, header, fork_choice::always);
        assert_eq!((sealed.unwrap().outcome, chain.head().hash()), (Outcome::Known, hashes[2]));
    }
}

#[test]
fn a_header_that_could_not_be_read_back_is_refused() {
    // The fields of London and Shanghai are missing before it.
    let gapped = Header { excess_blob_gas: Some(1), requests_hash: Some(B256::repeat_byte(1)), ..Header::default() };
    let init = |header: Header| {
        Chain::init(in_memory(COLUMNS), erastate_chain::Genesis::new(7, |_| header), [], Options::default())
    };
    assert!(matches!(init(gapped.clone()), Err(Error::UnreadableHeader(0))));
    let chain = init(Header::default()).unwrap();
    let header = Header { number: 1, parent_hash: chain.genesis_hash().unwrap(), ..gapped };
    let sealed = chain.writer().unwrap().seal_changes(vec![], EmptyAccounts::Keep, header, fork_choice::always);
    assert!(matches!(sealed, Err(Error::UnreadableHeader(1))));
}

#[test]
fn no_chain_is_created_over_the_callers_records() {
    for column in Columns::DEFAULT.chain()..COLUMNS {
        let (store, mut records) = (in_memory(COLUMNS + 4), DBTransaction::new());
        records.put(column, &[0; 8], b"mine");
        store.write(records).unwrap();
        let refusal = init(store.clone(), Settings::default(), Options::default());
        assert!(matches!(refusal, Err(Error::ColumnInUse(named)) if named == column));
        init(store.clone(), Settings::default(), Options::default().columns(Columns::starting_at(COLUMNS))).unwrap();
        assert_eq!(store.get(column, &[0; 8]).unwrap().unwrap(), b"mine");
    }
}
