//! The file: a mark, a version, and records in Snappy's framing, which has a checksum for each 64 KiB.

use std::io::{self, ErrorKind, Read, Write};

use alloy_primitives::{B256, Bytes, U256};
use alloy_rlp::{Encodable, RlpDecodable, RlpEncodable, decode_exact};
use snap::{read::FrameDecoder, write::FrameEncoder};

use super::error::{SnapshotError, damaged};
use crate::ChainHeader;

pub(super) const MARK: &[u8] = b"erastate snapshot\n";
const FORMAT: u32 = 1;

/// No field of a real header comes near this, and 250 of them are held at once.
const MAX_HEADER_BYTES: usize = 256 << 10;

/// The limit of any other record: a block of 32 MiB, and its length.
const MAX_RECORD_BYTES: usize = (32 << 20) + 8;

/// What one record of the file holds.
pub(super) enum Item<H> {
    Start(Start),
    Header(Box<H>),
    Block(Bytes),
    /// Follows each block whose header has the hash of one. It is empty if the chain did not keep it.
    AccessList(Bytes),
    /// Comes before the first account that has it, and may come again.
    Code(Bytes),
    Account(Account),
    /// Of the account before them, which may have many such records.
    Slots(Vec<Slot>),
    End,
}

#[derive(RlpEncodable, RlpDecodable)]
pub(super) struct Start {
    /// Zero if the store did not know it.
    pub(super) genesis: B256,
    pub(super) chain_id: u64,
    pub(super) number: u64,
    /// The total difficulty before the first block in the file.
    pub(super) difficulty_before: U256,
    /// Whether names are addresses and slots, or else their hashes.
    pub(super) has_preimages: bool,
}

#[derive(RlpEncodable, RlpDecodable)]
pub(super) struct Account {
    pub(super) name: Bytes,
    pub(super) nonce: u64,
    pub(super) balance: U256,
    /// Empty if it has no code.
    pub(super) code_hash: Bytes,
}

#[derive(RlpEncodable, RlpDecodable)]
pub(super) struct Slot {
    pub(super) name: B256,
    pub(super) value: U256,
}

pub(super) struct Writer<W: Write> {
    out: FrameEncoder<W>,
    buffer: Vec<u8>,
}

impl<W: Write> Writer<W> {
    pub(super) fn new(mut out: W) -> Result<Self, SnapshotError> {
        out.write_all(&[MARK, &FORMAT.to_be_bytes()].concat()).map_err(SnapshotError::Write)?;
        Ok(Self { out: FrameEncoder::new(out), buffer: Vec::new() })
    }

    pub(super) fn write<H: ChainHeader>(&mut self, record: &Item<H>) -> Result<(), SnapshotError> {
        let (kind, content): (u8, &dyn Encodable) = match record {
            Item::Start(start) => (b'S', start),
            Item::Header(header) => (b'H', &**header),
            Item::Block(rlp) => (b'B', rlp),
            Item::AccessList(rlp) => (b'L', rlp),
            Item::Code(code) => (b'C', code),
            Item::Account(account) => (b'A', account),
            Item::Slots(slots) => (b'V', slots),
            Item::End => (b'E', &0_u8),
        };
        let length = content.length();
        if length > max_length(kind) {
            let reason = format!("a record of {length} bytes is past the limit of {}", max_length(kind));
            return Err(SnapshotError::Write(io::Error::other(reason)));
        }
        self.buffer.clear();
        self.buffer.push(kind);
        self.buffer.extend((length as u32).to_be_bytes());
        content.encode(&mut self.buffer);
        self.out.write_all(&self.buffer).map_err(SnapshotError::Write)
    }

    pub(super) fn finish<H: ChainHeader>(mut self) -> Result<(), SnapshotError> {
        self.write(&Item::<H>::End)?;
        self.out.flush().and_then(|()| self.out.get_mut().flush()).map_err(SnapshotError::Write)
    }
}

pub(super) struct Reader<R: Read> {
    input: FrameDecoder<R>,
    buffer: Vec<u8>,
}

impl<R: Read> Reader<R> {
    pub(super) fn new(mut input: R) -> Result<Self, SnapshotError> {
        let mut start = Vec::new();
        input.by_ref().take(MARK.len() as u64 + 4).read_to_end(&mut start).map_err(SnapshotError::Read)?;
        let format = start.strip_prefix(MARK).ok_or(SnapshotError::NotASnapshot)?;
        match u32::from_be_bytes(format.try_into().map_err(|_| SnapshotError::CutShort)?) {
            FORMAT => Ok(Self { input: FrameDecoder::new(input), buffer: Vec::new() }),
            found => Err(SnapshotError::UnsupportedFormat { found, supported: FORMAT }),
        }
    }

    /// Reads the first record.
    pub(super) fn start<H: ChainHeader>(&mut self) -> Result<Start, SnapshotError> {
        let Item::Start(start) = self.next::<H>()? else { return Err(damaged("it does not begin with its chain")) };
        Ok(start)
    }

    pub(super) fn next<H: ChainHeader>(&mut self) -> Result<Item<H>, SnapshotError> {
        let mut head = [0; 5];
        self.input.read_exact(&mut head).map_err(unreadable)?;
        let [kind, length @ ..] = head;
        let length = u32::from_be_bytes(length) as usize;
        if length > max_length(kind) {
            return Err(damaged(format!("a record of {length} bytes is past the limit of {}", max_length(kind))));
        }
        self.buffer.clear();
        if self.input.by_ref().take(length as u64).read_to_end(&mut self.buffer).map_err(unreadable)? < length {
            return Err(SnapshotError::CutShort);
        }
        let content = &self.buffer;
        let record = match kind {
            b'S' => decode_exact(content).map(Item::Start),
            b'H' => decode_exact(content).map(|header| Item::Header(Box::new(header))),
            b'B' => decode_exact(content).map(Item::Block),
            b'L' => decode_exact(content).map(Item::AccessList),
            b'C' => decode_exact(content).map(Item::Code),
            b'A' => decode_exact(content).map(Item::Account),
            b'V' => decode_exact(content).map(Item::Slots),
            b'E' if self.input.read(&mut [0]).map_err(unreadable)? == 0 => Ok(Item::End),
            b'E' => return Err(damaged("it goes on after its end")),
            _ => return Err(damaged(format!("a record has the unknown kind {kind:#04x}"))),
        };
        let hint = if matches!(kind, b'H' | b'B') { ", or its chain has another kind of header" } else { "" };
        record
            .map_err(|error| damaged(format!("a record of kind {} cannot be decoded: {error}{hint}", char::from(kind))))
    }
}

fn max_length(kind: u8) -> usize {
    if kind == b'H' { MAX_HEADER_BYTES } else { MAX_RECORD_BYTES }
}

fn unreadable(error: io::Error) -> SnapshotError {
    match error.get_ref().and_then(|cause| cause.downcast_ref::<snap::Error>()) {
        Some(cause) => damaged(cause),
        None if error.kind() == ErrorKind::UnexpectedEof => SnapshotError::CutShort,
        None => SnapshotError::Read(error),
    }
}
