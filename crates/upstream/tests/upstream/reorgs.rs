//! Staying on the node's chain, and with its markers.

use std::sync::atomic::{AtomicBool, Ordering};

use erastate_client::Settings;
use erastate_evm::Fork;
use erastate_upstream::{Event, Upstream};

use crate::{
    chains::{Chains, assert_on, markers},
    hasty,
    mock::{Mock, Response},
    sync,
};

const ERAS: [Fork; 2] = [Fork::London, Fork::Shanghai];

#[test]
fn the_nodes_fork_wins_whatever_its_length() {
    for chains in ERAS.map(Chains::new) {
        let main = chains.main(10);
        for length in [1, 4, 9] {
            let (fork, client) = (chains.extend(&main[..=6], length, 1), chains.client(Settings::default(), &main));
            // The way back needs no block that the store lacks.
            for (chain, imported) in [(&fork, length as u64), (&main, 0)] {
                let stats = sync(&client, &Mock::honest(chain).url).report().stats;
                assert_eq!((stats.imported, stats.reorgs), (imported, 1));
                assert_on(&client, chain);
            }
        }
    }
}

#[test]
fn a_reorg_may_come_between_any_two_calls() {
    for chains in ERAS.map(Chains::new) {
        let main = chains.main(12);
        let forks = [2, 9, 11].map(|length| chains.extend(&main[..=3], length, 1));
        for (fork, turn) in forks.iter().flat_map(|fork| (0..24).map(move |turn| (fork, turn))) {
            let (client, next, mut calls) = (chains.empty_client(), fork.clone(), 0..);
            let mock = Mock::scripted(&main, move |node, request| {
                let mut reply = |call| {
                    if calls.next() == Some(turn) {
                        node.chain = next.clone();
                    }
                    node.reply(call)
                };
                Response::Json(match request.as_array() {
                    Some(batch) => batch.iter().map(reply).collect(),
                    None => reply(request),
                })
            });
            sync(&client, &mock.url).report();
            // After the last call for a block, the old chain is all that the node has told of.
            if turn <= 16 || client.head().hash() != main[12].hash() {
                assert_on(&client, fork);
            }
        }
    }
}

#[test]
fn a_node_that_is_behind_moves_nothing_back() {
    for chains in ERAS.map(Chains::new) {
        let (chain, client) = (chains.main(10), chains.client(Settings::default().with_reorg_depth(4), &[]));
        let mock = Mock::honest(&chain);
        mock.node().finalized = Some(8);
        sync(&client, &mock.url).report();
        for head in [9, 2, 0] {
            mock.node().chain.truncate(head + 1);
            mock.node().finalized = Some(0);
            assert_eq!(sync(&client, &mock.url).report().stats.reorgs, 0);
            assert_on(&client, &chain);
            assert_eq!(markers(&client), [8, 8]);
        }
    }
}

#[test]
fn a_reorg_that_is_too_deep_names_the_rewind_that_allows_it() {
    let chains = Chains::new(Fork::Paris);
    let (main, settings) = (chains.main(20), Settings::default().with_reorg_depth(3).with_history(12));
    for (base, length) in [(8, 15), (11, 2), (16, 4)] {
        let (fork, client) = (chains.extend(&main[..=base], length, 1), chains.client(settings, &main));
        let mock = Mock::honest(&fork);
        sync(&client, &mock.url).assert_failed(&[&format!("`erastate rewind --block {base}`")]);
        assert_on(&client, &main);
        client.importer().unwrap().rewind(base as u64).unwrap();
        sync(&client, &mock.url).report();
        assert_on(&client, &fork);
    }
    let client = chains.client(settings, &main);
    for (base, length) in [(7, 15), (0, 2)] {
        let mock = Mock::honest(&chains.extend(&main[..=base], length, 1));
        sync(&client, &mock.url).assert_failed(&["before block 8", "rewind", "new store"]);
    }
    let deepest = chains.extend(&main[..=17], 1, 1);
    sync(&client, &Mock::honest(&deepest).url).report();
    assert_on(&client, &deepest);
}

#[test]
fn a_store_that_began_with_a_snapshot_needs_none_of_the_blocks_that_it_lacks() {
    let chains = Chains::new(Fork::Frontier);
    let main = chains.main(280);
    let client = chains.restored_client(&main[270]);
    for (chain, head) in [(&main[..=5], 270), (&main[..=100], 270), (&main, 280)] {
        let mock = Mock::honest(chain);
        mock.node().finalized = Some(3);
        sync(&client, &mock.url).report();
        assert_eq!(client.head().hash(), main[head].hash());
    }
    for base in [5, 269] {
        sync(&client, &Mock::honest(&chains.extend(&main[..=base], 15, 1)).url).assert_failed(&["rewind", "block 270"]);
    }
    let fork = chains.extend(&main[..=270], 2, 1);
    sync(&client, &Mock::honest(&fork).url).report();
    assert_eq!(client.head().hash(), fork[272].hash());
}

#[test]
fn a_follower_keeps_to_the_nodes_head_and_markers() {
    let chains = Chains::new(Fork::Shanghai);
    let main = chains.main(12);
    let fork = chains.extend(&main[..=8], 2, 1);
    let steps = [(&main[..=5], [4, 2]), (&main[..=6], [6, 2]), (&main, [11, 7]), (&fork, [9, 7]), (&main, [12, 12])];
    let (client, mock, stop) = (chains.empty_client(), Mock::honest(&main[..1]), AtomicBool::new(false));
    let (mut remaining, mut expected, mut reorgs) = (steps.into_iter(), (&main[..1], [0, 0]), Vec::new());
    let report = Upstream::new(mock.url.parse().unwrap(), hasty()).follow(&client, &stop, |event| match event {
        Event::Block { block, .. } => assert!(markers(&client)[1] < block.number, "an import has finalized a block"),
        Event::Reorg { from, to, .. } => reorgs.push((from, to)),
        Event::Reached { .. } => {
            assert_on(&client, expected.0);
            assert_eq!(markers(&client), expected.1);
            let Some(step) = remaining.next() else { return stop.store(true, Ordering::Relaxed) };
            let mut node = mock.node();
            node.chain = step.0.to_vec();
            [node.safe, node.finalized] = step.1.map(|number| Some(number as usize));
            expected = step;
        }
        _ => {}
    });
    assert_eq!((report.unwrap().stats.reorgs, reorgs), (2, vec![(12, 9), (10, 12)]));
}
