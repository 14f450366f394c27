//! The bytes of one file, unpacked if they are gzipped, and the place that reading has reached.

use std::{
    fmt,
    fs::File,
    io::{self, BufRead, BufReader, Chain, Cursor, Read},
    path::Path,
    sync::Arc,
};

use flate2::bufread::MultiGzDecoder;

use crate::{BlockFileError, Location};
use erastate_text::GZIP_MAGIC;

/// Enough to tell the formats apart.
const OPENING_BYTES: u64 = 10;
/// Memory for a block is reserved up to this size, and beyond it only as its bytes arrive.
const TRUSTED_LENGTH: u64 = 1 << 20;

/// A reader whose first bytes were looked at and put back, which works on a pipe too.
type Peeked<R> = Chain<Cursor<Vec<u8>>, R>;

fn peek<R: Read>(mut reader: R) -> io::Result<Peeked<R>> {
    let mut opening = Vec::new();
    reader.by_ref().take(OPENING_BYTES).read_to_end(&mut opening)?;
    Ok(Cursor::new(opening).chain(reader))
}

pub(crate) struct Input {
    reader: Peeked<Unpacked>,
    location: Location,
}

impl Input {
    pub(crate) fn open(path: &Path) -> Result<Self, BlockFileError> {
        let cannot_open = |error| BlockFileError::Open { path: path.into(), error };
        let file = File::open(path).and_then(peek).map_err(cannot_open)?;
        let gzipped = file.get_ref().0.get_ref().starts_with(&GZIP_MAGIC);
        let location = Location { path: Arc::from(path), offset: 0, line: None, gzipped };
        let stored = Stored { reader: BufReader::with_capacity(1 << 16, file), consumed: 0 };
        let mut unpacked =
            if gzipped { Unpacked::Gzip(Box::new(MultiGzDecoder::new(stored))) } else { Unpacked::Plain(stored) };
        let mut opening = Vec::new();
        match unpacked.by_ref().take(OPENING_BYTES).read_to_end(&mut opening) {
            Ok(_) => Ok(Self { reader: Cursor::new(opening).chain(unpacked), location }),
            Err(error) => Err(unpacked.fault(location, error)),
        }
    }

    /// The first few bytes, after unpacking.
    pub(crate) fn opening(&self) -> &[u8] {
        self.reader.get_ref().0.get_ref()
    }

    pub(crate) fn location(&self) -> Location {
        self.location.clone()
    }

    pub(crate) fn stored_bytes_read(&self) -> u64 {
        self.reader.get_ref().1.stored_bytes_read()
    }

    /// Appends the next byte to `out`, or returns false at the end of the file.
    pub(crate) fn append_first(&mut self, out: &mut Vec<u8>) -> Result<bool, BlockFileError> {
        Ok(self.append_up_to(1, out, &self.location())? == 1)
    }

    /// Appends the next `length` bytes of the item that starts `at`.
    pub(crate) fn append(&mut self, length: u64, out: &mut Vec<u8>, at: &Location) -> Result<(), BlockFileError> {
        if self.append_up_to(length, out, at)? == length { Ok(()) } else { Err(self.cut(at.clone())) }
    }

    /// Passes over the next `length` bytes of the item that starts `at`.
    pub(crate) fn skip(&mut self, length: u64, at: &Location) -> Result<(), BlockFileError> {
        let skipped = io::copy(&mut self.by_ref().take(length), &mut io::sink());
        let skipped = skipped.map_err(|error| self.reader.get_ref().1.fault(at.clone(), error))?;
        if skipped == length { Ok(()) } else { Err(self.cut(at.clone())) }
    }

    pub(crate) fn cut(&self, at: Location) -> BlockFileError {
        BlockFileError::Cut { at, length: self.stored_bytes_read() }
    }

    fn append_up_to(&mut self, length: u64, out: &mut Vec<u8>, at: &Location) -> Result<u64, BlockFileError> {
        out.reserve(length.min(TRUSTED_LENGTH) as usize);
        let read = self.reader.by_ref().take(length).read_to_end(out);
        let read = read.map_err(|error| self.reader.get_ref().1.fault(at.clone(), error))? as u64;
        self.location.offset += read;
        Ok(read)
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.reader.read(buffer).inspect(|&read| self.location.offset += read as u64)
    }
}

impl fmt::Debug for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Input").field("location", &self.location).finish_non_exhaustive()
    }
}

enum Unpacked {
    Plain(Stored),
    Gzip(Box<MultiGzDecoder<Stored>>),
}

impl Unpacked {
    fn stored_bytes_read(&self) -> u64 {
        match self {
            Self::Plain(stored) => stored.consumed,
            Self::Gzip(decoder) => decoder.get_ref().consumed,
        }
    }

    fn fault(&self, at: Location, error: io::Error) -> BlockFileError {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => BlockFileError::Cut { at, length: self.stored_bytes_read() },
            _ => BlockFileError::Read { at, error },
        }
    }
}

impl Read for Unpacked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::Plain(stored) => stored.read(buffer),
            Self::Gzip(decoder) => decoder.read(buffer),
        }
    }
}

/// The file as it is stored. It counts what was taken from the buffer, not what was read ahead into it.
struct Stored {
    reader: BufReader<Peeked<File>>,
    consumed: u64,
}

impl Read for Stored {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.reader.read(buffer).inspect(|&read| self.consumed += read as u64)
    }
}

impl BufRead for Stored {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.reader.fill_buf()
    }

    fn consume(&mut self, amount: usize) {
        self.consumed += amount as u64;
        self.reader.consume(amount);
    }
}
