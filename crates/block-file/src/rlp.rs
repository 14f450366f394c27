//! Blocks as RLP lists, one after another with nothing between them.

use crate::{BlockFileError, Location, MAX_BLOCK_BYTES, input::Input};

/// The first byte of a list of over 55 bytes is this plus the size of its length.
const LONG_LIST: u8 = 0xf7;

/// How many bytes state the length of a list that starts with `first`, if it is a long list.
pub(crate) fn length_bytes(first: u8) -> Option<usize> {
    (first > LONG_LIST).then(|| usize::from(first - LONG_LIST))
}

pub(crate) fn big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte))
}

/// Whether `bytes` can start a block: a long list whose first item, the header, is one too.
pub(crate) fn starts_block(bytes: &[u8]) -> bool {
    let Some(&first) = bytes.first() else { return false };
    first > LONG_LIST && bytes.get(1 + usize::from(first - LONG_LIST)).is_none_or(|&header| header > LONG_LIST)
}

pub(crate) fn read_block(input: &mut Input) -> Result<Option<(Location, Vec<u8>)>, BlockFileError> {
    let at = input.location();
    let mut block = Vec::new();
    if !input.append_first(&mut block)? {
        return Ok(None);
    }
    if !starts_block(&block) {
        let reason = format!("expected the start of an RLP block, found the byte {:#04x}", block[0]);
        return Err(BlockFileError::Malformed { at, reason });
    }
    input.append(u64::from(block[0] - LONG_LIST), &mut block, &at)?;
    let length = big_endian(&block[1..]);
    if length > MAX_BLOCK_BYTES {
        return Err(BlockFileError::TooLarge { at });
    }
    input.append(length, &mut block, &at)?;
    Ok(Some((at, block)))
}
