//! Byte patches. A block changes a few dozen bytes of each page that it touches, so the journal,
//! the versions in memory and the history all hold patches and not pages.
//!
//! A patch is a list of splices: bytes to keep, bytes to drop, bytes to insert. What is left is kept.

use crate::encoding::{Reader, push_bytes, push_number};

/// Values are compared this many bytes at a time, and a splice never spans as many equal ones at a chunk boundary.
const CHUNK: usize = 16;

/// Appends the patch that turns `from` into `to`.
pub(crate) fn diff(mut from: &[u8], mut to: &[u8], patch: &mut Vec<u8>) {
    loop {
        let keep = common_prefix(from, to);
        (from, to) = (&from[keep..], &to[keep..]);
        if from.is_empty() && to.is_empty() {
            return;
        }
        // Equal lengths mean changes in place, of which there may be many. Otherwise one splice covers them all.
        let (from_end, to_end) = if from.len() == to.len() {
            let differing = chunks(from).zip(chunks(to)).position(|(a, b)| a == b);
            let end = differing.map_or(from.len(), |chunks| chunks * CHUNK);
            (end, end)
        } else {
            (from.len(), to.len())
        };
        let tail = common_suffix(&from[..from_end], &to[..to_end]);
        push_number(patch, keep as u64);
        push_number(patch, (from_end - tail) as u64);
        push_bytes(patch, &to[..to_end - tail]);
        (from, to) = (&from[from_end - tail..], &to[to_end - tail..]);
    }
}

/// Replaces the content of `to`. `None` if the patch does not fit `from`.
pub(crate) fn apply(mut from: &[u8], patch: &[u8], to: &mut Vec<u8>) -> Option<()> {
    to.clear();
    let mut splices = Reader(patch);
    while !splices.0.is_empty() {
        to.extend_from_slice(from.split_off(..splices.length()?)?);
        from = from.get(splices.length()?..)?;
        to.extend_from_slice(splices.bytes()?);
    }
    to.extend_from_slice(from);
    Some(())
}

/// Applies `patches` one after another.
pub(crate) fn apply_all<'a>(from: &[u8], patches: impl IntoIterator<Item = &'a [u8]>) -> Option<Vec<u8>> {
    let (mut value, mut spare) = (from.to_vec(), Vec::new());
    for patch in patches {
        apply(&value, patch, &mut spare)?;
        std::mem::swap(&mut value, &mut spare);
    }
    Some(value)
}

#[inline]
fn chunks(bytes: &[u8]) -> impl Iterator<Item = u128> {
    bytes.as_chunks::<CHUNK>().0.iter().map(|chunk| u128::from_le_bytes(*chunk))
}

#[inline]
fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    let mut len = 0;
    for (a, b) in chunks(a).zip(chunks(b)) {
        if a != b {
            return len + (a ^ b).trailing_zeros() as usize / 8;
        }
        len += CHUNK;
    }
    len + a[len..].iter().zip(&b[len..]).take_while(|(a, b)| a == b).count()
}

#[inline]
fn common_suffix(a: &[u8], b: &[u8]) -> usize {
    let mut len = 0;
    for (a, b) in a.as_rchunks::<CHUNK>().1.iter().rev().zip(b.as_rchunks::<CHUNK>().1.iter().rev()) {
        if a != b {
            return len + (u128::from_le_bytes(*a) ^ u128::from_le_bytes(*b)).leading_zeros() as usize / 8;
        }
        len += CHUNK;
    }
    len + a.iter().rev().zip(b.iter().rev()).skip(len).take_while(|(a, b)| a == b).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_patch_turns_one_value_into_the_other() {
        let rng = &mut fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let alphabet = [1, 2, 255][rng.usize(..3)];
            let from: Vec<u8> = (0..rng.usize(..120)).map(|_| rng.u8(..=alphabet)).collect();
            let mut to = from.clone();
            for _ in 0..rng.usize(..4) {
                let start = rng.usize(..=to.len());
                let end = rng.usize(start..=to.len().min(start + 40));
                let len = if rng.bool() { end - start } else { rng.usize(..40) };
                to.splice(start..end, (0..len).map(|_| rng.u8(..=alphabet)));
            }
            let mut patch = Vec::new();
            diff(&from, &to, &mut patch);
            assert_eq!(apply_all(&from, [&patch[..]]), Some(to));
        }
    }

    #[test]
    fn distant_changes_in_place_make_a_small_patch() {
        let (from, mut to, mut patch) = ([0; 600], [0; 600], Vec::new());
        (to[3], to[500]) = (1, 1);
        diff(&from, &to, &mut patch);
        assert_eq!(patch, [3, 1, 1, 1, 0xf0, 3, 1, 1, 1]);
    }
}
