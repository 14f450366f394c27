//! Each command gives on PostgreSQL what it gives on RocksDB.

use std::{fs, thread};

use erastate_testkit::generate::{Options, token};

use serde_json::json;

use crate::{on, published::Published, sandbox::Sandbox, served::Served, servers::Schema, with_files};

#[test]
#[ignore = "needs scripts/with-postgres and ERASTATE_FIXTURES"]
fn published_chains_reach_their_heads() {
    let chains = [
        ("mainnet", "fast"),
        ("all-forks", "archive"),
        ("prague", "fast"),
        ("byzantium", "archive"),
        ("frontier", "fast"),
    ];
    // Together, since each mostly waits for the server.
    thread::scope(|scope| {
        for (name, pruning) in chains {
            scope.spawn(move || reaches_its_head(name, pruning));
        }
    });
}

fn reaches_its_head(name: &str, pruning: &str) {
    let (sandbox, chain, schema) = (Sandbox::new(), Published::chain(name), Schema::new());
    sandbox.succeeds(&on(&schema.primary, &["init", &chain.genesis, "--pruning", pruning]));
    assert_eq!(sandbox.json(&on(&schema.primary, &["import", &chain.blocks]))["transactions"], chain.transactions);
    schema.await_replica();
    assert_eq!(sandbox.json(&on(&schema.replica, &["head"])), chain.head, "{name}");
    // On the two long chains this would take as long as the import.
    if chain.head["number"].as_u64() < Some(1_000) {
        sandbox.succeeds(&on(&schema.replica, &["verify"]));
    }
}

#[test]
#[ignore = "needs scripts/with-postgres"]
fn commands_agree_with_rocksdb() {
    let ((sandbox, chain), schema) = (with_files(Options::default().blocks(20).fork_depth(2)), Schema::new());
    let both = |args: &[&str]| ["db", &schema.primary].map(|store| sandbox.json(&on(store, args)));
    let agree = |args: &[&str]| {
        let [expected, found] = both(args);
        assert_eq!(found, expected, "{args:?}");
    };
    agree(&["init", "genesis.json", "--pruning", "archive", "--reorg-depth", "4", "--fat-db", "--receipts"]);
    both(&["import", "chain.rlp", "fork.rlp"]);

    let (contract, slot) = (token::ADDRESS.to_string(), token::balance_slot(chain.holders[0]).to_string());
    let queries: [&[&str]; 7] = [
        &["head"],
        &["account", &contract],
        &["storage", &contract, &slot],
        &["proof", &contract, &slot],
        &["diff"],
        &["dump"],
        &["witness"],
    ];
    queries.iter().for_each(|&query| agree(&[query, &["--block", "7"]].concat()));
    let served = ["db", &schema.primary].map(|store| Served::start(&sandbox, &["--db", store]));
    let hash = chain.side_fork[0].body.transactions[1].tx_hash();
    for (method, argument) in
        [("eth_getLogs", json!({ "fromBlock": 3, "address": contract })), ("eth_getTransactionReceipt", json!(hash))]
    {
        let [expected, found] =
            served.each_ref().map(|served| served.reply(method, json!([argument]))["result"].clone());
        assert!(found == expected && found.to_string().contains("transactionHash"), "{method}: {found}");
    }
    drop(served);
    agree(&["export", "blocks.rlp"]);
    agree(&["rewind", "--block", "5"]);
    agree(&["dump"]);
    agree(&["repair"]);
    assert!(both(&["stats"])[1]["bytes"].as_u64() > Some(0));

    schema.sql("DELETE FROM erastate_col10 WHERE key = int8send(3)");
    assert_eq!(sandbox.command(&on(&schema.primary, &["verify"])).output().unwrap().status.code(), Some(1));
    assert_eq!(sandbox.json(&on(&schema.primary, &["repair"]))["mendedCount"], 1);
    agree(&["verify"]);
}

#[test]
#[ignore = "needs scripts/with-postgres"]
fn a_snapshot_moves_a_state_from_rocksdb_and_back() {
    let ((sandbox, chain), schema) = (with_files(Options::default().blocks(20).holders(500)), Schema::new());
    for store in ["db", &schema.primary, "back"] {
        sandbox.succeeds(&on(store, &["init", "genesis.json"]));
    }
    sandbox.succeeds(&["import", "chain.rlp"]);
    sandbox.succeeds(&["snapshot", "export", "--block", "12", "there.snap"]);
    sandbox.succeeds(&on(&schema.primary, &["snapshot", "import", "there.snap"]));
    assert_eq!(sandbox.json(&on(&schema.primary, &["import", "chain.rlp"]))["imported"], 8);

    schema.await_replica();
    sandbox.succeeds(&on(&schema.replica, &["snapshot", "export", "back.snap"]));
    let restored = sandbox.json(&on("back", &["snapshot", "import", "back.snap"]));
    assert_eq!(restored["stateRoot"], chain.blocks[19].header.state_root.to_string());
    sandbox.succeeds(&on("back", &["verify"]));
    sandbox.succeeds(&["snapshot", "export", "stayed.snap"]);
    assert!(fs::read(sandbox.path("back.snap")).unwrap() == fs::read(sandbox.path("stayed.snap")).unwrap());
}
