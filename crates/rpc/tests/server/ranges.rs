//! Pages of slots and accounts, and the accounts that blocks changed.

use std::collections::{BTreeMap, BTreeSet};

use alloy_consensus::{Transaction as _, transaction::SignerRecoverable};
use alloy_primitives::{Address, B256, U256, keccak256};
use erastate_client::Settings;
use erastate_testkit::generate::{Options, token};
use serde_json::{Map, Value, json};

use crate::{
    harness::{Node, generated},
    small,
};

fn fat() -> Settings {
    Settings::default().with_fat_db(true)
}

/// The token's slots as geth lists them.
fn listed(slots: impl IntoIterator<Item = (U256, U256)>) -> BTreeMap<B256, Value> {
    let words = slots.into_iter().map(|(slot, value)| (B256::from(slot), B256::from(value)));
    words.map(|(slot, value)| (keccak256(slot), json!({ "key": slot, "value": value }))).collect()
}

fn first_slots(chain: &erastate_testkit::generate::Chain) -> Vec<(U256, U256)> {
    chain.spec.alloc.to_vec().unwrap().into_iter().find(|(address, _)| *address == token::ADDRESS).unwrap().1.storage
}

#[test]
fn five_slots_by_two_come_once_each_in_the_order_of_their_hashes() {
    let (client, chain) = generated(Options::default().blocks(1).senders(1).holders(5), fat());
    let (node, slots) = (Node::start(client), Vec::from_iter(listed(first_slots(&chain))));
    let page = |start: Value, count| node.result("debug_storageRangeAt", json!([1, 0, token::ADDRESS, start, count]));
    let mut start = json!("0x");
    for (index, expected) in slots.chunks(2).enumerate() {
        let next = slots.get(2 * index + 2).map(|(key, _)| key);
        let storage = BTreeMap::from_iter(expected.iter().cloned());
        assert_eq!(page(start, 2), json!({ "storage": storage, "nextKey": next }));
        start = json!(next);
    }
    assert_eq!(page(json!("0x0"), 0), json!({ "storage": {}, "nextKey": slots[0].0 }));
    node.refuses("debug_storageRangeAt", json!([1, 0, token::ADDRESS, format!("0x{:066}", 0)]), -32602, "32 bytes");
}

#[test]
fn without_a_count_a_page_is_as_long_as_the_limit() {
    let (client, chain) = generated(Options::default().blocks(1).holders(600), Settings::default());
    let node = Node::with_limits(client, |limits| limits.page_size = 500);
    let page = node.result("debug_storageRangeAt", json!([1, 0, token::ADDRESS]));
    let storage = page["storage"].as_object().unwrap();
    assert_eq!(storage.len(), 500);
    assert_eq!(page["nextKey"], json!(listed(first_slots(&chain)).keys().nth(500).unwrap()));
    assert!(storage.values().all(|entry| entry["key"].is_null()), "there are no preimages");
}

#[test]
fn each_transaction_finds_the_balances_that_those_before_it_left() {
    let (client, chain) = generated(Options::default().blocks(2).token_percent(100), fat());
    let (node, mut balances) = (Node::start(client), BTreeMap::from_iter(first_slots(&chain)));
    for block in &chain.blocks {
        for index in 0..=block.body.transactions.len() {
            let page = node.result("debug_storageRangeAt", json!([block.hash(), index, token::ADDRESS, "0x", 100]));
            assert_eq!(page["storage"], json!(listed(balances.clone())), "transaction {index}");
            let Some(transfer) = block.body.transactions.get(index) else { break };
            let (to, amount) =
                (Address::from_slice(&transfer.input()[16..36]), U256::from_be_slice(&transfer.input()[36..]));
            *balances.get_mut(&token::balance_slot(transfer.recover_signer().unwrap())).unwrap() -= amount;
            *balances.get_mut(&token::balance_slot(to)).unwrap() += amount;
        }
    }
    node.refuses("debug_storageRangeAt", json!([1, 5, token::ADDRESS]), -32000, "the block has 4");
    node.refuses("debug_storageRangeAt", json!([0, 0, token::ADDRESS]), -32000, "genesis");
}

/// All accounts of the genesis, and how many pages they took.
fn all_accounts(node: &Node, count: usize, options: [bool; 3]) -> (Map<String, Value>, usize) {
    let (mut accounts, mut start, mut pages) = (Map::new(), json!("0x"), 0);
    while !start.is_null() {
        let page = node.result("debug_accountRange", json!([0, start, count, options[0], options[1], options[2]]));
        for (name, account) in page["accounts"].as_object().unwrap() {
            assert!(accounts.insert(name.clone(), account.clone()).is_none(), "{name} came twice");
        }
        (start, pages) = (page["next"].clone(), pages + 1);
    }
    (accounts, pages)
}

#[test]
fn pages_of_accounts_add_up_to_the_genesis() {
    let (client, chain) = generated(Options::default(), fat());
    let (accounts, pages) = all_accounts(&Node::start(client), 2, [false; 3]);
    assert_eq!((accounts.len(), pages), (9, 5));
    for (address, account) in &chain.spec.alloc.to_vec().unwrap() {
        let found = &accounts[&address.to_checksum(None)];
        assert_eq!(
            [&found["balance"], &found["key"]],
            [&json!(account.balance.to_string()), &json!(keccak256(address))]
        );
        assert_eq!(found["code"].as_str().unwrap_or("0x"), account.code.to_string());
        assert_eq!(found["storage"].as_object().map_or(0, Map::len), account.storage.len());
    }
}

#[test]
fn a_page_of_accounts_ends_before_it_outgrows_a_reply() {
    let node =
        |bytes| Node::with_limits(generated(Options::default(), fat()).0, |limits| limits.response_bytes = bytes);
    let (accounts, pages) = all_accounts(&node(6000), 0, [false; 3]);
    assert!(accounts.len() == 9 && pages > 1);
    let from_token = json!([0, keccak256(token::ADDRESS)]);
    node(3000).refuses("debug_accountRange", from_token, -32005, "debug_storageRangeAt");
}

#[test]
fn without_preimages_accounts_are_listed_only_by_hash() {
    let (client, chain) = small();
    let node = Node::start(client);
    node.refuses("debug_accountRange", json!([0, "0x", 10, true, true, false]), -32000, "--fat-db");
    node.refuses("debug_preimage", json!([keccak256(token::ADDRESS)]), -32000, "--fat-db");
    let names =
        chain.spec.alloc.to_vec().unwrap().into_iter().map(|(address, _)| format!("pre({})", keccak256(address)));
    let (accounts, _) = all_accounts(&node, 4, [true; 3]);
    assert!(accounts.values().all(|account| account.get("code").is_none()));
    assert_eq!(BTreeSet::from_iter(accounts.keys().cloned()), names.collect());
}

#[test]
fn a_fat_store_knows_the_preimages_of_addresses_and_slots() {
    let (client, chain) = generated(Options::default(), fat());
    let (node, slot) = (Node::start(client), B256::from(token::balance_slot(chain.holders[0])));
    assert_eq!(node.result("debug_preimage", json!([keccak256(token::ADDRESS)])), json!(token::ADDRESS));
    assert_eq!(node.result("debug_preimage", json!([keccak256(slot)])), json!(slot));
    node.refuses("debug_preimage", json!([B256::ZERO]), -32000, "unknown preimage");
}

#[test]
fn the_modified_accounts_are_the_miner_and_the_parties_of_transactions() {
    let (client, chain) = small();
    let node = Node::start(client);
    for (params, blocks) in [(json!([3]), 2..3), (json!([2, 3]), 2..3), (json!(["0x1", 4]), 1..4)] {
        let mut expected = BTreeSet::new();
        for block in &chain.blocks[blocks] {
            expected.insert(block.header.beneficiary);
            expected.extend(
                block.body.transactions().flat_map(|sent| [sent.recover_signer().unwrap(), sent.to().unwrap()]),
            );
        }
        assert_eq!(node.result("debug_getModifiedAccountsByNumber", params), json!(expected));
    }
    node.refuses("debug_getModifiedAccountsByNumber", json!([3, 3]), -32000, "not below");
}
