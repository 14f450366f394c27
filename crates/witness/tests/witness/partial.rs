use crate::*;
use alloy_primitives::keccak256;
use erastate_account_state::{AccountProof, EmptyAccounts::Remove, Result};
use erastate_witness::{Error, ExecutionWitness, PartialBackend};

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

#[test]
fn an_entry_that_is_not_a_node_fails_only_the_reads_that_reach_it() {
    let whole = whole([n(1)]);
    for entry in [Bytes::from([0x81, 0x99]), Bytes::new(), vec![0x11; 40].into(), vec![0xc0; 600].into()] {
        let nodes = [whole.prove_many([user(1)]).unwrap().nodes, vec![entry.clone()]].concat();
        let witness = ExecutionWitness::new(nodes, Vec::new());
        let partial = State::new(PartialBackend::from_witness(whole.root().unwrap(), &witness).unwrap());
        partial.backend().add_nodes(&witness.state).unwrap();
        assert_eq!(partial.balance(user(1)).unwrap(), n(100));

        // The root is the entry itself, or a branch with the entry as every child.
        let hash = keccak256(&entry);
        let branch = [vec![0xf9, 0x02, 0x11], [&[0xa0], &hash[..]].concat().repeat(16), vec![0x80]].concat();
        for root in [hash, keccak256(&branch)] {
            let witness = ExecutionWitness::new(vec![entry.clone(), branch.clone().into()], Vec::new());
            let error = State::new(PartialBackend::from_witness(root, &witness).unwrap()).exists(user(1)).unwrap_err();
            assert!(!error.is_incomplete() && error.to_string().contains(&format!("{hash} is malformed")), "{error}");
        }
    }
}
