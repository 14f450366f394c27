//! The few primitives that stored values are made of.

use crate::checksum;
use crate::{Error, Result};
use alloy_primitives::B256;

/// Checks a stored value and reads it with `parse`. `what` names it in the error.
pub(crate) fn parse_stored<'a, T>(
    what: &str,
    key: &[u8],
    stored: &'a [u8],
    parse: impl FnOnce(Reader<'a>) -> Option<T>,
) -> Result<T> {
    checksum::verified(key, stored).and_then(|body| parse(Reader(body))).ok_or_else(|| Error::damaged(what, key))
}

/// Appends an unsigned LEB128 number.
#[inline]
pub(crate) fn push_number(out: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        out.push(number as u8 | 0x80);
        number >>= 7;
    }
    out.push(number as u8);
}

/// Appends `bytes` after their length.
#[inline]
pub(crate) fn push_bytes(out: &mut Vec<u8>, bytes: &[u8]) {
    push_number(out, bytes.len() as u64);
    out.extend_from_slice(bytes);
}

/// Takes items off the front of a value; `None` if it is cut short.
#[derive(Clone, Copy)]
pub(crate) struct Reader<'a>(pub(crate) &'a [u8]);

impl<'a> Reader<'a> {
    #[inline]
    pub(crate) fn number(&mut self) -> Option<u64> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let byte = *self.0.split_off_first()?;
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(number);
            }
        }
        None
    }

    #[inline]
    pub(crate) fn length(&mut self) -> Option<usize> {
        self.number()?.try_into().ok()
    }

    #[inline]
    pub(crate) fn bytes(&mut self) -> Option<&'a [u8]> {
        let len = self.length()?;
        self.0.split_off(..len)
    }

    pub(crate) fn hash(&mut self) -> Option<B256> {
        self.0.split_off(..32).map(B256::from_slice)
    }

    /// Items after their lengths, as far as they are whole.
    pub(crate) fn items(mut self) -> impl Iterator<Item = &'a [u8]> {
        std::iter::from_fn(move || self.bytes())
    }

    /// Reads items until the value ends.
    pub(crate) fn all<T>(mut self, mut item: impl FnMut(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        std::iter::from_fn(|| (!self.0.is_empty()).then(|| item(&mut self))).collect()
    }
}
