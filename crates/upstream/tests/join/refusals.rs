//! Peers that lie, and stores that do not fit their peer.

use std::sync::{
    Arc, Once,
    atomic::{AtomicBool, Ordering},
};

use alloy_primitives::Bytes;
use erastate_chain::{BlockId, Settings, WaitingStore};
use erastate_server::Failure;
use erastate_upstream::join::{Error, Event};
use serde_json::{Value, json};

use crate::{
    Joiner,
    relay::{ACCOUNTS, ANCHOR, CODE, Relay, SLOTS},
    world::{CHAIN_ID, World},
};

/// A method, a change to its result that is `None` where it does not apply, and words of the refusal.
type Lie = (&'static str, fn(&mut Value) -> Option<()>, &'static str);

const LIES: [Lie; 14] = [
    (ACCOUNTS, |range| of_three(&mut range["accounts"]).map(|list| drop(list.remove(1))), "missing, added or altered"),
    (ACCOUNTS, |range| of_three(&mut range["accounts"]).map(|list| drop(list.remove(0))), "missing, added or altered"),
    (ACCOUNTS, |range| of_three(&mut range["accounts"]).map(Vec::clear), "missing, added or altered"),
    (ACCOUNTS, |range| of_three(&mut range["accounts"]).map(|list| list.swap(0, 1)), "entry 1 is out of order"),
    (ACCOUNTS, |range| of_three(&mut range["accounts"]).map(|list| list[1]["nonce"] = json!("0x2")), "or altered"),
    (ACCOUNTS, |range| of_three(&mut range["proof"]).map(|list| drop(list.pop())), "its proof lacks node"),
    (ACCOUNTS, |range| of_three(&mut range["proof"]).map(Vec::clear), "not the whole trie"),
    (ACCOUNTS, |range| range.as_object_mut().map(|fields| fields.clear()), "missing field"),
    (SLOTS, |ranges| of_three(&mut ranges["slots"][0]).map(|list| list[1][1] = json!("0x2")), "slots in list 0"),
    (SLOTS, |ranges| ranges["slots"].as_array_mut().map(Vec::clear), "there are 0 lists"),
    (CODE, |codes| codes.get_mut(0).map(|code| *code = json!("0x00")), "has another hash"),
    (CODE, |codes| codes.get_mut(0).map(|code| *code = Value::Null), "is missing"),
    (CODE, |codes| codes.as_array_mut().map(Vec::clear), "there are 0 codes"),
    (ANCHOR, |anchor| anchor.as_str().map(|hex| json!(hex[..200])).map(|cut| *anchor = cut), "cut short"),
];

fn of_three(list: &mut Value) -> Option<&mut Vec<Value>> {
    list.as_array_mut().filter(|list| list.len() >= 3)
}

#[test]
fn a_peer_that_keeps_lying_is_refused_with_the_cause_and_nothing_wrong_is_staged() {
    let world = World::new(1, 100, Settings::default()).grown(2);
    let honest = Relay::honest(&world.chain);
    for (method, lie, words) in LIES {
        let liar = Relay::editing(&world.chain, move |call, result| {
            (call.method == method).then(|| lie(result));
            Ok(())
        });
        let joiner = Joiner::new();
        joiner.join(joiner.plan(&honest.url).block(BlockId::Number(1))).unwrap();
        let refusal = joiner.join(joiner.plan(&liar.url)).unwrap_err().to_string();
        assert!(refusal.contains(words) && refusal.ends_with("gave up at attempt 3"), "{words:?} is not in: {refusal}");
        assert!(refusal.starts_with("asking for ") && refusal.len() < 320, "{refusal}");
        world.assert_is_head_of(1, &joiner.chain());

        joiner.join(joiner.plan(&honest.url)).unwrap();
        world.assert_is_head_of(2, &joiner.chain());
    }
}

#[test]
fn a_single_lie_costs_one_retry() {
    let world = World::new(2, 100, Settings::default());
    for (method, lie, words) in LIES {
        let has_lied = parking_lot::Mutex::new(false);
        let peer = Relay::editing(&world.chain, move |call, result| {
            let mut has_lied = has_lied.lock();
            *has_lied = *has_lied || (call.method == method && lie(result).is_some());
            Ok(())
        });
        let (joiner, mut reasons) = (Joiner::new(), Vec::new());
        let note = |event: &Event| {
            if let Event::Retry(retry) = event {
                reasons.push(retry.reason.clone());
            }
            false
        };
        joiner.join_until(joiner.plan(&peer.url), note).unwrap();
        assert!(matches!(&reasons[..], [reason] if reason.contains(words)), "{words:?}: {reasons:?}");
        world.assert_is_head_of(0, &joiner.chain());
    }
}

#[test]
fn another_block_than_the_one_asked_for_is_refused() {
    let (world, mut other) = (World::new(1, 0, Settings::default()).grown(2), Vec::new());
    world.chain.export_anchor(BlockId::Number(1), &mut other).unwrap();
    let peer = Relay::editing(&world.chain, move |_, result| {
        *result = json!(Bytes::from(other.clone()));
        Ok(())
    });
    let joiner = Joiner::new();
    for plan in [joiner.plan(&peer.url).hash(world.hash(2)), joiner.plan(&peer.url).block(BlockId::Number(2))] {
        let refusal = joiner.join(plan).unwrap_err().to_string();
        assert!(refusal.contains(&format!("it is block 1, {}", world.hash(1))), "{refusal}");
    }
}

#[test]
fn a_peer_that_prunes_the_block_meanwhile_ends_the_join_and_the_next_one_moves_on() {
    let world = Arc::new(World::new(1, 100, Settings::default().with_reorg_depth(2).with_history(4)).grown(2));
    let (growing, once) = (world.clone(), Arc::new(Once::new()));
    let growth = once.clone();
    let peer = Relay::editing(&world.chain, move |call, _| {
        (call.method == SLOTS).then(|| once.call_once(|| growing.grow(10)));
        Ok(())
    });
    let (joiner, mut abandoned) = (Joiner::new(), None);
    assert!(matches!(joiner.join(joiner.plan(&peer.url)), Err(Error::Pruned { number: 2, .. })));
    growth.wait();
    let note = |event: &Event| {
        if let Event::Abandoned { number, .. } = event {
            abandoned = Some(*number);
        }
        false
    };
    let number = joiner.join_until(joiner.plan(&peer.url), note).unwrap().header.number;
    assert_eq!((abandoned, number), (Some(2), 12));
    world.assert_is_head_of(12, &joiner.chain());
}

#[test]
fn a_node_without_the_methods_is_not_an_erastate() {
    let (world, was_asked) = (World::new(1, 0, Settings::default()), AtomicBool::new(false));
    let peer = Relay::editing(&world.chain, move |call, _| {
        assert!(!was_asked.swap(true, Ordering::Relaxed));
        Err(Failure::new(-32601, format!("the method {} does not exist/is not available", call.method)))
    });
    let joiner = Joiner::new();
    assert!(matches!(joiner.join(joiner.plan(&peer.url)), Err(Error::NotErastate)));
    assert!(!joiner.folder().exists());
}

#[test]
fn a_store_of_another_chain_or_with_preimages_fetches_nothing() {
    let [world, other] = [1, 2].map(|seed| World::new(seed, 1, Settings::default()).grown(1));
    let (peer, joined) = (Relay::honest(&world.chain), Joiner::new());
    joined.join(joined.plan(&Relay::honest(&other.chain).url)).unwrap();
    let fat = WaitingStore::state_only(CHAIN_ID).settings(Settings::default().with_fat_db(true));
    for (joiner, words) in [
        (joined, format!("another chain: its genesis is {}", world.hash(0))),
        (Joiner::waiting(WaitingStore::state_only(8)), "another chain: its chain id is 7, the store's is 8".into()),
        (Joiner::waiting(fat), "fat DB".into()),
    ] {
        let refusal = joiner.join(joiner.plan(&peer.url)).unwrap_err().to_string();
        assert!(refusal.contains(&words) && !joiner.folder().exists(), "{refusal}");
    }
    assert_eq!(peer.fetches(), []);
}
