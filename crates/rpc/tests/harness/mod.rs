//! A server on a loopback port, and a caller for it.
#![allow(dead_code, reason = "each test target uses a part")]

use std::{
    env, io,
    path::{Path, PathBuf},
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use erastate_client::{COLUMNS, Client, Options, Pruning, Settings, block_file::BlockFile, genesis::ChainSpec};
use erastate_rpc::{Config, Limits, Server};
use erastate_testkit::generate::{self, Chain};
use serde_json::{Value, json};
use ureq::Agent;

pub(crate) struct Node {
    pub(crate) client: Arc<Client>,
    pub(crate) server: Server,
    pub(crate) agent: Agent,
}

impl Node {
    pub(crate) fn start(client: Client) -> Self {
        Self::with_config(client, Config::default())
    }

    pub(crate) fn with_limits(client: Client, adjust: impl FnOnce(&mut Limits)) -> Self {
        let mut limits = Limits::default();
        adjust(&mut limits);
        Self::with_config(client, Config::default().limits(limits))
    }

    pub(crate) fn with_config(client: Client, config: Config) -> Self {
        let client = Arc::new(client);
        let server = Server::start(client.clone(), config.listen(([127, 0, 0, 1], 0).into())).unwrap();
        let agent = Agent::config_builder().proxy(None).http_status_as_error(false).build().into();
        Self { client, server, agent }
    }

    /// The reply to a body, whatever its HTTP status.
    pub(crate) fn post(&self, body: &str) -> Value {
        serde_json::from_str(&self.send("application/json", body).1).unwrap()
    }

    /// The status and the text of the reply to a body.
    pub(crate) fn send(&self, content_type: &str, body: &str) -> (u16, String) {
        let mut reply = self.agent.post(self.server.url()).content_type(content_type).send(body).unwrap();
        (reply.status().as_u16(), io::read_to_string(reply.body_mut().as_reader()).unwrap())
    }

    /// The status and the text at a path.
    pub(crate) fn get(&self, path: &str) -> (u16, String) {
        let mut reply = self.agent.get(self.server.url() + path).call().unwrap();
        (reply.status().as_u16(), reply.body_mut().read_to_string().unwrap())
    }

    /// The whole reply to a call.
    pub(crate) fn reply(&self, method: &str, params: Value) -> Value {
        self.post(&request(method, params).to_string())
    }

    /// The result of a call that must succeed.
    #[track_caller]
    pub(crate) fn result(&self, method: &str, params: Value) -> Value {
        let reply = self.reply(method, params);
        assert!(reply.get("result").is_some(), "{method}: {reply}");
        reply["result"].clone()
    }

    /// Checks that a call fails with `code`, and with `words` in its message.
    #[track_caller]
    pub(crate) fn refuses(&self, method: &str, params: Value, code: i32, words: &str) {
        assert_error(&self.reply(method, params), code, words);
    }
}

pub(crate) fn request(method: &str, params: Value) -> Value {
    json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params })
}

#[track_caller]
pub(crate) fn assert_error(reply: &Value, code: i32, words: &str) {
    assert_eq!((&reply["jsonrpc"], &reply["error"]["code"]), (&json!("2.0"), &json!(code)), "{reply}");
    assert!(reply["error"]["message"].as_str().unwrap().contains(words), "{words:?} is not in {reply}");
}

/// A generated chain, and a client in memory that has imported all of it but its side fork.
pub(crate) fn generated(options: generate::Options, settings: Settings) -> (Client, Chain) {
    let chain = Chain::generate(&options).unwrap();
    let client = Client::init(erastate_kv::in_memory(COLUMNS), &chain.spec, settings, Options::default()).unwrap();
    for block in &chain.blocks {
        client.importer().unwrap().import(&alloy_rlp::encode(block.inner())).unwrap();
    }
    (client, chain)
}

pub(crate) fn fixture(name: &str) -> PathBuf {
    let folder = env::var_os("ERASTATE_FIXTURES").expect("ERASTATE_FIXTURES must name the folder of public test data");
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(folder).join(name)
}

/// A follower of an archive, with preimages and receipts, of a published chain. Its head is finalized.
pub(crate) fn published(chain: &str) -> Client {
    let spec = ChainSpec::from_file(fixture(&format!("chains/{chain}/genesis.json"))).unwrap();
    let settings =
        Settings::default().with_pruning(Pruning::Archive).with_reorg_depth(4).with_fat_db(true).with_receipts(true);
    let store = erastate_kv::in_memory(COLUMNS);
    let client = Client::init(store.clone(), &spec, settings, Options::default()).unwrap();
    for block in BlockFile::open(fixture(&format!("chains/{chain}/chain.rlp"))).unwrap() {
        client.importer().unwrap().import(&block.unwrap().rlp).unwrap();
    }
    client.importer().unwrap().set_finalized(client.head().hash()).unwrap();
    client.close().unwrap();
    Client::follow(store, Options::default()).unwrap()
}

/// Waits for what another thread is about to make true.
#[track_caller]
pub(crate) fn eventually(mut is_true: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !is_true() {
        assert!(Instant::now() < deadline, "it never became true");
        thread::sleep(Duration::from_millis(10));
    }
}
