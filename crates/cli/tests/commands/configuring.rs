//! `configure`, and `--keep-blocks`.

use std::fs;

use erastate_testkit::generate::{Options, token};
use serde_json::json;

use crate::{encoded, sandbox::STOCK, summary, with_files};

#[test]
fn a_cut_gives_the_space_back_and_the_store_goes_on() {
    let (sandbox, chain) = with_files(Options::default().blocks(160).transactions_per_block(30));
    fs::write(sandbox.path("first.rlp"), encoded(&chain.blocks[..150])).unwrap();
    sandbox.succeeds(&["init", "genesis.json", "--pruning", "archive", "--reorg-depth", "4"]);
    sandbox.succeeds(&["import", "first.rlp"]);
    let (contract, before) = (token::ADDRESS.to_string(), sandbox.json(&["stats"]));
    let oldest_kept = sandbox.json(&["proof", &contract, "--block", "142"]);

    let after =
        sandbox.json(&[&["configure", "--pruning", "fast", "--history", "8", "--keep-blocks", "10"], STOCK].concat());
    let kept = ["oldestState", "oldestBlock", "oldestHeader", "reorgDepth", "keepBlocks"].map(|key| &after[key]);
    assert_eq!(json!(kept), json!([142, 141, 0, 4, 10]));
    for column in ["history", "bodies"] {
        let [before, after] = [&before, &after].map(|stats| stats["columns"][column].as_u64().unwrap());
        assert!(after < before / 2, "{column}: {before} to {after}");
    }
    assert_eq!(sandbox.json(&["proof", &contract, "--block", "142"]), oldest_kept);
    sandbox.refuses(&["proof", &contract, "--block", "141"], &["pruned", "142"]);
    sandbox.refuses(&["export", "--from", "140", "out.rlp"], &["body of block 140 is pruned", "141"]);
    assert_eq!(sandbox.json(&["head", "--block", "3"]), summary(&chain.blocks[2]));

    sandbox.succeeds(&["configure", "--pruning", "archive", "--keep-blocks", "ALL"]);
    assert_eq!(sandbox.json(&["import", "chain.rlp"])["imported"], 10);
    assert_eq!(sandbox.json(&["proof", &contract, "--block", "142"]), oldest_kept);
    sandbox.succeeds(&["export", "out.rlp"]);
    assert_eq!(fs::read(sandbox.path("out.rlp")).unwrap(), encoded(&chain.blocks[140..]));
    sandbox.succeeds(&["verify"]);
}

#[test]
fn a_new_store_takes_keep_blocks_but_not_zero() {
    let (sandbox, _) = with_files(Options::default().blocks(20));
    assert_eq!(
        sandbox.command(&["init", "genesis.json", "--keep-blocks", "0"]).output().unwrap().status.code(),
        Some(2)
    );
    sandbox.succeeds(&["init", "genesis.json", "--keep-blocks", "5"]);
    sandbox.succeeds(&["import", "chain.rlp"]);
    assert_eq!(sandbox.json(&["export", "out.rlp"]), json!({ "from": 16, "to": 20, "blocks": 5 }));
}
