//! Tells damage in a write-ahead log or a manifest from the unfinished end that a crash leaves.
//!
//! RocksDB does not. It takes a bad record in a log, or a bad length in a manifest, for the end of the file, opens at
//! an older state without a word, and deletes the newer one. So the files are checked before it sees them.
//!
//! Both kinds are a series of 32 KiB blocks, and each block one of records: a checksum of four bytes, a length of two,
//! a type of one, and the data.

use std::io::{self, Read};

use crc::{CRC_32_ISCSI, Crc, Table};

const BLOCK: usize = 32 << 10;
const HEADER: usize = 7;
/// What a file system writes or loses as one.
const PAGE: usize = 4 << 10;

static CRC: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_ISCSI);

/// What the first bad record of a file says about it.
#[derive(PartialEq)]
pub(crate) enum LogCondition {
    /// There is none before this offset, and after it at most the start of one.
    SoundTo(u64),
    /// From here on, a part that was never synced is missing. A writer drops all that follows it.
    GapAt(u64),
    /// No crash explains the record that starts here.
    DamagedAt(u64),
}

/// A writer may be appending to the file.
pub(crate) fn examine(mut file: impl Read) -> io::Result<LogCondition> {
    let (mut block, mut offset) = (Vec::with_capacity(BLOCK), 0);
    loop {
        block.clear();
        file.by_ref().take(BLOCK as u64).read_to_end(&mut block)?;
        let mut at = 0;
        while let Some(record) = LogRecord::at(&block, at) {
            if record.is_intact() {
                at = record.end;
            } else if record.is_cut_short() {
                return Ok(LogCondition::SoundTo(offset + at as u64));
            } else if record.has_lost_page() {
                return Ok(LogCondition::GapAt(offset + at as u64));
            } else {
                return Ok(LogCondition::DamagedAt(offset + at as u64));
            }
        }
        if block.len() < BLOCK {
            return Ok(LogCondition::SoundTo(offset + at as u64));
        }
        offset += BLOCK as u64;
    }
}

/// A record as its header describes it.
struct LogRecord<'a> {
    block: &'a [u8],
    start: usize,
    end: usize,
    checksum: u32,
}

impl<'a> LogRecord<'a> {
    /// `None` if there is no room for a header.
    fn at(block: &'a [u8], start: usize) -> Option<Self> {
        let &[a, b, c, d, low, high, _] = block[start..].first_chunk::<HEADER>()?;
        // RocksDB scrambles the checksums that it stores.
        let checksum = u32::from_le_bytes([a, b, c, d]).wrapping_sub(0xa282_ead8).rotate_left(15);
        Some(Self { block, start, end: start + HEADER + usize::from(u16::from_le_bytes([low, high])), checksum })
    }

    /// The checksum covers the type and the data.
    fn covered_from(&self) -> usize {
        self.start + HEADER - 1
    }

    fn is_intact(&self) -> bool {
        self.block.get(self.covered_from()..self.end).is_some_and(|bytes| CRC.checksum(bytes) == self.checksum)
    }

    /// Whether the file ends inside it. If the checksum fits some of what is there, it is the length that is wrong.
    fn is_cut_short(&self) -> bool {
        let mut digest = CRC.digest();
        let completes = |&byte: &u8| {
            digest.update(&[byte]);
            digest.clone().finalize() == self.checksum
        };
        (self.block.len() + 1..=BLOCK).contains(&self.end) && !self.block[self.covered_from()..].iter().any(completes)
    }

    /// After a power loss, a page that was not synced may read as zeros: all of it, or from where a record started.
    fn has_lost_page(&self) -> bool {
        let pages = (self.start / PAGE * PAGE..self.end.min(self.block.len())).step_by(PAGE);
        let mut parts = pages.map(|page| &self.block[page.max(self.start)..self.block.len().min(page + PAGE)]);
        parts.any(|part| part.iter().all(|&byte| byte == 0))
    }
}
