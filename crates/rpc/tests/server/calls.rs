//! The arguments of simulated transactions, whose keys geth reads in any case.

use alloy_consensus::crypto::secp256k1::sign_message;
use alloy_eips::eip7702::Authorization;
use alloy_primitives::{Address, B256, Bytes, U256, address};
use erastate_client::{COLUMNS, Client, Options, Settings, genesis::ChainSpec, in_memory};
use erastate_evm::{ChainRules, Fork, Header};
use serde_json::{Value, json};

use crate::harness::{Node, assert_error};

const METHODS: [&str; 3] = ["eth_call", "eth_estimateGas", "eth_createAccessList"];

const PROBE: Address = Address::repeat_byte(0xe1);
const SENDER: Address = Address::repeat_byte(0x55);

/// The address of the secret key 1.
const SIGNER: Address = address!("0x7e5f4552091a69125d5dfcb7b8c2659029395bdf");

fn node(fork: Fork) -> Node {
    let header = Header { gas_limit: 30_000_000, ..Header::default() };
    let spec = ChainSpec::new(ChainRules::new(1).with_forks_through(fork), header, []);
    Node::start(Client::init(in_memory(COLUMNS), &spec, Settings::default(), Options::default()).unwrap())
}

/// Code that returns the word which each of `reads` leaves on the stack.
fn returning(reads: &[&str]) -> String {
    let stores: String =
        reads.iter().enumerate().map(|(index, read)| format!("{read}61{:04x}52", 32 * index)).collect();
    format!("0x{stores}61{:04x}6000f3", 32 * reads.len())
}

fn words(values: &[u64]) -> Value {
    json!(Bytes::from_iter(values.iter().flat_map(|&value| U256::from(value).to_be_bytes::<32>())))
}

fn word(value: u8) -> B256 {
    B256::with_last_byte(value)
}

/// `value` with every key but addresses and slots respelled.
fn respelled(value: &Value, spell: fn(&str) -> String) -> Value {
    let key = |key: &str| if key.starts_with("0x") { key.to_owned() } else { spell(key) };
    match value {
        Value::Object(fields) => fields.iter().map(|(name, value)| (key(name), respelled(value, spell))).collect(),
        Value::Array(items) => items.iter().map(|item| respelled(item, spell)).collect(),
        other => other.clone(),
    }
}

/// Checks that each method answers alike however the keys are spelled, and returns the reply of `eth_call`.
#[track_caller]
fn in_any_case(node: &Node, params: Value) -> Value {
    let spellings: [fn(&str) -> String; 4] = [
        str::to_uppercase,
        str::to_lowercase,
        |key| key[..1].to_uppercase() + &key[1..],
        // The long s and the Kelvin sign, which Go folds to ASCII.
        |key| key.replace('s', "\u{17f}").replace('k', "\u{212a}"),
    ];
    for method in METHODS {
        for spell in spellings {
            let other = respelled(&params, spell);
            assert_eq!(node.reply(method, other.clone()), node.reply(method, params.clone()), "{method} {other}");
        }
    }
    node.reply("eth_call", params)
}

#[test]
fn every_field_of_a_call_and_its_overrides_takes_effect_in_any_case() {
    let (node, sender) = (node(Fork::Prague), Address::with_last_byte(0x55));
    let transaction = json!({
        "from": sender, "to": PROBE, "value": "0x3", "data": word(4), "gas": "0x30000", "chainId": "0x1",
        "maxFeePerGas": "0x64", "maxPriorityFeePerGas": "0x2",
        "maxFeePerBlobGas": "0x20", "blobVersionedHashes": [B256::repeat_byte(1)],
    });
    let block = json!({
        "number": "0xa", "time": "0xb", "gasLimit": "0xc", "feeRecipient": Address::with_last_byte(13),
        "prevRandao": word(14), "baseFeePerGas": "0xf", "blobBaseFee": "0x10",
    });
    let reads =
        ["33", "34", "600035", "3a", "600049601f1a", "600154", "3231", "43", "42", "45", "41", "44", "48", "4a"];
    // What is left after the value, the gas and one blob.
    let balance = 100_000_000 - 3 - 0x30000 * 17 - 131_072 * 16;
    let expected = words(&[0x55, 3, 4, 17, 1, 9, balance, 10, 11, 12, 13, 14, 15, 16]);
    for storage in ["state", "stateDiff"] {
        let accounts = json!({
            PROBE.to_string(): { "code": returning(&reads), storage: { word(1).to_string(): word(9) } },
            sender.to_string(): { "balance": U256::from(100_000_000), "nonce": "0x1" },
        });
        let reply = in_any_case(&node, json!([transaction, { "blockNumber": "0x0" }, accounts, block]));
        assert_eq!(reply["result"], expected, "{reply}");
    }
}

#[test]
fn the_other_names_of_fields_take_effect_in_any_case() {
    let node = node(Fork::Prague);
    let transaction = json!({ "from": SENDER, "to": PROBE, "input": word(4), "gasPrice": "0x20" });
    let block = json!({
        "blockNumber": "0xa", "timestamp": "0xb", "coinbase": Address::with_last_byte(13), "random": word(14),
        "baseFee": "0xf",
    });
    let accounts = json!({
        PROBE.to_string(): { "code": returning(&["600035", "3a", "43", "42", "41", "44", "48"]) },
        SENDER.to_string(): { "balance": U256::from(u64::MAX) },
    });
    let genesis = json!({ "blockHash": node.client.genesis_hash(), "requireCanonical": true });
    let reply = in_any_case(&node, json!([transaction, genesis, accounts, block]));
    assert_eq!(reply["result"], words(&[4, 32, 10, 11, 13, 14, 15]), "{reply}");

    let moved = json!({ Address::with_last_byte(4).to_string(): { "movePrecompileToAddress": PROBE } });
    assert_eq!(in_any_case(&node, json!([{ "to": PROBE, "data": "0x12" }, null, moved]))["result"], "0x12");
    assert_error(&in_any_case(&node, json!([{ "to": PROBE, "chainId": "0x2" }])), -32000, "chainId");
}

#[test]
fn access_lists_and_authorizations_take_effect_in_any_case() {
    let node = node(Fork::Prague);
    let listed = json!([{ "to": PROBE, "accessList": [{ "address": SENDER, "storageKeys": [word(1)] }] }]);
    in_any_case(&node, listed.clone());
    assert_eq!(node.result("eth_estimateGas", listed), json!(U256::from(21_000 + 2_400 + 1_900)));

    let authorization = Authorization { chain_id: U256::ONE, address: PROBE, nonce: 0 };
    let signature = sign_message(word(1), authorization.signature_hash()).unwrap();
    let transaction = json!({ "to": SIGNER, "authorizationList": [authorization.into_signed(signature)] });
    let accounts = json!({ PROBE.to_string(): { "code": returning(&["602a"]) } });
    assert_eq!(in_any_case(&node, json!([transaction, null, accounts]))["result"], words(&[42]));
}

#[test]
fn the_last_of_a_repeated_key_counts_unless_it_has_an_object() {
    let (node, identity) = (node(Fork::Prague), Address::with_last_byte(4));
    let call =
        |params: String| node.post(&format!(r#"{{"jsonrpc":"2.0","id":1,"method":"eth_call","params":{params}}}"#));
    assert_eq!(call(format!(r#"[{{"to":"{identity}","data":"0x01","Data":"0x02"}}]"#))["result"], "0x02");
    let twice = format!(r#"[{{}},null,{{"{PROBE}":{{"state":{{}},"State":{{}}}}}}]"#);
    assert_error(&call(twice), -32602, "duplicate field `state`");
}

#[test]
fn what_cannot_take_effect_is_refused_by_name() {
    let (node, call) = (node(Fork::Prague), json!({ "to": PROBE }));
    for (params, code, named) in [
        (json!([call, null, { PROBE.to_string(): { "storage": {} } }]), -32602, "\"storage\""),
        (json!([call, null, null, { "height": "0x1" }]), -32602, "\"height\""),
        (json!([call, null, null, { "BeaconRoot": word(1) }]), -32000, "beaconRoot"),
        (json!([call, null, null, { "Withdrawals": [] }]), -32000, "withdrawals"),
        (json!([{ "to": PROBE, "GAS": "many" }]), -32602, "gas: "),
        (json!([{ "to": PROBE, "AccessList": [{}] }]), -32602, "accessList: "),
        (json!([call, { "blockNumber": { "blockNumber": "0x0" } }]), -32602, "blockNumber"),
    ] {
        for method in METHODS {
            node.refuses(method, params.clone(), code, named);
        }
    }
}

#[test]
fn keys_that_no_call_has_and_null_values_are_skipped() {
    let call = json!({
        "to": PROBE, "hash": word(1), "type": "legacy", "blobs": [Bytes::from(vec![0; 131_072])],
        "gas": null, "accessList": null, "authorizationList": null,
    });
    let params = json!([call, null, { PROBE.to_string(): null }, { "time": null }]);
    assert_eq!(node(Fork::Berlin).result("eth_estimateGas", params), "0x5208");
}

#[test]
fn geths_name_for_a_field_counts_before_another() {
    let accounts = json!({ PROBE.to_string(): { "code": returning(&["42"]) } });
    let params = json!([{ "to": PROBE }, null, accounts, { "time": "0x7", "timestamp": "0x8" }]);
    assert_eq!(node(Fork::Prague).result("eth_call", params), words(&[7]));
}
