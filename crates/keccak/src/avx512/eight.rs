//! Eight lanes with AVX-512. Register `i` holds word `i` of all eight states.

use std::arch::x86_64::*;
use std::array;

use super::permutation::{XOR3, permute_eight};
use crate::Hash;
use crate::schedule::{LaneSet, Schedule};
use crate::sponge::{CLOSING_BIT, LAST_WORD, RATE};

const LANES: usize = 8;

type States = [__m512i; 25];

#[target_feature(enable = "avx512f,avx512bw,avx512vl,bmi2")]
pub(crate) fn hash_batch(inputs: &mut dyn Iterator<Item = &[u8]>, out: &mut Vec<Hash>) {
    let mut schedule = Schedule::<LANES>::new(inputs, out);
    let mut states = [_mm512_setzero_si512(); 25];
    while let Some(continuing) = schedule.refill() {
        absorb(&mut states, continuing, schedule.rest());
        states = permute_eight(states);
        let hashes = squeeze(&states);
        schedule.advance(|lane| hashes[lane]);
    }
}

/// Clears the states of all but the `continuing` lanes, and adds each lane's next block, padded if it is the last.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vl,bmi2")]
fn absorb(states: &mut States, continuing: LaneSet, rest: &[&[u8]; LANES]) {
    for word in states.iter_mut() {
        *word = _mm512_maskz_mov_epi64(continuing, *word);
    }
    let mut rows = [[_mm512_setzero_si512(); LANES]; 3];
    let mut closing = 0;
    for (lane, rest) in rest.iter().enumerate() {
        rows[0][lane] = load_padded::<0, 64>(rest);
        rows[1][lane] = load_padded::<64, 64>(rest);
        rows[2][lane] = load_padded::<128, 8>(rest);
        closing |= LaneSet::from(rest.len() < RATE) << lane;
    }
    let (low, high) = (transpose(rows[0]), transpose(rows[1]));
    for i in 0..8 {
        states[i] = _mm512_xor_si512(states[i], low[i]);
        states[8 + i] = _mm512_xor_si512(states[8 + i], high[i]);
    }
    let closing = _mm512_maskz_set1_epi64(closing, CLOSING_BIT as i64);
    states[LAST_WORD] = _mm512_ternarylogic_epi64::<XOR3>(states[LAST_WORD], transpose(rows[2])[0], closing);
}

/// `WIDTH` bytes from offset `START` of `rest` followed by the padding's opening 1 and then zeros.
#[inline]
#[target_feature(enable = "avx512f,avx512bw,avx512vl,bmi2")]
#[expect(unsafe_code, reason = "a masked load takes a raw pointer")]
pub(super) fn load_padded<const START: usize, const WIDTH: usize>(rest: &[u8]) -> __m512i {
    let bytes = &rest[START.min(rest.len())..];
    let present = _bzhi_u64(u64::MAX, bytes.len().min(WIDTH) as u32);
    // The bit above those present. It falls outside the WIDTH if the input goes on.
    let opening = present.wrapping_add(u64::from(rest.len() >= START));
    let padding = _mm512_maskz_set1_epi8(opening, 1);
    // SAFETY: the mask selects at most `bytes.len()` bytes, and a masked load neither reads nor faults on the others.
    unsafe { _mm512_mask_loadu_epi8(padding, present, bytes.as_ptr().cast()) }
}

/// The first four words of each state.
#[inline]
#[target_feature(enable = "avx512f")]
#[expect(unsafe_code, reason = "reads registers as bytes")]
fn squeeze(states: &States) -> [Hash; LANES] {
    let rows = transpose(array::from_fn(|i| states[i % 4]));
    let mut hashes = [_mm256_setzero_si256(); LANES];
    for (hash, row) in hashes.iter_mut().zip(rows) {
        *hash = _mm512_castsi512_si256(row);
    }
    // SAFETY: both types are 256 bytes without padding, and any bits are a valid byte.
    unsafe { std::mem::transmute::<[__m256i; LANES], [Hash; LANES]>(hashes) }
}

/// Transposes a matrix of eight by eight words.
#[inline]
#[target_feature(enable = "avx512f")]
fn transpose(rows: [__m512i; 8]) -> [__m512i; 8] {
    // Selectors for the even and the odd 128-bit quarters of two registers.
    const EVEN: i32 = 0b10_00_10_00;
    const ODD: i32 = 0b11_01_11_01;
    let (mut pairs, mut quads, mut columns) = (rows, rows, rows);
    for i in [0, 2, 4, 6] {
        pairs[i] = _mm512_unpacklo_epi64(rows[i], rows[i + 1]);
        pairs[i + 1] = _mm512_unpackhi_epi64(rows[i], rows[i + 1]);
    }
    for i in [0, 1, 4, 5] {
        quads[i] = _mm512_shuffle_i64x2::<EVEN>(pairs[i], pairs[i + 2]);
        quads[i + 2] = _mm512_shuffle_i64x2::<ODD>(pairs[i], pairs[i + 2]);
    }
    for i in [0, 1, 2, 3] {
        columns[i] = _mm512_shuffle_i64x2::<EVEN>(quads[i], quads[i + 4]);
        columns[i + 4] = _mm512_shuffle_i64x2::<ODD>(quads[i], quads[i + 4]);
    }
    columns
}
