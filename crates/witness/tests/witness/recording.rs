use crate::*;
use alloy_primitives::{B256, keccak256};
use erastate_account_state::{EmptyAccounts::Remove, Result};
use erastate_witness::{ExecutionWitness, PartialBackend, RecordingBackend};
use fastrand::Rng;

#[derive(Clone, Copy, Debug)]
enum Step {
    Read(Address, U256),
    Code(Address),
    Pay(Address),
    Set(Address, U256, u64),
    Deploy(Address, u8),
    Kill(Address),
    Commit,
}

/// All that the steps read, and the last root.
fn run(state: &mut State<impl Backend>, steps: &[Step]) -> Result<Vec<B256>> {
    let mut seen = Vec::new();
    for step in steps.iter().chain([&Step::Commit]) {
        match *step {
            Step::Read(address, slot) => seen.push(state.storage(address, slot)?.into()),
            Step::Code(address) => seen.push(keccak256(state.code(address)?)),
            Step::Pay(address) => state.add_balance(address, n(1))?,
            Step::Set(address, slot, value) => state.set_storage(address, slot, n(value))?,
            Step::Deploy(address, byte) => state.set_code(address, [byte].into())?,
            Step::Kill(address) => state.kill_account(address),
            Step::Commit => seen.push(state.commit(Remove)?),
        }
    }
    Ok(seen)
}

fn replay(whole: &State<MemoryBackend>, witness: &ExecutionWitness, steps: &[Step]) -> Option<Vec<B256>> {
    run(&mut State::new(PartialBackend::from_witness(whole.root().unwrap(), witness).ok()?), steps).ok()
}

/// Records the steps, and checks that the witness is enough and that each of its nodes and codes is needed.
#[track_caller]
fn witness_of(whole: &State<MemoryBackend>, steps: &[Step]) -> ExecutionWitness {
    let mut recording = State::new(RecordingBackend::new(whole.backend().clone()));
    let recorded = run(&mut recording, steps).unwrap();
    let witness = recording.backend().witness();
    assert_eq!(Some(&recorded), replay(whole, &witness, steps).as_ref());
    assert_eq!(recorded, run(&mut whole.copy(), steps).unwrap());
    for list in [&witness.state, &witness.codes, &witness.keys] {
        assert!(list.is_sorted_by(|a, b| a < b));
    }
    for entry in witness.state.iter().chain(&witness.codes) {
        let mut less = witness.clone();
        [&mut less.state, &mut less.codes].into_iter().for_each(|list| list.retain(|other| other != entry));
        let mut partial = State::new(PartialBackend::from_witness(whole.root().unwrap(), &less).unwrap());
        assert!(run(&mut partial, steps).unwrap_err().is_incomplete());
    }
    witness
}

/// Slots whose keys start with these hex digits.
fn slots<const N: usize>(prefixes: [&str; N]) -> [U256; N] {
    let starts = |slot: &U256, prefix| format!("{:x}", keccak256(B256::from(*slot))).starts_with(prefix);
    prefixes.map(|prefix| (0..).map(n).find(|slot| starts(slot, prefix)).unwrap())
}

fn steps(rng: &mut Rng) -> Vec<Step> {
    let step = |rng: &mut Rng| {
        let (address, slot) = (if rng.bool() { CONTRACT } else { user(rng.u8(..USERS + 20)) }, n(rng.u64(..30)));
        match rng.u8(..12) {
            0 | 1 => Step::Read(address, slot),
            2 => Step::Code(address),
            3 => Step::Pay(address),
            4 => Step::Deploy(user(rng.u8(..4)), rng.u8(..)),
            5 => Step::Kill(user(rng.u8(..USERS))),
            6 => Step::Commit,
            _ => Step::Set(address, slot, rng.u64(..2)),
        }
    };
    (0..rng.usize(..30)).map(|_| step(rng)).collect()
}

#[test]
fn fault_23_a_delete_brings_the_surviving_sibling_of_any_kind() {
    let [doomed] = slots(["1"]);
    let (leaf, extension, branch) = (&slots(["2"])[..], &slots(["2a0", "2a1"])[..], &slots(["20", "21"])[..]);
    for survivors in [leaf, extension, branch] {
        let whole = whole(survivors.iter().copied().chain([doomed]));
        let sibling = &whole.prove(CONTRACT, [survivors[0]]).unwrap().storage_proof[0].proof[1];
        assert!(witness_of(&whole, &[Step::Set(CONTRACT, doomed, 0)]).state.contains(sibling));
    }
}

#[test]
fn a_branch_that_fills_again_needs_no_sibling() {
    let [doomed, survivor, newcomer] = slots(["1", "2", "3"]);
    let whole = whole([doomed, survivor]);
    let sibling = &whole.prove(CONTRACT, [survivor]).unwrap().storage_proof[0].proof[1];
    let witness = witness_of(&whole, &[Step::Set(CONTRACT, doomed, 0), Step::Set(CONTRACT, newcomer, 1)]);
    assert!(!witness.state.contains(sibling));
}

#[test]
fn a_read_inside_a_reverted_checkpoint_stays_recorded() {
    let whole = whole([n(1), n(2)]);
    let mut recording = State::new(RecordingBackend::new(whole.backend().clone()));
    recording.checkpoint();
    recording.storage(CONTRACT, n(1)).unwrap();
    recording.revert_checkpoint().unwrap();

    let witness = recording.backend().witness();
    assert_eq!(witness.keys, [Bytes::from(B256::from(n(1))), CONTRACT.into_array().into()]);
    assert_eq!(replay(&whole, &witness, &[Step::Read(CONTRACT, n(1))]).unwrap()[0], B256::from(n(7)));
}

#[test]
fn any_steps_replay_from_a_witness_with_nothing_to_spare() {
    let whole = whole((0..20).map(n));
    (0..60).for_each(|seed| drop(witness_of(&whole, &steps(&mut Rng::with_seed(seed)))));
}

#[test]
fn no_changed_byte_of_a_node_or_of_code_is_accepted() {
    let (whole, rng) = (whole((0..20).map(n)), &mut Rng::with_seed(1));
    for _ in 0..20 {
        let steps = [vec![Step::Code(CONTRACT)], steps(rng)].concat();
        let witness = witness_of(&whole, &steps);
        for _ in 0..100 {
            let mut changed = witness.clone();
            let list = if rng.u8(..10) == 0 { &mut changed.codes } else { &mut changed.state };
            let entry = rng.choice(list.iter_mut()).unwrap();
            let mut bytes = entry.to_vec();
            bytes[rng.usize(..entry.len())] ^= rng.u8(1..);
            *entry = bytes.into();
            assert_eq!(replay(&whole, &changed, &steps), None);
        }
    }
}
