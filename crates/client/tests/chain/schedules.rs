//! Changing the rules of a store.

use std::{sync::Arc, time::Duration};

use alloy_primitives::U256;
use erastate_client::{
    Activation, BlockId, BlockTemplate, COLUMNS, ChainRules, Client, Error, Fork, Options, Settings, Store,
    call::{BlockOverrides, Budget, Call, TransactionRequest},
    genesis::ChainSpec,
    in_memory,
};
use erastate_kv::{FailingStore, Failure, VolatileStore};
use erastate_testkit::generate::{self, Chain};

/// Five blocks, twelve seconds apart, under Shanghai's rules.
fn chain() -> Chain {
    Chain::generate(&generate::Options::default().blocks(5).fork(Fork::Shanghai, 0)).unwrap()
}

fn imported(chain: &Chain, store: Arc<dyn Store>, settings: Settings) -> Client {
    let client = Client::init(store, &chain.spec, settings, Options::default()).unwrap();
    for block in &chain.blocks {
        client.importer().unwrap().import(&alloy_rlp::encode(block.inner())).unwrap();
    }
    client
}

fn with_cancun(chain: &Chain, time: u64) -> ChainRules {
    chain.spec.rules.clone().with_fork(Fork::Cancun, time)
}

/// The block that is in the way, and the rewind that is advised.
#[track_caller]
fn refusal(client: &Client, rules: ChainRules) -> (u64, Option<u64>) {
    match client.importer().unwrap().set_rules(rules) {
        Err(Error::PastChange(past)) => (past.block, past.rewind),
        other => panic!("{other:?}"),
    }
}

#[test]
fn the_advised_rewind_is_the_shortest_that_allows_the_change() {
    let chain = chain();
    for time in 1..=60_u64 {
        let (client, first) = (imported(&chain, in_memory(COLUMNS), Settings::default()), time.div_ceil(12));
        assert_eq!(refusal(&client, with_cancun(&chain, time)), (first, Some(first - 1)));
        assert_eq!(*client.rules(), chain.spec.rules);
        client.importer().unwrap().rewind(first - 1).unwrap();
        assert_eq!(client.importer().unwrap().set_rules(with_cancun(&chain, time)).unwrap().len(), 1);
    }
    let client = imported(&chain, in_memory(COLUMNS), Settings::default().with_history(2).with_reorg_depth(2));
    assert_eq!(
        [0, 36, 37].map(|time| refusal(&client, with_cancun(&chain, time))),
        [(0, None), (3, None), (4, Some(3))]
    );
    client.importer().unwrap().set_rules(with_cancun(&chain, 61)).unwrap();
}

#[test]
fn a_side_chain_that_could_become_the_head_must_keep_its_rules_too() {
    let chain = chain();
    let client = imported(&chain, in_memory(COLUMNS), Settings::default());
    let late = client.build_block(chain.blocks[2].hash(), BlockTemplate::default().timestamp(500)).unwrap();
    client.importer().unwrap().import(&alloy_rlp::encode(late.inner())).unwrap();
    client.importer().unwrap().set_head(chain.blocks[4].hash()).unwrap();

    assert_eq!(refusal(&client, with_cancun(&chain, 500)), (4, Some(3)));
    client.importer().unwrap().rewind(3).unwrap();
    client.importer().unwrap().set_rules(with_cancun(&chain, 500)).unwrap();
    assert!(client.importer().unwrap().import(&alloy_rlp::encode(late.inner())).unwrap_err().is_bad_block());
}

#[test]
fn init_takes_a_later_fork_and_a_follower_gets_it() {
    let (chain, store) = (chain(), in_memory(COLUMNS));
    imported(&chain, store.clone(), Settings::default()).close().unwrap();
    let follower = Client::follow(store.clone(), Options::default()).unwrap();
    let before = follower.rules();
    let init = |time| {
        let spec =
            ChainSpec::new(with_cancun(&chain, time), chain.spec.header.clone(), chain.spec.alloc.to_vec().unwrap());
        Client::init(store.clone(), &spec, Settings::default(), Options::default())
    };
    assert!(matches!(init(60), Err(Error::Mismatch { name, .. }) if name == "forks.Cancun"));
    assert_eq!(init(61).unwrap().rules().start_of(Fork::Cancun), Some(61));

    follower.catch_up().unwrap();
    assert_eq!([before, follower.rules()].map(|rules| rules.start_of(Fork::Cancun)), [None, Some(61)]);
}

#[test]
fn a_fault_or_a_power_loss_at_any_point_leaves_the_old_rules_or_the_new() {
    let (chain, start) = (chain(), Arc::new(VolatileStore::new(COLUMNS)));
    imported(&chain, start.clone(), Settings::default()).close().unwrap();
    let (old, new) = (chain.spec.rules.clone(), with_cancun(&chain, 100).with_netsplit_block(Some(3)));
    let rules_of = |disk: VolatileStore| {
        let client = Client::open(Arc::new(disk), Options::default()).unwrap();
        assert_eq!(client.head().hash(), chain.blocks[4].hash());
        client.rules().clone()
    };
    let mut seen = [false; 2];
    for failure in [Failure::Lasting, Failure::AfterApplying] {
        for operation in 0.. {
            let disk = Arc::new(start.after_power_loss(0));
            let store = Arc::new(FailingStore::new(disk.clone()));
            let client = Client::open(store.clone(), Options::default()).unwrap();
            store.fail_with(operation, failure);
            if client.importer().unwrap().set_rules(new.clone()).is_ok() {
                assert_eq!(rules_of(disk.after_power_loss(0)), new, "a change that is reported has been synced");
                break;
            }
            for kept in 0..=disk.unsynced() {
                let found = rules_of(disk.after_power_loss(kept));
                seen[[&old, &new].iter().position(|rules| **rules == found).expect("the old or the new")] = true;
            }
        }
    }
    assert_eq!(seen, [true; 2]);
}

#[test]
fn nothing_is_executed_under_an_unknown_fork() {
    let chain = chain();
    let client = imported(&chain, in_memory(COLUMNS), Settings::default());
    let next = client.build_block(client.head().hash(), BlockTemplate::default()).unwrap();
    let rules = chain.spec.rules.clone().with_unknown_fork("bogotaTime", Activation::Time(72));
    client.importer().unwrap().set_rules(rules.with_unknown_fork("eip1Block", Activation::Block(9))).unwrap();

    let refused = client.importer().unwrap().import(&alloy_rlp::encode(next.inner())).unwrap_err();
    assert!(matches!(refused, Error::UnknownFork { number: 6, .. }) && !refused.is_bad_block());
    assert!(matches!(
        client.build_block(client.head().hash(), BlockTemplate::default()),
        Err(Error::UnknownFork { .. })
    ));

    let call = |time, number: u64| {
        let block = BlockOverrides { time: Some(time), number: Some(U256::from(number)), ..BlockOverrides::default() };
        let call = Call::new(TransactionRequest::default().to(chain.holders[0])).with_block(block);
        client.call(BlockId::Latest, &call, Budget::new(100_000, Duration::from_secs(60))).map_err(|it| it.to_string())
    };
    assert!(call(71, 8).is_ok());
    assert!(call(72, 8).unwrap_err().contains("bogotaTime starts at time 72"));
    assert!(call(71, 9).unwrap_err().contains("eip1Block starts at block 9"));
    assert_eq!(client.fork_configs().unwrap().next, None);
}
