//! Nodes that have expired their old blocks.

use std::ops::Range;

use alloy_primitives::U64;
use erastate_client::Settings;
use erastate_evm::Fork;
use serde_json::Value;

use crate::{
    chains::{Block, Chains, assert_on},
    follow_to,
    mock::{Mock, error},
    sync,
};

/// An error's code and message, or `None` for `null`.
type Absence = Option<(i64, &'static str)>;

const ABSENCES: [Absence; 4] = [
    Some((4444, "pruned history unavailable")),
    Some((-32000, "old data not available due to pruning: requested block 0, history is available from block 9")),
    Some((-32001, "block not found")),
    None,
];

/// Replaces the reply to a call for one of `numbers`, and tells whether it did.
fn hide(numbers: &Range<u64>, absence: Absence, params: &Value, reply: &mut Value) -> bool {
    let number = params[0].as_str().and_then(|number| number.parse::<U64>().ok());
    let is_hidden = number.is_some_and(|number| numbers.contains(&number.to()));
    match absence {
        Some((code, message)) if is_hidden => *reply = error(&reply["id"], code, message),
        None if is_hidden => reply["result"] = Value::Null,
        _ => {}
    }
    is_hidden
}

fn without(chain: &[Block], expired: Range<u64>, absence: Absence) -> Mock {
    Mock::editing(chain, move |params, reply| {
        hide(&expired, absence, params, reply);
    })
}

#[test]
fn a_node_needs_only_the_blocks_after_our_head() {
    let chains = Chains::new(Fork::Paris);
    let chain = chains.main(12);
    for absence in ABSENCES {
        for (head, expired) in [(0, 0..1), (6, 0..4), (6, 0..6), (6, 0..7), (6, 1..7), (11, 0..12), (12, 0..12)] {
            let client = chains.client(Settings::default(), &chain[..=head]);
            let run = sync(&client, &without(&chain, expired, absence).url);
            assert_eq!(run.report().stats.imported, 12 - head as u64, "{absence:?}");
            // A node that does not say why it lacks a block may only be lagging, and is asked twice more.
            assert!(run.retries.len() <= if ABSENCES[..2].contains(&absence) { 0 } else { 2 }, "{absence:?}");
            assert_on(&client, &chain);
        }
    }
}

#[test]
fn a_store_from_a_snapshot_follows_a_node_that_begins_after_it() {
    let chains = Chains::new(Fork::Paris);
    let chain = chains.main(12);
    for absence in ABSENCES {
        let client = chains.restored_client(&chain[8]);
        follow_to(&client, &without(&chain, 0..9, absence).url, 12).report();
        assert_eq!(client.head().hash(), chain[12].hash());
    }
}

#[test]
fn a_reorg_reaches_back_to_the_last_expired_block() {
    let chains = Chains::new(Fork::Paris);
    let main = chains.main(12);
    let fork = chains.extend(&main[..=6], 8, 1);
    for absence in ABSENCES {
        let client = chains.client(Settings::default(), &main);
        sync(&client, &without(&fork, 0..7, absence).url).report();
        assert_on(&client, &fork);

        let client = chains.client(Settings::default().with_reorg_depth(2).with_history(12), &main);
        sync(&client, &without(&fork, 0..7, absence).url).assert_failed(&["`erastate rewind --block 6`"]);
    }
}

#[test]
fn another_chain_is_refused_without_its_genesis() {
    let chains = Chains::new(Fork::London);
    let (ours, other) = (chains.main(8), Chains::new(Fork::Berlin).main(12));
    for absence in ABSENCES {
        for (head, their_head, oldest) in [(0, 12, 1), (8, 12, 1), (8, 12, 5), (8, 12, 9), (8, 6, 3), (8, 0, 1)] {
            let client = chains.client(Settings::default(), &ours[..=head]);
            sync(&client, &without(&other[..=their_head], 0..oldest, absence).url).assert_failed(&["another chain"]);
            assert_on(&client, &ours[..=head]);
        }
    }
}

#[test]
fn a_node_that_has_expired_the_next_block_says_which_are_lacking() {
    let chains = Chains::new(Fork::Paris);
    let chain = chains.main(12);
    for absence in ABSENCES {
        for (head, expired) in [(0, 0..5), (0, 1..5), (3, 0..5), (3, 1..12), (10, 0..12)] {
            let words = [format!("expired its history before block {}", expired.end), format!("block {};", head + 1)];
            let (client, mock) =
                (chains.client(Settings::default(), &chain[..=head]), without(&chain, expired, absence));
            sync(&client, &mock.url).assert_failed(&[&words[0], &words[1]]);
            follow_to(&client, &mock.url, 12).assert_failed(&[&words[0], &words[1]]);
            assert_on(&client, &chain[..=head]);
        }
    }
}

#[test]
fn a_node_that_lags_is_not_taken_for_one_that_has_expired_blocks() {
    let chains = Chains::new(Fork::Paris);
    let chain = chains.main(12);
    for expired in [0..0, 0..3] {
        let (client, mut left) = (chains.client(Settings::default(), &chain[..=6]), 5);
        let mock = Mock::editing(&chain, move |params, reply| {
            hide(&expired, None, params, reply);
            if left > 0 && hide(&(5..13), None, params, reply) {
                left -= 1;
            }
        });
        let run = sync(&client, &mock.url);
        assert!(run.retries.iter().all(|retry| retry.reason.contains("no such block")), "{:?}", run.retries);
        assert_on(&client, &chain);
    }
}

#[test]
fn a_rate_limit_does_not_skip_the_check_of_the_genesis() {
    let (client, mut left) = (Chains::new(Fork::London).empty_client(), 0..4);
    let mock = Mock::editing(&Chains::new(Fork::Berlin).main(3), move |params, reply| {
        if params[0] == "0x0" && left.next().is_some() {
            *reply = error(&reply["id"], -32007, "request limit reached");
        }
    });
    let run = sync(&client, &mock.url);
    run.assert_failed(&["its genesis is"]);
    assert_eq!(run.retries.len(), 4);
}
