//! Calls that ask for too much, and a store that fails under them.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use erastate_client::{COLUMNS, call::BlockOverrides};
use erastate_kv::FailingStore;

use super::*;

const ENDLESS: &str = "5b 600056";

#[test]
fn gas_is_capped_by_the_budget_alone() {
    let client = chain(Fork::Osaka);
    let gas_left = |request, cap| {
        let output = client.call(BlockId::Latest, &probe(request, "5a"), Budget::new(cap, Duration::MAX)).unwrap();
        U256::from_be_slice(&output).to::<u64>() + 21_000 + 2
    };
    let above_the_block = client.head().gas_limit + 1;
    assert_eq!(gas_left(to(PROBE), above_the_block), above_the_block);
    assert_eq!(gas_left(to(PROBE).gas_limit(u64::MAX), 90_000), 90_000);
    assert_eq!(gas_left(to(PROBE).gas_limit(30_000), 90_000), 30_000);

    let endless = |gas| Call::new(to(PROBE).gas_limit(gas)).with_accounts([(PROBE, code(ENDLESS))]);
    assert_eq!(failure_of(&client, &endless(30_000)), Failure::OutOfGas);
    assert_eq!(failure_of(&client, &endless(20_999)), Failure::IntrinsicGas { have: 20_999, want: 21_000 });
}

/// With gas for centuries, nothing but the deadline ends these calls.
#[test]
fn the_deadline_ends_a_call_at_any_depth() {
    let client = chain(Fork::Cancun);
    let timeout = Duration::from_millis(20);
    let budget = || Budget::new(u64::MAX, timeout);
    let calls_and_succeeds = format!("6000 80808080 73{OTHER:x} 5a f1");
    let creates = format!("63 {ENDLESS} 600052 6004 601c 6000 f0");
    for opcodes in [ENDLESS, &calls_and_succeeds, &creates] {
        let call = Call::new(to(PROBE))
            .with_accounts([(PROBE, code(opcodes)), (OTHER, code(ENDLESS))])
            .with_block(BlockOverrides::default().with_gas_limit(u64::MAX));
        assert_eq!(failure(client.call(BlockId::Latest, &call, budget())), Failure::TimedOut(timeout));
        assert_eq!(failure(client.estimate_gas(BlockId::Latest, &call, budget())), Failure::TimedOut(timeout));
        assert_eq!(failure(client.access_list(BlockId::Latest, &call, budget())), Failure::TimedOut(timeout));
    }
}

/// Whether the flag is set before the call begins or while it runs, nothing else would end it.
#[test]
fn a_stop_flag_ends_a_call() {
    let (client, stop) = (chain(Fork::Cancun), Arc::new(AtomicBool::new(false)));
    let call = Call::new(to(PROBE)).with_accounts([(PROBE, code(ENDLESS))]).with_stop(stop.clone());
    let run = || failure(client.call(BlockId::Latest, &call, Budget::new(u64::MAX, Duration::MAX)));
    std::thread::scope(|scope| {
        let running = scope.spawn(run);
        client.call(BlockId::Latest, &Call::new(to(OTHER)), Budget::new(21_000, Duration::MAX)).unwrap();
        stop.store(true, Relaxed);
        assert_eq!([running.join().unwrap(), run()], [Failure::Stopped, Failure::Stopped]);
    });
}

/// Each run is a few opcodes, and reads the slot that the gas left names. So the list never settles.
#[test]
fn the_deadline_covers_all_runs_together() {
    let timeout = Duration::from_millis(20);
    let call = Call::new(to(PROBE)).with_accounts([(PROBE, code("5a 54"))]);
    let result = chain(Fork::Cancun).access_list(BlockId::Latest, &call, Budget::new(u64::MAX, timeout));
    assert_eq!(failure(result), Failure::TimedOut(timeout));
}

#[test]
fn a_fault_of_the_store_at_any_read_is_tried_again_and_changes_no_result() {
    let tree = Tree::new(Fork::Cancun);
    let blocks = tree.branch(tree.genesis(), 1..=5);
    let store = Arc::new(FailingStore::new(erastate_kv::in_memory(COLUMNS)));
    let client = Client::init(store.clone(), &tree.spec, Settings::default().with_reorg_depth(1), options()).unwrap();
    import_each(&client, &blocks);
    client.close().unwrap();

    // The sum of a slot, the size of some code and an ancestor's hash, from a nested call whose failure is ignored.
    let sum = returning(&format!("600054 73{FACTORY:x}3b 01 600140 01"));
    let ignoring = code(&format!("6020 6000 808080 73{REGISTER:x} 5a f1 60206000f3"));
    let call = Call::new(to(PROBE)).with_accounts([(PROBE, ignoring), (REGISTER, sum)]);
    let expected = U256::from_be_bytes(blocks[0].hash_slow().0) + U256::from(4 + 21);

    let operations_of = |fail_at: Option<u64>| {
        let client = Client::open(store.clone(), options()).unwrap();
        let before = store.operations();
        fail_at.inspect(|&operation| store.fail_at(operation));
        assert_eq!(word_at(&client, BlockId::Number(4), &call), expected, "{fail_at:?}");
        store.operations() - before
    };
    let healthy = operations_of(None);
    assert!(healthy >= 5, "{healthy}");
    for operation in 0..healthy {
        assert!(operations_of(Some(operation)) > healthy, "operation {operation} did not fail");
    }
}
