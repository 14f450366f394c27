//! An external sort of keys and values, in bounded memory and one temporary file.

use std::{
    borrow::Cow,
    convert::Infallible,
    io::{self, Read, Seek, SeekFrom, Write},
    path::Path,
    sync::Arc,
};

use grenad::{ChunkCreator, CompressionType, MergeFunction, Merger, MergerIter, ReaderCursor};
use parking_lot::Mutex;

use crate::temporary::TemporaryFile;

/// How much is sorted in memory at once. The merge then holds about 256 KiB for each such run.
const RUN_BYTES: usize = 64 << 20;

/// The unit in which runs are compressed, checksummed and read back.
const BLOCK_BYTES: usize = 64 << 10;

/// Takes entries in any order. No value may be empty.
pub(crate) struct Sorter(grenad::Sorter<KeepIfEqual, Runs>);

impl Sorter {
    pub(crate) fn new(folder: &Path) -> Self {
        Self::with_run_bytes(folder, RUN_BYTES)
    }

    fn with_run_bytes(folder: &Path, run_bytes: usize) -> Self {
        let runs = Runs(Arc::new(Mutex::new(TemporaryFile::new(folder))));
        let mut builder = grenad::Sorter::builder(KeepIfEqual).chunk_creator(runs);
        // All runs are merged at once, so each entry is written once and read once.
        builder.dump_threshold(run_bytes).max_nb_chunks(usize::MAX);
        builder.chunk_compression_type(CompressionType::Snappy).block_size(BLOCK_BYTES);
        Self(builder.build())
    }

    pub(crate) fn insert(&mut self, key: &[u8], value: &[u8]) -> io::Result<()> {
        self.0.insert(key, value).map_err(io_error)
    }

    pub(crate) fn finish(self) -> io::Result<Sorted> {
        self.0.into_reader_cursors().map(Sorted).map_err(io_error)
    }
}

/// Entries that can be read in the order of their keys, any number of times.
pub(crate) struct Sorted(Vec<ReaderCursor<Run>>);

impl Sorted {
    pub(crate) fn entries(&self) -> io::Result<Entries> {
        let mut merger = Merger::builder(KeepIfEqual);
        merger.extend(self.0.iter().cloned());
        merger.build().into_stream_merger_iter().map(Entries).map_err(io_error)
    }
}

pub(crate) struct Entries(MergerIter<Run, KeepIfEqual>);

/// A key, once however often it was given.
pub(crate) struct Entry<'a> {
    pub(crate) key: &'a [u8],
    /// `None` if the key was given with different values.
    pub(crate) value: Option<&'a [u8]>,
}

impl Entries {
    pub(crate) fn next(&mut self) -> io::Result<Option<Entry<'_>>> {
        let entry = self.0.next().map_err(io_error)?;
        Ok(entry.map(|(key, value)| Entry { key, value: Some(value).filter(|value| !value.is_empty()) }))
    }
}

fn io_error(error: grenad::Error) -> io::Error {
    match error {
        grenad::Error::Io(error) => error,
        other => io::Error::other(other),
    }
}

/// Merges the values of one key into their common value, or else into the empty one.
struct KeepIfEqual;

impl MergeFunction for KeepIfEqual {
    type Error = Infallible;

    fn merge<'a>(&self, _: &[u8], values: &[Cow<'a, [u8]>]) -> Result<Cow<'a, [u8]>, Infallible> {
        Ok(if values.windows(2).all(|pair| pair[0] == pair[1]) { values[0].clone() } else { Cow::default() })
    }
}

/// Lays the runs end to end, so that thousands of them take one file descriptor.
struct Runs(Arc<Mutex<TemporaryFile>>);

impl ChunkCreator for Runs {
    type Chunk = Run;
    type Error = io::Error;

    fn create(&self) -> io::Result<Run> {
        let start = self.0.lock().len();
        Ok(Run { file: self.0.clone(), start, length: 0, position: 0 })
    }
}

/// A stretch of the file. It is written whole before the next one begins.
#[derive(Clone)]
struct Run {
    file: Arc<Mutex<TemporaryFile>>,
    start: u64,
    length: u64,
    position: u64,
}

impl Write for Run {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.lock().append(bytes)?;
        self.length += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Read for Run {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.length.saturating_sub(self.position).min(buffer.len() as u64) as usize;
        self.file.lock().read_at(self.start + self.position, &mut buffer[..count])?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for Run {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(offset) => self.length.checked_add_signed(offset),
            SeekFrom::Current(offset) => self.position.checked_add_signed(offset),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn several_runs_give_what_a_map_does_each_time_they_are_read() {
        let (folder, mut rng) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
        let (mut sorter, mut model) = (Sorter::with_run_bytes(folder.path(), 0), BTreeMap::new());
        for _ in 0..50_000 {
            let key = rng.u16(..).to_be_bytes().to_vec();
            let value = vec![if rng.u8(..4) == 0 { rng.u8(..) } else { key[1] }; 900];
            sorter.insert(&key, &value).unwrap();
            model.entry(key).or_insert(Some(value.clone())).take_if(|earlier| *earlier != value);
        }
        let sorted = sorter.finish().unwrap();
        assert!(sorted.0.len() > 2 && model.values().any(Option::is_none));
        for _ in 0..2 {
            let (mut entries, mut found) = (sorted.entries().unwrap(), Vec::new());
            while let Some(Entry { key, value }) = entries.next().unwrap() {
                found.push((key.to_vec(), value.map(<[u8]>::to_vec)));
            }
            assert!(found == Vec::from_iter(model.clone()));
        }
    }
}
