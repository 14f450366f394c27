//! The safe and finalized markers.

use erastate_client::Settings;
use erastate_evm::Fork;
use serde_json::json;

use crate::{
    chains::{Chains, assert_on, markers},
    mock::{Mock, Response, error},
    sync,
};

#[test]
fn a_load_balancer_never_lowers_a_marker() {
    let chains = Chains::new(Fork::Paris);
    let chain = chains.main(20);
    let (client, mock) = (chains.empty_client(), Mock::honest(&chain));
    // The node's head, its markers, and ours afterwards. Each sync starts anew, as after a restart.
    let steps = [
        (16, [12, 10], [12, 10]),
        (16, [4, 2], [12, 10]),
        (18, [11, 9], [12, 10]),
        (17, [14, 9], [14, 10]),
        (20, [13, 11], [14, 11]),
        (20, [0, 0], [14, 11]),
    ];
    for (head, [safe, finalized], expected) in steps {
        let mut node = mock.node();
        (node.chain, node.safe, node.finalized) = (chain[..=head].to_vec(), Some(safe), Some(finalized));
        drop(node);
        sync(&client, &mock.url).report();
        assert_eq!(markers(&client), expected);
    }
}

#[test]
fn a_reorg_or_a_rewind_lowers_the_markers() {
    let chains = Chains::new(Fork::Paris);
    let main = chains.main(10);
    let (client, mock) = (chains.client(Settings::default(), &main), Mock::honest(&chains.extend(&main[..=7], 4, 1)));
    client.importer().unwrap().set_finalized(main[9].hash()).unwrap();
    mock.node().finalized = Some(5);
    sync(&client, &mock.url).report();
    assert_eq!(markers(&client), [7, 7]);
    client.importer().unwrap().rewind(3).unwrap();
    sync(&client, &mock.url).report();
    assert_eq!(markers(&client), [5, 5]);
}

#[test]
fn a_node_without_markers_leaves_ours_alone() {
    let chains = Chains::new(Fork::London);
    let chain = chains.main(4);
    let errors = [
        (-32000, "safe block not found"),
        (-32000, "'finalized' tag not supported on pre-merge network"),
        (-32000, "no such block"),
        (-32001, "block not found: finalized"),
        (-32602, "invalid argument 0: hex string without 0x prefix"),
        (-39001, "Unknown block"),
        (4444, "pruned history unavailable"),
    ];
    for (failure, unset) in [(None, None), (None, Some(0))].into_iter().chain(errors.map(|error| (Some(error), None))) {
        let client = chains.client(Settings::default(), &chain[..=2]);
        client.importer().unwrap().set_safe(chain[1].hash()).unwrap();
        let mock = Mock::editing(&chain, move |params, reply| {
            if let Some((code, message)) = failure.filter(|_| params[0] == "safe" || params[0] == "finalized") {
                *reply = error(&json!(1), code, message);
            }
        });
        mock.node().safe = unset;
        assert!(sync(&client, &mock.url).retries.is_empty(), "{failure:?}");
        assert_on(&client, &chain);
        assert_eq!(markers(&client), [1, 0]);
    }
}

#[test]
fn a_transient_error_is_not_read_as_no_marker() {
    let chains = Chains::new(Fork::Paris);
    let chain = chains.main(4);
    let errors = [
        (-32007, "100/second request limit reached - reduce calls per second"),
        (-32012, "credits limited to 6000/sec"),
        (-32016, "Your IP has exceeded its rate limit"),
        (-32002, "request timed out"),
        (-32017, "Unable to rent an instance of the module"),
        (-32000, "context deadline exceeded"),
        (-32000, "timeout: finalized block not found in time"),
        (-32000, "upstream not found"),
        (-32001, "Unable to complete request at this time."),
        (-32600, "too many requests"),
        (-32099, "words that nobody has seen"),
    ];
    let responses = errors.map(|(code, message)| Response::Json(error(&json!(1), code, message))).into_iter().chain([
        Response::Json(json!({ "id": 1, "message": "API rate limit exceeded" })),
        Response::Http("403 Forbidden", "request blocked: invalid origin".into()),
        Response::Http("404 Not Found", "<p style=\"display: block\">Not Found</p>".into()),
        Response::Http("400 Bad Request", String::new()),
    ]);
    for (response, failures) in responses.flat_map(|response| [(response.clone(), 1), (response, usize::MAX)]) {
        let (client, name, mut left) = (chains.empty_client(), format!("{response:?}"), 0..failures);
        let mock = Mock::scripted(&chain, move |node, request| {
            match request["params"][0] == "finalized" && left.next().is_some() {
                true => response.clone(),
                false => Response::Json(node.reply(request)),
            }
        });
        mock.node().finalized = Some(2);
        let run = sync(&client, &mock.url);
        match failures {
            1 => assert_eq!(markers(&client), [2, 2], "{name}"),
            _ => run.assert_failed(&["finalized", "gave up"]),
        }
    }
}
