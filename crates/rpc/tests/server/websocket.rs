//! Calls and subscriptions on a WebSocket, with a plain client.

use std::{net::TcpStream, time::Duration};

use erastate_rpc::Config;
use serde_json::{Value, json};
use tokio_tungstenite::tungstenite::{self, ClientRequestBuilder, Message, WebSocket};

use crate::{
    harness::{Node, assert_error, eventually, request},
    import, with_receipts,
};

struct Socket(WebSocket<TcpStream>);

impl Socket {
    fn from_page(node: &Node, origin: Option<&str>) -> Option<Self> {
        let stream = TcpStream::connect(node.server.local_addr()).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
        let request = ClientRequestBuilder::new(node.server.url().replace("http", "ws").parse().unwrap());
        let request = origin.into_iter().fold(request, |request, origin| request.with_header("Origin", origin));
        tungstenite::client(request, stream).ok().map(|(socket, _)| Self(socket))
    }

    fn open(node: &Node) -> Self {
        Self::from_page(node, None).unwrap()
    }

    /// The next message, or the reason why there is none.
    fn next(&mut self) -> Value {
        loop {
            match self.0.read().unwrap() {
                Message::Text(text) => return serde_json::from_str(&text).unwrap(),
                Message::Close(frame) => return json!({ "closed": frame.unwrap().reason[..] }),
                _ => {}
            }
        }
    }

    fn send(&mut self, request: Value) -> Value {
        self.0.send(request.to_string().into()).unwrap();
        self.next()
    }

    fn call(&mut self, method: &str, params: Value) -> Value {
        self.send(request(method, params))
    }
}

fn metric(node: &Node, name: &str) -> u64 {
    let page = node.get("/metrics").1;
    page.lines().find_map(|line| line.strip_prefix(&format!("erastate_rpc_{name} "))).unwrap().parse().unwrap()
}

#[test]
fn calls_batches_and_long_replies_are_those_of_http() {
    let node = Node::start(with_receipts().0);
    let mut socket = Socket::open(&node);
    let batch = Value::from(vec![request("eth_getBlockByNumber", json!(["0x2", true])); 100]);
    assert_eq!(socket.send(batch.clone()), node.post(&batch.to_string()));
    socket.0.send(json!({ "jsonrpc": "2.0", "method": "eth_chainId" }).to_string().into()).unwrap();
    socket.0.send("no JSON".into()).unwrap();
    assert_error(&socket.next(), -32700, "");

    (0..50).for_each(|_| socket.0.send(request("eth_blockNumber", json!([])).to_string().into()).unwrap());
    (0..50).for_each(|_| assert_eq!(socket.next()["result"], "0x4"));
    assert!(socket.call("eth_call", json!(["0".repeat(300 << 10)]))["closed"].as_str().unwrap().contains("too large"));
}

#[test]
fn heads_come_in_order_through_a_reorg_until_the_caller_unsubscribes() {
    let (client, chain) = with_receipts();
    let node = Node::with_limits(client, |limits| limits.filters = 1);
    node.refuses("eth_subscribe", json!(["newHeads"]), -32601, "ws://");
    let (mut socket, mut other) = (Socket::open(&node), Socket::open(&node));
    assert_error(&socket.call("eth_subscribe", json!(["newPendingTransactions"])), -32601, "newHeads and logs");
    let id = socket.call("eth_subscribe", json!(["newHeads"]))["result"].clone();
    assert_error(&other.call("eth_subscribe", json!(["logs"])), -32005, "too many subscriptions");
    assert_error(&other.call("eth_unsubscribe", json!([id])), -32000, "not found");

    for blocks in [&chain.blocks[4..], &chain.side_fork] {
        import(&node.client, blocks);
        for block in blocks {
            let message = socket.next();
            assert_eq!(json!([message["method"], message["params"]["subscription"]]), json!(["eth_subscription", id]));
            let header: alloy_rpc_types_eth::Header =
                serde_json::from_value(message["params"]["result"].clone()).unwrap();
            assert_eq!((header.hash, &header.inner), (block.hash(), &block.header));
        }
    }
    assert_eq!(socket.call("eth_unsubscribe", json!([id]))["result"], true);
    eventually(|| metric(&node, "subscriptions") == 0);
    node.server.stop();
    assert_eq!(socket.next()["closed"], "the server is stopping");
}

#[test]
fn a_subscriber_that_does_not_read_is_dropped_and_holds_nothing() {
    let (client, chain) = with_receipts();
    let node = Node::with_limits(client, |limits| limits.idle_time = Duration::from_secs(2));
    let mut socket = Socket::open(&node);
    socket.send(Value::from(vec![request("eth_subscribe", json!(["logs"])); 1000]));
    assert_eq!(metric(&node, "subscriptions"), 1000);
    import(&node.client, &chain.blocks[4..]);
    eventually(|| {
        ["dropped_subscribers_total", "subscriptions", "memory_bytes"].map(|name| metric(&node, name)) == [1, 0, 0]
    });
}

#[test]
fn a_web_page_needs_its_origin_allowed() {
    let node = Node::with_config(with_receipts().0, Config::default().cors(["https://app.example"]));
    let opens = |origin: &str| Socket::from_page(&node, Some(origin)).is_some();
    assert_eq!(
        ["https://app.example", &node.server.url(), "https://other.example", "null"].map(opens),
        [true, true, false, false]
    );
}
