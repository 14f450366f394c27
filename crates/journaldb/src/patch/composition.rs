//! One patch in place of two, made without the value that they apply to.

use super::push_splice;
use crate::encoding::Reader;
use std::collections::VecDeque;

/// A stretch of what a patch makes of a value.
#[derive(Clone, Copy)]
enum Piece<'a> {
    /// Bytes of the value. The last piece has no end, since the value's length is not known.
    Kept {
        start: usize,
        end: usize,
    },
    Inserted(&'a [u8]),
}

const NO_END: usize = usize::MAX;

/// Appends the patch that does what `first` and then `second` do. `None` if either is malformed.
pub(crate) fn compose(first: &[u8], second: &[u8], out: &mut Vec<u8>) -> Option<()> {
    let whole = VecDeque::from([Piece::Kept { start: 0, end: NO_END }]);
    // `taken` bytes of the value are accounted for, of which the last `keep` are in no splice yet.
    let (mut taken, mut keep, mut insert) = (0, 0, Vec::new());
    for piece in patched(patched(whole, first)?, second)? {
        match piece {
            Piece::Inserted(bytes) => insert.extend_from_slice(bytes),
            Piece::Kept { start, end } => {
                if start > taken || !insert.is_empty() {
                    push_splice(out, std::mem::take(&mut keep), start - taken, &std::mem::take(&mut insert));
                }
                (taken, keep) = (end, keep + (end - start));
            }
        }
    }
    Some(())
}

/// What `patch` makes of `pieces`.
fn patched<'a>(mut pieces: VecDeque<Piece<'a>>, patch: &'a [u8]) -> Option<VecDeque<Piece<'a>>> {
    let (mut splices, mut result) = (Reader(patch), VecDeque::new());
    while !splices.0.is_empty() {
        take(&mut pieces, splices.length()?, |piece| result.push_back(piece))?;
        take(&mut pieces, splices.length()?, drop)?;
        result.push_back(Piece::Inserted(splices.bytes()?));
    }
    result.append(&mut pieces);
    Some(result)
}

/// Gives `receive` the first `count` bytes of `pieces`.
fn take<'a>(pieces: &mut VecDeque<Piece<'a>>, mut count: usize, mut receive: impl FnMut(Piece<'a>)) -> Option<()> {
    while count > 0 {
        let (len, front, rest) = match pieces.pop_front()? {
            Piece::Kept { start, end } => {
                let middle = start + count.min(end - start);
                (
                    middle - start,
                    Piece::Kept { start, end: middle },
                    (middle < end).then_some(Piece::Kept { start: middle, end }),
                )
            }
            Piece::Inserted(bytes) => {
                let (front, rest) = bytes.split_at(count.min(bytes.len()));
                (front.len(), Piece::Inserted(front), (!rest.is_empty()).then_some(Piece::Inserted(rest)))
            }
        };
        receive(front);
        rest.into_iter().for_each(|rest| pieces.push_front(rest));
        count -= len;
    }
    Some(())
}
