//! One RocksDB instance, used through the `rocksdb` crate.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;
use std::{io, iter, mem};

use erastate_kv::{
    Abilities, BulkWrite, DBKey, DBOp, DBTransaction, DBValue, Entries, KeyValueDB, Pinned, Snapshot, Store, end_prefix,
};
use rocksdb::{Cache, ColumnFamily, ColumnFamilyDescriptor, DB, FlushOptions, ReadOptions, WriteBatch, properties};

use crate::bulk::BulkWriter;
use crate::directory::Directory;
use crate::error::io_error;
use crate::merger::Merger;
use crate::replica::Replica;
use crate::{Access, Error, Options, open_files, prefix, tuning};

/// One open RocksDB instance: the writer's, or a follower's [`Replica`].
pub(crate) struct RocksDb {
    db: Arc<DB>,
    columns: Vec<Column>,
    /// For reads outside a snapshot.
    latest: ReadOptions,
    role: Role,
}

enum Role {
    Writer {
        directory: Directory,
        merger: Merger,
    },
    /// Keeps every table file open, and can replay what the writer logs later.
    Secondary,
    /// Opens table files as it needs them, and never sees a later write.
    ReadOnly,
}

struct Column {
    name: String,
    settings: rocksdb::Options,
}

impl RocksDb {
    /// Opens the store as its writer.
    pub(crate) fn open_writer(directory: &Directory, options: &Options) -> Result<Self, Error> {
        directory.check_for_writing(options)?;
        let open = || {
            let mut store = Self::open_with(options, &tuning::cache(options), |mut settings, columns| {
                tuning::limit_open_files(&mut settings, open_files::for_writer());
                DB::open_cf_descriptors(&settings, directory.path(), columns)
            })?;
            directory.remove_stale_files()?;
            let merger = Merger::start(store.db.clone(), options.column_names())?;
            store.role = Role::Writer { directory: directory.clone(), merger };
            Ok(store)
        };
        open().map_err(|cause| directory.failure(cause))
    }

    /// Opens the store as a secondary instance, which writes its diagnostic log to `scratch`.
    pub(crate) fn open_secondary(path: &Path, scratch: &Path, options: &Options, cache: &Cache) -> io::Result<Self> {
        let mut store = Self::open_with(options, cache, |settings, columns| {
            DB::open_cf_descriptors_as_secondary(&settings, path, scratch, columns)
        })?;
        store.role = Role::Secondary;
        Ok(store)
    }

    /// Opens the store as a read-only instance, which creates no file and keeps only some table files open.
    ///
    /// A read fails if it needs a table file that is not open and that the writer has deleted since.
    pub(crate) fn open_read_only(path: &Path, options: &Options, cache: &Cache) -> io::Result<Self> {
        Self::open_with(options, cache, |mut settings, columns| {
            tuning::limit_open_files(&mut settings, open_files::for_read_only());
            DB::open_cf_descriptors_read_only(&settings, path, columns, false)
        })
    }

    /// Fails if a table file that the manifest lists is missing or cannot be opened. `empty` is an empty directory.
    ///
    /// A secondary instance takes such a file for one that the writer has just deleted, and silently shows an older
    /// state. A read-only instance does not.
    pub(crate) fn check_tables(path: &Path, empty: &Path, options: &Options) -> io::Result<()> {
        // With the default workload, no index is loaded until it is needed.
        let options = Options::new(options.columns).access(Access::Follow).cache_bytes(0);
        let opened = Self::open_with(&options, &tuning::cache(&options), |mut settings, columns| {
            // So that no log is replayed.
            settings.set_wal_dir(empty);
            DB::open_cf_descriptors_read_only(&settings, path, columns, false)
        });
        opened.map(drop)
    }

    fn open_with(
        options: &Options,
        cache: &Cache,
        open: impl FnOnce(rocksdb::Options, Vec<ColumnFamilyDescriptor>) -> Result<DB, rocksdb::Error>,
    ) -> io::Result<Self> {
        let column = |(col, name)| Column { name, settings: tuning::column(options.workload(col), cache) };
        let columns: Vec<_> = (0..).zip(options.column_names()).map(column).collect();
        let descriptor = |column: &Column| ColumnFamilyDescriptor::new(&column.name, column.settings.clone());
        let db = open(tuning::database(options), columns.iter().map(descriptor).collect()).map_err(io_error)?;
        Ok(Self { db: Arc::new(db), columns, latest: ReadOptions::default(), role: Role::ReadOnly })
    }

    /// The names of the table files that the manifest lists.
    pub(crate) fn table_names(&self) -> io::Result<BTreeSet<String>> {
        Ok(self
            .db
            .live_files()
            .map_err(io_error)?
            .iter()
            .map(|file| file.name.trim_start_matches('/').into())
            .collect())
    }

    fn merger(&self) -> io::Result<&Merger> {
        match &self.role {
            Role::Writer { merger, .. } => Ok(merger),
            _ => Err(io::Error::new(io::ErrorKind::PermissionDenied, "a replica cannot write")),
        }
    }

    fn family(&self, col: u32) -> io::Result<&ColumnFamily> {
        self.columns.get(col as usize).and_then(|column| self.db.cf_handle(&column.name)).ok_or_else(|| {
            io::Error::new(io::ErrorKind::InvalidInput, format!("no column {col} in a store of {}", self.columns.len()))
        })
    }

    fn read(&self, col: u32, key: &[u8], view: &ReadOptions) -> io::Result<Option<Pinned<'_>>> {
        Ok(self.db.get_pinned_cf_opt(self.family(col)?, key, view).map_err(io_error)?.map(Pinned::new))
    }

    fn read_many(&self, col: u32, keys: &[&[u8]], view: &ReadOptions) -> io::Result<Vec<Option<Pinned<'_>>>> {
        let values = self.db.batched_multi_get_cf_opt(self.family(col)?, keys, keys.is_sorted(), view);
        values.into_iter().map(|value| Ok(value.map_err(io_error)?.map(Pinned::new))).collect()
    }

    fn scan(&self, col: u32, start: &[u8], end: Option<&[u8]>, mut view: ReadOptions) -> Entries<'_> {
        let family = match self.family(col) {
            Ok(family) => family,
            Err(error) => return Box::new(iter::once(Err(error))),
        };
        match end {
            Some(end) if end <= start => return Box::new(iter::empty()),
            Some(end) => view.set_iterate_upper_bound(end),
            None => {}
        }
        let mut cursor = self.db.raw_iterator_cf_opt(family, view);
        cursor.seek(start);
        // The cursor moves only when the next entry is asked for: many callers want just the first.
        let (mut started, mut ended) = (false, false);
        Box::new(iter::from_fn(move || {
            if ended {
                return None;
            }
            if mem::replace(&mut started, true) {
                cursor.next();
            }
            let Some((key, value)) = cursor.item() else {
                ended = true;
                return cursor.status().err().map(|error| Err(io_error(error)));
            };
            Some(Ok((DBKey::from_slice(key), value.to_vec())))
        }))
    }
}

impl KeyValueDB for RocksDb {
    fn get(&self, col: u32, key: &[u8]) -> io::Result<Option<DBValue>> {
        let value = self.db.get_pinned_cf_opt(self.family(col)?, key, &self.latest).map_err(io_error)?;
        Ok(value.map(|value| value.to_vec()))
    }

    fn get_by_prefix(&self, col: u32, prefix: &[u8]) -> io::Result<Option<DBValue>> {
        Ok(self.iter_with_prefix(col, prefix).next().transpose()?.map(|(_, value)| value))
    }

    fn write(&self, transaction: DBTransaction) -> io::Result<()> {
        let merger = self.merger()?;
        let ops = prefix::bound_deletions(self, transaction)?.ops;
        let mut batch = WriteBatch::with_capacity_bytes(ops.iter().map(encoded_size).sum());
        for op in &ops {
            let family = self.family(op.col())?;
            match op {
                DBOp::Insert { key, value, .. } => batch.put_cf(family, key, value),
                DBOp::Delete { key, .. } => batch.delete_cf(family, key),
                DBOp::DeletePrefix { prefix, .. } => {
                    let end = end_prefix(prefix);
                    batch.delete_range_cf(family, &prefix[..], end.as_deref().unwrap_or(&prefix::UNBOUNDED_RANGE_END));
                }
            }
        }
        merger.count_write(batch.size_in_bytes());
        self.db.write(batch).map_err(io_error)?;
        // A column that is emptied may get no more writes, and then nothing else would free its files.
        for op in ops.iter().filter(|op| matches!(op, DBOp::DeletePrefix { prefix, .. } if prefix.is_empty())) {
            self.db.compact_range_cf(self.family(op.col())?, None::<&[u8]>, None::<&[u8]>);
            // The compaction has flushed every column.
            merger.request_pass();
        }
        Ok(())
    }

    fn iter(&self, col: u32) -> Entries<'_> {
        self.range(col, &[], None)
    }

    fn iter_with_prefix<'a>(&'a self, col: u32, prefix: &'a [u8]) -> Entries<'a> {
        self.range(col, prefix, end_prefix(prefix).as_deref())
    }

    fn has_key(&self, col: u32, key: &[u8]) -> io::Result<bool> {
        Ok(self.get_pinned(col, key)?.is_some())
    }
}

/// About how much of a write batch `op` takes.
fn encoded_size(op: &DBOp) -> usize {
    let value = if let DBOp::Insert { value, .. } = op { value.len() } else { 0 };
    24 + op.key().len() + value
}

impl Store for RocksDb {
    fn abilities(&self) -> Abilities {
        let mut abilities = Abilities::default();
        (abilities.seek, abilities.sync, abilities.snapshots, abilities.checksums) = (true, true, true, true);
        abilities
    }

    fn get_pinned(&self, col: u32, key: &[u8]) -> io::Result<Option<Pinned<'_>>> {
        self.read(col, key, &self.latest)
    }

    fn get_many(&self, col: u32, keys: &[&[u8]]) -> io::Result<Vec<Option<Pinned<'_>>>> {
        self.read_many(col, keys, &self.latest)
    }

    fn range<'a>(&'a self, col: u32, start: &[u8], end: Option<&[u8]>) -> Entries<'a> {
        self.scan(col, start, end, ReadOptions::default())
    }

    fn bulk_write(&self, col: u32) -> io::Result<Box<dyn BulkWrite + '_>> {
        let family = self.family(col)?;
        Ok(Box::new(BulkWriter::new(&self.db, family, &self.columns[col as usize].settings, self.merger()?)))
    }

    fn snapshot(&self) -> io::Result<Box<dyn Snapshot + '_>> {
        Ok(Box::new(RocksSnapshot { store: self, snapshot: self.db.snapshot() }))
    }

    fn sync(&self) -> io::Result<()> {
        self.db.flush_wal(true).map_err(io_error)
    }

    fn compact(&self, col: u32) -> io::Result<()> {
        self.merger()?;
        self.db.compact_range_cf(self.family(col)?, None::<&[u8]>, None::<&[u8]>);
        // RocksDB reports a failed compaction only at the next write.
        self.db.write(WriteBatch::default()).map_err(io_error)
    }

    /// The column's table files and write buffers. The buffers are counted in place of its share of the log.
    fn column_bytes(&self, col: u32) -> io::Result<Option<u64>> {
        let family = self.family(col)?;
        let property = |name| self.db.property_int_value_cf(family, name).map_err(io_error);
        let (tables, buffers) =
            (property(properties::LIVE_SST_FILES_SIZE)?, property(properties::CUR_SIZE_ALL_MEM_TABLES)?);
        Ok(tables.zip(buffers).map(|(tables, buffers)| tables + buffers))
    }
}

impl Replica for RocksDb {
    fn can_replay_logs(&self) -> bool {
        matches!(self.role, Role::Secondary)
    }

    fn replay_logs(&self) -> io::Result<()> {
        self.db.try_catch_up_with_primary().map_err(io_error)
    }
}

impl Drop for RocksDb {
    /// A writer flushes, so that later openers have no log to replay. If the flush fails, the log still has the writes.
    fn drop(&mut self) {
        if let Role::Writer { directory, merger } = mem::replace(&mut self.role, Role::ReadOnly) {
            let families: Vec<_> = self.columns.iter().filter_map(|column| self.db.cf_handle(&column.name)).collect();
            let _ = self.db.flush_cfs_opt(&families, &FlushOptions::default());
            self.db.cancel_all_background_work(true);
            merger.stop();
            let _ = directory.record_clean_close();
        }
    }
}

struct RocksSnapshot<'a> {
    store: &'a RocksDb,
    snapshot: rocksdb::Snapshot<'a>,
}

impl RocksSnapshot<'_> {
    fn view(&self) -> ReadOptions {
        let mut view = ReadOptions::default();
        view.set_snapshot(&self.snapshot);
        view
    }
}

impl Snapshot for RocksSnapshot<'_> {
    fn get(&self, col: u32, key: &[u8]) -> io::Result<Option<Pinned<'_>>> {
        self.store.read(col, key, &self.view())
    }

    fn get_many(&self, col: u32, keys: &[&[u8]]) -> io::Result<Vec<Option<Pinned<'_>>>> {
        self.store.read_many(col, keys, &self.view())
    }

    fn range<'a>(&'a self, col: u32, start: &[u8], end: Option<&[u8]>) -> Entries<'a> {
        self.store.scan(col, start, end, self.view())
    }
}
