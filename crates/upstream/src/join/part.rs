//! The file of one part of the state: records that are only ever appended.
//!
//! Each is its length, a checksum and its bytes in Snappy. The checksum is seeded with the state root, so the records of
//! another state fail it. Any run of whole records from the start is a valid part, so nothing needs to be synced.

use std::{
    fs::File,
    io::{self, BufReader, ErrorKind, Read, Write},
    path::{Path, PathBuf},
};

use alloy_primitives::B256;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::{Error, cursor::Cursor, record::Record};

/// No reply comes near this, so a longer length is damage.
pub(super) const MAX_RECORD_BYTES: u64 = 256 << 20;

/// The length and the checksum.
const HEAD_BYTES: u64 = 16;

/// The accounts whose keys begin with one nibble, with their code and slots.
pub(super) struct Part {
    path: PathBuf,
    file: File,
    seed: u64,
    /// The length of the file, which holds whole records only.
    bytes: u64,
    /// It is past exactly the records in the file.
    pub(super) cursor: Cursor,
}

impl Part {
    /// Opens or creates the file, shows `seen` each sound record's length, and cuts off whatever follows the last.
    pub(super) fn open(
        path: PathBuf,
        nibble: u8,
        root: B256,
        mut seen: impl FnMut(&Cursor, u64) -> Result<(), Error>,
    ) -> Result<Self, Error> {
        let (mut first, mut last) = (B256::ZERO, B256::repeat_byte(0xff));
        (first[0], last[0]) = (nibble << 4, nibble << 4 | 0xf);
        let file = File::options().create(true).append(true).open(&path).map_err(Error::staging(&path))?;
        let (seed, mut cursor) = (xxh3_64_with_seed(&root[..], nibble.into()), Cursor::new(first..=last));
        let (mut reader, mut bytes) = (Reader::open(&path, seed)?, 0);
        while let Some(record) = reader.sound_record().map_err(Error::staging(&path))? {
            cursor.advance(&record);
            seen(&cursor, reader.offset - bytes)?;
            bytes = reader.offset;
        }
        file.set_len(bytes).map_err(Error::staging(&path))?;
        Ok(Self { path, file, seed, bytes, cursor })
    }

    /// Stages a record. After an error, drop the part.
    pub(super) fn append(&mut self, record: &Record) -> Result<(), Error> {
        let bytes = self.write(record).map_err(Error::staging(&self.path))?;
        self.bytes += bytes;
        self.cursor.advance(record);
        Ok(())
    }

    fn write(&mut self, record: &Record) -> io::Result<u64> {
        let body = snap::raw::Encoder::new().compress_vec(&record.encode())?;
        let (length, checksum) = (body.len() as u64, xxh3_64_with_seed(&body, self.seed));
        self.file.write_all(&[&length.to_le_bytes()[..], &checksum.to_le_bytes(), &body].concat())?;
        Ok(HEAD_BYTES + length)
    }

    /// The length of its file.
    pub(super) fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Reads its records from the first on.
    pub(super) fn reader(&self) -> Result<Reader<'_>, Error> {
        Reader::open(&self.path, self.seed)
    }
}

pub(super) struct Reader<'a> {
    path: &'a Path,
    input: BufReader<File>,
    seed: u64,
    /// The end of the last record that was read.
    pub(super) offset: u64,
}

impl<'a> Reader<'a> {
    fn open(path: &'a Path, seed: u64) -> Result<Self, Error> {
        Ok(Self { path, input: BufReader::new(File::open(path).map_err(Error::staging(path))?), seed, offset: 0 })
    }

    /// The next record, which is known to have been written.
    pub(super) fn record(&mut self) -> Result<Record, Error> {
        self.sound_record().map_err(Error::staging(self.path))?.ok_or_else(|| self.damaged())
    }

    pub(super) fn damaged(&self) -> Error {
        let reason = "it has changed since it was written; join again to fetch what is lost";
        Error::staging(self.path)(io::Error::new(ErrorKind::InvalidData, reason))
    }

    /// `None` at the end of the file, and at a record that is cut short or damaged.
    fn sound_record(&mut self) -> io::Result<Option<Record>> {
        let head = self.up_to(HEAD_BYTES)?;
        let ([length, checksum], []) = head.as_chunks() else { return Ok(None) };
        let (length, checksum) = (u64::from_le_bytes(*length), u64::from_le_bytes(*checksum));
        let body = self.up_to(length.min(MAX_RECORD_BYTES))?;
        if body.len() as u64 != length || xxh3_64_with_seed(&body, self.seed) != checksum {
            return Ok(None);
        }
        let record = snap::raw::Decoder::new().decompress_vec(&body).ok().and_then(|bytes| Record::decode(&bytes));
        Ok(record.inspect(|_| self.offset += HEAD_BYTES + length))
    }

    fn up_to(&mut self, length: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.input.by_ref().take(length).read_to_end(&mut bytes).map(|_| bytes)
    }
}
