//! One short input, such as a key, with the state in the low words of 25 registers throughout.

use std::arch::x86_64::*;

use super::eight::load_padded;
use super::permutation::permute_one;
use crate::Hash;
use crate::sponge::{CLOSING_BIT, LAST_WORD, squeeze};

/// The longest input that fits one register together with the start of its padding.
pub(crate) const MAX_LEN: usize = 63;

/// The hash of at most [`MAX_LEN`] bytes.
#[target_feature(enable = "avx512f,avx512bw,avx512vl,bmi2")]
pub(crate) fn keccak256(data: &[u8]) -> Hash {
    let words = load_padded::<0, 64>(data);
    let mut state = [_mm_setzero_si128(); 25];
    for (word, i) in state.iter_mut().zip(0..8) {
        *word = _mm512_castsi512_si128(_mm512_permutexvar_epi64(_mm512_set1_epi64(i), words));
    }
    state[LAST_WORD] = _mm_set1_epi64x(CLOSING_BIT as i64);
    let [a, b, c, d, ..] = permute_one(state);
    squeeze(&[a, b, c, d].map(|word| _mm_cvtsi128_si64(word) as u64))
}
