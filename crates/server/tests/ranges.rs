//! Ranges, code and proofs of many accounts over JSON-RPC, against plain maps and `alloy-trie`.

use std::collections::BTreeMap;

use alloy_primitives::keccak256;
use alloy_trie::{
    Nibbles, TrieAccount,
    proof::verify_proof,
    root::{state_root_unhashed, storage_root_unhashed},
};
use erastate_account_state::{AccountRange, StorageRanges};
use erastate_chain::{
    Address, B256, Bytes, COLUMNS, Chain, Change, EmptyAccounts, Genesis, GenesisAccount, Header, Options, U256,
    fork_choice, in_memory,
};
use erastate_server::{Config, Limits, Server};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

const ACCOUNTS: u8 = 250;

fn address(number: u8) -> Address {
    Address::with_last_byte(number)
}

fn code(number: u8) -> Bytes {
    vec![number; 100].into()
}

/// Account `number` has that many slots.
fn slots(number: u8) -> impl Iterator<Item = (B256, U256)> {
    (0..number).map(|slot| (B256::with_last_byte(slot), U256::MAX >> slot))
}

fn account(number: u8) -> TrieAccount {
    let storage_root = storage_root_unhashed(slots(number));
    TrieAccount { nonce: u64::MAX, balance: U256::from(number), storage_root, code_hash: keccak256(code(number)) }
}

fn genesis_root() -> B256 {
    state_root_unhashed((0..ACCOUNTS).map(|number| (address(number), account(number))))
}

/// The accounts are those of block 0. Block 1 changes every balance.
fn serve(set: impl FnOnce(&mut Limits)) -> Server {
    let alloc = (0..ACCOUNTS).map(|number| {
        let (TrieAccount { nonce, balance, .. }, code) = (account(number), code(number));
        let storage = slots(number).map(|(slot, value)| (slot.into(), value)).collect();
        (address(number), GenesisAccount { nonce, balance, code, code_hash: None, storage })
    });
    let genesis = Genesis::new(7, |state_root| Header { state_root, ..Header::default() });
    let chain = Chain::init(in_memory(COLUMNS), genesis, alloc, Options::default()).unwrap();
    let changed = (0..ACCOUNTS).map(|number| (address(number), TrieAccount { balance: U256::MAX, ..account(number) }));
    let (state_root, parent_hash) = (state_root_unhashed(changed), chain.head().hash());
    let header = Header { number: 1, parent_hash, state_root, ..Header::default() };
    let changes = (0..ACCOUNTS).map(|number| Change::Balance(address(number), U256::MAX)).collect();
    chain.writer().unwrap().seal_changes(changes, EmptyAccounts::Keep, header, fork_choice::always).unwrap();
    let mut limits = Limits::default();
    set(&mut limits);
    Server::start(chain, Config::default().listen("127.0.0.1:0".parse().unwrap()).limits(limits)).unwrap()
}

fn ask(server: &Server, method: &str, params: Value) -> Value {
    let request = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params });
    let mut reply = ureq::post(server.url()).content_type("application/json").send(request.to_string()).unwrap();
    serde_json::from_str(&reply.body_mut().read_to_string().unwrap()).unwrap()
}

fn result<T: DeserializeOwned>(server: &Server, method: &str, params: Value) -> T {
    let reply = ask(server, method, params);
    serde_json::from_value(reply["result"].clone()).unwrap_or_else(|_| panic!("{reply}"))
}

#[test]
fn an_old_state_is_listed_in_ranges_that_fit_the_largest_reply() {
    let server = serve(|limits| limits.response_bytes = 20_000);
    let (mut listed, mut next) = (Vec::new(), Some(B256::ZERO));
    while let Some(start) = next {
        let range: AccountRange = result(&server, "erastate_getAccountRange", json!(["0x0", start, null, u64::MAX]));
        next = range.verify(genesis_root(), start).unwrap();
        listed.extend(range.accounts.iter().map(|(key, account)| (*key, account.to_rlp())));
    }
    let expected = (0..ACCOUNTS).map(|number| (keccak256(address(number)), alloy_rlp::encode(account(number))));
    assert_eq!(listed, Vec::from_iter(BTreeMap::from_iter(expected)));
}

#[test]
fn a_range_of_accounts_ends_at_its_limit_or_its_budget() {
    let server = serve(|_| ());
    let keys = |params| {
        let range: AccountRange = result(&server, "erastate_getAccountRange", params);
        range.accounts.into_iter().map(|(key, _)| key).collect::<Vec<_>>()
    };
    let mut all: Vec<_> = (0..ACCOUNTS).map(|number| keccak256(address(number))).collect();
    all.sort();
    assert_eq!(keys(json!([])), all);
    assert_eq!(keys(json!(["latest", all[3], all[7]])), all[3..=7]);
    assert_eq!(keys(json!(["latest", all[3], all[7], 0])), all[3..=3]);
    assert_eq!(ask(&server, "erastate_getAccountRange", json!(["0x2"]))["error"]["code"], -32001);
    assert_eq!(ask(&server, "erastate_getAccountRange", json!(["0x1", "0x", "0x12"]))["error"]["code"], -32602);
}

#[test]
fn slots_come_for_as_many_accounts_as_the_budget_and_the_page_size_allow() {
    let server = serve(|limits| limits.page_size = 3);
    let (keys, roots): (Vec<_>, Vec<_>) =
        (1..6).map(|number| (keccak256(address(number)), account(number).storage_root)).unzip();
    let whole = ask(&server, "erastate_getStorageRanges", json!(["0x0", keys[..1]]));
    assert_eq!(whole["result"], json!({ "slots": [[[keccak256(B256::ZERO), U256::MAX]]], "proof": [] }));

    // Each of these slots counts as 65 bytes.
    for (bytes, lengths, unfinished) in [(1000, &[1, 2, 3][..], 3), (130, &[1, 1], 1), (65, &[1], 1)] {
        let ranges: StorageRanges =
            result(&server, "erastate_getStorageRanges", json!(["0x0", keys, null, null, bytes]));
        assert_eq!(ranges.slots.iter().map(Vec::len).collect::<Vec<_>>(), lengths);
        assert_eq!(ranges.verify(&roots, B256::ZERO).unwrap().unwrap().account, unfinished);
    }
}

#[test]
fn code_comes_in_order_and_is_null_if_it_is_unknown() {
    let server = serve(|limits| limits.page_size = 4);
    let hashes = [keccak256(code(9)), B256::ZERO, keccak256([]), keccak256(code(2)), keccak256(code(3))];
    let codes = |bytes: Value| result::<Value>(&server, "erastate_getByteCodes", json!(["latest", hashes, bytes]));
    assert_eq!(codes(Value::Null), json!([code(9), null, "0x", code(2)]));
    assert_eq!(codes(json!(0)), json!([code(9)]));
}

#[test]
fn a_multi_proof_has_a_proof_for_each_target_in_order() {
    let server = serve(|_| ());
    let [set, unset] = [1, 200].map(B256::with_last_byte);
    let targets = [(address(9), vec![set, unset]), (address(255), vec![set]), (address(9), vec![])];
    let proofs: Vec<Value> = result(&server, "eth_getMultiProof", json!([targets, "0x0"]));
    let singles =
        targets.map(|(address, slots)| result::<Value>(&server, "eth_getProof", json!([address, slots, "0x0"])));
    assert_eq!(proofs, singles);

    let check = |root, key: B256, value, nodes: &Value| {
        let nodes: Vec<Bytes> = serde_json::from_value(nodes.clone()).unwrap();
        verify_proof(root, Nibbles::unpack(key), value, &nodes).unwrap();
    };
    let (slot, value) = (&proofs[0]["storageProof"][0], U256::MAX >> 1);
    check(genesis_root(), keccak256(address(9)), Some(alloy_rlp::encode(account(9))), &proofs[0]["accountProof"]);
    check(account(9).storage_root, keccak256(set), Some(alloy_rlp::encode(value)), &slot["proof"]);
    check(genesis_root(), keccak256(address(255)), None, &proofs[1]["accountProof"]);
    assert_eq!((&slot["key"], &proofs[1]["codeHash"]), (&json!(set), &json!(B256::ZERO)));
    assert_eq!(
        result::<Value>(&server, "eth_getMultiProof", json!([[[address(9), []]]]))[0]["balance"],
        json!(U256::MAX)
    );
}

#[test]
fn a_multi_proof_is_bounded_in_accounts_and_in_slots() {
    let server = serve(|limits| limits.proof_keys = 2);
    let code = |params| ask(&server, "eth_getMultiProof", params)["error"]["code"].as_i64();
    let (bare, one) = (json!([address(1), []]), json!([address(1), [B256::ZERO]]));
    assert_eq!(code(json!([[one, one]])), None);
    assert_eq!(code(json!([[bare, bare, bare]])), Some(-32005));
    assert_eq!(code(json!([[one, [address(2), [B256::ZERO, B256::ZERO]]]])), Some(-32005));
    assert_eq!(code(json!([[[address(1), ["0x1"]]]])), Some(-32602));
    assert_eq!(code(json!([[], "0x2"])), Some(-32001));
    assert_eq!(result::<Value>(&server, "eth_getMultiProof", json!([[]])), json!([]));
}
