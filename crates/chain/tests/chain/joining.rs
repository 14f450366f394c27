//! Stores that wait for a state, and what a join makes of their blocks.

use std::sync::Arc;

use erastate_chain::{
    B256, BlockId, COLUMNS, Chain, ChainRules, EmptyAccounts, Error, Genesis, Header, NewBlock, Options, Settings,
    Store, U256, WaitingStore,
    audit::Auditor,
    fork_choice, in_memory,
    snapshot::{Anchor, Join, Snapshot, SnapshotError},
};

/// The difficulty of each mined block.
const WORK: u64 = 10;

/// Blocks 0 to `last` of a chain with no accounts. Those after `last_mined` have no difficulty.
fn headers(last_mined: u64, last: u64) -> Vec<Header> {
    let mut parent_hash = B256::ZERO;
    let header = |number| {
        let difficulty = U256::from(if number <= last_mined { WORK } else { 0 });
        let header = Header { number, parent_hash, difficulty, ..Header::default() };
        parent_hash = header.hash_slow();
        header
    };
    (0..=last).map(header).collect()
}

fn waiting(waiting: WaitingStore) -> Arc<dyn Store> {
    let store = in_memory(COLUMNS);
    assert!(waiting.create(store.clone(), Options::default()).unwrap().awaits_state());
    store
}

/// A store for a chain that merges after block `last_mined`.
fn with_rules(genesis: &Header, last_mined: u64) -> WaitingStore {
    let rules = ChainRules::new(7).with_terminal_total_difficulty(U256::from(WORK * (last_mined + 1)));
    WaitingStore::with_rules(rules, genesis.clone(), Vec::new())
}

fn anchor(headers: &[Header]) -> Anchor {
    Anchor::new(headers.to_vec()).unwrap().with_bodies(vec![vec![1]; 7], |_, _| Ok(Vec::new())).unwrap()
}

/// Joins, checks the store, and opens it.
fn join(store: &Arc<dyn Store>, anchor: Anchor) -> Result<Chain, SnapshotError> {
    Join::begin(store.clone(), Options::default())?.finish(anchor)?;
    let report = Auditor::<Header>::new(store.clone(), Options::default()).verify(|_, _| ())?;
    assert!(report.is_sound(), "{:?}", report.findings());
    Ok(Chain::open(store.clone(), Options::default())?)
}

#[test]
fn a_waiting_store_says_so_and_takes_only_its_own_chain() {
    let (headers, options) = (headers(0, 3), Options::default());
    let store = waiting(with_rules(&headers[0], 0));
    assert!(matches!(Chain::<Header>::open(store.clone(), options), Err(Error::AwaitsState)));
    assert!(matches!(Auditor::<Header>::new(store.clone(), options).verify(|_, _| ()), Err(Error::AwaitsState)));

    let other = Header { gas_limit: 1, ..headers[0].clone() };
    assert!(matches!(with_rules(&other, 0).create(store.clone(), options), Err(Error::OtherGenesis { .. })));
    assert!(matches!(join(&store, anchor(&[other])), Err(SnapshotError::OtherGenesis { .. })));
    let fat = with_rules(&headers[0], 0).settings(Settings::default().with_fat_db(true));
    assert!(matches!(fat.create(store.clone(), options), Err(Error::Mismatch { .. })));
    assert!(matches!(
        WaitingStore::<Header>::state_only(7).create(store.clone(), options),
        Err(Error::Mismatch { .. })
    ));
    assert!(matches!(join(&store, Anchor::new(headers.clone()).unwrap()), Err(SnapshotError::NoBodies)));

    assert_eq!(join(&store, anchor(&headers[1..])).unwrap().head().number, 3);
    assert!(!with_rules(&headers[0], 0).create(store.clone(), options).unwrap().awaits_state());
    assert_eq!(Chain::<Header>::open(store, options).unwrap().head().number, 3);
}

#[test]
fn a_waiting_store_takes_its_genesis_state_too() {
    let (genesis, options) = (headers(0, 0).remove(0), Options::default());
    let store = waiting(with_rules(&genesis, 0));
    let first = |gas_limit| {
        let genesis = genesis.clone();
        Genesis::with_rules(ChainRules::new(7), move |state_root| Header { state_root, gas_limit, ..genesis })
    };
    let init = |gas_limit| Chain::init_streamed(store.clone(), first(gas_limit), 0, |_| Ok::<_, Error>(()), options);
    assert!(matches!(init(1), Err(Error::OtherGenesis { .. })));
    assert_eq!(init(0).unwrap().head().hash(), genesis.hash_slow());
}

#[test]
fn an_anchor_needs_every_ancestor() {
    let headers = headers(0, 300);
    Anchor::new(headers[44..].to_vec()).unwrap();
    for at in [44, 45, 200, 299] {
        let (mut lacking, mut changed) = (headers[44..].to_vec(), headers[44..].to_vec());
        lacking.remove(at - 44);
        changed[at - 44].gas_used = 1;
        assert!(Anchor::new(lacking).is_err() && Anchor::new(changed).is_err(), "{at}");
    }
}

#[test]
fn a_state_only_store_joins_anywhere_with_or_without_block_0() {
    let headers = headers(0, 400);
    for (first, last) in [(0, 0), (0, 5), (1, 5), (1, 257), (0, 258), (100, 399)] {
        let store = waiting(WaitingStore::state_only(7));
        let chain = join(&store, anchor(&headers[first..=last])).unwrap();
        let has_genesis = first == 0 && last <= 256;
        assert_eq!(chain.genesis_hash(), has_genesis.then(|| headers[0].hash_slow()));
        match chain.header(BlockId::Number(0)) {
            Err(error) => assert!(!has_genesis && matches!(error, Error::BeforeSnapshot { .. }), "{error}"),
            Ok(_) => assert!(has_genesis),
        }
        let next = NewBlock::new(headers[last + 1].clone()).body([1]);
        chain.writer().unwrap().seal_changes(vec![], EmptyAccounts::Keep, next, fork_choice::always).unwrap();
        assert!(matches!(chain.body(BlockId::Latest), Err(Error::NoBodies)));

        let (mut file, copy) = (Vec::new(), waiting(WaitingStore::state_only(7)));
        chain.export_snapshot(BlockId::Latest, &mut file, |_| ()).unwrap();
        let restore = |store| Snapshot::<_, Header>::open(&file[..])?.restore(store, Options::default(), |_| ());
        assert_eq!(restore(copy).unwrap().header, chain.head());
        assert!(matches!(restore(waiting(with_rules(&headers[0], 0))), Err(SnapshotError::NoBodies)));
        chain.close().unwrap();
        assert!(Auditor::<Header>::new(store, Options::default()).verify(|_, _| ()).unwrap().is_sound());
    }
}

#[test]
fn each_block_is_on_its_side_of_the_merge_though_nobody_tells_the_difficulty() {
    const LAST_MINED: u64 = 400;
    let headers = headers(LAST_MINED, 900);
    // One store for all, so that each join also meets the blocks of those before it.
    let store = waiting(with_rules(&headers[0], LAST_MINED));
    assert!(matches!(join(&store, anchor(&headers[..=400])), Err(SnapshotError::UnknownDifficulty(400))));
    for last in [900, 643, 401, 5, 200, 400, 657, 900] {
        let chain = join(&store, anchor(&headers[..=last])).unwrap();
        for number in last.saturating_sub(256).max(1) as u64..=last as u64 {
            let total = chain.view().block(BlockId::Number(number)).unwrap().total_difficulty;
            assert_eq!(total, U256::from(WORK * (number.min(LAST_MINED) + 1)), "block {number} of {last}");
        }
    }
}

#[test]
fn a_difficulty_that_is_told_is_taken_unless_the_store_knows_better() {
    let headers = headers(400, 310);
    let store = waiting(with_rules(&headers[0], 400));
    let told = |last: usize, total: u64| anchor(&headers[..=last]).with_total_difficulty(U256::from(total));
    assert_eq!(join(&store, told(300, 3010)).unwrap().view().head().total_difficulty, U256::from(3010));
    assert!(join(&store, told(310, 3111)).unwrap_err().to_string().contains("total difficulty"));
}

#[test]
fn a_store_that_counted_difficulty_from_zero_joins_again_near_its_genesis() {
    let headers = headers(400, 400);
    let never_merging = WaitingStore::with_rules(ChainRules::new(7), headers[0].clone(), Vec::new());
    for store in [waiting(never_merging), waiting(WaitingStore::state_only(7))] {
        join(&store, anchor(&headers[1..=300])).unwrap();
        join(&store, anchor(&headers[1..=310]).with_total_difficulty(U256::from(311 * WORK))).unwrap();
        let chain = join(&store, anchor(&headers[..=100])).unwrap();
        assert_eq!(chain.view().head().total_difficulty, U256::from(101 * WORK));
    }
}
