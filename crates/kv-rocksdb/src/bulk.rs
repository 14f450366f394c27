//! Bulk writes as table files, which bypass the log and the write buffer.

use std::fs::File;
use std::io;
use std::mem;

use erastate_kv::{AscendingKeys, BulkWrite, DBKey};
use rocksdb::{ColumnFamily, DB, IngestExternalFileOptions, SstFileWriter, WriteBatch};
use tempfile::TempPath;

use crate::directory::BULK_PREFIX;
use crate::error::io_error;
use crate::merger::Merger;

/// A smaller write goes through the log: a table file costs several syncs, and slows reads until it is merged.
const MIN_TABLE_BYTES: usize = 4 << 20;

pub(crate) struct BulkWriter<'a> {
    db: &'a DB,
    family: &'a ColumnFamily,
    settings: &'a rocksdb::Options,
    merger: &'a Merger,
    order: AscendingKeys,
    stage: Stage<'a>,
}

enum Stage<'a> {
    /// Too small for a table file so far.
    Gathering {
        changes: Vec<Change>,
        bytes: usize,
    },
    Streaming(TableFileWriter<'a>),
    /// A change could not be written, so the others must not be.
    Failed,
}

struct Change {
    key: DBKey,
    /// `None` deletes.
    value: Option<Vec<u8>>,
}

impl<'a> BulkWriter<'a> {
    pub(crate) fn new(
        db: &'a DB,
        family: &'a ColumnFamily,
        settings: &'a rocksdb::Options,
        merger: &'a Merger,
    ) -> Self {
        let stage = Stage::Gathering { changes: Vec::new(), bytes: 0 };
        Self { db, family, settings, merger, order: AscendingKeys::default(), stage }
    }

    fn add(&mut self, key: &[u8], value: Option<&[u8]>) -> io::Result<()> {
        self.order.accept(key)?;
        self.stage = match mem::replace(&mut self.stage, Stage::Failed) {
            Stage::Gathering { mut changes, mut bytes } => {
                bytes += size_of::<Change>() + key.len() + value.map_or(0, <[u8]>::len);
                changes.push(Change { key: DBKey::from_slice(key), value: value.map(<[u8]>::to_vec) });
                if bytes < MIN_TABLE_BYTES {
                    Stage::Gathering { changes, bytes }
                } else {
                    let mut table = TableFileWriter::create(self.db, self.settings)?;
                    changes.iter().try_for_each(|change| table.add(&change.key, change.value.as_deref()))?;
                    Stage::Streaming(table)
                }
            }
            Stage::Streaming(mut table) => {
                table.add(key, value)?;
                Stage::Streaming(table)
            }
            Stage::Failed => return Err(already_failed()),
        };
        Ok(())
    }
}

impl BulkWrite for BulkWriter<'_> {
    fn put(&mut self, key: &[u8], value: &[u8]) -> io::Result<()> {
        self.add(key, Some(value))
    }

    fn delete(&mut self, key: &[u8]) -> io::Result<()> {
        self.add(key, None)
    }

    fn finish(self: Box<Self>) -> io::Result<()> {
        match self.stage {
            Stage::Gathering { changes, bytes } => {
                let mut batch = WriteBatch::with_capacity_bytes(bytes);
                for Change { key, value } in changes {
                    match value {
                        Some(value) => batch.put_cf(self.family, key, value),
                        None => batch.delete_cf(self.family, key),
                    }
                }
                self.merger.count_write(bytes);
                self.db.write(batch).map_err(io_error)
            }
            Stage::Streaming(table) => {
                let bytes = table.writer.file_size();
                table.ingest(self.db, self.family)?;
                // A file may compress to far less than was written, and each ingestion may flush every column.
                self.merger.count_write((bytes as usize).max(MIN_TABLE_BYTES));
                Ok(())
            }
            Stage::Failed => Err(already_failed()),
        }
    }
}

fn already_failed() -> io::Error {
    io::Error::other("an earlier part of this bulk write failed")
}

/// A table file that is being written. Dropping it removes the file.
struct TableFileWriter<'a> {
    writer: SstFileWriter<'a>,
    path: TempPath,
}

impl<'a> TableFileWriter<'a> {
    /// The file is in the store's directory, so that RocksDB can link it and need not copy it.
    fn create(db: &DB, settings: &'a rocksdb::Options) -> io::Result<Self> {
        // Unlike the default, `create_new` gives the permissions of RocksDB's other files.
        let file = tempfile::Builder::new().prefix(BULK_PREFIX).make_in(db.path(), |path| File::create_new(path))?;
        let table = Self { writer: SstFileWriter::create(settings), path: file.into_temp_path() };
        table.writer.open(&table.path).map_err(io_error)?;
        Ok(table)
    }

    fn add(&mut self, key: &[u8], value: Option<&[u8]>) -> io::Result<()> {
        let added = match value {
            Some(value) => self.writer.put(key, value),
            None => self.writer.delete(key),
        };
        added.map_err(io_error)
    }

    fn ingest(mut self, db: &DB, family: &ColumnFamily) -> io::Result<()> {
        self.writer.finish().map_err(io_error)?;
        prefetch_into_page_cache(File::open(&self.path)?);
        // Ingestion is durable at once, so everything before it has to be.
        db.flush_wal(true).map_err(io_error)?;
        let mut settings = IngestExternalFileOptions::default();
        settings.set_move_files(true);
        db.ingest_external_file_cf_opts(family, &settings, vec![&self.path]).map_err(io_error)
    }
}

/// RocksDB evicts a table from the page cache as it writes it, and its C interface cannot turn that off. These are the
/// newest values, and reading them in order is far cheaper than fetching them at random. A thread
/// does that in the background.
#[cfg(target_os = "linux")]
fn prefetch_into_page_cache(file: File) {
    use rustix::fs::{Advice, fadvise};
    // The kernel reads ahead only so much for one call.
    const STEP: u64 = 128 << 10;
    let advise = move || {
        let mut offsets = (0..file.metadata()?.len()).step_by(STEP as usize);
        offsets.try_for_each(|at| fadvise(&file, at, STEP.try_into().ok(), Advice::WillNeed).map_err(io::Error::from))
    };
    drop(std::thread::Builder::new().spawn(advise));
}

#[cfg(not(target_os = "linux"))]
fn prefetch_into_page_cache(_: File) {}
