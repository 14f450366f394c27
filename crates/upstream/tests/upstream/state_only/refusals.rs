//! Changes that do not match their header, and nodes that have none to give.

use alloy_eips::eip7928::BlockAccessList;
use alloy_primitives::{Bytes, U256, keccak256};
use erastate_chain::{BlockId, Sealed};
use erastate_evm::Fork;
use erastate_upstream::Error;

use super::{
    assert_on,
    model::{Era, SENDER, extend, genesis},
    store, sync,
};
use crate::{
    chains::Chains,
    mock::error,
    simulated::{Block, node::*, root},
};

/// Six blocks, of which the last has the root of a state that its changes do not give.
fn with_wrong_root() -> Vec<Block> {
    let mut chain = extend(&genesis(), 6, Era::Amsterdam, 1);
    let mut world = chain[6].world.clone();
    world.get_mut(&SENDER).unwrap().balance += U256::ONE;
    let mut header = chain[6].header.inner().clone();
    header.state_root = root(&world);
    chain[6].header = Sealed::new(header);
    chain
}

#[test]
fn a_wrong_root_stores_nothing_and_names_the_source_and_the_block() {
    let chain = with_wrong_root();
    let (claimed, computed) = (chain[6].header.state_root.to_string(), root(&chain[6].world).to_string());
    for source in SOURCES {
        for (reads, outcome) in [(&[][..], "cannot be read instead: eth_getBalance"), (&READS, "do not give it either")]
        {
            let (store, node) = (store(&chain), Node::new(&chain, &[&[source], reads]));
            let run = sync(&store, &node);
            assert!(matches!(run.outcome, Err(Error::WrongStateRoot { number: 6, method, .. }) if method == source));
            run.assert_failed(&["block 6 ", source, &claimed, &computed]);
            match source {
                ACCESS_LIST | OUTCOME => assert_eq!(node.calls_of("eth_getBalance"), 0),
                _ => run.assert_failed(&[outcome]),
            }
            assert_on(&store, &chain[..6]);
            assert!(store.header(BlockId::Hash(chain[6].header.hash())).is_err());
        }
    }
}

#[test]
fn a_list_with_another_hash_is_refused_though_it_gives_the_root() {
    let mut chain = extend(&genesis(), 6, Era::Amsterdam, 1);
    let mut list: BlockAccessList = alloy_rlp::decode_exact(chain[4].access_list.as_ref().unwrap()).unwrap();
    list[0].storage_reads.push(U256::MAX);
    chain[4].access_list = Some(alloy_rlp::encode(list).into());
    let store = store(&chain);
    let run = sync(&store, &Node::new(&chain, &[&SOURCES]));
    assert!(matches!(run.outcome, Err(Error::WrongAccessList { number: 4, .. })));
    run.assert_failed(&["block 4 ", ACCESS_LIST]);
    assert_on(&store, &chain[..4]);
}

#[test]
fn a_list_in_a_later_format_gives_way_to_another_source() {
    let mut chain = extend(&genesis(), 3, Era::Amsterdam, 1);
    let (list, mut header) = (Bytes::from_static(&[0xc1, 0x80]), chain[3].header.inner().clone());
    header.block_access_list_hash = Some(keccak256(&list));
    (chain[3].header, chain[3].access_list) = (Sealed::new(header), Some(list));
    assert_eq!(sync(&store(&chain), &Node::new(&chain, &[&SOURCES])).sources, [(ACCESS_LIST, 1), (OUTCOME, 3)]);
}

#[test]
fn a_node_with_no_source_is_refused_with_each_answer() {
    let chain = extend(&genesis(), 3, Era::Prague, 1);
    let node = Node::new(&chain, &[&[PRESTATE]]);
    node.edit(|method, _, reply| {
        if method == PRESTATE {
            *reply = error(&reply["id"], -32000, "required historical state unavailable (reexec=128)");
        }
    });
    let run = sync(&store(&chain), &node);
    assert!(matches!(run.outcome, Err(Error::NoChanges { number: 1, .. })));
    run.assert_failed(&[OUTCOME, PRESTATE_BY_NUMBER, STATE_DIFF, "historical state", "join at a newer block"]);
    assert_eq!((run.retries, node.calls_of(ACCESS_LIST)), (0, 0));
}

#[test]
fn a_transaction_whose_trace_failed_is_not_taken_for_one_with_no_changes() {
    let chain = extend(&genesis(), 3, Era::Prague, 1);
    let node = Node::new(&chain, &[&[PRESTATE]]);
    node.edit(|method, _, reply| {
        if method == PRESTATE {
            reply["result"] = serde_json::json!([{ "error": "execution timeout" }]);
        }
    });
    sync(&store(&chain), &node).assert_failed(&["block 1", PRESTATE, "execution timeout", "gave up"]);
}

#[test]
fn a_chain_that_keeps_bodies_is_not_followed_without_them() {
    let (client, node) = (Chains::new(Fork::Prague).empty_client(), Node::new(&genesis(), &[&SOURCES]));
    assert!(matches!(sync(client.chain(), &node).outcome, Err(Error::NotStateOnly)));
    assert!(node.scene().asked.is_empty());
}
