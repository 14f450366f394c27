//! Rate limits, and the pauses that nodes ask for.

use std::{
    sync::atomic::{AtomicBool, Ordering},
    time::Duration,
};

use erastate_evm::Fork;
use erastate_upstream::{Event, Upstream};
use serde_json::{Value, json};

use crate::{
    chains::{Chains, assert_on},
    hasty,
    mock::{Mock, Response, error},
    sync,
};

fn limit(id: &Value) -> Value {
    error(id, -32007, "15/second request limit reached")
}

/// The ways in which providers limit a batch.
const LIMITS: [fn(&[Value]) -> Response; 7] = [
    |_| Response::Json(limit(&Value::Null)),
    |_| Response::Json(json!([limit(&Value::Null)])),
    |_| Response::Json(json!({ "error": { "code": -32005, "message": "limit exceeded" } })),
    |calls| Response::Json(calls.iter().map(|call| limit(&call["id"])).collect()),
    |calls| Response::Json(json!([limit(&calls[1]["id"])])),
    |_| Response::Http("429 Too Many Requests", String::new()),
    |_| Response::Http("403 Forbidden", "rate limit exceeded".into()),
];

#[test]
fn a_rate_limit_brings_a_pause_and_batches_go_on() {
    let chains = Chains::new(Fork::Paris);
    let chain = chains.main(56);
    // Batches of 8, 16 and 32 bring the chain. A long limit shrinks them for a moment.
    for (refuse, (limited, most_answered)) in LIMITS.into_iter().flat_map(|it| [(it, (3, 3)), (it, (5, 5))]) {
        let (client, mut left) = (chains.empty_client(), 0..limited);
        let mock = Mock::scripted(&chain, move |node, request| match request.as_array() {
            Some(calls) if left.next().is_some() => refuse(calls),
            _ => Response::Json(node.reply(request)),
        });
        let run = sync(&client, &mock.url);
        assert_on(&client, &chain);
        assert_eq!(run.retries.len(), limited);
        assert!(run.retries.iter().all(|retry| retry.reason.contains("limit") || retry.reason.contains("429")));
        let is_download = |json: &Value| json.is_array() || json["params"][1] == true;
        assert!(mock.node().requests.iter().filter(|seen| is_download(&seen.json)).count() <= limited + most_answered);
    }
}

#[test]
fn a_batch_that_is_larger_than_the_rate_limit_shrinks() {
    let chains = Chains::new(Fork::Paris);
    let chain = chains.main(20);
    for refuse in LIMITS {
        let client = chains.empty_client();
        let mock = Mock::scripted(&chain, move |node, request| match request.as_array() {
            Some(calls) if calls.len() > 3 => refuse(calls),
            _ => Response::Json(node.reply(request)),
        });
        sync(&client, &mock.url).report();
        assert_on(&client, &chain);
    }
}

#[test]
fn batches_grow_again_after_an_outage() {
    let chains = Chains::new(Fork::Paris);
    let (chain, client) = (chains.main(31), chains.empty_client());
    let mock = Mock::scripted(&chain, |node, request| match node.requests.len() {
        9..=12 => Response::Http("503 Service Unavailable", String::new()),
        _ => Response::Json(node.reply(request)),
    });
    sync(&client, &mock.url).report();
    assert_on(&client, &chain);
    assert_eq!(mock.node().requests.last().unwrap().json.as_array().map(Vec::len), Some(16));
}

#[test]
fn a_pause_is_kept_however_it_is_asked_for() {
    let with_data = |data| json!({ "id": 1, "error": { "code": -32005, "message": "rate exceeded", "data": data } });
    let (nested, flat) = (json!({ "rate": { "backoff_seconds": 30 } }), json!({ "backoff_seconds": 1.5 }));
    let http = |status| Response::Http(status, String::new());
    let cases = [
        (http("429 X\r\ndate: Sun, 06 Nov 1994 08:49:37 GMT\r\nretry-after: Sun, 06 Nov 1994 08:50:37 GMT"), 60.0),
        (http("503 X\r\ndate: Sun, 06 Nov 1994 08:49:37 GMT\r\nretry-after: Sun Nov  6 08:49:47 1994"), 10.0),
        (http("429 X\r\nretry-after: Fri, 31 Dec 9999 23:59:59 GMT"), 120.0),
        (http("429 X\r\nretry-after: Sun, 06 Nov 1994 08:49:37 GMT"), 0.0),
        (http("429 X\r\nretry-after: 99999999999999999999999"), 120.0),
        (http("429 X\r\nretry-after: -5"), 0.0),
        (http("429 X\r\nretry-after: soon"), 0.0),
        (Response::Http("200 OK\r\nretry-after: 7", limit(&json!(1)).to_string()), 7.0),
        (Response::Http("429 X", with_data(nested.clone()).to_string()), 30.0),
        (Response::Json(with_data(nested)), 30.0),
        (Response::Json(with_data(flat)), 1.5),
        (Response::Json(with_data(json!({ "backoff_seconds": 1e300 }))), 120.0),
        (Response::Json(with_data(json!("text"))), 0.0),
    ];
    let chains = Chains::new(Fork::Paris);
    let chain = chains.main(3);
    // The first request is a single call, and the ninth a batch.
    for ((response, seconds), turn) in cases.into_iter().flat_map(|case| [(case.clone(), 1), (case, 9)]) {
        let (stop, name, mut pause) = (AtomicBool::new(false), format!("{response:?} to request {turn}"), None);
        let mock = Mock::scripted(&chain, move |node, request| match node.requests.len() == turn {
            true => response.clone(),
            false => Response::Json(node.reply(request)),
        });
        let upstream = Upstream::new(mock.url.parse().unwrap(), hasty().first_pause(Duration::ZERO));
        let outcome = upstream.sync(&chains.empty_client(), &stop, |event| {
            if let Event::Retry(retry) = event {
                pause = Some(retry.pause);
                stop.store(true, Ordering::Relaxed);
            }
        });
        assert_eq!((pause, outcome.is_ok()), (Some(Duration::from_secs_f64(seconds)), true), "{name}");
    }
}
