//! Each limit admits a request that reaches it, and refuses or cuts one that passes it.

use std::{
    io::{Read, Write},
    net::TcpStream,
    thread,
    time::Duration,
};

use erastate_testkit::generate::token;
use serde_json::{Value, json};

use crate::{
    harness::{Node, assert_error, eventually, request},
    small,
};

const CALL: &str = r#"{"jsonrpc":"2.0","id":1,"method":"eth_chainId"}"#;
const HEAD: &str = "POST / HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n";

fn connect(node: &Node, sent: &str) -> TcpStream {
    let mut stream = TcpStream::connect(node.server.local_addr()).unwrap();
    stream.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    stream.write_all(sent.as_bytes()).unwrap();
    stream
}

/// The body of the one reply that a connection gets before it is closed.
fn last_reply(mut stream: TcpStream) -> Value {
    let mut text = String::new();
    stream.read_to_string(&mut text).unwrap();
    serde_json::from_str(text.split_once("\r\n\r\n").unwrap().1).unwrap()
}

/// A call on a connection of its own.
fn call_once(node: &Node) -> Value {
    last_reply(connect(node, &format!("{HEAD}Connection: close\r\nContent-Length: {}\r\n\r\n{CALL}", CALL.len())))
}

#[test]
fn body_size() {
    let node = Node::with_limits(small().0, |limits| limits.body_bytes = 100);
    assert_eq!(node.post(&format!("{CALL:100}"))["result"], "0x539");
    assert_error(&node.post(&format!("{CALL:101}")), -32005, "100 bytes");
    // The caller that sends all before it reads, the one that only announces, and the one that gives no length.
    assert_error(&node.post(&" ".repeat(4 << 20)), -32005, "100 bytes");
    assert_error(
        &last_reply(connect(&node, &format!("{HEAD}Content-Length: 99999999999\r\n\r\n"))),
        -32005,
        "100 bytes",
    );
    let chunks = format!("{HEAD}Transfer-Encoding: chunked\r\n\r\n{}", format!("40\r\n{CALL:64}\r\n").repeat(2));
    assert_error(&last_reply(connect(&node, &chunks)), -32005, "100 bytes");
}

#[test]
fn response_size() {
    let node = Node::with_limits(small().0, |limits| limits.response_bytes = 500);
    node.refuses("eth_getBlockByNumber", json!(["latest", true]), -32008, "too big");
    let batch = |length| node.post(&format!("[{}]", vec![CALL; length].join(",")));
    assert_eq!(batch(5).as_array().unwrap().len(), 5);
    assert_error(&batch(20), -32011, "too large");
}

#[test]
fn batch_length() {
    let node = Node::with_limits(small().0, |limits| limits.batch_length = 3);
    let batch = |length| node.post(&json!(vec![request("eth_blockNumber", json!([])); length]).to_string());
    assert_eq!(batch(3), json!(vec![json!({ "jsonrpc": "2.0", "id": 1, "result": "0xa" }); 3]));
    assert_error(&batch(4), -32010, "too large");
}

#[test]
fn proof_keys() {
    let node = Node::with_limits(small().0, |limits| limits.proof_keys = 2);
    node.result("eth_getProof", json!([token::ADDRESS, ["0x1", "0x2"]]));
    node.refuses("eth_getProof", json!([token::ADDRESS, ["0x1", "0x2", "0x3"]]), -32005, "the limit is 2");
    let slots = |second| json!([{ token::ADDRESS.to_string(): ["0x1"], format!("0x{:040}", 1): second }]);
    node.result("eth_getStorageValues", slots(json!(["0x1"])));
    node.refuses("eth_getStorageValues", slots(json!(["0x1", "0x2"])), -32005, "the limit is 2");
}

#[test]
fn page_size() {
    let node = Node::with_limits(small().0, |limits| limits.page_size = 3);
    let slots = |count: u64| node.result("debug_storageRangeAt", json!([1, 0, token::ADDRESS, "0x", count]));
    let accounts = |count: u64| node.result("debug_accountRange", json!([1, "0x", count, true, true, true]));
    assert!(slots(3)["storage"].as_object().unwrap().len() == 3 && slots(3)["nextKey"].is_string());
    assert!(accounts(3)["accounts"].as_object().unwrap().len() == 3 && accounts(3)["next"].is_string());
    for count in [4, u64::MAX] {
        assert_eq!([slots(count), accounts(count)], [slots(3), accounts(3)]);
        assert_eq!(node.result("eth_feeHistory", json!([count, "latest"]))["oldestBlock"], "0x8");
    }
    // This reply has no cursor, so a part of it would pass for the whole.
    node.result("debug_getModifiedAccountsByNumber", json!([0, 3]));
    node.refuses("debug_getModifiedAccountsByNumber", json!([0, 4]), -32005, "the limit is 3");
}

#[test]
fn time_for_a_range_of_blocks() {
    let node = Node::with_limits(small().0, |limits| limits.call_time = Duration::ZERO);
    node.refuses("debug_getModifiedAccountsByNumber", json!([0, 10]), -32005, "ask for fewer");
}

#[test]
fn connections() {
    let node = Node::with_limits(small().0, |limits| limits.connections = 2);
    let (_first, second) = (connect(&node, ""), connect(&node, HEAD));
    assert_error(&call_once(&node), -32005, "too many connections");
    assert_eq!([node.get("/health").0, node.get("/").0], [200; 2]);
    drop(second);
    eventually(|| call_once(&node)["result"] == "0x539");
}

#[test]
fn a_connection_that_keeps_the_server_waiting_loses_its_slot() {
    let node = Node::with_limits(small().0, |limits| {
        (limits.connections, limits.idle_time) = (1, Duration::from_millis(200));
    });
    let with_body = |length: usize, body: &str| format!("{HEAD}Content-Length: {length}\r\n\r\n{body}");
    let blocks = json!(vec![request("eth_getBlockByNumber", json!(["latest", true])); 1000]).to_string();
    // Silent; inside a header; inside a body; idle after a reply; not reading its replies.
    let unread = with_body(blocks.len(), &blocks).repeat(2);
    for sent in ["", HEAD, &with_body(100, "{"), &with_body(CALL.len(), CALL), &unread] {
        let _held = connect(&node, sent);
        eventually(|| call_once(&node)["result"] == "0x539");
        // The slot of that call is free once the server has seen it close.
        thread::sleep(Duration::from_millis(20));
    }
}

#[test]
fn bytes_that_trickle_in_buy_no_time() {
    let node = Node::with_limits(small().0, |limits| limits.idle_time = Duration::from_millis(200));
    let mut stream = connect(&node, &format!("{HEAD}Content-Length: 1000000\r\n\r\n"));
    eventually(|| stream.write_all(b" ").is_err());
}
