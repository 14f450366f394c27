//! Published exchanges and chains, over HTTP.

mod harness;

use std::{fs, path::PathBuf};

use alloy_consensus::{Block, BlockBody};
use alloy_primitives::{Address, B256, U256};
use alloy_rpc_types_eth as rpc;
use erastate_client::block_file::BlockFile;
use erastate_evm::Transaction;
use serde_json::{Map, Value, json};

use crate::harness::{Node, fixture, published};

/// Whether two values have the same fields, with values of the same kinds.
fn same_shape(ours: &Value, theirs: &Value) -> bool {
    match (ours, theirs) {
        (Value::Object(ours), Value::Object(theirs)) => {
            ours.keys().all(|key| theirs.contains_key(key))
                && theirs.iter().all(|(key, theirs)| ours.get(key).is_some_and(|ours| same_shape(ours, theirs)))
        }
        (Value::Array(ours), Value::Array(theirs)) => {
            ours.is_empty() == theirs.is_empty()
                && ours.iter().zip(theirs).all(|(ours, theirs)| same_shape(ours, theirs))
        }
        (Value::String(ours), Value::String(theirs)) => ours.starts_with("0x") == theirs.starts_with("0x"),
        _ => std::mem::discriminant(ours) == std::mem::discriminant(theirs),
    }
}

fn without_message(mut reply: Value) -> Value {
    if let Some(message) = reply.pointer_mut("/error/message").filter(|message| message.is_string()) {
        *message = "".into();
    }
    reply
}

/// The requests and replies in a folder of published exchanges.
fn exchanges(folder: &str) -> Vec<Exchange> {
    let list = |folder| fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let read = |path: PathBuf| {
        let text = fs::read_to_string(&path).unwrap();
        let lines = |mark| text.lines().filter_map(move |line| line.strip_prefix(mark));
        let exchange = |(request, reply): (&str, &str)| Exchange {
            path: path.clone(),
            request: request.into(),
            reply: serde_json::from_str(reply).unwrap(),
            is_only_shape: text.contains("speconly"),
        };
        Vec::from_iter(lines(">> ").zip(lines("<< ")).map(exchange))
    };
    list(fixture(&format!("chains/all-forks/{folder}"))).flat_map(list).flat_map(read).collect()
}

struct Exchange {
    path: PathBuf,
    request: String,
    reply: Value,
    /// The suite asks only for the shape of the result.
    is_only_shape: bool,
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn every_published_exchange_passes() {
    let (node, exchanges, mut failures) = (Node::start(published("all-forks")), exchanges("rpc"), Vec::new());
    assert_eq!(exchanges.len(), 65);
    for Exchange { path, request, reply, is_only_shape } in exchanges {
        let [ours, theirs] = [node.post(&request), reply].map(without_message);
        // An error's code and data bind in any file.
        if ours != theirs && !(is_only_shape && theirs.get("error").is_none() && same_shape(&ours, &theirs)) {
            failures.push(format!("{}\n  ours   {ours}\n  theirs {theirs}", path.display()));
        }
    }
    assert!(failures.is_empty(), "{} failed:\n{}", failures.len(), failures.join("\n"));
}

/// The place and the two values where they first differ. Go writes the number 0.0 as 0.
fn difference(ours: &Value, theirs: &Value) -> Option<String> {
    match (ours, theirs) {
        (Value::Object(one), Value::Object(other)) if one.len() == other.len() => {
            let within = |(key, theirs)| {
                Some(format!("/{key}{}", difference(one.get(key).unwrap_or(&json!("absent")), theirs)?))
            };
            other.iter().find_map(within)
        }
        (Value::Array(one), Value::Array(other)) if one.len() == other.len() => {
            (0..one.len()).find_map(|index| Some(format!("/{index}{}", difference(&one[index], &other[index])?)))
        }
        (Value::Number(one), Value::Number(other)) if one.as_f64() == other.as_f64() => None,
        _ => (ours != theirs).then(|| format!("\n  ours   {ours}\n  theirs {theirs}")),
    }
}

/// Even those that the suite holds only to their shape give geth's values.
#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn every_exchange_of_an_archive_gives_geths_reply() {
    let (node, exchanges, mut failures) = (Node::start(published("all-forks")), exchanges("rpc-archive"), Vec::new());
    assert!(exchanges.len() > 112);
    for Exchange { path, request, mut reply, .. } in exchanges {
        // How many blocks its index of logs covers is a setting of geth.
        reply.pointer_mut("/result/logs").and_then(Value::as_object_mut).map(|logs| logs.remove("deleteStrategy"));
        let [ours, theirs] = [node.post(&request), reply].map(without_message);
        failures.extend(difference(&ours, &theirs).map(|place| format!("{}: {place}", path.display())));
    }
    assert!(failures.is_empty(), "{} failed:\n{}", failures.len(), failures.join("\n"));
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn published_blocks_can_be_rebuilt_from_their_json() {
    let (node, mut types, mut ommers_seen) = (Node::start(published("all-forks")), [false; 5], 0);
    for (number, published) in (1..).zip(BlockFile::open(fixture("chains/all-forks/chain.rlp")).unwrap()) {
        let json = node.result("eth_getBlockByNumber", json!([format!("{number:#x}"), true]));
        let block: rpc::Block<rpc::Transaction<Transaction>> = serde_json::from_value(json).unwrap();
        let ommers = block.uncles.iter().enumerate().map(|(index, hash)| {
            let json =
                node.result("eth_getUncleByBlockHashAndIndex", json!([block.header.hash, format!("{index:#x}")]));
            let ommer: rpc::Header = serde_json::from_value(json).unwrap();
            assert_eq!(ommer.hash, *hash);
            ommer.inner
        });
        let body = BlockBody {
            ommers: ommers.collect(),
            transactions: block.transactions.into_transactions().map(|signed| signed.inner.into_inner()).collect(),
            withdrawals: block.withdrawals,
        };
        body.transactions.iter().for_each(|transaction: &Transaction| types[transaction.tx_type() as usize] = true);
        ommers_seen += body.ommers.len();
        let count = node.result("eth_getUncleCountByBlockHash", json!([block.header.hash]));
        assert_eq!(count, format!("{:#x}", body.ommers.len()));
        assert_eq!(alloy_rlp::encode(Block::new(block.header.inner, body)), published.unwrap().rlp[..], "{number}");
    }
    assert!(types == [true; 5] && ommers_seen > 0, "{types:?}, {ommers_seen} ommers");
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn pages_of_accounts_add_up_to_geths_dump() {
    let node = Node::start(published("prague"));
    let dump: Value = serde_json::from_slice(&fs::read(fixture("chains/prague/headstate.json")).unwrap()).unwrap();
    let (mut accounts, mut start) = (Map::new(), json!("0x"));
    while !start.is_null() {
        let page = node.result("debug_accountRange", json!(["latest", start, 50, false, false, false]));
        assert_eq!(page["root"], dump["root"]);
        accounts.extend(page["accounts"].as_object().unwrap().clone());
        start = page["next"].clone();
    }
    assert!(Value::from(accounts) == dump["accounts"]);
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn a_transaction_finds_what_the_protocol_wrote_before_it() {
    let node = Node::start(published("all-forks"));
    let slots = |address: Address| json!(["0x36", 0, address, "0x", 1000]);
    // EIP-2935 keeps the hash of block 53 in slot 53, from the start of block 54.
    let page = node.result("debug_storageRangeAt", slots(alloy_eips::eip2935::HISTORY_STORAGE_ADDRESS));
    let key = alloy_primitives::keccak256(B256::from(U256::from(53))).to_string();
    assert_eq!(page["storage"][key]["value"], node.result("eth_getBlockByNumber", json!(["0x35"]))["hash"]);

    let queue = alloy_eips::eip7002::WITHDRAWAL_REQUEST_PREDEPLOY_ADDRESS;
    node.refuses("debug_storageRangeAt", slots(queue), -32000, "request queue");
}
