//! A list that is written once and then read in order. It stays in memory while it is short, and otherwise moves to a
//! temporary file that has no name, and so goes with the process.

use std::{
    io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write},
    marker::PhantomData,
    path::{Path, PathBuf},
};

use alloy_rlp::{Decodable, Encodable};
use parking_lot::Mutex;
use tempfile::SpooledTempFile;

const MOST_IN_MEMORY: usize = 1 << 20;
const BUFFER: usize = 1 << 16;

/// Where a long list goes.
#[derive(Clone, Copy)]
pub(crate) enum Place<'a> {
    Folder(&'a Path),
    /// Nobody will read the list, so it stays empty.
    Nowhere,
}

pub(crate) struct SpoolWriter<T> {
    out: BufWriter<SpooledTempFile>,
    /// `None` if items are dropped.
    folder: Option<PathBuf>,
    len: u64,
    record: Vec<u8>,
    kind: PhantomData<T>,
}

impl<T: Encodable> SpoolWriter<T> {
    pub(crate) fn new(place: Place<'_>) -> Self {
        let (file, folder) = match place {
            Place::Folder(folder) => (SpooledTempFile::new_in(MOST_IN_MEMORY, folder), Some(folder.into())),
            Place::Nowhere => (SpooledTempFile::new(MOST_IN_MEMORY), None),
        };
        Self { out: BufWriter::with_capacity(BUFFER, file), folder, len: 0, record: Vec::new(), kind: PhantomData }
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    pub(crate) fn push(&mut self, item: &T) -> io::Result<()> {
        if self.folder.is_none() {
            return Ok(());
        }
        self.record.clear();
        item.encode(&mut self.record);
        self.len += 1;
        let length = u32::try_from(self.record.len()).map_err(io::Error::other)?.to_le_bytes();
        let written = self.out.write_all(&length).and_then(|()| self.out.write_all(&self.record));
        written.map_err(|error| self.locate(error))
    }

    pub(crate) fn finish(mut self) -> io::Result<Spool<T>> {
        self.out.flush().map_err(|error| self.locate(error))?;
        Ok(Spool { file: Mutex::new(self.out.into_inner()?), len: self.len, kind: PhantomData })
    }

    /// Says which folder is full or missing.
    fn locate(&self, error: io::Error) -> io::Error {
        match &self.folder {
            Some(folder) => io::Error::new(error.kind(), format!("{}: {error}", folder.display())),
            None => error,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Spool<T> {
    file: Mutex<SpooledTempFile>,
    len: u64,
    kind: PhantomData<T>,
}

impl<T: Decodable> Spool<T> {
    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = io::Result<T>> {
        let mut input = BufReader::with_capacity(BUFFER, Reader { file: &self.file, position: 0 });
        let mut record = Vec::new();
        (0..self.len).map(move |_| {
            let mut length = [0; 4];
            input.read_exact(&mut length)?;
            record.clear();
            input.by_ref().take(u32::from_le_bytes(length).into()).read_to_end(&mut record)?;
            alloy_rlp::decode_exact(&record).map_err(io::Error::other)
        })
    }
}

/// Has its own position, so that several can read one file at once.
struct Reader<'a> {
    file: &'a Mutex<SpooledTempFile>,
    position: u64,
}

impl Read for Reader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let mut file = self.file.lock();
        file.seek(SeekFrom::Start(self.position))?;
        file.read(buffer).inspect(|&count| self.position += count as u64)
    }
}
