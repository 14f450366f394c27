//! Several nodes, of which some answer and yet cannot be followed.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use erastate_client::Client;
use erastate_evm::Fork;
use erastate_upstream::{Controls, Event, Failover};
use serde_json::json;

use crate::{
    chains::{Chains, assert_on},
    hasty,
    mock::{Mock, error},
};

/// Follows until the head is block `last`, and says which nodes are then up, and which is followed.
fn follow(client: &Client, mocks: &[&Mock], last: u64, hold: &(dyn Fn() -> Option<String> + Sync)) -> Vec<[bool; 2]> {
    let (nodes, stop) =
        (Failover::new(mocks.iter().map(|mock| mock.url.parse().unwrap()), hasty()), AtomicBool::new(false));
    let mut at_the_end = Vec::new();
    let observe = |event: Event<'_>| {
        if matches!(event, Event::Reached { number, .. } if number == last) && !stop.swap(true, Relaxed) {
            at_the_end = nodes.nodes();
        }
    };
    nodes.follow(client, Controls::new(&stop).hold(hold), observe).unwrap();
    at_the_end.iter().map(|node| [node.head.is_some(), node.is_current]).collect()
}

#[test]
fn a_node_of_another_chain_or_with_no_whole_blocks_makes_way() {
    let chains = Chains::new(Fork::Paris);
    let (chain, client) = (chains.main(10), chains.empty_client());
    let foreign = Mock::editing(&chain, |params, reply| {
        if *params == json!([]) {
            reply["result"] = json!("0x99");
        }
    });
    let headers_only = Mock::editing(&chain, |params, reply| {
        if params[1] == true {
            *reply = error(&reply["id"], -32000, "something is wrong");
        }
    });
    let nodes = follow(&client, &[&foreign, &headers_only, &Mock::honest(&chain)], 10, &|| None);
    assert!(nodes[0] == [false; 2] && nodes[2][0], "{nodes:?}");
    assert_on(&client, &chain);
    let status = client.chain().sync_status();
    assert!(status.source_head == Some(10) && status.level_at.is_some() && status.stopped.is_none(), "{status:?}");
}

#[test]
fn nothing_is_imported_while_it_is_held() {
    let chains = Chains::new(Fork::Paris);
    let (chain, client, was_reported) = (chains.main(10), chains.empty_client(), AtomicBool::new(false));
    // It lasts until the chain has been told of it, and of the node's head.
    let hold = || {
        let status = client.chain().sync_status();
        if status.stopped.as_deref() == Some("no room")
            && status.source_head == Some(10)
            && !was_reported.swap(true, Relaxed)
        {
            assert_eq!(client.head().number, 0);
        }
        (!was_reported.load(Relaxed)).then(|| "no room".to_owned())
    };
    assert_eq!(follow(&client, &[&Mock::honest(&chain)], 10, &hold), [[true; 2]]);
    assert_on(&client, &chain);
    assert_eq!(client.chain().sync_status().stopped, None);
}

#[test]
fn a_node_that_is_stuck_does_not_hide_one_that_is_ahead() {
    let chains = Chains::new(Fork::Paris);
    let (chain, client, stop) = (chains.main(20), chains.empty_client(), AtomicBool::new(false));
    client.chain().report_sync(|status| status.stopped = Some("an earlier run's reason".into())).unwrap();
    let (stuck, ahead) = (
        Mock::honest(&chain[..=5]),
        Mock::editing(&chain, |params, reply| {
            if params[1] == true {
                *reply = error(&reply["id"], -32601, "no such method");
            }
        }),
    );
    let nodes = Failover::new([&ahead, &stuck].map(|mock| mock.url.parse().unwrap()), hasty());
    // No block is imported until both have told their heads.
    let hold = || nodes.nodes().iter().any(|node| node.head.is_none()).then(String::new);
    let observe = |event: Event<'_>| stop.store(matches!(event, Event::Reached { .. }), Relaxed);
    nodes.follow(&client, Controls::new(&stop).hold(&hold), observe).unwrap();
    let status = client.chain().sync_status();
    assert_eq!((client.head().number, status.source_head, status.level_at, status.stopped), (5, Some(20), None, None));
}
