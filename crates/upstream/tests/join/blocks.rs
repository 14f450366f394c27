//! Which block is joined.

use erastate_chain::{BlockId, Settings};
use erastate_upstream::join::{Error, Plan};

use crate::{Joiner, relay::Relay, world::World};

fn joined_at(peer: &Relay, choose: impl FnOnce(Plan) -> Plan) -> Result<u64, Error> {
    let joiner = Joiner::new();
    joiner.join(choose(joiner.plan(&peer.url))).map(|summary| summary.header.number)
}

#[test]
fn the_default_is_the_finalized_block_while_it_has_a_state_and_else_the_head() {
    let world = World::new(1, 0, Settings::default().with_reorg_depth(2).with_history(8)).grown(5);
    let peer = Relay::honest(&world.chain);
    assert_eq!(joined_at(&peer, |plan| plan).unwrap(), 5);
    world.chain.writer().unwrap().set_safe_and_finalized(world.hash(3)).unwrap();
    assert_eq!(joined_at(&peer, |plan| plan).unwrap(), 3);
    world.grow(20);
    assert_eq!(joined_at(&peer, |plan| plan).unwrap(), 25);
}

#[test]
fn a_number_a_tag_or_a_hash_names_the_block() {
    let world = World::new(1, 0, Settings::default()).grown(5);
    world.chain.writer().unwrap().set_safe_and_finalized(world.hash(3)).unwrap();
    let peer = Relay::honest(&world.chain);
    assert_eq!(joined_at(&peer, |plan| plan.block(BlockId::Number(0))).unwrap(), 0);
    assert_eq!(joined_at(&peer, |plan| plan.block(BlockId::Latest)).unwrap(), 5);
    assert_eq!(joined_at(&peer, |plan| plan.hash(world.hash(4))).unwrap(), 4);
    assert_eq!(joined_at(&peer, |plan| plan.block(BlockId::Number(2)).hash(world.hash(2))).unwrap(), 2);

    let refusal = joined_at(&peer, |plan| plan.block(BlockId::Number(2)).hash(world.hash(4))).unwrap_err();
    assert_eq!(refusal.to_string(), format!("the peer's block 2 has hash {}, not {}", world.hash(2), world.hash(4)));
}

#[test]
fn a_block_that_is_unknown_or_pruned_is_refused_in_the_peers_words() {
    let world = World::new(1, 0, Settings::default().with_reorg_depth(2).with_history(8)).grown(20);
    let peer = Relay::honest(&world.chain);
    for (number, words) in [(21, "-32001"), (1, "the oldest kept block is")] {
        let refusal = joined_at(&peer, |plan| plan.block(BlockId::Number(number))).unwrap_err();
        assert!(matches!(&refusal, Error::NoState(reason) if reason.contains(words)), "{refusal}");
    }
}

#[test]
fn a_store_that_has_joined_can_be_joined_from() {
    let world = World::new(1, 10, Settings::default()).grown(260);
    let (first, second) = (Joiner::new(), Joiner::new());
    first.join(first.plan(&Relay::honest(&world.chain).url)).unwrap();
    second.join(second.plan(&Relay::honest(&first.chain()).url)).unwrap();
    world.assert_is_head_of(260, &second.chain());
}
