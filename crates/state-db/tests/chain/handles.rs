//! Roots, preimages and faults as a `State` meets them.

use crate::node::{Node, Result, Settings};
use crate::world::{Write::*, *};
use alloy_primitives::keccak256;
use erastate_account_state::{B256, EmptyAccounts, Error, State, StateOptions, TrieFactory, TrieSpec};
use erastate_journaldb::{JournalDB, Options};
use erastate_kv::{DBTransaction, FailingStore};
use erastate_state_db::{StateDB, columns::CODE};
use std::sync::Arc;

#[test]
fn a_state_moves_to_the_root_of_any_kept_block() -> Result<()> {
    let mut node = Node::with(Settings { window: 1, ..Settings::default() }, &[Balance(A, 1)]);
    let ids = [node.best, node.extend(&[Balance(A, 2)]), node.extend(&[Balance(A, 3)])];
    let [pruned, kept, _] = ids.map(|id| node.blocks[&id].world.root());
    let mut state = node.state(node.best);
    assert_eq!((state.balance(A)?, state.has_root(pruned)?, state.has_root(kept)?), (n(3), false, true));
    assert!(matches!(state.set_root(pruned), Err(Error::UnknownRoot(_))));
    state.set_root(kept)?;
    assert_eq!(state.balance(A)?, n(2));
    Ok(())
}

#[test]
fn a_pruned_state_says_so_even_of_an_account_that_never_was() {
    let mut node = Node::with(Settings { window: 0, ..Settings::default() }, &[Balance(A, 1)]);
    let state = node.state(node.best);
    node.extend(&[Balance(A, 2)]);
    for address in [A, B] {
        let Err(Error::Backend(fault)) = state.balance(address) else { panic!("{address} was read") };
        assert!(matches!(fault.downcast_ref(), Some(erastate_state_db::Error::Pruned { era: 0, earliest: 1 })));
    }
}

#[test]
fn a_fat_trie_names_its_keys_after_reopening() -> Result<()> {
    let state = StateOptions::default().trie(TrieFactory::new(TrieSpec::Fat));
    let mut node = Node::with(Settings { state, ..Settings::default() }, &[]);
    node.extend(&[Slot(C, 1, 7)]);
    node.reopen();
    let state = node.state(node.best);
    assert_eq!(state.accounts(B256::ZERO, 1)?.entries[0].address, Some(C));
    assert_eq!(state.dump_storage(C)?[0].slot, Some(n(1)));
    Ok(())
}

#[test]
fn damaged_code_is_an_error() -> Result<()> {
    let (node, mut batch) = (Node::new(&[Code(C, 9)]), DBTransaction::new());
    batch.put(CODE, &keccak256(code(9))[..], &code(8));
    node.store.write(batch)?;
    assert!(matches!(node.state(node.best).code(C), Err(Error::Backend(_))));
    Ok(())
}

#[test]
fn a_call_that_meets_a_disk_fault_changes_nothing_and_can_be_repeated() -> Result<()> {
    let slots = (0..100).map(|slot| Slot(C, slot, 7));
    let node = Node::new(&Vec::from_iter(slots.chain([Code(C, 9), Slot(D, 1, 1), Balance(A, 1)])));
    let writes = [Balance(A, 2), Slot(C, 1, 8), Slot(C, 2, 0), Kill(D), Balance(B, 3)];
    let mut world = World::clone(&node.blocks[&node.best].world);
    writes.iter().for_each(|&write| world.apply(write));

    for operation in 0.. {
        let store = Arc::new(FailingStore::new(node.store.clone()));
        let mut state =
            State::new(StateDB::new(JournalDB::open(store.clone(), Options::default().cache_bytes(0))?, 0)?);
        store.fail_at(operation);
        let mut faults = 0;
        for write in writes {
            write.apply(&mut state).inspect_err(|_| faults += 1).or_else(|_| write.apply(&mut state))?;
        }
        let root = state.commit(EmptyAccounts::Keep).inspect_err(|_| faults += 1);
        assert_eq!(root.or_else(|_| state.commit(EmptyAccounts::Keep))?, world.root());
        if faults == 0 {
            assert!(operation > 3);
            break;
        }
    }
    Ok(())
}
