//! Traces, against what the generated transactions say, and within their limits.

use std::time::Duration;

use alloy_consensus::{Transaction as _, transaction::SignerRecoverable};
use alloy_primitives::{Address, B256, U256};
use erastate_testkit::generate::token;
use serde_json::{Value, json};

use crate::{harness::Node, with_receipts};

/// `JUMPDEST PUSH1 0 JUMP`, as the code of a creation.
const ENDLESS: &str = "0x5b600056";

#[test]
fn each_tracer_shows_a_transfer_of_tokens() {
    let (client, chain) = with_receipts();
    let (node, transaction) = (Node::start(client), &chain.blocks[1].body.transactions[2]);
    let (sender, log) = (transaction.recover_signer().unwrap(), token::log_of(transaction).unwrap());
    let trace = |config: Value| {
        let trace = node.result("debug_traceTransaction", json!([transaction.tx_hash(), config]));
        let of_block = node.result("debug_traceBlockByHash", json!([chain.blocks[1].hash(), config]));
        assert_eq!(of_block[2], json!({ "txHash": transaction.tx_hash(), "result": trace }));
        trace
    };
    let call = trace(json!({ "Tracer": "callTracer", "tracerConfig": { "withLog": true } }));
    assert_eq!(
        json!([call["from"], call["to"], call["input"], call["logs"][0]["topics"]]),
        json!([sender, token::ADDRESS, transaction.input(), log.topics()])
    );
    assert_eq!(call["gas"], format!("{:#x}", transaction.gas_limit()));
    assert_eq!(call["gasUsed"], node.result("eth_getTransactionReceipt", json!([transaction.tx_hash()]))["gasUsed"]);
    assert_eq!(trace(json!({ "tracer": "4byteTracer" })), json!({ "0xa9059cbb-64": 1 }));

    let tokens = |state: &Value| {
        let slots = &state[format!("{:#x}", token::ADDRESS)]["storage"];
        slots[B256::from(token::balance_slot(sender)).to_string()].as_str().unwrap().parse::<U256>().unwrap()
    };
    let diff = trace(json!({ "tracer": "prestateTracer", "tracerConfig": { "diffMode": true } }));
    assert_eq!(tokens(&diff["pre"]) - tokens(&diff["post"]), U256::from_be_slice(&log.data.data));
    assert_eq!(tokens(&trace(json!({ "tracer": "prestateTracer" }))), tokens(&diff["pre"]));

    // The same transaction as a call, at its own place in the block.
    let request = json!({ "from": sender, "to": token::ADDRESS, "input": transaction.input(), "gas": call["gas"] });
    assert_eq!(node.result("debug_traceCall", json!([request, "0x2", { "txIndex": "0x2" }])), trace(json!({})));
    node.refuses("debug_traceCall", json!([request, "0x2", { "txIndex": 4 }]), -32000, "only 3 transactions");
    node.refuses("debug_traceCall", json!([request, "0x2", { "tracer": "{ result() {} }" }]), -32000, "JavaScript");
}

#[test]
fn a_call_is_traced_with_its_overrides_and_its_failure() {
    let node = Node::start(with_receipts().0);
    // NUMBER, then ADD with one operand.
    let config = json!({ "stateOverrides": { token::ADDRESS.to_string(): { "code": "0x4301" } }, "blockOverrides": { "number": "0x63" } });
    let trace = node.result("debug_traceCall", json!([{ "to": token::ADDRESS }, "latest", config]));
    let last = &trace["structLogs"][1];
    assert_eq!(
        json!([trace["failed"], last["op"], last["stack"], last["error"]]),
        json!([true, "ADD", ["0x63"], "stack underflow"])
    );
}

#[test]
fn a_steps_refund_is_the_whole_transactions_and_its_storage_has_warm_slots_too() {
    let (node, [outer, inner]) = (Node::start(with_receipts().0), [0xa1, 0xa2].map(Address::repeat_byte));
    let [zero, one] = [0, 1].map(B256::with_last_byte);
    // The outer contract reads slot 0 and clears it, and has the inner one's code set it to 1 again.
    let code = format!("0x600054506000600055600060006000600073{inner:x}5af400");
    let accounts = json!({ outer.to_string(): { "code": code, "state": { zero.to_string(): one } }, inner.to_string(): { "code": "0x600160005500" } });
    let call = json!({ "to": outer, "accessList": [{ "address": outer, "storageKeys": [zero] }] });
    let trace = node.result("debug_traceCall", json!([call, "latest", { "stateOverrides": accounts }]));
    let steps = trace["structLogs"].as_array().unwrap().iter();
    let steps =
        steps.filter(|step| step["depth"] == 2 || ["SLOAD", "SSTORE", "STOP"].map(Value::from).contains(&step["op"]));
    // By EIP-3529, clearing earns 4,800. Restoring takes that back, and earns 2,900 less 100.
    let expected =
        json!([[null, one], [4800, zero], [4800, null], [4800, null], [2800, one], [2800, null], [2800, null]]);
    assert_eq!(
        Value::from_iter(steps.map(|step| json!([step["refund"], step["storage"][zero.to_string()]]))),
        expected
    );
}

#[test]
fn a_trace_ends_at_its_limits_and_gives_its_memory_back() {
    let node = Node::with_limits(with_receipts().0, |limits| limits.response_bytes = 1 << 20);
    node.refuses("debug_traceCall", json!([{ "input": ENDLESS }]), -32005, "callTracer");
    let short = node.result("debug_traceCall", json!([{ "input": ENDLESS, "gas": "0x20000" }, null, { "limit": 5 }]));
    assert_eq!(short["structLogs"].as_array().unwrap().len(), 5);
    assert!(node.get("/metrics").1.contains("erastate_rpc_memory_bytes 0\n"));

    let node = Node::with_limits(with_receipts().0, |limits| {
        (limits.call_gas, limits.call_time) = (u64::MAX >> 2, Duration::from_millis(20))
    });
    node.refuses("debug_traceCall", json!([{ "input": ENDLESS }, null, { "tracer": "callTracer" }]), -32000, "20ms");
}

#[test]
fn simulated_blocks_have_the_roots_of_real_ones() {
    let (client, chain) = with_receipts();
    let (node, block) = (Node::start(client), &chain.blocks[2]);
    let calls = node.result("eth_getBlockByNumber", json!(["0x3", true]))["transactions"].as_array().unwrap().clone();
    let calls = calls.into_iter().map(|mut call| {
        call["gasPrice"].take();
        call
    });
    let header = json!({ "time": format!("{:#x}", block.header.timestamp), "feeRecipient": block.header.beneficiary });
    let request = json!({ "validation": true, "blockStateCalls": [{ "blockOverrides": header, "calls": Value::from_iter(calls) }] });
    let simulated = &node.result("eth_simulateV1", json!([request, "0x2"]))[0];
    assert_eq!(
        json!([simulated["stateRoot"], simulated["receiptsRoot"]]),
        json!([block.header.state_root, block.header.receipts_root])
    );
}
