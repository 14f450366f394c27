//! `--receipts`.

use erastate_testkit::generate::Options;
use serde_json::json;

use crate::{served::Served, with_files};

#[test]
fn configure_fills_in_what_init_would_have_kept_and_a_backup_has_it() {
    let (sandbox, _) = with_files(Options::default().blocks(12).fork_depth(2).token_percent(100));
    let logs = |store: &str, from: u64| {
        Served::start(&sandbox, &["--db", store]).reply("eth_getLogs", json!([{ "fromBlock": from }]))
    };
    sandbox.succeeds(&["init", "genesis.json", "--receipts", "--db", "first", "--backend", "redb"]);
    sandbox.succeeds(&["import", "chain.rlp", "fork.rlp", "--db", "first", "--backend", "redb"]);
    let expected = Served::start(&sandbox, &["--db", "first", "--backend", "redb"])
        .reply("eth_getLogs", json!([{ "fromBlock": 9 }]));
    assert_eq!(expected["result"].as_array().unwrap().len(), 5 * 4);

    sandbox.succeeds(&["init", "genesis.json", "--history", "5", "--reorg-depth", "3"]);
    sandbox.succeeds(&["import", "chain.rlp", "fork.rlp"]);
    assert_eq!(sandbox.json(&["stats"])["oldestReceipts"], json!(null));
    assert_eq!(sandbox.json(&["configure", "--receipts"])["oldestReceipts"], 9);
    assert_eq!(sandbox.json(&["configure", "--reorg-depth", "2"])["receipts"], true);
    sandbox.succeeds(&["backup", "copy"]);
    sandbox.succeeds(&["verify", "--db", "copy"]);
    assert_eq!(logs("copy", 9), expected);
    assert_eq!(logs("copy", 8)["error"]["code"], 4444);

    sandbox.succeeds(&["configure", "--no-receipts"]);
    assert!(logs("db", 9)["error"]["message"].as_str().unwrap().contains("receipts are off"));
}
