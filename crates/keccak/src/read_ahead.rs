//! Fetching inputs into the cache before a lane needs them. One miss stalls all lanes for longer than a permutation.

use crate::sponge::RATE;

const DEPTH: usize = 8;

/// Yields the inputs in order, having asked for each one's first block [`DEPTH`] inputs earlier.
pub(crate) struct ReadAhead<'a, 'b> {
    /// `None` once it has run dry.
    source: Option<&'b mut dyn Iterator<Item = &'a [u8]>>,
    ring: [Option<&'a [u8]>; DEPTH],
    taken: usize,
}

impl<'a, 'b> ReadAhead<'a, 'b> {
    pub(crate) fn new(source: &'b mut dyn Iterator<Item = &'a [u8]>) -> Self {
        let mut inputs = Self { source: Some(source), ring: [None; DEPTH], taken: 0 };
        inputs.ring = std::array::from_fn(|_| inputs.fetch());
        inputs
    }

    #[inline]
    fn fetch(&mut self) -> Option<&'a [u8]> {
        let input = self.source.as_mut()?.next();
        match input {
            Some(input) => prefetch_block(input, 0),
            None => self.source = None,
        }
        input
    }
}

impl<'a> Iterator for ReadAhead<'a, '_> {
    type Item = &'a [u8];

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        let (later, place) = (self.fetch(), self.taken % DEPTH);
        self.taken += 1;
        std::mem::replace(&mut self.ring[place], later)
    }
}

/// Asks for the cache lines of the given block of `input`. Asking beyond its end is harmless, and cheaper than a branch.
#[inline]
pub(crate) fn prefetch_block(input: &[u8], block: usize) {
    for offset in [0, 64, 128, RATE - 1] {
        prefetch(input.as_ptr().wrapping_add(block * RATE + offset));
    }
}

#[cfg(target_arch = "x86_64")]
#[inline]
#[expect(unsafe_code, reason = "calls an SSE intrinsic")]
fn prefetch(address: *const u8) {
    use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
    // SAFETY: every x86-64 CPU has SSE, and a prefetch is a hint that cannot fault on any address.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
}

#[cfg(not(target_arch = "x86_64"))]
fn prefetch(_: *const u8) {}
