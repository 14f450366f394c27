//! Blocks are executed with their access lists if the node gives them, and are imported whatever it gives.

use alloy_primitives::{Bytes, U64};
use erastate_client::{BlockId, COLUMNS, Client, Fork, Options, Settings};
use erastate_testkit::generate::{self, Chain};
use serde_json::{Value, json};

use crate::{
    chains::assert_on,
    mock::{Mock, Response, error},
    simulated::node::ACCESS_LIST,
    sync,
};

/// Imports 30 blocks, of which the last 25 have lists. Returns how many ran in parallel, and how many requests asked for lists.
fn import(answer: fn(&Value, Option<Bytes>) -> Value) -> (u64, usize) {
    let Chain { spec, blocks, .. } =
        Chain::generate(&generate::Options::default().blocks(30).fork(Fork::Amsterdam, 6)).unwrap();
    let new_client =
        || Client::init(erastate_kv::in_memory(COLUMNS), &spec, Settings::default(), Options::default()).unwrap();
    let (source, client, chain_id) = (new_client(), new_client(), U64::from(spec.rules.chain_id()));
    blocks.iter().for_each(|block| _ = source.importer().unwrap().import(&alloy_rlp::encode(block.inner())).unwrap());
    let blocks = [vec![source.block(BlockId::Number(0)).unwrap()], blocks].concat();
    let mock = Mock::scripted(&blocks, move |node, request| {
        let reply = |call: &Value| match call["method"].as_str().unwrap() {
            "eth_chainId" => json!({ "jsonrpc": "2.0", "id": call["id"], "result": chain_id }),
            ACCESS_LIST => {
                let hash = serde_json::from_value(call["params"][0].clone()).unwrap();
                answer(&call["id"], source.block_access_list(BlockId::Hash(hash)).unwrap())
            }
            _ => node.reply(call),
        };
        Response::Json(request.as_array().map_or_else(|| reply(request), |batch| batch.iter().map(reply).collect()))
    });
    let run = sync(&client, &mock.url);
    assert_on(&client, &blocks);
    assert!(run.retries.is_empty());
    let asked = mock.node().requests.iter().filter(|request| request.json.to_string().contains(ACCESS_LIST)).count();
    (run.report().stats.parallel, asked)
}

#[test]
fn each_list_that_the_node_gives_is_used() {
    assert_eq!(import(|id, list| json!({ "jsonrpc": "2.0", "id": id, "result": list })).0, 25);
}

/// It is asked for block 6, and once more after a pause of 16 blocks.
#[test]
fn a_node_with_no_lists_or_wrong_ones_is_seldom_asked() {
    assert_eq!(import(|id, _| error(id, -32601, "method not found")), (0, 2));
    assert_eq!(import(|id, _| json!({ "jsonrpc": "2.0", "id": id, "result": null })), (0, 2));
    assert_eq!(import(|id, _| json!({ "jsonrpc": "2.0", "id": id, "result": "0xc0" })), (0, 2));
}
