//! The new JSON-RPC methods and routes.

use std::net::TcpStream;

use erastate::proof::{AccountProof, AccountRange, Address, B256, Bytes, StorageRanges, keccak256};
use serde_json::{Value, from_value, json};
use tokio_tungstenite::tungstenite;

use crate::shell::{COUNTER, SENDER, Shell, assert_includes, expected};

fn word(number: u64) -> String {
    format!("0x{number:064x}")
}

#[test]
fn receipts_transactions_and_logs() {
    let (shell, fifth) = (Shell::at_head(), expected(5));
    let (server, hash) = (shell.serve("--max-logs 3"), &fifth["transactions"][2]);
    assert_eq!(server.result("debug_getRawReceipts", json!(["0x5"])), fifth["receipts"]);
    let log = json!({ "address": COUNTER, "topics": [word(7), word(5)], "data": word(5), "blockHash": fifth["hash"] });
    let receipt =
        json!({ "transactionHash": hash, "transactionIndex": "0x2", "from": SENDER, "status": "0x1", "logs": [log] });
    assert_includes(&server.result("eth_getTransactionReceipt", json!([hash])), &receipt);
    assert_includes(&server.result("eth_getBlockReceipts", json!(["0x5"]))[2], &receipt);
    assert_includes(
        &server.result("eth_getTransactionByHash", json!([hash])),
        &json!({ "hash": hash, "blockNumber": "0x5" }),
    );
    for method in ["eth_getRawTransactionByHash", "debug_getRawTransaction"] {
        assert_eq!(&json!(keccak256(from_value::<Bytes>(server.result(method, json!([hash]))).unwrap())), hash);
    }

    let filter = json!([{ "fromBlock": "earliest", "address": COUNTER, "topics": [null, word(5)] }]);
    assert_includes(&server.result("eth_getLogs", filter.clone()), &json!([log, log]));
    let too_many = server.ask("eth_getLogs", json!([{ "fromBlock": "0x0" }]));
    assert_includes(&too_many["error"], &json!({ "code": -32005, "data": { "from": "0x0", "to": "0x4" } }));
    let id = json!([server.result("eth_newFilter", filter)]);
    assert_includes(&server.result("eth_getFilterLogs", id.clone()), &json!([log, log]));
    assert_eq!(server.result("eth_uninstallFilter", id), true);
}

#[test]
fn filters_and_subscriptions_tell_of_new_blocks() {
    let shell = Shell::at_head();
    shell.json("rewind --block 9");
    let server = shell.serve("");
    let stream = TcpStream::connect(server.line["listen"].as_str().unwrap()).unwrap();
    let (mut socket, _) = tungstenite::client(server.url.replace("http", "ws"), stream).unwrap();
    let mut next = |call: Option<(&str, Value)>| {
        let request =
            call.map(|(method, params)| json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params }));
        request.into_iter().for_each(|request| socket.send(request.to_string().into()).unwrap());
        let message = std::iter::repeat_with(|| socket.read().unwrap()).find(tungstenite::Message::is_text).unwrap();
        serde_json::from_str::<Value>(message.to_text().unwrap()).unwrap()
    };
    let filter = json!([server.result("eth_newBlockFilter", json!([]))]);
    let id = next(Some(("eth_subscribe", json!(["newHeads"]))))["result"].take();
    shell.json("import chain.rlp");

    let hash = &expected(10)["hash"];
    assert_includes(
        &next(None),
        &json!({ "method": "eth_subscription", "params": { "subscription": id, "result": { "hash": hash } } }),
    );
    assert_eq!(server.result("eth_getFilterChanges", filter), json!([hash]));
    assert_eq!(next(Some(("eth_unsubscribe", json!([id]))))["result"], true);
    assert!(next(Some(("eth_subscribe", json!(["logs", { "address": COUNTER }]))))["result"].is_string());
}

#[test]
fn traces_and_simulations() {
    let (shell, third) = (Shell::at_head(), expected(3));
    let (server, tracer) = (shell.serve(""), json!({ "tracer": "callTracer" }));
    let (call, hash) = (json!({ "type": "CALL", "from": SENDER, "to": COUNTER }), &third["transactions"][0]);
    assert_includes(&server.result("debug_traceTransaction", json!([hash, tracer])), &call);
    for (method, block) in [("debug_traceBlockByNumber", &json!("0x3")), ("debug_traceBlockByHash", &third["hash"])] {
        assert_includes(&server.result(method, json!([block, tracer])), &json!([{ "txHash": hash, "result": call }]));
    }
    let request = json!({ "from": SENDER, "to": COUNTER });
    assert_eq!(server.result("debug_traceCall", json!([request, "latest"]))["structLogs"][0]["op"], "PUSH1");
    let blocks = server.result("eth_simulateV1", json!([{ "blockStateCalls": [{ "calls": [request] }] }, "latest"]));
    assert_includes(
        &blocks,
        &json!([{ "number": "0xb", "calls": [{ "status": "0x1", "logs": [{ "data": word(11) }] }] }]),
    );
}

#[test]
fn proofs_and_ranges() {
    let (shell, root) = (Shell::at_head(), from_value(expected(9)["stateRoot"].take()).unwrap());
    let (server, key) = (shell.serve(""), keccak256(COUNTER.parse::<Address>().unwrap()));
    let [proof]: [AccountProof; 1] =
        from_value(server.result("eth_getMultiProof", json!([[[COUNTER, [word(0)]]], "0x9"]))).unwrap();
    let account = proof.verify(root).unwrap().account.unwrap();

    let range: AccountRange =
        from_value(server.result("erastate_getAccountRange", json!(["0x9", null, null, 9999]))).unwrap();
    assert!(range.verify(root, B256::ZERO).unwrap().is_none() && range.accounts.contains(&(key, account)));
    let slots: StorageRanges =
        from_value(server.result("erastate_getStorageRanges", json!(["0x9", [key], null, null, 9999]))).unwrap();
    assert!(slots.verify(&[account.storage_root], B256::ZERO).unwrap().is_none());
    assert_eq!(expected(9)["counter"], slots.slots[0][0].1.to::<u64>());
    let [code]: [Bytes; 1] =
        from_value(server.result("erastate_getByteCodes", json!(["0x9", [account.code_hash], 9999]))).unwrap();
    assert_eq!(keccak256(code), account.code_hash);
    assert!(
        from_value::<Bytes>(server.result("erastate_getAnchor", json!(["0x9"])))
            .unwrap()
            .starts_with(b"erastate snapshot\n")
    );
}

#[test]
fn what_a_server_says_of_itself() {
    let shell = Shell::at_head();
    let node = shell.serve("");
    assert_eq!(node.result("eth_config", json!([]))["current"]["chainId"], "0x1b5a");
    assert_eq!(node.result("eth_capabilities", json!([]))["head"]["hash"], expected(10)["hash"]);
    assert!(node.result("eth_baseFee", json!([])).is_string());
    assert_eq!(node.result("eth_blobBaseFee", json!([])), Value::Null);
    for method in ["eth_getBlockAccessList", "debug_getRawBlockAccessList"] {
        assert_eq!(node.ask(method, json!(["latest"]))["error"]["code"], -32001, "{method}");
    }
    assert_eq!(node.get("/").0, 200);

    shell.json("init --db new genesis.json.gz");
    let forwards = shell
        .serve(&format!("--db new --forward {} --forward-methods eth_blockNumber --max-head-age-seconds 1", node.url));
    assert_eq!(forwards.result("eth_blockNumber", json!([])), "0xa");
    let (status, text) = forwards.get("/ready");
    assert!(status == 503 && serde_json::from_str::<Value>(&text).unwrap()["error"].is_string());
}
