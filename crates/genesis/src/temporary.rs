//! Bytes that are put aside for later.

use std::{
    io::{self, Read, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
};

use tempfile::SpooledTempFile;

const MOST_IN_MEMORY: usize = 1 << 20;

/// Stays in memory while it is short, and otherwise moves to a file that has no name, and so goes with the process.
pub(crate) struct TemporaryFile {
    file: SpooledTempFile,
    folder: PathBuf,
    len: u64,
}

impl TemporaryFile {
    pub(crate) fn new(folder: &Path) -> Self {
        Self { file: SpooledTempFile::new_in(MOST_IN_MEMORY, folder), folder: folder.into(), len: 0 }
    }

    pub(crate) fn len(&self) -> u64 {
        self.len
    }

    pub(crate) fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        let written = self.file.seek(SeekFrom::Start(self.len)).and_then(|_| self.file.write_all(bytes));
        written.map(|()| self.len += bytes.len() as u64).map_err(|error| self.locate(error))
    }

    pub(crate) fn read_at(&mut self, position: u64, buffer: &mut [u8]) -> io::Result<()> {
        let read = self.file.seek(SeekFrom::Start(position)).and_then(|_| self.file.read_exact(buffer));
        read.map_err(|error| self.locate(error))
    }

    /// Says which folder is full or missing.
    fn locate(&self, error: io::Error) -> io::Error {
        io::Error::new(error.kind(), format!("{}: {error}", self.folder.display()))
    }
}
