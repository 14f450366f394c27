//! Chains that another implementation built.

use crate::{data, sandbox::Sandbox, verified};

const BLOCK_6: &str = "0x14f5f00424f4cc7e06112940bd5048b30c7bf577d6231d2c3fc86d3bd67b8857";

#[track_caller]
fn reaches(folder: &str, head: &str) {
    let (sandbox, genesis, blocks) =
        (Sandbox::new(), data(&format!("{folder}/genesis.json")), data(&format!("{folder}/chain.rlp")));
    let init = sandbox.command(&["init", &genesis]).output().unwrap();
    assert!(init.status.success() && init.stderr.is_empty(), "{init:?}");
    assert_eq!(sandbox.json(&["import", &blocks])["hash"], head);
    assert_eq!(verified(&sandbox, &genesis, &blocks), head);
    sandbox.succeeds(&["init", &genesis]);
}

#[test]
fn forks_named_by_label() {
    reaches("nethermind-labels", BLOCK_6);
}

#[test]
fn a_blob_entry_before_cancun() {
    reaches("nethermind-blob-zero", BLOCK_6);
}

#[test]
fn request_contracts_of_the_chains_own() {
    reaches("system-contract-address", BLOCK_6);
}

#[test]
fn amsterdam_far_ahead() {
    reaches("future-fork", BLOCK_6);
}

#[test]
fn a_fork_that_is_scheduled_later() {
    let (sandbox, file) = (Sandbox::new(), |name| data(&format!("later-fork/{name}")));
    sandbox.succeeds(&["init", &file("genesis.json"), "--pruning", "archive"]);
    sandbox.succeeds(&["import", &file("before.rlp")]);
    sandbox.refuses(&["import", &file("after.rlp")], &["invalid"]);
    let printed = sandbox.succeeds(&["init", &file("upgraded.json")]);
    assert!(printed.contains("Cancun is added at time 1048") && printed.contains("every state"), "{printed}");
    assert_eq!(sandbox.json(&["import", &file("after.rlp")])["hash"], BLOCK_6);
    assert_eq!(sandbox.json(&["stats"])["oldestState"], 0);
    sandbox.succeeds(&["verify"]);

    sandbox.refuses(&["init", &file("genesis.json")], &["Cancun at time 1048 is dropped", "rewind --block 3"]);
    sandbox.succeeds(&["rewind", "--block", "3"]);
    let changes = sandbox.json(&["init", &file("genesis.json")])["changes"].take();
    assert_eq!(changes, serde_json::json!([{ "name": "Cancun", "before": "time 1048", "after": null }]));
}

#[test]
fn no_base_fee() {
    reaches("zero-base-fee", "0x537b423575d8a3c21e9e097ed78f3545e60ec5f8b044095841ac77e90f94df10");
}

#[test]
fn no_limit_on_code() {
    reaches("code-size-limit", "0x0c813f4bfc02fe804d6aa3182b944258cd450faaaa080720cb0cc1b0742c04ec");
}

#[test]
fn merged_without_london() {
    let genesis = Sandbox::new().json(&["init", &data("merged-without-london/genesis.json")]);
    assert_eq!(genesis["hash"], "0xc8c587f1da377aa48a9e8d3597f9ed11953e974918ac53849604a7ffbf457ab8");
}
