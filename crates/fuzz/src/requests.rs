//! JSON-RPC requests over HTTP, with each kind of argument.

use std::{io::ErrorKind, sync::LazyLock};

use alloy_primitives::{Address, B256};
use erastate_rpc::{Config, Limits, Server};
use serde_json::{Value, json};
use ureq::Agent;

use crate::{
    Verdict,
    chain::{CHAINS, CONTRACT, FUNDED},
};

const INTERNAL: i64 = -32603;

pub(super) static SERVER: LazyLock<Server> = LazyLock::new(|| {
    let mut limits = Limits::default();
    (limits.call_gas, limits.response_bytes, limits.batch_length) = (300_000, 4 << 20, 8);
    let config = Config::default().listen(([127, 0, 0, 1], 0).into()).limits(limits).cors(["https://app.example"]);
    Server::start(CHAINS[1].client.clone(), config).unwrap()
});

/// The text of the server's reply.
pub(super) fn post(body: &[u8]) -> String {
    static AGENT: LazyLock<Agent> =
        LazyLock::new(|| Agent::config_builder().proxy(None).http_status_as_error(false).build().into());
    let reply = AGENT.post(SERVER.url()).content_type("application/json").send(body);
    match reply.and_then(|mut reply| reply.body_mut().read_to_string()) {
        // libFuzzer's timer is a signal.
        Err(ureq::Error::Io(error)) if error.kind() == ErrorKind::Interrupted => post(body),
        text => text.unwrap(),
    }
}

/// Checks that `text` is a reply or a batch of them, and that none blames the server. Tells whether all have results.
pub(super) fn has_results(text: &str) -> bool {
    // An id comes back as it was written, and may be a number that no float holds.
    let Ok(json) = serde_json::from_str::<Value>(text) else {
        return serde_json::from_str::<&serde_json::value::RawValue>(text).map(|_| false).unwrap();
    };
    let replies = json.as_array().map_or(std::slice::from_ref(&json), Vec::as_slice);
    for reply in replies {
        assert!(reply.get("result").is_some() != reply.get("error").is_some(), "{reply}");
        assert_ne!(reply["error"]["code"], INTERNAL, "{reply}");
    }
    replies.iter().all(|reply| reply.get("result").is_some())
}

pub(super) fn run(input: &[u8]) -> Verdict {
    let reply = post(input);
    Verdict::of(!reply.is_empty() && has_results(&reply))
}

pub(super) fn call(method: &str, params: Value) -> Value {
    json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params })
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let (block, topic) = (&CHAINS[1].blocks[2], B256::with_last_byte(7));
    let (hash, sent) = (block.header.hash_slow(), block.body.transactions[0].tx_hash());
    let plain = json!({ "from": FUNDED, "to": CONTRACT, "gas": "0x20000", "value": "0x1", "input": "0x00" });
    let typed = json!({
        "from": FUNDED, "to": CONTRACT, "nonce": "0x1", "chainId": "0x1", "maxFeePerGas": "0x2", "maxPriorityFeePerGas": "0x1",
        "accessList": [{ "address": CONTRACT, "storageKeys": [topic] }],
        "maxFeePerBlobGas": "0x1", "blobVersionedHashes": [B256::repeat_byte(1)],
    });
    let accounts = json!({
        CONTRACT.to_string(): { "balance": "0x1", "nonce": "0x2", "code": "0x60015f5260205fa0", "stateDiff": { topic.to_string(): topic } },
        "0x0000000000000000000000000000000000000004": { "movePrecompileToAddress": Address::repeat_byte(0x44) },
    });
    let fields = json!({ "number": "0x20", "time": "0x999", "gasLimit": "0x99999", "baseFeePerGas": "0x0", "blobBaseFee": "0x1" });
    let withdrawals = json!([{ "index": "0x1", "validatorIndex": "0x1", "address": FUNDED, "amount": "0x5" }]);
    let blocks = json!([
        { "blockOverrides": { "number": "0xb", "withdrawals": withdrawals }, "stateOverrides": accounts, "calls": [plain] },
        { "calls": [{ "input": "0x60015ff3" }] },
    ]);
    let filter = json!({ "fromBlock": "0x1", "toBlock": "latest", "address": [CONTRACT], "topics": [[topic], null] });
    let steps = json!({ "enableMemory": true, "enableReturnData": true, "disableStack": false, "limit": 9 });
    let calls = [
        call("eth_getBalance", json!([FUNDED, { "blockHash": hash, "requireCanonical": true }])),
        call("eth_getAccountInfo", json!([CONTRACT, { "blockNumber": "0x3" }])),
        call("eth_getStorageValues", json!([{ CONTRACT.to_string(): [topic] }, "safe"])),
        call("eth_getProof", json!([CONTRACT, ["0x0"], 3])),
        call("eth_getMultiProof", json!([[[CONTRACT, [topic]]], "latest"])),
        call("erastate_getAccountRange", json!(["0x3", "0x80", B256::repeat_byte(0xf0), 100])),
        call("erastate_getStorageRanges", json!(["0x3", [alloy_primitives::keccak256(CONTRACT)], "0x1", null, "0x40"])),
        call("erastate_getByteCodes", json!(["latest", [topic], 100])),
        call("erastate_getAnchor", json!(["0x2"])),
        call("debug_accountRange", json!(["0x4", "0x", 2, false, false, true])),
        call("debug_storageRangeAt", json!([hash, 1, CONTRACT, "0x00", 2])),
        call("debug_getModifiedAccountsByNumber", json!([2, 4])),
        call("debug_executionWitness", json!(["0x3"])),
        call("eth_getBlockByNumber", json!(["0x4", true])),
        call("eth_getTransactionByBlockHashAndIndex", json!([hash, "0x1"])),
        call("eth_getBlockReceipts", json!(["0x3"])),
        call("eth_getTransactionReceipt", json!([sent])),
        call("eth_feeHistory", json!(["0x4", "0x5", [10, 50.5]])),
        call("eth_getLogs", json!([filter])),
        call("eth_getLogs", json!([{ "blockHash": hash, "address": CONTRACT, "topics": [topic] }])),
        call("eth_uninstallFilter", json!(["0x1"])),
        call("eth_call", json!([typed, "0x5", accounts, fields])),
        call("eth_estimateGas", json!([plain])),
        call("eth_createAccessList", json!([plain, "pending"])),
        call(
            "eth_simulateV1",
            json!([{ "blockStateCalls": blocks, "traceTransfers": true, "validation": false, "returnFullTransactions": true }, "0x9"]),
        ),
        call("debug_traceTransaction", json!([sent, steps])),
        call(
            "debug_traceBlockByHash",
            json!([hash, { "tracer": "prestateTracer", "tracerConfig": { "diffMode": true } }]),
        ),
        call("debug_traceBlockByNumber", json!(["0x4", { "tracer": "4byteTracer" }])),
        call(
            "debug_traceCall",
            json!([plain, "0x3", { "tracer": "callTracer", "tracerConfig": { "withLog": true }, "txIndex": "0x1", "stateOverrides": accounts }]),
        ),
        json!([call("eth_config", json!([])), call("eth_newFilter", json!([filter])), { "method": "net_version", "jsonrpc": "2.0" }]),
    ];
    calls.iter().map(|call| call.to_string().into_bytes()).collect()
}
