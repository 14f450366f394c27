//! The file under redb, with a checksum on every page.
//!
//! redb checks its own checksums only when it recovers. On other reads it trusts a page, and may panic on a damaged one.
//!
//! | bytes | hold |
//! | --- | --- |
//! | 0 to 511 | [`MAGIC`], redb's header and a checksum. A disk writes this sector whole or not at all |
//! | from 4,096 | redb's pages from the second on, each followed by its checksum |
//!
//! A checksum is XXH3 with the page's number as its seed, so a page in the wrong place fails too.

use std::fs::File;
use std::io;
use std::ops::Bound;

use redb::{BackendError, StorageBackend, backends::FileBackend};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::error::Faults;

/// It ends with the version of this layout.
const MAGIC: &[u8; 16] = b"erastate redb 1\n";
const SECTOR: usize = 512;
const PAGE: usize = 4096;
const CHECKSUM: usize = 8;
const STRIDE: usize = PAGE + CHECKSUM;
/// A follower may read the header while the writer replaces it.
const HEADER_READS: usize = 100;

type Result<T> = std::result::Result<T, BackendError>;

#[derive(Debug)]
pub(crate) struct CheckedFile {
    file: FileBackend,
    faults: Faults,
}

impl CheckedFile {
    pub(crate) fn new(file: File, faults: Faults) -> Self {
        Self { file: FileBackend::new(file), faults }
    }

    fn read_header(&self, offset: usize, out: &mut [u8]) -> io::Result<()> {
        let mut sector = [0; SECTOR];
        for _ in 0..HEADER_READS {
            self.file.read(0, &mut sector)?;
            if let Ok(content) = checked(0, &sector) {
                let header = content.strip_prefix(MAGIC).ok_or_else(|| invalid("a newer release made it".into()))?;
                out.copy_from_slice(header.get(offset..offset + out.len()).ok_or_else(misaligned)?);
                return Ok(());
            }
            std::thread::yield_now();
        }
        Err(invalid("its header is damaged, or it is not a store of erastate".into()))
    }

    fn write_header(&self, header: &[u8]) -> io::Result<()> {
        let mut content = [0; SECTOR - CHECKSUM];
        content[..MAGIC.len()].copy_from_slice(MAGIC);
        content.get_mut(MAGIC.len()..MAGIC.len() + header.len()).ok_or_else(misaligned)?.copy_from_slice(header);
        Ok(self.file.write(0, &[&content[..], &checksum(0, &content)].concat())?)
    }

    fn read_pages(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        let first = first_page(offset, out.len())?;
        let mut stored = vec![0; out.len() / PAGE * STRIDE];
        self.file.read(position(first), &mut stored)?;
        for ((number, stored), out) in (first..).zip(stored.chunks(STRIDE)).zip(out.chunks_mut(PAGE)) {
            out.copy_from_slice(checked(number, stored)?);
        }
        Ok(())
    }

    fn write_pages(&self, offset: u64, pages: &[u8]) -> io::Result<()> {
        let first = first_page(offset, pages.len())?;
        let mut stored = Vec::with_capacity(pages.len() / PAGE * STRIDE);
        for (number, page) in (first..).zip(pages.chunks(PAGE)) {
            stored.extend_from_slice(page);
            stored.extend_from_slice(&checksum(number, page));
        }
        Ok(self.file.write(position(first), &stored)?)
    }
}

/// Where a page other than the first starts in the file.
fn position(page: u64) -> u64 {
    PAGE as u64 + (page - 1) * STRIDE as u64
}

fn first_page(offset: u64, len: usize) -> io::Result<u64> {
    let is_whole = offset > 0 && offset.is_multiple_of(PAGE as u64) && len.is_multiple_of(PAGE);
    is_whole.then_some(offset / PAGE as u64).ok_or_else(misaligned)
}

fn checksum(page: u64, content: &[u8]) -> [u8; CHECKSUM] {
    xxh3_64_with_seed(content, page).to_le_bytes()
}

fn checked(page: u64, stored: &[u8]) -> io::Result<&[u8]> {
    let (content, sum) = stored.split_at(stored.len() - CHECKSUM);
    if checksum(page, content) != sum {
        return Err(invalid(format!("page {page} is damaged; restore the store from a backup, or make a new one")));
    }
    Ok(content)
}

fn invalid(message: String) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, message)
}

fn misaligned() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, "redb asked for a part of a page")
}

impl StorageBackend for CheckedFile {
    fn len(&self) -> Result<u64> {
        let len = self.file.len().map_err(|error| self.faults.note(error))?;
        Ok(len.checked_sub(PAGE as u64).map_or(len, |pages| (1 + pages / STRIDE as u64) * PAGE as u64))
    }

    fn set_len(&self, len: u64) -> Result<()> {
        let len = if len == 0 { 0 } else { position(len.div_ceil(PAGE as u64)) };
        self.file.set_len(len).map_err(|error| self.faults.note(error))
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<()> {
        let outcome =
            if offset < PAGE as u64 { self.read_header(offset as usize, out) } else { self.read_pages(offset, out) };
        outcome.map_err(|error| self.faults.note(error))
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<()> {
        let outcome = if offset == 0 { self.write_header(data) } else { self.write_pages(offset, data) };
        outcome.map_err(|error| self.faults.note(error))
    }

    fn sync_data(&self) -> Result<()> {
        self.file.sync_data().map_err(|error| self.faults.note(error))
    }

    fn close(&self) -> Result<()> {
        self.file.close()
    }

    fn try_lock_range(&self, start: Bound<u64>, end: Bound<u64>) -> Result<bool> {
        self.file.try_lock_range(start, end)
    }

    fn try_lock_shared_range(&self, start: Bound<u64>, end: Bound<u64>) -> Result<bool> {
        self.file.try_lock_shared_range(start, end)
    }

    fn lock_range(&self, start: Bound<u64>, end: Bound<u64>) -> Result<()> {
        self.file.lock_range(start, end)
    }

    fn lock_shared_range(&self, start: Bound<u64>, end: Bound<u64>) -> Result<()> {
        self.file.lock_shared_range(start, end)
    }

    fn unlock_range(&self, start: Bound<u64>, end: Bound<u64>) -> Result<()> {
        self.file.unlock_range(start, end)
    }

    fn query_lock_range(&self, start: Bound<u64>, end: Bound<u64>) -> Result<bool> {
        self.file.query_lock_range(start, end)
    }
}
