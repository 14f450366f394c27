//! The sponge on one state: absorbing, padding and squeezing.

use keccak::{Keccak, State1600};

use crate::Hash;

/// The bytes that one permutation absorbs.
pub(crate) const RATE: usize = 136;
/// The index of the last word of a block.
pub(crate) const LAST_WORD: usize = RATE / 8 - 1;
/// The bit that closes the padding, in the last word of the last block.
pub(crate) const CLOSING_BIT: u64 = 1 << 63;

/// One hash on any CPU.
pub(crate) fn keccak256(data: &[u8]) -> Hash {
    let mut state = [0; 25];
    Keccak::new().with_f1600(|permute| {
        for start in (0..=data.len()).step_by(RATE) {
            absorb(&mut state, &data[start..]);
            permute(&mut state);
        }
    });
    squeeze(&state)
}

/// Adds the next block of `rest` to the state. Less than a whole block is the last, and is padded.
#[inline]
pub(crate) fn absorb(state: &mut State1600, rest: &[u8]) {
    let (words, tail) = rest[..rest.len().min(RATE)].as_chunks();
    for (word, bytes) in state.iter_mut().zip(words) {
        *word ^= u64::from_le_bytes(*bytes);
    }
    if rest.len() < RATE {
        // The padding opens with a 1 in the byte after the input.
        state[words.len()] ^= tail.iter().rev().fold(1, |word, &byte| word << 8 | u64::from(byte));
        state[LAST_WORD] ^= CLOSING_BIT;
    }
}

/// The hash that the first four words of `state` make.
#[inline]
pub(crate) fn squeeze(state: &[u64]) -> Hash {
    let mut hash = [0; 32];
    for (bytes, word) in hash.as_chunks_mut().0.iter_mut().zip(state) {
        *bytes = word.to_le_bytes();
    }
    hash
}
