//! `eth_getLogs` and polled filters. Each transaction of the chain makes one log.

use std::{num::NonZeroU64, time::Duration};

use alloy_consensus::{Block, Sealed};
use alloy_primitives::B256;
use erastate_client::{COLUMNS, Chain, Client, Options, Settings, Transaction};
use erastate_testkit::generate::token;
use serde_json::{Value, json};

use crate::{
    harness::{Node, assert_error, eventually},
    import, small, with_receipts,
};

/// The transaction of each log, and whether it is removed.
fn brief(logs: Value) -> Vec<(Value, bool)> {
    logs.as_array().unwrap().iter().map(|log| (log["transactionHash"].clone(), log["removed"] == true)).collect()
}

fn expected(blocks: &[Sealed<Block<Transaction>>], removed: bool) -> Vec<(Value, bool)> {
    blocks.iter().flat_map(|block| &block.body.transactions).map(|it| (json!(it.tx_hash()), removed)).collect()
}

#[test]
fn a_refusal_names_a_range_that_fits() {
    for (logs, range, last, words) in [
        (7, 99, 2, "more than 7 results"),
        (1, 99, 1, "more than 1 "),
        (99, 4, 3, "more than 4 blocks"),
        (7, 4, 2, "results"),
    ] {
        let (client, chain) = with_receipts();
        let node = Node::with_limits(client, |limits| (limits.logs, limits.log_range) = (logs, range));
        let reply = node.reply("eth_getLogs", json!([{ "fromBlock": "earliest", "address": token::ADDRESS }]));
        assert_error(&reply, -32005, words);
        assert_error(&reply, -32005, &format!("[0x0, {last:#x}]"));
        let range = &reply["error"]["data"];
        let logs = node.result("eth_getLogs", json!([{ "FromBlock": range["from"], "toblock": range["to"] }]));
        assert_eq!(brief(logs), expected(&chain.blocks[..last], false));
    }
}

#[test]
fn topics_count_by_their_place_and_bad_filters_are_named() {
    let (client, chain) = with_receipts();
    let (node, log) = (Node::start(client), token::log_of(&chain.blocks[3].body.transactions[0]).unwrap());
    let count = |topics: Value| brief(node.result("eth_getLogs", json!([{ "topics": topics }]))).len();
    let event = log.topics()[0];
    assert_eq!([json!([event]), json!([[B256::ZERO, null]]), json!([null, [], null])].map(count), [3; 3]);
    assert_eq!([json!([null, event]), json!([null, null, null, null])].map(count), [0; 2]);

    node.refuses("eth_getLogs", json!([{ "topics": [null, null, null, null, null] }]), -32602, "at most 4");
    node.refuses("eth_getLogs", json!([{ "address": vec![token::ADDRESS; 1001] }]), -32602, "limit is 1000");
    node.refuses("eth_getLogs", json!([{ "blockHash": B256::ZERO }]), -32000, "unknown block");
    node.refuses("eth_newFilter", json!([{ "fromBlock": "0x2", "toBlock": "0x1" }]), -32602, "range");
}

#[test]
fn filters_tell_of_each_change_once_and_of_what_a_reorg_or_a_rewind_removes() {
    let (client, chain) = with_receipts();
    let node = Node::with_limits(client, |limits| limits.logs = 9);
    let [all, seventh] = [json!({}), json!({ "fromBlock": "0x7", "toBlock": "0x7" })]
        .map(|query| node.result("eth_newFilter", json!([query])));
    let blocks = node.result("eth_newBlockFilter", json!([]));
    let changes = |id: &Value| node.result("eth_getFilterChanges", json!([id]));
    let hashes =
        |blocks: &[Sealed<Block<Transaction>>]| Value::from_iter(blocks.iter().map(|block| json!(block.hash())));
    assert_eq!([&all, &blocks].map(changes), [json!([]), json!([])]);

    import(&node.client, &chain.blocks[4..]);
    assert_eq!(brief(changes(&all)), expected(&chain.blocks[4..7], false));
    assert_eq!(brief(changes(&all)), expected(&chain.blocks[7..], false));
    assert_eq!(brief(changes(&seventh)), expected(&chain.blocks[6..7], false));
    assert_eq!(changes(&blocks), hashes(&chain.blocks[4..]));

    import(&node.client, &chain.side_fork);
    let told = [changes(&all), changes(&all), changes(&all)].map(brief).concat();
    assert_eq!(told, [expected(&chain.blocks[6..], true), expected(&chain.side_fork, false)].concat());
    assert_eq!(
        brief(changes(&seventh)),
        [expected(&chain.blocks[6..7], true), expected(&chain.side_fork[..1], false)].concat()
    );
    assert_eq!(brief(node.result("eth_getFilterLogs", json!([seventh]))), expected(&chain.side_fork[..1], false));
    assert_eq!(changes(&blocks), hashes(&chain.side_fork));

    node.client.importer().unwrap().rewind(7).unwrap();
    assert_eq!(brief(changes(&all)), expected(&chain.side_fork[1..], true));
    assert_eq!([(); 2].map(|()| node.result("eth_uninstallFilter", json!([all]))), [true, false]);
    node.refuses("eth_getFilterChanges", json!([all]), -32000, "filter not found");
}

#[test]
fn a_reply_that_would_be_too_large_is_cut_and_one_that_fails_loses_nothing() {
    let (client, chain) = with_receipts();
    let node = Node::with_limits(client, |limits| limits.response_bytes = 6000);
    assert_error(&node.reply("eth_getLogs", json!([{ "fromBlock": 1 }])), -32005, "[0x1, 0x2]");
    let id = node.result("eth_newFilter", json!([{}]));
    import(&node.client, &chain.blocks[4..]);
    let with_long_id =
        json!({ "jsonrpc": "2.0", "id": "a".repeat(4000), "method": "eth_getFilterChanges", "params": [id] });
    assert_error(&node.post(&with_long_id.to_string()), -32008, "too big");
    for blocks in chain.blocks[4..].chunks(2) {
        assert_eq!(brief(node.result("eth_getFilterChanges", json!([id]))), expected(blocks, false));
    }
}

#[test]
fn a_follower_takes_up_new_settings_and_a_filter_that_falls_behind_them_is_removed() {
    let (chain, store) = (small().1, erastate_kv::in_memory(COLUMNS));
    let writer = Client::init(store.clone(), &chain.spec, Settings::default(), Options::default()).unwrap();
    import(&writer, &chain.blocks[..3]);
    writer.close().unwrap();
    let node = Node::start(Client::follow(store.clone(), Options::default()).unwrap());
    let settings = Settings::default().with_receipts(true).with_keep_blocks(NonZeroU64::new(2));
    <Chain>::configure(store.clone(), settings, Options::default()).unwrap();
    let writer = Client::open(store, Options::default()).unwrap();
    import(&writer, &chain.blocks[3..4]);
    eventually(|| node.result("eth_blockNumber", json!([])) == "0x4");

    let id = node.result("eth_newFilter", json!([{}]));
    import(&writer, &chain.blocks[4..]);
    eventually(|| node.result("eth_blockNumber", json!([])) == "0xa");
    node.refuses("eth_getFilterChanges", json!([id]), 4444, "begin at block 9");
    node.refuses("eth_getFilterChanges", json!([id]), -32000, "filter not found");
    let logs = |from| node.result("eth_getLogs", json!([{ "fromBlock": from }]));
    assert_eq!(logs("earliest"), logs("0x9"));
}

#[test]
fn filters_are_counted_by_their_size_and_expire() {
    let node = Node::with_limits(with_receipts().0, |limits| limits.filters = 2);
    let large = json!([{ "topics": [Vec::from_iter((0..64).map(B256::with_last_byte))] }]);
    let id = node.result("eth_newFilter", large);
    node.refuses("eth_newBlockFilter", json!([]), -32005, "too many filters");
    node.result("eth_uninstallFilter", json!([id]));
    node.result("eth_newBlockFilter", json!([]));

    let node = Node::with_limits(with_receipts().0, |limits| {
        (limits.filters, limits.filter_time) = (1, Duration::from_millis(20))
    });
    let first = node.result("eth_newBlockFilter", json!([]));
    eventually(|| node.reply("eth_newBlockFilter", json!([])).get("result").is_some());
    node.refuses("eth_getFilterChanges", json!([first]), -32000, "filter not found");
}

#[test]
fn without_receipts_the_methods_say_that_they_are_off() {
    let node = Node::start(small().0);
    let by_hash = ["eth_getTransactionByHash", "debug_getRawTransaction", "debug_traceTransaction"]
        .map(|name| (name, json!(B256::ZERO)));
    let others = [
        ("eth_getLogs", json!({})),
        ("eth_newFilter", json!({})),
        ("eth_getBlockReceipts", json!("0x1")),
        ("debug_getRawReceipts", json!("0x1")),
    ];
    for (method, argument) in by_hash.into_iter().chain(others) {
        node.refuses(method, json!([argument]), -32000, "configure --receipts");
    }
    let capabilities = node.result("eth_capabilities", json!([]));
    assert_eq!(capabilities["logs"], json!({ "disabled": true }));
    assert_eq!(capabilities["state"]["deleteStrategy"], json!({ "type": "window", "retentionBlocks": "0x41" }));
}

#[test]
fn fee_history_weights_tips_by_the_gas_that_was_used() {
    let options = erastate_testkit::generate::Options::default().blocks(3).transactions_per_block(9);
    let node = Node::start(crate::harness::generated(options, Settings::default().with_receipts(true)).0);
    let number = |json: &Value| u128::from_str_radix(&json.as_str().unwrap()[2..], 16).unwrap();
    let history = node.result("eth_feeHistory", json!([1, "latest", Vec::from_iter(0..100)]));
    let receipts = node.result("eth_getBlockReceipts", json!(["latest"]));
    let tip = |receipt: &Value| number(&receipt["effectiveGasPrice"]) - number(&history["baseFeePerGas"][0]);
    // One entry for each gas.
    let each_gas = |receipt: &Value| vec![tip(receipt); number(&receipt["gasUsed"]) as usize];
    let mut tips = Vec::from_iter(receipts.as_array().unwrap().iter().flat_map(each_gas));
    tips.sort_unstable();
    let expected = (0..100).map(|percent| tips[(tips.len() * percent / 100).saturating_sub(1)]);
    assert_eq!(Vec::from_iter(history["reward"][0].as_array().unwrap().iter().map(number)), Vec::from_iter(expected));
}
