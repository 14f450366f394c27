//! `snapshot import` of another client's state, and the stores that wait for one.

use std::fs;

use erastate_evm::Fork;
use erastate_testkit::generate::{Chain, Options, token};

use crate::{encoded, sandbox::Sandbox, served::Served, summary, with_files};

/// A sandbox whose store `node` has the whole chain, and whose file `state` has the state after `block`.
fn with_node(options: Options, block: &str) -> (Sandbox, Chain, Served) {
    let (sandbox, chain) = with_files(options.transactions_per_block(1));
    sandbox.succeeds(&["init", "genesis.json", "--db", "node", "--pruning", "archive"]);
    sandbox.succeeds(&["import", "chain.rlp", "--db", "node"]);
    fs::write(sandbox.path("state"), sandbox.succeeds(&["dump", "--db", "node", "--block", block])).unwrap();
    let node = Served::start(&sandbox, &["--db", "node"]);
    (sandbox, chain, node)
}

#[test]
fn a_dump_joins_before_the_merge_and_under_amsterdam() {
    for options in [Options::default(), Options::default().fork(Fork::Amsterdam, 265)] {
        let (sandbox, chain, node) = with_node(options.blocks(280), "270");
        for (db, source) in [("by-node", ["--rpc", &node.url]), ("by-file", ["--blocks", "chain.rlp"])] {
            let run = |args: &[&str]| sandbox.json(&[args, &["--db", db]].concat());
            run(&["init", "genesis.json"]);
            assert_eq!(run(&[&["snapshot", "import", "state"], &source[..]].concat())["number"], 270);
            let stats = run(&["stats"]);
            assert_eq!(["oldestState", "oldestBlock", "oldestHeader"].map(|name| &stats[name]), [270, 264, 14]);
            // What was joined can be passed on, though it lacks the newest blocks' access lists.
            run(&["snapshot", "export", "own.snap"]);
            run(&["snapshot", "import", "own.snap"]);
            assert_eq!(run(&["import", "chain.rlp"])["imported"], 10);
            assert_eq!(run(&["head"]), summary(&chain.blocks[279]));
            run(&["verify"]);
        }
    }
}

#[test]
fn blocks_that_do_not_fit_are_refused() {
    let (sandbox, chain, node) = with_node(Options::default().blocks(12), "9");
    sandbox.succeeds(&["init", "genesis.json"]);
    let refuses =
        |args: &[&str], words: &[&str]| sandbox.refuses(&[&["snapshot", "import", "state"], args].concat(), words);
    let other_hash = chain.blocks[3].hash().to_string();
    refuses(&[], &["not an erastate snapshot", "--rpc", "--blocks"]);
    for source in [["--rpc", &node.url], ["--blocks", "chain.rlp"]] {
        refuses(&[&source[..], &["--block", "8"]].concat(), &["state", "root", "block 8"]);
        refuses(&[&source[..], &["--block", "99"]].concat(), &["no", "block"]);
        refuses(&[&source[..], &["--hash", &other_hash]].concat(), &["root", "block 4"]);
        refuses(&[&source[..], &["--block", "9", "--hash", &other_hash]].concat(), &["has hash"]);
    }

    fs::write(sandbox.path("early.rlp"), encoded(&chain.blocks[..8])).unwrap();
    refuses(&["--blocks", "early.rlp"], &["early.rlp", "no block has the state root"]);
    fs::write(sandbox.path("late.rlp"), encoded(&chain.blocks[2..])).unwrap();
    refuses(&["--blocks", "late.rlp"], &["late.rlp", "parent of block 3"]);
    let mut changed = chain.blocks.clone();
    changed[7].inner_mut().body.transactions.clear();
    fs::write(sandbox.path("changed.rlp"), encoded(&changed)).unwrap();
    refuses(&["--blocks", "changed.rlp"], &["changed.rlp", "transactions"]);
    fs::write(sandbox.path("bare"), r#"{ "0x01": { "balance": 1 } }"#).unwrap();
    sandbox.refuses(&["snapshot", "import", "bare", "--rpc", &node.url], &["from 0 to 12", "state root"]);
    assert_eq!(sandbox.json(&["head"])["number"], 0);

    sandbox.succeeds(&["import", "chain.rlp"]);
    refuses(&["--rpc", &node.url], &["at block 12", "--replace"]);
    sandbox.succeeds(&["init", "genesis.json", "--fat-db", "--db", "fat"]);
    refuses(&["--rpc", &node.url, "--db", "fat"], &["--fat-db"]);
    sandbox.succeeds(&["init", "--chain", "hoodi", "--db", "hoodi"]);
    refuses(&["--rpc", &node.url, "--db", "hoodi"], &["another chain"]);
    refuses(&["--blocks", "chain.rlp", "--db", "hoodi"], &["another genesis"]);
}

#[test]
fn another_chains_block_file_is_refused_however_far_it_goes() {
    let (sandbox, chain, _node) = with_node(Options::default().blocks(260), "260");
    fs::write(sandbox.path("late.rlp"), encoded(&chain.blocks[2..])).unwrap();
    sandbox.succeeds(&["init", "--chain", "hoodi"]);
    sandbox.refuses(&["snapshot", "import", "state", "--blocks", "chain.rlp"], &["another genesis"]);
    sandbox.refuses(&["snapshot", "import", "state", "--blocks", "late.rlp"], &["chain 1337"]);
}

#[test]
fn a_block_file_may_have_side_chains_in_it() {
    let (sandbox, chain, _node) = with_node(Options::default().blocks(6).fork_depth(2), "6");
    let blocks = [&chain.blocks[..5], &chain.side_fork, &chain.blocks[5..]].concat();
    fs::write(sandbox.path("both.rlp"), encoded(&blocks)).unwrap();
    sandbox.succeeds(&["init", "genesis.json"]);
    sandbox.succeeds(&["snapshot", "import", "state", "--blocks", "both.rlp"]);
    assert_eq!(sandbox.json(&["head"]), summary(&chain.blocks[5]));
    sandbox.succeeds(&["verify"]);
}

#[test]
fn a_state_only_store_waits_and_then_joins_at_any_block() {
    let (sandbox, chain, node) = with_node(Options::default().blocks(5), "3");
    let init = ["init", "--state-only", "--rpc", &node.url];
    assert_eq!(sandbox.json(&[&init[..], &["--history", "9"]].concat())["awaitsState"], true);
    for command in
        [&["head"][..], &["verify"], &["stats"], &["serve", "--listen", "0"], &["import", "--rpc", &node.url]]
    {
        sandbox.refuses(command, &["no state yet", "snapshot import"]);
    }
    sandbox.refuses(&["init", "genesis.json"], &["state-only"]);

    let genesis = sandbox.json(&["snapshot", "import", "genesis.json", "--rpc", &node.url]);
    assert_eq!(genesis["hash"], chain.blocks[0].header.parent_hash.to_string());
    sandbox.succeeds(&["snapshot", "import", "state", "--rpc", &node.url]);
    assert!(sandbox.json(&init).get("awaitsState").is_none());
    assert_eq!(sandbox.json(&["head"]), summary(&chain.blocks[2]));
    let stats = sandbox.json(&["stats"]);
    assert!(stats["stateOnly"] == true && stats["oldestBlock"].is_null() && stats["history"] == 9, "{stats}");
    fs::write(sandbox.path("proof"), sandbox.succeeds(&["proof", &token::ADDRESS.to_string(), "0"])).unwrap();
    sandbox.succeeds(&["verify-proof", "proof", "--root", &chain.blocks[2].header.state_root.to_string()]);
    sandbox.succeeds(&["verify"]);
    for command in [&["witness"][..], &["diff"], &["export", "out.rlp"]] {
        sandbox.refuses(command, &["state-only"]);
    }

    sandbox.succeeds(&["snapshot", "export", "own.snap"]);
    sandbox.succeeds(&["init", "genesis.json", "--db", "whole"]);
    sandbox.refuses(&["snapshot", "import", "own.snap", "--db", "whole"], &["state-only", "--rpc"]);
    sandbox.succeeds(&["snapshot", "import", "own.snap", "--db", "whole", "--rpc", &node.url]);
    assert_eq!(sandbox.json(&["import", "chain.rlp", "--db", "whole"])["imported"], 2);
}
