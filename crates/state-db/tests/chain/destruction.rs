//! Destroyed and re-created contracts, in the cache and on disk.

use crate::node::{Node, Result, Settings};
use crate::world::{Write::*, *};
use erastate_state_db::columns::{HISTORY, PAGES};

fn final_at_once() -> Settings {
    Settings { window: 0, ..Settings::default() }
}

#[test]
fn a_recreated_contract_has_only_its_new_slots_and_a_retraction_restores_the_old() -> Result<()> {
    let mut node = Node::new(&[]);
    let deployed = node.extend(&[Slot(C, 1, 7), Slot(C, 2, 8)]);
    let slots = [1, 2, 3].map(n);
    assert_eq!(node.state(deployed).storage_many(C, &slots)?, [7, 8, 0].map(n));
    assert!(node.db.cache_stats().storage_hits >= 2);

    let recreated = node.extend(&[Kill(C), Create(C), Slot(C, 2, 9)]);
    let reading = node.draft(recreated);
    assert_eq!(reading.state.storage_many(C, &slots)?, [0, 9, 0].map(n));
    node.seal(reading, crate::node::Rank::Best);
    node.set_best(deployed);
    assert_eq!(node.state(deployed).storage_many(C, &slots)?, [7, 8, 0].map(n));
    Ok(())
}

#[test]
fn a_destroyed_contract_leaves_nothing_on_disk() -> Result<()> {
    for slots in [3, 2000] {
        let mut node = Node::with(final_at_once(), &[Balance(A, 1)]);
        let pages = |node: &Node| node.store.iter(PAGES).count();
        let before = pages(&node);
        node.extend(&Vec::from_iter((0..slots).map(|slot| Slot(C, slot, 7))));
        node.db.journal_db().flush()?;
        assert!(pages(&node) > before);

        node.extend(&[Kill(C)]);
        node.db.journal_db().flush()?;
        node.reopen();
        let state = node.state(node.best);
        assert_eq!((state.exists(C)?, state.storage(C, n(1))?, state.dump_storage(C)?), (false, n(0), vec![]));
        assert_eq!((pages(&node), node.store.iter(HISTORY).count()), (before, 0));
    }
    Ok(())
}

#[test]
fn pruning_one_twin_leaves_the_leaves_storage_and_code_of_the_other() -> Result<()> {
    let contract = |address| [Code(address, 9), Slot(address, 1, 7), Slot(address, 2, 7)];
    let mut node = Node::with(final_at_once(), &[contract(C), contract(D)].concat());
    node.extend(&[Kill(C), Slot(D, 1, 0)]);
    node.db.journal_db().flush()?;
    node.reopen();
    let state = node.state(node.best);
    assert_eq!((state.code(D)?, state.storage_many(D, &[n(1), n(2)])?), (code(9), vec![n(0), n(7)]));
    Ok(())
}
