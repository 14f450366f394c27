//! Naming blocks, and reading them and their states.

use alloy_primitives::{Address, B256, Bytes, U256};
use erastate_account_state::AccountProof;
use erastate_client::{COLUMNS, Client, Settings, genesis::ChainSpec, in_memory, verify_block};
use erastate_testkit::generate::{Options, token};
use serde_json::{Value, json};

use crate::{
    harness::{Node, assert_error, generated, request},
    small,
};

/// One sender signs the one transaction of every block, so its nonce is the block's number.
fn counting() -> Options {
    Options::default().senders(1).transactions_per_block(1)
}

#[test]
fn a_block_has_many_names() {
    let (client, chain) = generated(counting(), Settings::default());
    client.importer().unwrap().set_safe(chain.blocks[6].hash()).unwrap();
    client.importer().unwrap().set_finalized(chain.blocks[4].hash()).unwrap();
    let (node, sender, third) = (Node::start(client), chain.holders[0], chain.blocks[2].hash());
    let thirds =
        json!(["0x3", "0x03", 3, third, { "blockNumber": "0x3" }, { "blockHash": third, "requireCanonical": true }]);
    let tags = [("latest", 10), ("pending", 10), ("safe", 7), ("finalized", 5), ("earliest", 0)];
    let thirds = thirds.as_array().unwrap().iter().map(|name| (name.clone(), 3));
    for (name, number) in thirds.chain(tags.map(|(tag, number)| (tag.into(), number))).chain([(Value::Null, 10)]) {
        assert_eq!(node.result("eth_getTransactionCount", json!([sender, name])), format!("{number:#x}"), "{name}");
    }
    let both = json!({ "blockNumber": "0x3", "blockHash": third });
    for name in json!(["3", "0x", "0x+3", "0x10000000000000000", "newest", -1, 1.5, {}, both, []]).as_array().unwrap() {
        node.refuses("eth_getTransactionCount", json!([sender, name]), -32602, "argument 1");
    }
}

#[test]
fn a_side_fork_is_read_unless_the_canonical_chain_is_required() {
    let (client, chain) = generated(Options::default().fork_depth(2), Settings::default());
    let (node, old) = (Node::start(client), &chain.blocks[9]);
    let root = |block: Value| {
        let proof = node.result("eth_getProof", json!([token::ADDRESS, [], block]));
        serde_json::from_value::<AccountProof>(proof).unwrap().claimed_root()
    };
    let required = json!({ "blockHash": old.hash(), "requireCanonical": true });
    assert_eq!(root(required.clone()), old.header.state_root);

    for block in &chain.side_fork {
        node.client.importer().unwrap().import(&alloy_rlp::encode(block.inner())).unwrap();
    }
    assert_eq!(root(json!("0xa")), chain.side_fork[1].header.state_root);
    assert_eq!(root(json!({ "blockHash": old.hash() })), old.header.state_root);
    node.refuses("eth_getProof", json!([token::ADDRESS, [], required]), -32000, "not on the canonical chain");
    let forks = json!([chain.blocks[8].hash(), "latest"]);
    node.refuses("debug_getModifiedAccountsByHash", forks, -32000, "not an ancestor");
}

#[test]
fn a_state_that_is_not_there_is_an_error_and_its_block_is_still_served() {
    let (client, chain) = generated(counting(), Settings::default().with_history(2).with_reorg_depth(2));
    let (node, sender) = (Node::start(client), chain.holders[0]);
    assert_eq!(node.result("eth_getTransactionCount", json!([sender, "0x8"])), "0x8");
    node.refuses("eth_getBalance", json!([sender, "0x7"]), -32002, "the oldest kept block is 8");
    node.refuses("eth_getBalance", json!([sender, "0xb"]), -32001, "the head is block 10");
    node.refuses("eth_getBalance", json!([sender, B256::ZERO]), -32001, "no block");
    assert_eq!(node.result("eth_getBlockByNumber", json!(["0x1", false]))["hash"], json!(chain.blocks[0].hash()));
}

#[test]
fn accounts_are_those_of_the_genesis() {
    let (client, chain) = small();
    let node = Node::start(client);
    for (address, account) in &chain.spec.alloc.to_vec().unwrap() {
        let at = json!([address, "earliest"]);
        let info = json!({ "balance": account.balance, "nonce": "0x0", "code": account.code });
        assert_eq!(node.result("eth_getAccountInfo", at.clone()), info);
        let proof = node.result("eth_getProof", json!([address, [], "earliest"]));
        let leaf = node.result("eth_getAccount", at);
        assert_eq!([&leaf["storageRoot"], &leaf["codeHash"]], [&proof["storageHash"], &proof["codeHash"]]);
    }
    let nobody = json!([Address::repeat_byte(1)]);
    assert_eq!(node.result("eth_getAccount", nobody.clone()), Value::Null);
    assert_eq!(node.result("eth_getAccountInfo", nobody), json!({ "balance": "0x0", "nonce": "0x0", "code": "0x" }));
}

#[test]
fn transactions_are_found_by_their_place() {
    let (client, chain) = generated(counting(), Settings::default());
    let (node, block) = (Node::start(client), &chain.blocks[3]);
    let found = node.result("eth_getTransactionByBlockHashAndIndex", json!([block.hash(), "0x0"]));
    assert_eq!(found["hash"], json!(block.body.transactions[0].tx_hash()));
    assert_eq!([&found["from"], &found["nonce"]], [&json!(chain.holders[0]), &json!("0x3")]);
    assert_eq!(found["gasPrice"], format!("{:#x}", block.header.base_fee_per_gas.unwrap() + 1_000_000_000));
    assert_eq!(node.result("eth_getBlockTransactionCountByNumber", json!(["0x4"])), "0x1");
    for (method, params) in [
        ("eth_getTransactionByBlockNumberAndIndex", json!(["0x4", "0x1"])),
        ("eth_getUncleByBlockNumberAndIndex", json!(["0x4", "0x0"])),
        ("eth_getUncleCountByBlockNumber", json!(["0xb"])),
    ] {
        assert_eq!(node.result(method, params), Value::Null);
    }
}

#[test]
fn the_suggested_price_is_the_next_base_fee_and_the_usual_tip() {
    let (client, chain) = generated(Options::default().blocks(11), Settings::default());
    let next = chain.blocks[10].header.base_fee_per_gas.unwrap();
    client.importer().unwrap().rewind(10).unwrap();
    let node = Node::start(client);
    // Every generated transaction tips one gwei.
    assert_eq!(node.result("eth_maxPriorityFeePerGas", json!([])), json!(U256::from(1_000_000_000)));
    assert_eq!(node.result("eth_gasPrice", json!([])), json!(U256::from(next + 1_000_000_000)));
    node.client.importer().unwrap().rewind(0).unwrap();
    assert_eq!(node.result("eth_maxPriorityFeePerGas", json!([])), "0x0");
}

#[test]
fn a_served_witness_proves_a_served_block() {
    let (client, chain) = small();
    let node = Node::start(client);
    let block: Bytes = serde_json::from_value(node.result("debug_getRawBlock", json!(["0x5"]))).unwrap();
    let witness = serde_json::from_value(node.result("debug_executionWitness", json!(["0x5"]))).unwrap();
    assert_eq!(verify_block(&chain.spec.rules, &block, &witness).unwrap().hash(), chain.blocks[4].hash());
    node.refuses("debug_executionWitness", json!(["earliest"]), -32000, "genesis");
}

#[test]
fn malformed_requests_are_told_why() {
    let node = Node::start(small().0);
    assert_error(&node.post("{\"jsonrpc\":"), -32700, "Parse error");
    assert_error(&node.post("[]"), -32600, "Invalid request");
    node.refuses("eth_sendRawTransaction", json!(["0x"]), -32601, "not found");
    node.refuses("eth_getBalance", json!([]), -32602, "missing argument 0");
    node.refuses("eth_getBalance", json!(["0x12"]), -32602, "invalid argument 0");
    node.refuses("eth_getBalance", json!({ "address": Address::ZERO }), -32602, "a list");
    node.refuses("eth_chainId", json!([1]), -32602, "too many arguments");

    let long = node.reply("eth_getBalance", json!([Address::ZERO, "é\"\n".repeat(10_000)]));
    assert!(long["error"]["message"].as_str().unwrap().len() <= 1024);

    let batch =
        node.post(&json!([request("eth_chainId", json!([])), 7, request("net_version", json!([]))]).to_string());
    assert_eq!([&batch[0]["result"], &batch[2]["result"]], ["0x539", "1337"]);
    assert_error(&batch[1], -32600, "Invalid request");
}

#[test]
fn a_notification_gets_no_reply() {
    let node = Node::start(small().0);
    let request = node.agent.post(node.server.url()).content_type("application/json");
    let mut reply = request.send(r#"{"jsonrpc":"2.0","method":"eth_chainId"}"#).unwrap();
    assert_eq!((reply.status().as_u16(), reply.body_mut().read_to_string().unwrap()), (200, String::new()));
}

#[test]
fn the_search_for_a_receipt_follows_the_head() {
    let (client, chain) = generated(counting().blocks(64).fork_depth(1), Settings::default());
    let node = Node::start(client);
    let blocks = [&chain.blocks[0], &chain.blocks[1], &chain.blocks[63], &chain.side_fork[0]];
    let are_found = || {
        blocks.map(|block| {
            let reply = node.reply("eth_getTransactionReceipt", json!([block.body.transactions[0].tx_hash()]));
            reply["error"]["code"] == -32000
        })
    };
    assert_eq!(are_found(), [true, true, true, false]);
    for block in &chain.side_fork {
        node.client.importer().unwrap().import(&alloy_rlp::encode(block.inner())).unwrap();
    }
    assert_eq!(are_found(), [false, true, false, true]);
}

#[test]
fn the_gas_price_has_the_base_fee_that_the_next_block_needs() {
    // A full block raises the fee by an eighth, here to more than 64 bits hold.
    for (london, base_fee, next) in [(2, 0, "0x0"), (1, 0, "0x3b9aca00"), (0, u64::MAX - 7, "0x11ffffffffffffff7")] {
        let config = json!({ "chainId": 7, "londonBlock": london });
        let genesis = json!({ "config": config, "gasLimit": 5000, "gasUsed": 5000, "baseFeePerGas": base_fee });
        let spec = ChainSpec::from_json(genesis.to_string().as_bytes()).unwrap();
        let node =
            Node::start(Client::init(in_memory(COLUMNS), &spec, Settings::default(), Default::default()).unwrap());
        assert_eq!(node.result("eth_gasPrice", json!([])), next);
        assert_eq!(node.result("eth_feeHistory", json!([1, "latest"]))["baseFeePerGas"][1], next);
    }
}
