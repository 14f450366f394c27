use crate::*;
use erastate_account_state::{AccountProof, EmptyAccounts::Remove, Result};
use erastate_witness::{Error, PartialBackend};

#[track_caller]
fn assert_incomplete<T: std::fmt::Debug>(result: Result<T>) {
    assert!(result.as_ref().is_err_and(|error| error.is_incomplete()), "{result:?}");
    assert!(result.unwrap_err().to_string().contains("incomplete"));
}

fn proof(state: &State<MemoryBackend>, address: Address, slots: &[u64]) -> AccountProof {
    state.prove(address, slots.iter().copied().map(n)).unwrap()
}

#[test]
fn it_reads_what_proofs_cover_and_nothing_else() {
    let whole = whole((0..40).map(n));
    let partial = State::new(PartialBackend::new(whole.root().unwrap()));
    assert_incomplete(partial.exists(user(200)));

    partial.backend().add_proof(&proof(&whole, CONTRACT, &[1, 99])).unwrap();
    partial.backend().add_proof(&proof(&whole, user(200), &[])).unwrap();
    assert_eq!([1, 99].map(|slot| partial.storage(CONTRACT, n(slot)).unwrap()), [n(7), n(0)]);
    assert!(!partial.exists(user(200)).unwrap());
    assert_incomplete(partial.storage(CONTRACT, n(2)));
    assert_incomplete(partial.balance(user(1)));
    assert_incomplete(partial.code(CONTRACT));
    assert_incomplete(partial.dump_storage(CONTRACT));

    partial.backend().add_multi_proof(&whole.prove_many([user(1), user(2)]).unwrap()).unwrap();
    partial.backend().add_code(CODE);
    assert_eq!((partial.balance(user(1)).unwrap(), partial.code(CONTRACT).unwrap()), (n(100), CODE));
}

#[test]
fn it_gives_the_whole_states_root_and_takes_proofs_after_a_commit() {
    let mut whole = whole((0..40).map(n));
    let (first, mut partial) = (whole.copy(), State::new(PartialBackend::new(whole.root().unwrap())));
    for round in 0..10 {
        let (from, to, slot) = (user(round), user(100 + round), u64::from(round) * 7);
        for address in [from, to, CONTRACT] {
            partial.backend().add_proof(&proof(&first, address, &[slot])).unwrap();
        }
        fn change(state: &mut State<impl Backend>, from: Address, to: Address, slot: u64) -> Result<()> {
            state.transfer(from, to, n(3)).and_then(|()| state.set_storage(CONTRACT, n(slot), n(9)))
        }
        change(&mut whole, from, to, slot).and_then(|()| change(&mut partial, from, to, slot)).unwrap();
        assert_eq!(partial.commit(Remove).unwrap(), whole.commit(Remove).unwrap());
    }
}

#[test]
fn a_commit_that_lacks_nodes_works_once_they_are_added() {
    let mut whole = whole([n(1), n(2)]);
    let mut partial = State::new(PartialBackend::new(whole.root().unwrap()));
    partial.backend().add_proof(&proof(&whole, CONTRACT, &[1])).unwrap();
    partial.set_storage(CONTRACT, n(1), n(0)).unwrap();
    assert_incomplete(partial.commit(Remove));

    partial.backend().add_proof(&proof(&whole, CONTRACT, &[2])).unwrap();
    whole.set_storage(CONTRACT, n(1), n(0)).unwrap();
    assert_eq!(partial.commit(Remove).unwrap(), whole.commit(Remove).unwrap());
}

#[test]
fn a_proof_of_another_root_is_refused_or_harmless() {
    let mut whole = whole([n(1)]);
    let partial = State::new(PartialBackend::new(whole.root().unwrap()));
    partial.backend().add_proof(&proof(&whole, CONTRACT, &[])).unwrap();
    whole.add_balance(user(1), n(1)).unwrap();
    whole.commit(Remove).unwrap();

    let (mut changed, unchanged) = (proof(&whole, user(1), &[]), proof(&whole, CONTRACT, &[1]));
    assert!(matches!(partial.backend().add_proof(&unchanged), Err(Error::Proof(_))));
    assert_incomplete(partial.storage(CONTRACT, n(1)));
    [&changed, &unchanged].into_iter().for_each(|proof| partial.backend().add_proof_unchecked(proof).unwrap());
    assert_eq!(partial.storage(CONTRACT, n(1)).unwrap(), n(7));
    assert_incomplete(partial.balance(user(1)));

    changed.account_proof[1] = vec![0xc0; 600].into();
    assert!(partial.backend().add_proof_unchecked(&changed).unwrap_err().to_string().starts_with("accountProof[1]"));
}
