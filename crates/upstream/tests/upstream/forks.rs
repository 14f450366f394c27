//! A node whose `eth_config` has other forks than the store.

use std::sync::atomic::AtomicBool;

use alloy_primitives::{B256, U64};
use erastate_client::{
    Activation, BlobSchedule, BlockId, COLUMNS, ChainRules, Client, Fork, Options, Settings, genesis::ChainSpec,
};
use erastate_testkit::generate::{self, Chain};
use erastate_upstream::{Error, Event, Upstream};
use serde_json::{Value, json};

use crate::{
    chains::{Block, assert_on, markers},
    hasty,
    mock::{Mock, Response, error},
    sync,
};

/// The fork's first block, and its time.
const FIRST: usize = 6;
const TIME: u64 = 72;

/// A chain of ten blocks that takes a fork, and the `eth_config` of a node at each of them.
struct Scene {
    spec: ChainSpec,
    blocks: Vec<Block>,
    configs: Vec<Value>,
}

impl Scene {
    fn new(fork: Fork) -> Self {
        let Chain { spec, blocks, .. } =
            Chain::generate(&generate::Options::default().fork(fork, FIRST as u64)).unwrap();
        let mut scene = Self { spec, blocks: Vec::new(), configs: Vec::new() };
        let node = scene.client(scene.spec.rules.clone());
        let genesis = node.block(BlockId::Number(0)).unwrap();
        for block in [genesis].into_iter().chain(blocks) {
            node.importer().unwrap().import(&alloy_rlp::encode(block.inner())).unwrap();
            scene.configs.push(json!(node.fork_configs().unwrap()));
            scene.blocks.push(block);
        }
        scene
    }

    fn client(&self, rules: ChainRules) -> Client {
        let spec = ChainSpec::new(rules, self.spec.header.clone(), self.spec.alloc.to_vec().unwrap());
        Client::init(erastate_kv::in_memory(COLUMNS), &spec, Settings::default(), Options::default()).unwrap()
    }

    /// The chain's rules, with the forks from `fork` on left out.
    fn before(&self, fork: Fork) -> ChainRules {
        let london = ChainRules::new(self.spec.rules.chain_id()).with_forks_through(Fork::London);
        let earlier =
            Fork::ALL.iter().filter(|&&it| it.is_timed() && it < fork && self.spec.rules.start_of(it).is_some());
        earlier.fold(london, |rules, &it| rules.with_fork(it, 0)).with_terminal_total_difficulty(Default::default())
    }

    /// A node with the first `length` blocks. `edit` sees each of its replies, with the call's method.
    fn node(&self, length: usize, mut edit: impl FnMut(&str, &mut Value) + Send + 'static) -> Mock {
        let (configs, chain_id) = (self.configs.clone(), U64::from(self.spec.rules.chain_id()));
        Mock::scripted(&self.blocks[..length], move |node, request| {
            let result = |result: Value| json!({ "jsonrpc": "2.0", "id": request["id"], "result": result });
            let method = request["method"].as_str().unwrap_or("batch");
            let mut reply = match method {
                "eth_config" => result(configs[node.chain.len() - 1].clone()),
                "eth_chainId" => result(json!(chain_id)),
                _ => node.reply(request),
            };
            edit(method, &mut reply);
            Response::Json(reply)
        })
    }
}

/// Osaka changes no header, so the blocks after it are valid under Prague too.
#[test]
fn the_follower_warns_ahead_stops_at_the_fork_and_goes_on_once_it_is_added() {
    for fork in [Fork::Osaka, Fork::Amsterdam] {
        let scene = Scene::new(fork);
        let (client, mock, mut warnings) = (scene.client(scene.before(fork)), scene.node(3, |_, _| ()), Vec::new());
        let outcome =
            Upstream::new(mock.url.parse().unwrap(), hasty()).follow(&client, &AtomicBool::new(false), |event| {
                match event {
                    Event::OtherForks(mismatch) => warnings.push((client.head().number, mismatch.to_string())),
                    Event::Reached { number, .. } => {
                        let mut node = mock.node();
                        (node.chain, node.finalized) =
                            (scene.blocks[..number as usize + 3].to_vec(), Some(number as usize + 2));
                    }
                    _ => {}
                }
            });
        assert!(matches!(outcome, Err(Error::OtherForks { number: 6, .. })), "{outcome:?}");
        assert!(
            matches!(&warnings[..], [(0, text)] if text.contains("time 72") && text.contains("`erastate init")),
            "{warnings:?}"
        );
        assert_on(&client, &scene.blocks[..FIRST]);
        assert_eq!(markers(&client), [5, 5]);

        client.importer().unwrap().set_rules(scene.spec.rules.clone()).unwrap();
        mock.node().chain = scene.blocks.clone();
        sync(&client, &mock.url).report();
        assert_on(&client, &scene.blocks);
    }
}

#[test]
fn a_node_that_is_past_the_fork_or_tells_of_it_only_then_is_followed_up_to_it() {
    let scene = Scene::new(Fork::Osaka);
    let client = scene.client(scene.before(Fork::Osaka));
    sync(&client, &scene.node(11, |_, _| ()).url).assert_failed(&["stopped before block 6", "time 72"]);
    assert_on(&client, &scene.blocks[..FIRST]);

    // Its head moves past the fork between the first answer and the question for the head.
    let (client, mut silent) =
        (scene.client(scene.before(Fork::Osaka)), Some(json!({ "current": scene.configs[0]["current"] })));
    let mock = scene.node(11, move |method, reply| {
        if let Some(config) = silent.take_if(|_| method == "eth_config") {
            reply["result"] = config;
        }
    });
    sync(&client, &mock.url).assert_failed(&["stopped before block 6"]);
    assert_on(&client, &scene.blocks[..FIRST]);
}

#[test]
fn nothing_is_imported_if_the_fork_id_shows_an_earlier_fork_whose_time_is_not_told() {
    let scene = Scene::new(Fork::Osaka);
    let client = scene.client(scene.before(Fork::Osaka));
    let rules = scene.spec.rules.clone().with_fork(Fork::Bpo1, 96);
    let later = json!({ "activationTime": 96, "forkId": alloy_primitives::Bytes::from(rules.fork_hash(client.genesis_hash(), 0, 96).0) });
    let mock = scene.node(11, move |method, reply| {
        if method == "eth_config" {
            reply["result"] = json!({ "current": later });
        }
    });
    sync(&client, &mock.url).assert_failed(&["stopped before block 1", "time 96", "before that too"]);
    assert_eq!(client.head().number, 0);
}

#[test]
fn a_fork_at_another_time_or_with_other_rules_stops_the_import_too() {
    let scene = Scene::new(Fork::Osaka);
    let (prague, blobs) = (scene.before(Fork::Osaka), BlobSchedule::new(1, 2, 3));
    for (rules, length, head, words) in [
        (prague.clone().with_fork(Fork::Osaka, 96), 11, 5, "the store lacks"),
        (prague.clone().with_fork(Fork::Osaka, 36), 6, 2, "does not announce"),
        (prague.clone().with_fork(Fork::Osaka, TIME).with_blob_schedule(Fork::Osaka, blobs), 11, 5, "blob schedule"),
        (prague.with_blob_change(TIME, BlobSchedule::new(6, 9, 5_007_716)), 11, 5, "precompiles"),
    ] {
        let client = scene.client(rules);
        sync(&client, &scene.node(length, |_, _| ()).url).assert_failed(&[words]);
        assert_eq!(client.head().number, head, "{words}");
    }
}

#[test]
fn an_unknown_fork_stops_the_import_though_its_headers_cannot_be_hashed() {
    let scene = Scene::new(Fork::Osaka);
    let client = scene.client(scene.before(Fork::Osaka).with_unknown_fork("bogotaTime", Activation::Time(TIME)));
    let mock = scene.node(11, |method, reply| {
        let time = reply["result"]["timestamp"].as_str().map(|time| time.parse::<U64>().unwrap().to::<u64>());
        if method == "eth_getBlockByNumber" && time >= Some(TIME) {
            reply["result"]["hash"] = json!(B256::repeat_byte(7));
        }
    });
    mock.node().safe = Some(9);
    let run = sync(&client, &mock.url);
    run.assert_failed(&["block 6", "bogotaTime", "newer erastate"]);
    assert!(run.retries.is_empty());
    assert_on(&client, &scene.blocks[..FIRST]);
}

#[test]
fn a_node_without_the_method_is_no_error_however_it_says_so() {
    let scene = Scene::new(Fork::Amsterdam);
    let refusals = [(-32601, "no such method"), (-32000, "method is not whitelisted"), (-32603, "internal error")];
    let replies = refusals.map(|(code, message)| error(&json!(0), code, message));
    for mut refusal in replies.into_iter().chain([json!({ "result": null }), json!({ "result": "?" })]) {
        let (client, is_outage) = (scene.client(scene.spec.rules.clone()), refusal["error"]["code"] == -32603);
        let mock = scene.node(11, move |method, reply| {
            if method == "eth_config" {
                (refusal["id"], refusal["jsonrpc"]) = (reply["id"].take(), json!("2.0"));
                *reply = refusal.clone();
            }
        });
        let run = sync(&client, &mock.url);
        assert!(run.outcome.is_ok() && run.retries.is_empty() != is_outage, "{:?}", run.outcome);
        assert!(mock.node().requests.iter().any(|request| request.json["method"] == "eth_config"));
        assert_on(&client, &scene.blocks);
    }
}

#[test]
fn neither_an_outage_of_the_method_nor_a_field_of_a_new_shape_hides_a_fork() {
    let scene = Scene::new(Fork::Osaka);
    for outage in [0, 3, 5] {
        let (client, mut asked) = (scene.client(scene.before(Fork::Osaka)), 0);
        let mock = scene.node(11, move |method, reply| {
            asked += u32::from(method == "eth_config");
            match method {
                "eth_config" if asked <= outage => *reply = error(&reply["id"], -32603, "upstream is down"),
                "eth_config" => reply["result"]["current"]["blobSchedule"] = json!({ "columns": 7 }),
                _ => {}
            }
        });
        sync(&client, &mock.url).assert_failed(&["stopped before block 6"]);
    }
}

#[test]
fn a_store_that_has_run_past_the_fork_is_told_where_to_rewind_to() {
    let scene = Scene::new(Fork::Osaka);
    let client = scene.client(scene.before(Fork::Osaka));
    for block in &scene.blocks[1..8] {
        client.importer().unwrap().import(&alloy_rlp::encode(block.inner())).unwrap();
    }
    sync(&client, &scene.node(11, |_, _| ()).url).assert_failed(&["other rules", "rewind --block 5", "time 72"]);
}
