//! What a state's own cache spares its backend, and the start nonce.

use crate::world::*;
use erastate_account_state::*;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Counts the slots that the state asks it for, and has `B` cached as missing.
#[derive(Clone)]
struct Counting(MemoryBackend, Arc<AtomicUsize>);

impl Backend for Counting {
    fn root(&self) -> B256 {
        self.0.root()
    }

    fn has_root(&self, root: B256) -> Result<bool> {
        self.0.has_root(root)
    }

    fn set_root(&mut self, root: B256) -> Result<()> {
        self.0.set_root(root)
    }

    fn nodes(&self, owner: Owner) -> impl NodeSource<Error = Error> {
        self.0.nodes(owner)
    }

    fn code(&self, hash: B256) -> Result<Option<Bytes>> {
        self.0.code(hash)
    }

    fn preimage(&self, key: B256) -> Result<Option<Vec<u8>>> {
        self.0.preimage(key)
    }

    fn commit(&mut self, commit: &mut Commit) -> Result<()> {
        self.0.commit(commit)
    }

    fn get_cached_account(&self, address: Address) -> Option<Option<Account>> {
        (address == B).then_some(None)
    }

    fn get_cached_storage(&self, _address: Address, _slot: U256) -> Option<U256> {
        self.1.fetch_add(1, Relaxed);
        None
    }
}

fn counting(entries: usize) -> State<Counting> {
    let backend = state_of([(A, Plain::contract(&[(1, 1), (2, 2)]))]).into_backend();
    State::with_options(Counting(backend, Arc::default()), StateOptions::default().cache_entries(entries))
}

fn misses(state: &State<Counting>, slots: impl IntoIterator<Item = u64>) -> usize {
    let before = state.backend().1.load(Relaxed);
    slots.into_iter().for_each(|slot| _ = state.storage(A, n(slot)).unwrap());
    state.backend().1.load(Relaxed) - before
}

#[test]
fn a_full_cache_keeps_the_slot_that_is_in_use() {
    assert_eq!(misses(&counting(8), (100..200).flat_map(|slot| [1, slot])), 101);
}

#[test]
fn a_commit_puts_its_slots_in_the_cache_and_drops_those_that_it_clears() {
    let mut state = counting(8);
    assert_eq!(misses(&state, [1]), 1);
    state.set_storage(A, n(3), n(3)).and(state.commit(EmptyAccounts::Remove)).unwrap();
    assert_eq!((misses(&state, [1, 3]), state.storage(A, n(3)).unwrap()), (0, n(3)));

    state.clear_storage(A).and(state.commit(EmptyAccounts::Remove)).unwrap();
    assert_eq!([1, 3].map(|slot| state.storage(A, n(slot)).unwrap()), [U256::ZERO; 2]);
}

#[test]
fn a_short_lived_copy_caches_less() {
    let twice = |caches| misses(&counting(5000).copy_with(caches), (0..2000).chain(0..2000));
    assert_eq!([CopyCaches::FullSize, CopyCaches::ShortLived].map(twice), [2000, 4000]);
}

#[test]
fn get_cached_tells_a_missing_account_from_an_unknown_one() {
    let exists = |address| counting(8).backend().get_cached(address, |account| account.is_some());
    assert_eq!([A, B].map(exists), [None, Some(false)]);
}

#[test]
fn a_start_nonce_is_noted_once_and_before_any_change() {
    let mut state = state_of([]);
    state.note_start_nonce(5).and(state.note_start_nonce(5)).unwrap();
    assert_eq!((state.start_nonce(), state.nonce(A).unwrap()), (5, 5));
    assert!(matches!(state.note_start_nonce(6), Err(Error::OtherStartNonce { known: 5, noted: 6 })));
    assert!(state_with(StateOptions::default().start_nonce(0), []).note_start_nonce(1).is_err());

    let mut changed = state_of([]);
    changed.add_balance(A, n(1)).unwrap();
    assert!(changed.note_start_nonce(5).is_err());
}
