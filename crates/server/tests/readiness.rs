//! `/ready` and `eth_syncing`, by what the chain's writer reports.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use erastate_chain::{COLUMNS, Chain, Genesis, Header, Options, SyncStatus, in_memory};
use erastate_server::{Config, MaxLag, Server};
use serde_json::{Value, json};

const HOUR: Duration = Duration::from_secs(3600);

/// The error of `/ready`, and the result of `eth_syncing`, at a block 0 with this time.
fn answers(
    made: SystemTime,
    head_age: Option<Duration>,
    report: impl FnOnce(&mut SyncStatus),
) -> (Option<String>, Value) {
    let timestamp = made.duration_since(UNIX_EPOCH).unwrap().as_secs();
    let genesis = Genesis::new(7, |state_root| Header { state_root, timestamp, ..Header::default() });
    let chain = Chain::init(in_memory(COLUMNS), genesis, [], Options::default()).unwrap();
    chain.report_sync(report).unwrap();
    let mut most = MaxLag::default();
    (most.time, most.head_age) = (HOUR, head_age);
    let server = Server::start(chain, Config::default().listen("127.0.0.1:0".parse().unwrap()).max_lag(most)).unwrap();

    let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).http_status_as_error(false).build().into();
    let read = |mut reply: ureq::http::Response<ureq::Body>| {
        (reply.status().as_u16(), serde_json::from_reader::<_, Value>(reply.body_mut().as_reader()).unwrap())
    };
    let (status, ready) = read(agent.get(server.url() + "/ready").call().unwrap());
    assert_eq!((status, ready["ready"] == true), if ready["error"].is_null() { (200, true) } else { (503, false) });
    assert_eq!(read(agent.get(server.url() + "/health").call().unwrap()).0, 200);
    let request = r#"{"jsonrpc":"2.0","id":1,"method":"eth_syncing"}"#;
    let syncing =
        read(agent.post(server.url()).content_type("application/json").send(request).unwrap()).1["result"].take();
    (ready["error"].as_str().map(str::to_owned), syncing)
}

#[track_caller]
fn assert_unready((error, syncing): (Option<String>, Value), words: &str, highest: Option<&str>) {
    assert!(error.as_ref().is_some_and(|error| error.contains(words)), "{error:?}");
    let behind = |highest| json!({ "startingBlock": "0x0", "currentBlock": "0x0", "highestBlock": highest });
    assert_eq!(syncing, highest.map_or(false.into(), behind));
}

#[test]
fn a_chain_is_ready_while_it_is_known_to_be_recent() {
    let (ready, time) = ((None, json!(false)), SystemTime::now());
    let now = Some(time);
    assert_eq!(answers(time, None, |_| ()), ready);
    assert_unready(answers(time - 2 * HOUR, None, |_| ()), "last known to be current", None);
    assert_eq!(answers(time - 2 * HOUR, None, |it| (it.level_at, it.source_head) = (now, Some(8))), ready);
    assert_unready(answers(time - 2 * HOUR, Some(HOUR), |it| it.level_at = now), "the head is", None);

    let long_ago = Some(SystemTime::now() - 2 * HOUR);
    assert_unready(
        answers(time - 3 * HOUR, None, |it| (it.level_at, it.source_head) = (long_ago, Some(1))),
        "current",
        Some("0x1"),
    );
    assert_unready(answers(time + HOUR, None, |it| it.level_at = long_ago), "current", None);
    assert_unready(answers(time, None, |it| it.source_head = Some(9)), "9 blocks behind", Some("0x9"));
    assert_unready(answers(time, None, |it| it.stopped = Some("a fork".into())), "stopped: a fork", None);
}
