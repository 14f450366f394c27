//! What an operator sees: following, faults, health, metrics, CORS, and starting and stopping.

use std::{net::TcpStream, sync::Arc};

use alloy_primitives::B256;
use erastate_client::{COLUMNS, Client, Options, Settings, column};
use erastate_kv::{DBTransaction, Store};
use erastate_rpc::{Config, Error, Server};
use erastate_testkit::generate::{self, Chain, token};
use serde_json::json;

use crate::{
    harness::{Node, eventually},
    small,
};

/// A store whose writer has imported a chain and closed it, and a server that follows it.
fn following() -> (Arc<dyn Store>, Node) {
    let (chain, store) = (Chain::generate(&generate::Options::default()).unwrap(), erastate_kv::in_memory(COLUMNS));
    let writer = Client::init(store.clone(), &chain.spec, Settings::default().with_reorg_depth(0), Options::default());
    let writer = writer.unwrap();
    for block in &chain.blocks {
        writer.importer().unwrap().import(&alloy_rlp::encode(block.inner())).unwrap();
    }
    writer.close().unwrap();
    (store.clone(), Node::start(Client::follow(store, Options::default().cache_bytes(0)).unwrap()))
}

/// Empties a column, and returns what would fill it again.
fn lose(store: &dyn Store, column: u32) -> DBTransaction {
    let (mut loss, mut repair) = (DBTransaction::new(), DBTransaction::new());
    for (key, value) in store.iter(column).map(Result::unwrap) {
        loss.delete(column, &key);
        repair.put_vec(column, &key, value);
    }
    store.write(loss).unwrap();
    repair
}

#[test]
fn a_fault_of_the_store_is_neither_null_nor_zero() {
    for (column, method, params) in [
        (column::BODIES, "eth_getBlockByNumber", json!(["0x3", false])),
        (column::CANONICAL, "eth_getUncleCountByBlockNumber", json!(["0x3"])),
        (column::PAGES, "eth_getStorageAt", json!([token::ADDRESS, B256::ZERO])),
        (erastate_state_db::columns::CODE, "eth_getCode", json!([token::ADDRESS])),
    ] {
        let (store, node) = following();
        lose(&*store, column);
        node.refuses(method, params, -32603, "");
    }
}

#[test]
fn health_fails_while_the_writer_cannot_be_followed() {
    let (store, node) = following();
    assert_eq!(node.get("/health").0, 200);
    let repair = lose(&*store, column::CHAIN);
    eventually(|| node.get("/health").0 == 503);
    assert!(node.get("/health").1.contains("cannot follow the writer"));
    store.write(repair).unwrap();
    eventually(|| node.get("/health").0 == 200);
}

#[test]
fn metrics_count_calls_by_the_methods_that_exist() {
    let (client, chain) = small();
    let node = Node::start(client);
    let value = |series: &str| -> f64 {
        let page = node.get("/metrics").1;
        let found = page.lines().find_map(|line| line.strip_prefix(&format!("erastate_{series} "))?.parse().ok());
        found.unwrap_or_else(|| panic!("{series} is not in {page}"))
    };
    let hits = value(r#"server_cache_hits_total{cache="account"}"#);
    for _ in 0..3 {
        node.result("eth_getBalance", json!([chain.holders[0]]));
    }
    node.refuses("eth_getBalance", json!([]), -32602, "");
    node.refuses("made_up", json!([]), -32601, "");

    assert_eq!([value("head_block"), value("commits_total")], [10.0; 2]);
    assert!(value("commit_seconds_total") > 0.0);
    assert_eq!(value(r#"rpc_request_seconds_count{method="eth_getBalance"}"#), 4.0);
    assert_eq!(value(r#"rpc_errors_total{method="eth_getBalance"}"#), 1.0);
    assert!(value(r#"server_cache_hits_total{cache="account"}"#) >= hits + 2.0);
    assert!(!node.get("/metrics").1.contains("made_up"));
}

#[test]
fn only_the_origins_that_were_named_may_call_from_a_browser() {
    const APP: &str = "https://app.example";
    for (origins, expected) in [
        (&[][..], None),
        (&["https://other.example"], None),
        (&["HTTPS://App.Example/"], Some(APP)),
        (&["*"], Some("*")),
    ] {
        let node = Node::with_config(small().0, Config::default().cors(origins.iter().copied()));
        let preflight = node.agent.options(node.server.url()).header("Access-Control-Request-Method", "POST");
        let call = node.agent.post(node.server.url()).content_type("application/json");
        for reply in [preflight.header("Origin", APP).call(), call.header("Origin", APP).send("{}")] {
            let reply = reply.unwrap();
            let allowed = reply.headers().get("Access-Control-Allow-Origin");
            assert_eq!(allowed.map(|origin| origin.to_str().unwrap()), expected, "{origins:?}");
        }
    }
}

#[test]
fn what_cannot_start_says_why() {
    let node = Node::start(small().0);
    let taken = Config::default().listen(node.server.local_addr());
    assert!(matches!(Server::start(node.client.clone(), taken.clone()), Err(Error::Listen { .. })));
    for origin in ["app.example", "https://app.example/page", "https://*.example", ""] {
        assert!(matches!(Server::start(node.client.clone(), taken.clone().cors([origin])), Err(Error::Origin(_))));
    }
}

#[test]
fn stopping_closes_idle_connections_and_lets_go_of_the_client() {
    let node = Node::start(small().0);
    let idle = TcpStream::connect(node.server.local_addr()).unwrap();
    node.result("eth_chainId", json!([]));
    node.server.stop();
    assert!(!matches!(idle.peek(&mut [0]), Ok(1..)));
    eventually(|| Arc::strong_count(&node.client) == 1);
}
