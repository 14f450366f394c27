//! Blocks as hex text: one to a line, or in saved replies to `debug_getRawBlock`.

use std::{
    fmt,
    io::{self, Read},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use crate::{BlockFileError, Location, MAX_BLOCK_BYTES, input::Input, rlp};
use erastate_text::{HexFault, HexText, Start, as_utf8};

/// Enough of a block to reach past the two hashes that its header starts with.
const OPENING_BYTES: u64 = 85;

pub(crate) struct HexBlocks {
    text: HexText<Box<dyn Read + Send + Sync>>,
    /// The start of the file.
    file: Location,
    stored_bytes_read: Arc<AtomicU64>,
    /// The opening of the first block, which was read to recognize the file.
    first: Option<Opening>,
}

struct Opening {
    at: Location,
    bytes: Vec<u8>,
    /// That of the block's RLP list, without the bytes that state it.
    payload_length: u64,
    length_bytes: u64,
}

impl HexBlocks {
    /// Recognizes text that starts with a block. Other hex, such as a list of checksums, is an unknown format.
    pub(crate) fn open(input: Input) -> Result<Self, BlockFileError> {
        let (file, stored_bytes_read) = (input.location(), Arc::<AtomicU64>::default());
        let text = as_utf8(Counted { input, stored_bytes_read: stored_bytes_read.clone() });
        let text = text.map_err(|error| BlockFileError::Read { at: file.clone(), error })?;
        let mut blocks = Self { text: HexText::new(Box::new(text)), file, stored_bytes_read, first: None };
        match blocks.read_opening() {
            Ok(Some(first)) => Ok(Self { first: Some(first), ..blocks }),
            Ok(None) | Err(BlockFileError::Malformed { .. }) => {
                Err(BlockFileError::UnknownFormat { path: blocks.file.path().into() })
            }
            Err(error) => Err(error),
        }
    }

    pub(crate) fn stored_bytes_read(&self) -> u64 {
        self.stored_bytes_read.load(Ordering::Relaxed)
    }

    pub(crate) fn read_block(&mut self) -> Result<Option<(Location, Vec<u8>)>, BlockFileError> {
        let opening = if self.first.is_some() { self.first.take() } else { self.read_opening()? };
        let Some(Opening { at, mut bytes, payload_length, length_bytes }) = opening else { return Ok(None) };
        if payload_length > MAX_BLOCK_BYTES {
            return Err(BlockFileError::TooLarge { at });
        }
        self.text.made_progress();
        self.fill(&mut bytes, 1 + length_bytes + payload_length, &at)?;
        Ok(Some((at, bytes)))
    }

    /// A value may hold several blocks, as the hex of a whole RLP file does.
    fn read_opening(&mut self) -> Result<Option<Opening>, BlockFileError> {
        let (mut at, mut bytes) = (self.location(), Vec::new());
        self.append(&mut bytes, 1)?;
        if bytes.is_empty() {
            if self.next_value()?.is_none() {
                return Ok(None);
            }
            at = self.location();
        }
        self.fill(&mut bytes, OPENING_BYTES, &at)?;
        let length_bytes = rlp::length_bytes(bytes[0]).filter(|_| has_header(&bytes)).unwrap_or_default();
        match rlp::big_endian(&bytes[1..=length_bytes]) {
            payload_length @ OPENING_BYTES.. => {
                Ok(Some(Opening { at, bytes, payload_length, length_bytes: length_bytes as u64 }))
            }
            _ => Err(BlockFileError::Malformed { at, reason: "the hex is not that of a block".into() }),
        }
    }

    /// Reads until the block that starts `at` has `length` bytes.
    fn fill(&mut self, block: &mut Vec<u8>, length: u64, at: &Location) -> Result<(), BlockFileError> {
        loop {
            self.append(block, length - block.len() as u64)?;
            if block.len() as u64 == length {
                return Ok(());
            } else if self.next_value()? != Some(Start::MayContinue) {
                let reason = format!("the hex is cut short: it ends after {} bytes of a block", block.len());
                return Err(BlockFileError::Malformed { at: at.clone(), reason });
            }
        }
    }

    fn append(&mut self, block: &mut Vec<u8>, most: u64) -> Result<(), BlockFileError> {
        self.text.by_ref().take(most).read_to_end(block).map(drop).map_err(|error| self.fault(error))
    }

    fn next_value(&mut self) -> Result<Option<Start>, BlockFileError> {
        self.text.next_value().map_err(|error| self.fault(error))
    }

    fn location(&self) -> Location {
        Location { offset: self.text.offset(), line: Some(self.text.line()), ..self.file.clone() }
    }

    fn fault(&self, error: io::Error) -> BlockFileError {
        let at = self.location();
        match error.downcast() {
            Ok(fault @ (HexFault::NodeError(_) | HexFault::NoResult)) => {
                BlockFileError::FailedRequest { at, reason: fault.to_string() }
            }
            Ok(fault) => BlockFileError::Malformed { at, reason: fault.to_string() },
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                BlockFileError::Cut { at, length: self.stored_bytes_read() }
            }
            Err(error) => BlockFileError::Read { at, error },
        }
    }
}

/// Whether the first item of a long list is a long list that starts with two hashes.
fn has_header(opening: &[u8]) -> bool {
    const HASH: u8 = alloy_rlp::EMPTY_STRING_CODE + 32;
    fn payload(list: &[u8]) -> Option<&[u8]> {
        list.get(1 + rlp::length_bytes(*list.first()?)?..)
    }

    payload(opening).and_then(payload).is_some_and(|fields| fields[0] == HASH && fields[33] == HASH)
}

impl fmt::Debug for HexBlocks {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HexBlocks").field("location", &self.location()).finish_non_exhaustive()
    }
}

/// Shows how far the file has been read, as the decoder of text does not give its reader back.
struct Counted {
    input: Input,
    stored_bytes_read: Arc<AtomicU64>,
}

impl Read for Counted {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.input.read(buffer);
        self.stored_bytes_read.store(self.input.stored_bytes_read(), Ordering::Relaxed);
        read
    }
}
