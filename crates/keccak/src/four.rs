//! Four lanes, on the parallel permutation of the `keccak` crate.

use keccak::{Backend, BackendClosure, Keccak, ParState1600, State1600};

use crate::Hash;
use crate::schedule::Schedule;
use crate::sponge::{absorb, squeeze};

const LANES: usize = 4;

pub(crate) fn hash_batch(inputs: &mut dyn Iterator<Item = &[u8]>, out: &mut Vec<Hash>) {
    Keccak::new().with_backend(Batch(Schedule::new(inputs, out)));
}

struct Batch<'a, 'b>(Schedule<'a, 'b, LANES>);

impl BackendClosure for Batch<'_, '_> {
    fn call_once<B: Backend>(self) {
        let Self(mut schedule) = self;
        let mut states = [[0; 25]; LANES];
        while let Some(continuing) = schedule.refill() {
            for (lane, (state, rest)) in states.iter_mut().zip(schedule.rest()).enumerate() {
                if continuing & (1 << lane) == 0 {
                    *state = [0; 25];
                }
                absorb(state, rest);
            }
            permute::<B>(&mut states);
            schedule.advance(|lane| squeeze(&states[lane]));
        }
    }
}

/// Permutes the states in groups of the backend's width, which is four with AVX2 and less on other CPUs.
#[inline]
fn permute<B: Backend>(states: &mut [State1600; LANES]) {
    let (groups, ungrouped) = ParState1600::<B>::slice_as_chunks_mut(states);
    groups.iter_mut().for_each(B::get_par_f1600());
    ungrouped.iter_mut().for_each(B::get_f1600());
}
