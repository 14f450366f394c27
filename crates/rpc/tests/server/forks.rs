//! `eth_config`, and blocks' access lists.

use alloy_eips::{eip2935::HISTORY_STORAGE_ADDRESS, eip7928::BlockAccessList};
use alloy_primitives::{B256, Bytes, U256, keccak256};
use erastate_client::{BlobSchedule, Fork, Settings};
use erastate_testkit::generate::Options;
use serde_json::{Value, json};

use crate::harness::{Node, generated};

#[test]
fn the_configuration_follows_the_schedule() {
    let (client, chain) = generated(Options::default().blocks(2).fork(Fork::Prague, 1), Settings::default());
    let node = Node::start(client);
    let times = |config: &Value| ["current", "next", "last"].map(|name| config[name]["activationTime"].as_u64());
    assert_eq!(times(&node.result("eth_config", json!([]))), [Some(12), None, None]);

    let rules = chain.spec.rules.with_fork(Fork::Osaka, 100).with_fork(Fork::Bpo1, 200).with_fork(Fork::Amsterdam, 300);
    node.client
        .importer()
        .unwrap()
        .set_rules(rules.with_blob_schedule(Fork::Bpo1, BlobSchedule::new(1, 2, 3)))
        .unwrap();
    let config = node.result("eth_config", json!([]));
    assert_eq!(times(&config), [Some(12), Some(100), Some(300)]);
    assert!(
        config["current"]["precompiles"]["P256VERIFY"].is_null()
            && config["next"]["precompiles"]["P256VERIFY"].is_string()
    );
    assert_eq!(config["last"]["blobSchedule"], json!({ "target": 1, "max": 2, "baseFeeUpdateFraction": 3 }));
    assert_eq!(config["last"]["systemContracts"].as_object().unwrap().len(), 7);
}

#[test]
fn a_list_is_served_raw_and_as_json() {
    let (client, chain) = generated(Options::default().blocks(3).fork(Fork::Amsterdam, 2), Settings::default());
    let (node, block) = (Node::start(client), &chain.blocks[2]);
    let header = node.result("eth_getBlockByNumber", json!(["0x3", false]));
    assert_eq!(
        [&header["blockAccessListHash"], &header["slotNumber"]],
        [&json!(block.header.block_access_list_hash), &json!("0x1")]
    );

    let raw: Bytes = serde_json::from_value(node.result("debug_getRawBlockAccessList", json!([block.hash()]))).unwrap();
    assert_eq!(Some(keccak256(&raw)), block.header.block_access_list_hash);
    let list = node.result("eth_getBlockAccessList", json!(["latest"]));
    assert_eq!(alloy_rlp::encode(serde_json::from_value::<BlockAccessList>(list.clone()).unwrap()), raw);
    // EIP-2935 stores the parent's hash before the first transaction.
    let write =
        json!({ "key": B256::from(U256::from(2)), "changes": [{ "index": "0x0", "value": block.header.parent_hash }] });
    let history = json!({
        "address": HISTORY_STORAGE_ADDRESS, "storageChanges": [write], "storageReads": [],
        "balanceChanges": [], "nonceChanges": [], "codeChanges": [],
    });
    assert!(list.as_array().unwrap().contains(&history), "{list}");

    assert_eq!(node.result("eth_getBlockAccessList", json!(["0x9"])), Value::Null);
    node.refuses("debug_getRawBlockAccessList", json!(["0x9"]), -32001, "no block 9");
    for method in ["eth_getBlockAccessList", "debug_getRawBlockAccessList"] {
        node.refuses(method, json!(["0x1"]), -32001, "before Amsterdam");
    }
}
