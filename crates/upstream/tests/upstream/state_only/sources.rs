//! Finding a source of changes, and following it through reorgs.

use std::sync::atomic::{AtomicBool, Ordering};

use erastate_chain::{
    AccountInfo, BlockId, COLUMNS, Chain, Header, Name, WaitingStore, in_memory,
    snapshot::{Anchor, Join},
};
use erastate_upstream::{Error, Event, Upstream};

use super::{
    assert_on,
    model::{Era, extend, genesis},
    store, sync,
};
use crate::{
    chains::CHAIN_ID,
    hasty,
    mock::error,
    simulated::{self, Block, node::*},
};

#[test]
fn each_source_is_followed_through_reorgs_with_its_markers() {
    let others = [Era::ProofOfWork, Era::Prague, Era::Amsterdam, Era::OpStack];
    let cases = SOURCES[1..].iter().flat_map(|&source| others.map(|era| (source, era)));
    for (seed, (source, era)) in (0..).step_by(10).zip(cases.chain([(ACCESS_LIST, Era::Amsterdam)])) {
        println!("{source}, {era:?}, seed {seed}");
        let needs_balances = source != OUTCOME && matches!(era, Era::ProofOfWork | Era::OpStack);
        let first = extend(&genesis(), 60, era, seed);
        let (store, node) =
            (store(&first), Node::new(&first, &[&[source], if needs_balances { &REWARDS } else { &[] }]));
        let run = sync(&store, &node);
        let transactions = first.iter().map(|block| block.transactions.len() as u64).sum();
        assert_eq!((run.report().stats.imported, run.report().stats.transactions), (60, transactions));
        assert_eq!((run.sources, run.retries), (vec![(source, 1)], 0));
        assert_on(&store, &first);

        // A shorter fork, a longer one, and the first chain again.
        let forks = [extend(&first[..50], 4, era, seed + 1), extend(&first[..45], 25, era, seed + 2), first];
        for (marker, chain) in (20..).zip(forks) {
            let mut scene = node.scene();
            (scene.chain, scene.safe, scene.finalized) = (chain.clone(), Some(marker + 5), Some(marker));
            drop(scene);
            assert_eq!(sync(&store, &node).report().stats.reorgs, 1);
            assert_on(&store, &chain);
            let markers = [BlockId::Safe, BlockId::Finalized].map(|id| store.header(id).unwrap().number);
            assert_eq!(markers, [marker + 5, marker]);
        }
        node.assert_modest();
    }
}

#[test]
fn the_best_source_is_taken_and_no_worse_one_is_asked() {
    let chain = extend(&genesis(), 30, Era::Amsterdam, 1);
    for (rank, best) in SOURCES.into_iter().enumerate() {
        let node = Node::new(&chain, &[&SOURCES[rank..]]);
        assert_eq!(sync(&store(&chain), &node).sources, [(best, 1)]);
        let expected = Vec::from_iter((0..5).map(|other| [1, 30, 0][(other.cmp(&rank) as i8 + 1) as usize]));
        assert_eq!(SOURCES.map(|source| node.calls_of(source)), expected[..]);
    }
}

#[test]
fn access_lists_take_over_at_their_fork() {
    let chain = extend(&extend(&genesis(), 20, Era::Prague, 1), 20, Era::Amsterdam, 2);
    let (store, node) = (store(&chain), Node::new(&chain, &[&[ACCESS_LIST, PRESTATE]]));
    assert_eq!(sync(&store, &node).sources, [(PRESTATE, 1), (ACCESS_LIST, 21)]);
    assert_eq!([PRESTATE, ACCESS_LIST].map(|source| node.calls_of(source)), [20, 20]);
    assert_on(&store, &chain);
}

#[test]
fn a_source_that_stops_answering_gives_way_to_the_next() {
    let chain = extend(&genesis(), 30, Era::Amsterdam, 1);
    let errors = [
        (-32601, "Method not found"),
        (-32000, "this method is not on the whitelist"),
        (4444, "Pruned history unavailable"),
        (-32001, "Resource not found"),
        (-32000, "something that no list has"),
    ];
    for (code, message) in errors {
        let (store, node) = (store(&chain), Node::new(&chain, &[&[ACCESS_LIST, STATE_DIFF]]));
        node.edit(move |method, number, reply| {
            if method == ACCESS_LIST && number >= Some(4) {
                *reply = error(&reply["id"], code, message);
            }
        });
        let run = sync(&store, &node);
        assert_eq!(run.sources, [(ACCESS_LIST, 1), (STATE_DIFF, 4)], "{message}: {:?}", run.outcome);
        assert_on(&store, &chain);
    }
}

#[test]
fn a_source_is_kept_through_a_short_outage_and_any_rate_limit() {
    let chain = extend(&genesis(), 2, Era::Prague, 1);
    for (mut failures, code, message) in [(2, -32603, "internal error"), (6, 429, "too many requests")] {
        let (node, expected) = (Node::new(&chain, &[&[OUTCOME, STATE_DIFF]]), failures);
        node.edit(move |method, number, reply| {
            if method == OUTCOME && number == Some(2) && failures > 0 {
                (failures, *reply) = (failures - 1, error(&reply["id"], code, message));
            }
        });
        let run = sync(&store(&chain), &node);
        assert_eq!((run.report().stats.imported, run.sources, run.retries), (2, vec![(OUTCOME, 1)], expected));
    }
}

#[test]
fn an_error_that_sounds_like_a_refusal_is_one_only_until_the_source_has_answered() {
    let chain = extend(&genesis(), 2, Era::Prague, 1);
    for first_failure in [1, 2] {
        let (node, mut failures) = (Node::new(&chain, &[&[OUTCOME]]), 7);
        node.edit(move |method, number, reply| {
            if method == OUTCOME && number == Some(first_failure) && failures > 0 {
                (failures, *reply) = (failures - 1, error(&reply["id"], -32000, "method handler crashed"));
            }
        });
        match (first_failure, sync(&store(&chain), &node).outcome) {
            (1, Err(Error::NoChanges { .. })) | (2, Ok(_)) => {}
            other => panic!("{other:?}"),
        }
    }
}

#[test]
fn a_better_source_is_tried_again_later() {
    let chain = extend(&genesis(), 1030, Era::Amsterdam, 1);
    let node = Node::new(&chain, &[&[ACCESS_LIST, OUTCOME]]);
    node.edit(|method, number, reply| {
        if method == ACCESS_LIST && number < Some(100) {
            *reply = error(&reply["id"], 4444, "Pruned history unavailable");
        }
    });
    assert_eq!(sync(&store(&chain), &node).sources, [(OUTCOME, 1), (ACCESS_LIST, 1025)]);
}

#[test]
fn a_reorg_between_a_header_and_its_changes_is_no_error() {
    let base = extend(&genesis(), 1, Era::Amsterdam, 1);
    let (old, new) = (extend(&base, 9, Era::Amsterdam, 2), extend(&base, 9, Era::Amsterdam, 3));
    for source in SOURCES {
        let (store, node) = (store(&old), Node::new(&old, &[&[source]]));
        node.scene().reorg = Some((source, new.clone()));
        assert_eq!(sync(&store, &node).sources, [(source, 1)]);
        assert_on(&store, &new);
        node.assert_modest();
    }
}

#[test]
fn a_follower_reports_its_source_once_and_each_block() {
    let chain = extend(&genesis(), 12, Era::Prague, 1);
    let (store, node, stop) = (store(&chain), Node::new(&chain[..2], &[&[STATE_DIFF]]), AtomicBool::new(false));
    let (mut sources, mut blocks) = (0, Vec::new());
    let observe = |event: Event<'_>| match event {
        Event::Source { .. } => sources += 1,
        Event::Applied { hash, .. } => blocks.push(hash),
        Event::Reached { number: 12, .. } => stop.store(true, Ordering::Relaxed),
        Event::Reached { number, .. } => node.scene().chain.push(chain[number as usize + 1].clone()),
        _ => {}
    };
    assert!(Upstream::new(node.url.parse().unwrap(), hasty()).follow_state(&store, &stop, observe).unwrap().stopped);
    assert_eq!(blocks, Vec::from_iter(chain[1..].iter().map(|block| block.header.hash())));
    assert_eq!((sources, node.calls_of(OUTCOME)), (1, 1));
}

/// A store at the last of `blocks`, which has seen no others.
fn joined(blocks: &[Block]) -> Chain {
    let (store, options) = (in_memory(COLUMNS), simulated::options());
    WaitingStore::<Header>::state_only(CHAIN_ID).create(store.clone(), options).unwrap();
    let mut join = Join::begin(store.clone(), options).unwrap();
    for (&address, account) in &blocks.last().unwrap().world {
        let code_hash = join.loader().code(&account.code).unwrap();
        let mut loader = join.loader().account(Name::Plain(address)).unwrap();
        account.storage.iter().for_each(|(&slot, &value)| loader.slot(Name::Plain(slot), value).unwrap());
        loader.finish(AccountInfo { nonce: account.nonce, balance: account.balance, code_hash }, None).unwrap();
    }
    join.finish(Anchor::new(blocks.iter().map(|block| block.header.inner().clone()).collect()).unwrap()).unwrap();
    Chain::open(store, options).unwrap()
}

#[test]
fn neither_side_needs_a_block_before_the_one_that_was_joined() {
    let chain = extend(&genesis(), 340, Era::Amsterdam, 1);
    let (store, node) = (joined(&chain[64..=320]), Node::new(&chain[321..], &[&[ACCESS_LIST]]));
    node.scene().finalized = Some(330);
    assert_eq!(sync(&store, &node).report().stats.imported, 20);
    assert_on(&store, &chain);
    assert_eq!(store.header(BlockId::Finalized).unwrap().number, 330);
    node.assert_modest();

    let node = Node::new(&chain[325..], &[&[ACCESS_LIST]]);
    let outcome = sync(&joined(&chain[64..=320]), &node).outcome;
    assert!(matches!(outcome, Err(Error::HistoryExpired { needed: 321, oldest: 325, .. })), "{outcome:?}");
    node.assert_modest();

    let other = extend(&chain[..10], 330, Era::Amsterdam, 2);
    let outcome = sync(&joined(&chain[64..=320]), &Node::new(&other, &[&[ACCESS_LIST]])).outcome;
    assert!(matches!(outcome, Err(Error::Diverged { oldest: 320 })), "{outcome:?}");
}
