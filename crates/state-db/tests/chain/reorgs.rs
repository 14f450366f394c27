//! What enters and leaves the shared cache.

use crate::node::{Node, Rank, Result};
use crate::world::{Write::*, *};
use erastate_account_state::{Address, State};

/// Whether a new reader of the best block finds the account in the shared cache.
fn is_shared(node: &Node, address: Address) -> bool {
    let before = node.db.cache_stats().account_hits;
    node.blocks[&node.best].world.check(&node.state(node.best), address, &[]).unwrap();
    node.db.cache_stats().account_hits > before
}

fn slot_is_shared(node: &Node, slot: u64) -> bool {
    let before = node.db.cache_stats().storage_hits;
    node.blocks[&node.best].world.check(&node.state(node.best), C, &[slot]).unwrap();
    node.db.cache_stats().storage_hits > before
}

#[test]
fn a_block_with_a_wrong_root_leaves_nothing_for_its_sibling() -> Result<()> {
    let node = Node::new(&[Balance(A, 10)]);
    let mut failed = node.draft(node.best);
    failed.write(&[Balance(A, 99)]);
    failed.commit();
    drop(failed);
    assert_eq!(node.draft(node.best).state.balance(A)?, n(10));
    Ok(())
}

#[test]
fn a_fork_that_reads_an_old_value_does_not_bring_it_to_the_head() -> Result<()> {
    let mut node = Node::new(&[]);
    let [_, two, _, four] = [&[][..], &[Balance(A, 1)], &[], &[Balance(A, 2)]].map(|writes| node.extend(writes));
    assert_eq!(node.draft(two).state.balance(A)?, n(1));
    assert_eq!(node.draft(four).state.balance(A)?, n(2));

    let side = node.draft(two);
    assert_eq!(side.state.balance(A)?, n(1));
    node.seal(side, Rank::Side);
    assert_eq!(node.draft(four).state.balance(A)?, n(2));
    Ok(())
}

#[test]
fn a_contract_of_a_retracted_block_does_not_collide_with_its_twin() -> Result<()> {
    for reopens in [false, true] {
        let (mut node, deploy) = (Node::new(&[]), [Create(C), Code(C, 9), Slot(C, 1, 7)]);
        let genesis = node.best;
        node.extend(&deploy);
        if reopens {
            node.reopen();
        }
        let mut twin = node.draft(genesis);
        assert!(!twin.state.exists(C)? && !twin.state.has_storage(C)?);
        twin.write(&deploy);
        let twin = node.seal(twin, Rank::Best);
        assert_eq!((node.state(twin).code(C)?, node.state(twin).storage(C, n(1))?), (code(9), n(7)));
    }
    Ok(())
}

#[test]
fn a_reader_that_the_head_overtakes_neither_sees_nor_spoils_the_new_value() -> Result<()> {
    let mut node = Node::new(&[Slot(C, 1, 7), Slot(C, 2, 7)]);
    let mut reader = node.draft(node.best).state;
    assert_eq!(reader.storage(C, n(1))?, n(7));
    let head = node.extend(&[Slot(C, 1, 8), Slot(C, 2, 8)]);
    reader.clear_caches();
    assert_eq!(reader.storage_many(C, &[n(1), n(2)])?, [n(7), n(7)]);
    reader.into_backend().sync_cache(&[], &[], false);
    assert_eq!(node.state(head).storage_many(C, &[n(1), n(2)])?, [n(8), n(8)]);
    Ok(())
}

#[test]
fn a_canonical_clone_shares_reads_writes_and_absences_and_other_clones_share_nothing() -> Result<()> {
    let mut node = Node::new(&[Balance(A, 1)]);
    node.reopen();
    for is_canonical in [false, true] {
        let db = node.db.boxed_clone_canon(node.best)?;
        let mut draft = node.draft_on(if is_canonical { db } else { db.boxed_clone() });
        assert!(draft.state.exists(A)? && !draft.state.exists(B)?);
        draft.write(&[Balance(D, 1 + u64::from(is_canonical))]);
        assert!(!is_shared(&node, A));
        node.seal(draft, Rank::Best);
        assert_eq!([A, B, D].map(|address| is_shared(&node, address)), [is_canonical; 3]);
    }
    Ok(())
}

#[test]
fn a_reorg_evicts_just_what_the_retracted_and_enacted_blocks_changed() {
    let mut node = Node::new(&[]);
    let fork = node.extend(&[Balance(A, 1), Balance(B, 1), Balance(D, 1), Slot(C, 1, 1), Slot(C, 2, 1), Slot(C, 3, 1)]);
    node.extend(&[Balance(A, 2), Slot(C, 1, 2)]);
    let side = node.import(fork, &[Balance(B, 3), Slot(C, 2, 3)], Rank::Side);
    assert_eq!([A, B, D].map(|address| is_shared(&node, address)), [true; 3]);

    node.import(side, &[], Rank::Best);
    assert_eq!([A, B, D].map(|address| is_shared(&node, address)), [false, false, true]);
    assert_eq!([1, 2, 3].map(|slot| slot_is_shared(&node, slot)), [false, false, true]);
}

#[test]
fn a_route_that_leads_elsewhere_leaves_nothing_stale() -> Result<()> {
    let mut node = Node::new(&[Balance(A, 1)]);
    let side = node.import(node.best, &[], Rank::Side);
    node.extend(&[Balance(A, 2)]);
    let mut db = node.db.at(side)?;
    db.sync_cache(&[side], &[], true);
    assert_eq!(State::new(db).balance(A)?, n(1));
    Ok(())
}
