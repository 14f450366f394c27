//! A forked state against the whole state that it is forked from.

use crate::{CODE, CONTRACT, USERS, n, user, whole};
use alloy_primitives::keccak256;
use erastate_account_state::{AccountProof, Address, Backend, Bytes, Change, EmptyAccounts, Error, MemoryBackend};
use erastate_account_state::{State, U256};
use erastate_kv::{DBTransaction, in_memory};
use erastate_witness::fork::{BoxError, ForkBackend, ForkError, ForkOptions, ProofSource, ProofTarget, WantedNode};
use parking_lot::Mutex;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

struct Node {
    state: Mutex<State<MemoryBackend>>,
    /// The state in which `find_node` proves the neighbour.
    later: Option<State<MemoryBackend>>,
    requests: AtomicUsize,
    /// The lowest slot that has been asked for.
    lowest_slot: Mutex<U256>,
}

impl ProofSource for Node {
    fn proofs(&self, targets: &[ProofTarget]) -> Result<Vec<AccountProof>, BoxError> {
        self.requests.fetch_add(1, Relaxed);
        let lowest = &mut *self.lowest_slot.lock();
        *lowest = targets.iter().flat_map(|target| &target.slots).fold(*lowest, |lowest, slot| lowest.min(*slot));
        targets.iter().map(|target| Ok(self.state.lock().prove(target.address, target.slots.clone())?)).collect()
    }

    fn code(&self, address: Address, _: erastate_witness::B256) -> Result<Bytes, BoxError> {
        self.requests.fetch_add(1, Relaxed);
        Ok(self.state.lock().code(address)?)
    }

    fn find_node(&self, wanted: &WantedNode) -> Result<Vec<Bytes>, BoxError> {
        let Some((later, neighbour)) = self.later.as_ref().zip(wanted.neighbour.clone()) else { return Ok(Vec::new()) };
        Ok(later.prove_many([neighbour])?.nodes)
    }
}

fn node(state: &State<MemoryBackend>, later: Option<State<MemoryBackend>>) -> Arc<Node> {
    Arc::new(Node { state: state.copy().into(), later, requests: 0.into(), lowest_slot: U256::MAX.into() })
}

fn fork(node: &Arc<Node>, options: ForkOptions) -> State<ForkBackend> {
    State::new(ForkBackend::new(node.state.lock().root().unwrap(), node.clone(), options))
}

#[track_caller]
fn fork_error<T: std::fmt::Debug>(outcome: Result<T, Error>) -> ForkError {
    match outcome {
        Err(Error::Backend(cause)) => *cause.downcast().unwrap(),
        other => panic!("{other:?}"),
    }
}

#[test]
fn random_writes_and_deletions_give_the_whole_states_roots_and_proofs() {
    // A search counts slots from 0, and never gets this far.
    let far = |slot| n(slot) + n(u64::MAX);
    let mut searched = 0;
    for seed in 0..30 {
        let (rng, mut full) = (&mut fastrand::Rng::with_seed(seed), whole((0..100).map(far)));
        let node = node(&full, None);
        let mut forked = fork(&node, ForkOptions::default());
        for _ in 0..10 {
            for _ in 0..rng.u8(..12) {
                let (address, slot) = (user(rng.u8(..USERS + 20)), far(rng.u64(..120)));
                let change = match rng.u8(..100) {
                    0 => Change::ClearStorage(CONTRACT),
                    1 => Change::Delete(CONTRACT),
                    2..25 => Change::Delete(address),
                    25..40 => Change::Balance(address, n(rng.u64(..3))),
                    40..45 => Change::Slot { address, slot, value: n(rng.u64(..3)) },
                    45..60 => Change::Slot { address: CONTRACT, slot, value: U256::MAX >> rng.u8(..) },
                    _ => Change::Slot { address: CONTRACT, slot, value: U256::ZERO },
                };
                full.apply_change(change.clone()).and(forked.apply_change(change)).unwrap();
            }
            assert_eq!(forked.commit(EmptyAccounts::Remove).unwrap(), full.commit(EmptyAccounts::Remove).unwrap());
            let (address, slots) = ([CONTRACT, user(rng.u8(..))][rng.usize(..2)], [far(rng.u64(..120))]);
            assert_eq!(forked.prove(address, slots).unwrap(), full.prove(address, slots).unwrap(), "seed {seed}");
            assert_eq!(forked.code(address).unwrap(), full.code(address).unwrap());
        }
        searched += usize::from(*node.lowest_slot.lock() < far(0));
    }
    assert!(searched > 15, "only {searched} runs had to search for a sibling");
}

/// Slots whose hashes begin with these nibbles.
fn slots_under(prefixes: &[&str]) -> Vec<U256> {
    let under = |prefix: &&str| {
        let leads = |slot: &U256| format!("{:x}", keccak256(slot.to_be_bytes::<32>())).starts_with(prefix);
        (0..).map(n).find(leads).unwrap()
    };
    prefixes.iter().map(under).collect()
}

/// Deletes the slot under `a0`, which leaves its branch with one child.
fn delete_first<B: Backend>(state: &mut State<B>) -> Result<erastate_witness::B256, Error> {
    state.set_storage(CONTRACT, slots_under(&["a0"])[0], U256::ZERO)?;
    state.commit(EmptyAccounts::Remove)
}

#[test]
fn a_sibling_of_each_kind_is_searched_for_or_recovered_or_named_as_unavailable() {
    let (leaf, extension, branch) = (&["a1"][..], &["a120", "a121"][..], &["a10", "a11"][..]);
    for sibling in [leaf, extension, branch] {
        let full = whole(slots_under(&[&["a0", "b"], sibling].concat()));
        let mut after = full.copy();
        let root = delete_first(&mut after).unwrap();
        assert_eq!(delete_first(&mut fork(&node(&full, None), ForkOptions::default())).unwrap(), root);

        let no_search = || ForkOptions::default().search_nibbles(1);
        let mut stuck = fork(&node(&full, None), no_search());
        let ForkError::NodeUnavailable(wanted) = fork_error(delete_first(&mut stuck)) else { panic!() };
        assert_eq!(format!("{:?}", wanted.path), "0xa1");
        assert_eq!(stuck.backend().root(), full.root().unwrap());

        // No later node absorbs a branch.
        let recovered = delete_first(&mut fork(&node(&full, Some(after)), no_search()));
        assert_eq!(recovered.ok(), Some(root).filter(|_| sibling != branch));
    }
}

#[test]
fn a_source_with_another_state_gives_errors_and_can_be_asked_again() {
    let full = whole([n(1)]);
    let node = node(&full, None);
    let forked = fork(&node, ForkOptions::default());
    assert_eq!(forked.code_hash(CONTRACT).unwrap(), keccak256(CODE));

    let mut other = full.copy();
    other.set_code(CONTRACT, Bytes::from_static(b"other")).and(other.commit(EmptyAccounts::Remove)).unwrap();
    *node.state.lock() = other;
    assert!(matches!(fork_error(forked.storage(CONTRACT, n(1))), ForkError::WrongProof { address: CONTRACT, .. }));
    assert!(matches!(fork_error(forked.code(CONTRACT)), ForkError::WrongCode(CONTRACT)));

    *node.state.lock() = full;
    assert_eq!((forked.storage(CONTRACT, n(1)).unwrap(), forked.code(CONTRACT).unwrap()), (n(7), CODE));
}

#[test]
fn a_cache_spares_every_request_and_its_damage_only_costs_some() {
    let (store, node) = (in_memory(1), node(&whole((0..100).map(n)), None));
    let requests_of_a_run = || {
        let mut forked = fork(&node, ForkOptions::default().cache(store.clone(), 0));
        forked.prefetch(&Vec::from_iter((0..USERS).map(user).chain([CONTRACT]))).unwrap();
        (0..50).for_each(|slot| forked.set_storage(CONTRACT, n(slot), U256::ZERO).unwrap());
        assert_eq!(forked.code(CONTRACT).unwrap(), CODE);
        assert_eq!(forked.commit(EmptyAccounts::Remove).unwrap(), whole((50..100).map(n)).root().unwrap());
        node.requests.swap(0, Relaxed)
    };
    let cold = requests_of_a_run();
    assert!(cold > 0 && requests_of_a_run() == 0);

    let mut damage = DBTransaction::new();
    store.iter(0).for_each(|entry| damage.put(0, &entry.unwrap().0, b"\x80"));
    store.write(damage).unwrap();
    assert_eq!(requests_of_a_run(), cold);
}

#[test]
fn a_cache_that_fails_is_an_error() {
    let no_such_column = ForkOptions::default().cache(in_memory(1), 1);
    assert!(matches!(fork_error(fork(&node(&whole([]), None), no_such_column).balance(user(1))), ForkError::Cache(_)));
}
