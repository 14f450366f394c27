//! Outages, stalls and limits.

use std::{
    sync::atomic::{AtomicBool, Ordering},
    thread,
    time::Duration,
};

use erastate_evm::Fork;
use erastate_upstream::{Event, Upstream};
use serde_json::{Value, json};

use crate::{
    chains::{Chains, assert_on, markers},
    follow_to, hasty,
    mock::{Mock, Node, Response, error},
    sync, sync_with,
};

const HALF_A_REPLY: &str = "HTTP/1.1 200 OK\r\ncontent-length: 100\r\n\r\n{\"id\":1,";
const FOREVER: Duration = Duration::from_secs(3_600);

fn passing_faults() -> Vec<Response> {
    vec![
        Response::Http("500 Internal Server Error", String::new()),
        Response::Http("429 Too Many Requests", error(&json!(1), -32000, "slow down").to_string()),
        Response::Http("503 Service Unavailable", "<html>".into()),
        Response::Http("200 OK", "<html>".into()),
        Response::Http("200 OK\r\ncontent-encoding: gzip", "not gzip at all".into()),
        Response::Json(json!({})),
        Response::Json(error(&json!(1), -32603, "internal error")),
        Response::Json(error(&json!(1), -32005, "limit exceeded")),
        Response::Cut(""),
        Response::Cut("SSH-2.0\r\n"),
        Response::Cut(HALF_A_REPLY),
    ]
}

#[test]
fn a_node_that_fails_every_other_request_is_outlasted() {
    let chains = Chains::new(Fork::London);
    let chain = chains.main(12);
    for fault in passing_faults() {
        let (client, name) = (chains.empty_client(), format!("{fault:?}"));
        let mock = Mock::scripted(&chain, move |node, request| match node.requests.len() % 2 {
            0 => Response::Json(node.reply(request)),
            _ => fault.clone(),
        });
        mock.node().finalized = Some(3);
        let run = sync(&client, &mock.url);
        assert!(run.outcome.is_ok() && run.retries.len() >= 5, "{name}: {:?}", run.outcome);
        assert_on(&client, &chain);
        assert_eq!(markers(&client), [3, 3]);
    }
}

#[test]
fn retries_are_bounded_and_ever_further_apart() {
    let client = Chains::new(Fork::London).empty_client();
    for fault in passing_faults() {
        let mock = Mock::scripted(&[], move |_, _| fault.clone());
        let run = sync_with(&client, &mock.url, hasty().retries(4));
        run.assert_failed(&["eth_chainId", "gave up at attempt 5"]);
        assert_eq!((run.retries.len(), mock.node().requests.len()), (4, 5));
        for (retry, longest) in run.retries.iter().zip([100, 200, 400, 800].map(Duration::from_micros)) {
            assert!((longest / 2..=longest).contains(&retry.pause), "{retry:?}");
        }
    }
}

#[test]
fn a_lasting_refusal_is_not_retried() {
    let client = Chains::new(Fork::London).empty_client();
    let refusals = [
        (Response::Http("401 Unauthorized", "who are you?".into()), "HTTP 401 Unauthorized: who are you?"),
        (Response::Http("404 Not Found", String::new()), "HTTP 404"),
        (Response::Http("307 Temporary Redirect\r\nlocation: /elsewhere", String::new()), "HTTP 307"),
        (Response::Json(error(&json!(1), -32601, "no such method")), "error -32601: no such method"),
        (Response::Http("500 Oops", error(&json!(1), -32602, "bad tag").to_string()), "error -32602: bad tag"),
        (Response::Http("200 OK", " ".repeat(1_001)), "over 1000 bytes"),
    ];
    for (refusal, words) in refusals {
        let mock = Mock::scripted(&[], move |_, _| refusal.clone());
        sync_with(&client, &mock.url, hasty().max_reply_bytes(1_000)).assert_failed(&[words]);
        assert_eq!(mock.node().requests.len(), 1);
    }
}

#[test]
fn a_stalled_request_times_out() {
    let chains = Chains::new(Fork::Paris);
    let (chain, client) = (chains.main(3), chains.empty_client());
    let mock = Mock::scripted(&chain, |node, request| match node.requests.len() {
        1 => Response::Stall(""),
        2 => Response::Stall(HALF_A_REPLY),
        _ => Response::Json(node.reply(request)),
    });
    let run = sync_with(&client, &mock.url, hasty().timeout(Duration::from_millis(300)));
    assert!(run.retries[..2].iter().all(|retry| retry.reason.contains("timed out")), "{:?}", run.retries);
    assert_on(&client, &chain);
}

#[test]
fn stopping_does_not_wait_for_a_stalled_request() {
    let (client, stop) = (Chains::new(Fork::Paris).empty_client(), AtomicBool::new(false));
    let mock = Mock::scripted(&[], |_, _| Response::Stall(""));
    let upstream = Upstream::new(mock.url.parse().unwrap(), hasty().timeout(FOREVER));
    thread::scope(|scope| {
        let import = scope.spawn(|| upstream.sync(&client, &stop, |_| {}));
        while mock.node().requests.is_empty() {
            thread::sleep(Duration::from_millis(1));
        }
        stop.store(true, Ordering::Relaxed);
        assert!(import.join().unwrap().unwrap().stopped);
    });
}

#[test]
fn the_pause_that_a_node_asks_for_is_kept_unless_we_stop() {
    let (client, stop) = (Chains::new(Fork::Paris).empty_client(), AtomicBool::new(false));
    let mock = Mock::scripted(&[], |_, _| Response::Http("429 Too Many Requests\r\nretry-after: 100", String::new()));
    let report = Upstream::new(mock.url.parse().unwrap(), hasty()).follow(&client, &stop, |event| {
        assert!(matches!(event, Event::Retry(retry) if retry.pause == Duration::from_secs(100)));
        stop.store(true, Ordering::Relaxed);
    });
    assert!(report.unwrap().stopped);
    assert_eq!(mock.node().requests.len(), 1);
}

#[test]
fn a_follower_never_gives_up() {
    let chains = Chains::new(Fork::Paris);
    let (chain, client, stop) = (chains.main(3), chains.empty_client(), AtomicBool::new(false));
    let mock = Mock::scripted(&chain, |node, request| match node.requests.len() {
        ..=8 => Response::Cut(""),
        _ => Response::Json(node.reply(request)),
    });
    let report = Upstream::new(mock.url.parse().unwrap(), hasty().retries(1)).follow(&client, &stop, |event| {
        stop.store(matches!(event, Event::Reached { .. }), Ordering::Relaxed);
    });
    assert!(report.unwrap().stopped);
    assert_on(&client, &chain);
}

#[test]
fn a_follower_outlasts_one_refusal_of_any_request() {
    let chains = Chains::new(Fork::London);
    let chain = chains.main(2);
    let statuses = ["400 Bad Request", "401 Unauthorized", "403 Forbidden", "404 Not Found", "499 Closed", "302 Found"];
    let refusals = statuses.map(|status| Response::Http(status, String::new())).into_iter().chain([
        Response::Http("404 Not Found", json!({ "message": "no Route matched with those values" }).to_string()),
        Response::Json(error(&json!(1), -32601, "no such method")),
    ]);
    for (refusal, turn) in refusals.flat_map(|refusal| (1..=8).map(move |turn| (refusal.clone(), turn))) {
        let (client, name) = (chains.empty_client(), format!("{refusal:?} to request {turn}"));
        let mock = Mock::scripted(&chain, move |node, request| match node.requests.len() == turn {
            true => refusal.clone(),
            false => Response::Json(node.reply(request)),
        });
        mock.node().finalized = Some(1);
        assert!(follow_to(&client, &mock.url, 2).outcome.is_ok(), "{name}");
        assert!(mock.node().requests.len() > turn, "{name}");
        assert_eq!(markers(&client), [1, 1], "{name}");
    }
}

#[test]
fn a_follower_outlasts_a_gateways_errors_once_the_url_has_worked() {
    let chains = Chains::new(Fork::Paris);
    let chain = chains.main(3);
    for status in ["403 Forbidden", "404 Not Found", "499 Closed"] {
        let client = chains.empty_client();
        let mock = Mock::scripted(&chain, move |node, request| match node.requests.len() {
            5..15 => Response::Http(status, String::new()),
            _ => Response::Json(node.reply(request)),
        });
        assert_eq!(follow_to(&client, &mock.url, 3).retries.len(), 10);
        assert_on(&client, &chain);
    }
}

#[test]
fn a_follower_gives_up_on_a_wrong_url_and_on_revoked_credentials() {
    let chains = Chains::new(Fork::Paris);
    for (status, answered) in [("403 Forbidden", 0), ("404 Not Found", 0), ("401 Unauthorized", 3)] {
        let mock = Mock::scripted(&chains.main(1), move |node, request| match node.requests.len() > answered {
            true => Response::Http(status, String::new()),
            false => Response::Json(node.reply(request)),
        });
        let run = follow_to(&chains.empty_client(), &mock.url, 1);
        run.assert_failed(&[status]);
        assert_eq!(run.retries.len(), 6);
    }
}

#[test]
fn an_error_keeps_its_text_in_any_shape() {
    let client = Chains::new(Fork::Paris).empty_client();
    let shapes = [
        json!({ "jsonrpc": "2.0", "error": { "code": -32000, "message": "the cause" } }),
        json!({ "id": 1, "error": { "message": "the cause" } }),
        json!({ "id": 1, "error": "the cause" }),
        json!({ "code": -32007, "message": "the cause" }),
        json!({ "message": "the cause" }),
    ];
    for shape in shapes {
        let mock = Mock::scripted(&[], move |_, _| Response::Json(shape.clone()));
        sync_with(&client, &mock.url, hasty().retries(0)).assert_failed(&["the cause"]);
    }
}

#[test]
fn blocks_come_in_batches_that_fit_the_reply_limit() {
    let chains = Chains::new(Fork::Paris);
    let chain = chains.main(120);
    for (limit, most_requests) in [(64 << 20, 12), (40_000, 32)] {
        let (client, mock) = (chains.empty_client(), Mock::honest(&chain));
        assert!(sync_with(&client, &mock.url, hasty().max_reply_bytes(limit)).retries.is_empty());
        assert_on(&client, &chain);
        assert!(mock.node().requests.len() <= most_requests);
    }
}

#[test]
fn batches_shrink_to_what_the_node_takes() {
    let refusals: [fn(&Node, &[Value]) -> Response; 7] = [
        |_, _| Response::Json(error(&Value::Null, -32005, "too many calls")),
        |_, _| Response::Json(json!({ "error": "no batches" })),
        |_, _| Response::Http("413 Payload Too Large", String::new()),
        |_, _| Response::Http("500 Internal Server Error", String::new()),
        |_, _| Response::Cut(""),
        |_, calls| Response::Json(json!([error(&calls[0]["id"], -32600, "batch too large")])),
        |node, calls| Response::Json(json!([node.reply(&calls[0])])),
    ];
    let chains = Chains::new(Fork::Frontier);
    let chain = chains.main(30);
    for (refuse, limit) in refusals.into_iter().flat_map(|refuse| [(refuse, 0), (refuse, 5)]) {
        let client = chains.empty_client();
        let mock = Mock::scripted(&chain, move |node, request| match request.as_array() {
            Some(calls) if calls.len() > limit => refuse(node, calls),
            _ => Response::Json(node.reply(request)),
        });
        sync(&client, &mock.url).report();
        assert_on(&client, &chain);
        let sizes: Vec<_> = mock.node().requests.iter().filter_map(|seen| seen.json.as_array().map(Vec::len)).collect();
        let refused = sizes.iter().filter(|&&size| size > limit).count();
        assert!(refused <= 3 && (limit == 0 || sizes.contains(&4)), "{sizes:?}");
    }
}

#[test]
fn a_timeout_may_be_of_any_length() {
    let chains = Chains::new(Fork::London);
    let (client, chain) = (chains.empty_client(), chains.main(2));
    let mock = Mock::scripted(&chain, |node, request| Response::Json(node.reply(request)));
    sync_with(&client, &mock.url, hasty().timeout(Duration::MAX)).report();
    assert_on(&client, &chain);
}
