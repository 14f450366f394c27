//! The archive formats era1 and ere. Both are typed records, of which a header and a body make a block. In era1 each
//! body follows its header; ere has all of its headers first, and then the bodies in the same order.
//!
//! Receipts, proofs, total difficulties and the accumulator are passed over, because an import computes and checks for
//! itself all that it needs of them. So every profile of ere is read alike.

use std::{collections::VecDeque, io::Read};

use crate::{BlockFileError, Location, MAX_BLOCK_BYTES, input::Input};

pub(crate) const VERSION: u16 = 0x3265;
pub(crate) const BEACON_BLOCK: u16 = 0x01;
const BEACON_STATE: u16 = 0x02;
pub(crate) const HEADER: u16 = 0x03;
pub(crate) const BODY: u16 = 0x04;
pub(crate) const TOTAL_DIFFICULTY: u16 = 0x06;
pub(crate) const SLIM_RECEIPTS: u16 = 0x0a;
pub(crate) const PROOF: u16 = 0x0b;
pub(crate) const INDEX: u16 = 0x3266;
pub(crate) const DYNAMIC_INDEX: u16 = 0x3267;

/// The records that ere may have for each block, after the last body.
const COMPONENTS: [u16; 3] = [SLIM_RECEIPTS, PROOF, TOTAL_DIFFICULTY];

/// The specification's limit on the blocks of a file. Mainnet's headers for that many take about 5 MiB.
const MAX_WAITING_HEADERS: usize = 8192;

/// Apart from headers and [`COMPONENTS`], a real file has up to four records between two blocks. Without these bounds, a
/// small gzipped one could go on for hours. The bytes include the headers, which wait in memory.
const MAX_RECORDS_BETWEEN: usize = 1024;
const MAX_BYTES_BETWEEN: u64 = 2 * MAX_BLOCK_BYTES;

pub(crate) fn starts_file(bytes: &[u8]) -> bool {
    bytes.starts_with(&VERSION.to_le_bytes()) && bytes.iter().take(8).skip(2).all(|&byte| byte == 0)
}

#[derive(Debug, Default)]
pub(crate) struct Era {
    /// The headers whose bodies are still to come, oldest first and still compressed.
    waiting: VecDeque<E2Record>,
    /// Blocks read since the last version record. Files that were joined end to end have one each.
    blocks: u64,
    /// The [`COMPONENTS`] passed over since that record.
    components: u64,
    /// The type of the last record. An index closes a file, so a file that ends anywhere else has been cut.
    last_kind: u16,
}

impl Era {
    pub(crate) fn read_block(&mut self, input: &mut Input) -> Result<Option<(Location, Vec<u8>)>, BlockFileError> {
        let (mut records, mut bytes) = (0, 0);
        while let Some(record) = E2Record::read(input)? {
            if records > MAX_RECORDS_BETWEEN || bytes > MAX_BYTES_BETWEEN {
                let mib = MAX_BYTES_BETWEEN >> 20;
                let reason = format!("more than {MAX_RECORDS_BETWEEN} records or {mib} MiB without a block");
                return Err(record.malformed(reason));
            }
            if COMPONENTS.contains(&record.kind) && self.components < COMPONENTS.len() as u64 * self.blocks {
                self.components += 1;
            } else {
                records += usize::from(record.kind != HEADER);
                bytes += input.location().offset - record.at.offset;
            }
            if let Some(block) = self.take(record)? {
                return Ok(Some(block));
            }
        }
        match self.last_kind {
            INDEX | DYNAMIC_INDEX => Ok(None),
            _ => Err(input.cut(self.waiting.front().map_or_else(|| input.location(), |header| header.at.clone()))),
        }
    }

    /// Returns the block that `record` completes, if it is a body.
    fn take(&mut self, record: E2Record) -> Result<Option<(Location, Vec<u8>)>, BlockFileError> {
        let last_kind = std::mem::replace(&mut self.last_kind, record.kind);
        match record.kind {
            BODY => {
                let header = self.waiting.pop_front().ok_or_else(|| record.malformed("a body has no header"))?;
                self.blocks += 1;
                return join(&header, &record).map(|block| Some((header.at, block)));
            }
            HEADER if self.waiting.len() == MAX_WAITING_HEADERS => {
                return Err(record.malformed(format!("more than {MAX_WAITING_HEADERS} headers come before a body")));
            }
            HEADER if self.waiting.is_empty() || last_kind == HEADER => self.waiting.push_back(record),
            _ if !self.waiting.is_empty() => {
                let header = self.waiting[0].at.offset;
                return Err(record.malformed(format!("expected the body for the header at byte offset {header}")));
            }
            VERSION => (self.blocks, self.components) = (0, 0),
            // Drafts of ere gave its index the type of era1's.
            INDEX if is_index_of(self.blocks, &record.data) => {}
            INDEX | DYNAMIC_INDEX if !is_dynamic_index_of(self.blocks, &record.data) => {
                return Err(record.malformed(format!("the index does not list the {} blocks read", self.blocks)));
            }
            BEACON_BLOCK | BEACON_STATE => {
                return Err(record.malformed("this is an era file of the beacon chain, not an era1 or ere file"));
            }
            _ => {}
        }
        Ok(None)
    }
}

/// The index of era1 is the first block's number, an offset for each block, and their count.
fn is_index_of(blocks: u64, index: &[u8]) -> bool {
    index.len() as u64 == 8 * (blocks + 2)
}

/// The index of ere is the first block's number, two to five offsets for each block, how many those are, and the count.
fn is_dynamic_index_of(blocks: u64, index: &[u8]) -> bool {
    let ([_, offsets @ .., each, count], []) = index.as_chunks::<8>() else { return false };
    let [each, count] = [*each, *count].map(u64::from_le_bytes);
    (2..=5).contains(&each) && count == blocks && offsets.len() as u64 == each * blocks
}

/// A block's list is its header followed by the items of its body.
fn join(header: &E2Record, body: &E2Record) -> Result<Vec<u8>, BlockFileError> {
    let header_rlp = header.decompress()?;
    let body_rlp = body.decompress()?;
    let mut rest = body_rlp.as_slice();
    let items = alloy_rlp::Header::decode_bytes(&mut rest, true).ok().filter(|_| rest.is_empty());
    let items = items.ok_or_else(|| body.malformed("the body is not one RLP list"))?;

    let list = alloy_rlp::Header { list: true, payload_length: header_rlp.len() + items.len() };
    if list.payload_length as u64 > MAX_BLOCK_BYTES {
        return Err(BlockFileError::TooLarge { at: header.at.clone() });
    }
    let mut block = Vec::with_capacity(list.length_with_payload());
    list.encode(&mut block);
    block.extend_from_slice(&header_rlp);
    block.extend_from_slice(items);
    Ok(block)
}

#[derive(Debug)]
struct E2Record {
    at: Location,
    kind: u16,
    /// Empty if the record is of a type that is passed over.
    data: Vec<u8>,
}

impl E2Record {
    fn read(input: &mut Input) -> Result<Option<Self>, BlockFileError> {
        let at = input.location();
        let mut head = Vec::with_capacity(8);
        if !input.append_first(&mut head)? {
            return Ok(None);
        }
        input.append(7, &mut head, &at)?;
        let length = u64::from(u32::from_le_bytes([head[2], head[3], head[4], head[5]]));
        let mut record = Self { at, kind: u16::from_le_bytes([head[0], head[1]]), data: Vec::new() };
        if head[6..] != [0, 0] {
            return Err(record.malformed("expected the start of an era1 or ere record"));
        }
        if length > MAX_BLOCK_BYTES {
            return Err(BlockFileError::TooLarge { at: record.at });
        }
        match record.kind {
            HEADER | BODY | INDEX | DYNAMIC_INDEX => input.append(length, &mut record.data, &record.at)?,
            _ => input.skip(length, &record.at)?,
        }
        Ok(Some(record))
    }

    fn decompress(&self) -> Result<Vec<u8>, BlockFileError> {
        let mut plain = Vec::new();
        match snap::read::FrameDecoder::new(self.data.as_slice()).take(MAX_BLOCK_BYTES + 1).read_to_end(&mut plain) {
            Ok(length) if length as u64 > MAX_BLOCK_BYTES => Err(BlockFileError::TooLarge { at: self.at.clone() }),
            Ok(_) => Ok(plain),
            Err(error) => Err(self.malformed(format!("the record is damaged: {error}"))),
        }
    }

    fn malformed(&self, reason: impl Into<String>) -> BlockFileError {
        BlockFileError::Malformed { at: self.at.clone(), reason: reason.into() }
    }
}
