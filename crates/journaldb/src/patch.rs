//! Byte patches. A block changes a few dozen bytes of each page that it touches, so the journal,
//! the versions in memory and the history all hold patches and not pages.
//!
//! A patch is a list of splices: bytes to keep, bytes to drop, bytes to insert. What is left is kept.

mod composition;

pub(crate) use composition::compose;

use crate::encoding::{Reader, push_bytes, push_number};
use crate::key::{Value, value_of};
use erastate_trie::paged::Splice;
use std::cell::RefCell;

/// Values are compared this many bytes at a time.
const CHUNK: usize = 16;
/// Why applying a patch that is in memory cannot fail.
pub(crate) const FITS: &str = "a patch in memory was made for its value, or checked against it";

/// Appends the patch that turns `from` into `to`.
#[inline]
pub(crate) fn diff(from: &[u8], to: &[u8], patch: &mut Vec<u8>) {
    diff_after(0, from, to, patch);
}

/// Appends the patch that does what `splices` do to `from`, without the bytes that they leave as they were.
#[inline]
pub(crate) fn of_splices<'a>(from: &[u8], splices: impl Iterator<Item = Splice<'a>>, patch: &mut Vec<u8>) {
    let mut done = 0;
    for Splice { replaced, bytes } in splices {
        done = replaced.end - diff_after(replaced.start - done, &from[replaced], bytes, patch);
    }
}

/// As [`diff`], where `kept` bytes come before `from`. Returns how many unchanged bytes the next splice must keep.
#[inline]
fn diff_after(mut kept: usize, mut from: &[u8], mut to: &[u8], patch: &mut Vec<u8>) -> usize {
    loop {
        let same = common_prefix(from, to);
        (from, to) = (&from[same..], &to[same..]);
        let keep = std::mem::take(&mut kept) + same;
        if from.is_empty() && to.is_empty() {
            return keep;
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
        push_splice(patch, keep, from_end - tail, &to[..to_end - tail]);
        (from, to) = (&from[from_end - tail..], &to[to_end - tail..]);
    }
}

#[inline]
fn push_splice(patch: &mut Vec<u8>, keep: usize, drop: usize, insert: &[u8]) {
    push_number(patch, keep as u64);
    push_number(patch, drop as u64);
    push_bytes(patch, insert);
}

/// Calls `splice` with the bytes kept, dropped and inserted, and returns what is left of `from`.
/// `None` if the patch does not fit `from`.
#[inline]
fn walk<'a>(mut from: &'a [u8], patch: &[u8], mut splice: impl FnMut(&[u8], &[u8], &[u8])) -> Option<&'a [u8]> {
    let mut splices = Reader(patch);
    while !splices.0.is_empty() {
        splice(from.split_off(..splices.length()?)?, from.split_off(..splices.length()?)?, splices.bytes()?);
    }
    Some(from)
}

pub(crate) fn fits(from: &[u8], patch: &[u8]) -> bool {
    walk(from, patch, |_, _, _| ()).is_some()
}

/// Appends the patch that undoes `patch` on `from`.
#[inline]
pub(crate) fn invert(from: &[u8], patch: &[u8], undo: &mut Vec<u8>) -> Option<()> {
    walk(from, patch, |kept, dropped, inserted| push_splice(undo, kept.len(), inserted.len(), dropped)).map(drop)
}

/// Where the first change lies, if `patch` moves no byte.
#[inline]
pub(crate) fn start_if_in_place(patch: &[u8]) -> Option<usize> {
    let mut splices = Reader(patch);
    while !splices.0.is_empty() {
        splices.length()?;
        (splices.length()? == splices.bytes()?.len()).then_some(())?;
    }
    Reader(patch).length()
}

/// Applies a patch that moves no byte.
#[inline]
pub(crate) fn apply_in_place(mut value: &mut [u8], patch: &[u8]) -> Option<()> {
    let mut splices = Reader(patch);
    while !splices.0.is_empty() {
        value.split_off_mut(..splices.length()?)?;
        value.split_off_mut(..splices.length()?)?.copy_from_slice(splices.bytes()?);
    }
    Some(())
}

/// What `patches` make of `from`, one after another.
pub(crate) fn applied<'a>(from: &[u8], patches: impl IntoIterator<Item = &'a [u8]>) -> Option<Value> {
    thread_local! {
        static BUFFERS: RefCell<[Vec<u8>; 2]> = RefCell::default();
    }
    BUFFERS.with_borrow_mut(|[value, next]| {
        let mut original = Some(from);
        for patch in patches {
            next.clear();
            let rest = walk(original.take().unwrap_or(value), patch, |kept, _, inserted| {
                next.extend_from_slice(kept);
                next.extend_from_slice(inserted);
            })?;
            next.extend_from_slice(rest);
            std::mem::swap(value, next);
        }
        Some(value_of(original.unwrap_or(value)))
    })
}

#[inline]
fn chunks(bytes: &[u8]) -> impl Iterator<Item = u128> {
    bytes.as_chunks::<CHUNK>().0.iter().map(|chunk| u128::from_le_bytes(*chunk))
}

#[inline]
pub(crate) fn common_prefix(a: &[u8], b: &[u8]) -> usize {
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

    fn changed(from: &[u8], alphabet: u8, rng: &mut fastrand::Rng) -> Vec<u8> {
        let mut to = from.to_vec();
        for _ in 0..rng.usize(..4) {
            let start = rng.usize(..=to.len());
            let end = rng.usize(start..=to.len().min(start + 40));
            let len = if rng.bool() { end - start } else { rng.usize(..40) };
            to.splice(start..end, (0..len).map(|_| rng.u8(..=alphabet)));
        }
        to
    }

    #[test]
    fn a_patch_turns_one_value_into_the_other() {
        let rng = &mut fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let alphabet = [1, 2, 255][rng.usize(..3)];
            let from: Vec<u8> = (0..rng.usize(..120)).map(|_| rng.u8(..=alphabet)).collect();
            let to = changed(&from, alphabet, rng);
            let mut patch = Vec::new();
            diff(&from, &to, &mut patch);
            assert_eq!(applied(&from, [&patch[..]]), Some(value_of(&to)));
            let mut undo = Vec::new();
            invert(&from, &patch, &mut undo).unwrap();
            assert_eq!(applied(&from, [&patch[..], &undo]), Some(value_of(&from)));
            let (third, mut next, mut both) = (changed(&to, alphabet, rng), Vec::new(), Vec::new());
            diff(&to, &third, &mut next);
            compose(&patch, &next, &mut both).unwrap();
            assert_eq!(applied(&from, [&both[..]]), Some(value_of(&third)));
            assert!(both.len() <= patch.len() + next.len() + 2);
            if start_if_in_place(&patch).is_some() {
                let mut value = from;
                apply_in_place(&mut value, &patch).unwrap();
                assert_eq!(value, to);
            }
        }
    }

    #[test]
    fn splices_give_a_patch_of_only_what_they_change() {
        let rng = &mut fastrand::Rng::with_seed(2);
        for _ in 0..20_000 {
            let from: Vec<u8> = (0..rng.usize(..200)).map(|_| rng.u8(..3)).collect();
            let mut ends: Vec<_> = (0..2 * rng.usize(..4)).map(|_| rng.usize(..=from.len())).collect();
            ends.sort_unstable();
            let runs: Vec<_> =
                ends.chunks(2).map(|run| (run[0]..run[1], changed(&from[run[0]..run[1]], 2, rng))).collect();
            let (mut to, mut patch) = (from.clone(), Vec::new());
            runs.iter().rev().for_each(|(replaced, bytes)| drop(to.splice(replaced.clone(), bytes.clone())));
            of_splices(
                &from,
                runs.iter().map(|(replaced, bytes)| Splice { replaced: replaced.clone(), bytes }),
                &mut patch,
            );
            assert_eq!(applied(&from, [&patch[..]]), Some(value_of(&to)));
            assert_eq!(patch.is_empty(), runs.iter().all(|(replaced, bytes)| from[replaced.clone()] == bytes[..]));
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
