//! `kvdb-rocksdb` as it comes.

use std::io;
use std::path::Path;

use erastate_kv::{DBTransaction, DBValue, Entries, KeyValueDB, Store};
use kvdb_rocksdb::{Database, DatabaseConfig};

use crate::directory::{Contents, Directory};
use crate::replica::Replica;
use crate::rocks_db::RocksDb;
use crate::{Error, Options, open_files, prefix};

/// With more table files than this for each column, some may be worth merging.
const FEW_TABLES_PER_COLUMN: usize = 4;

/// One open `kvdb-rocksdb` database: the writer's, or a follower's [`Replica`].
pub(crate) struct StockDb(Database);

impl StockDb {
    /// Opens the store as its writer.
    pub(crate) fn open_writer(directory: &Directory, options: &Options) -> Result<Self, Error> {
        // `kvdb-rocksdb` can neither complete a store that has only some of its columns nor merge small table files.
        // Opening the store directly does both.
        let contents = directory.check_for_writing(options)?;
        let tables = directory.table_names().map_err(|cause| directory.failure(cause))?.len();
        if contents == Contents::ToCreate || tables > FEW_TABLES_PER_COLUMN * options.columns as usize {
            drop(RocksDb::open_writer(directory, options)?);
        }
        match Database::open(&config(options), directory.path()) {
            Ok(db) => directory.remove_stale_files().map(|()| Self(db)).map_err(|cause| directory.failure(cause)),
            // `kvdb-rocksdb` retries without columns and reports why that failed, so ask RocksDB for the real cause.
            Err(cause) => {
                Err(RocksDb::open_writer(directory, options).err().unwrap_or_else(|| directory.failure(cause)))
            }
        }
    }

    /// Opens the store as a secondary instance, which writes its diagnostic log to `scratch`.
    pub(crate) fn open_secondary(path: &Path, scratch: &Path, options: &Options) -> io::Result<Self> {
        let mut config = config(options);
        config.secondary = Some(scratch.to_owned());
        Database::open(&config, path).map(Self)
    }
}

fn config(options: &Options) -> DatabaseConfig {
    let mut config = DatabaseConfig::with_columns(options.columns);
    config.create_if_missing = false;
    config.max_open_files = open_files::for_writer();
    config.max_total_wal_size = Some(128 << 20);
    // A third of the columns' budgets becomes the cache, and a quarter of each budget a write buffer.
    let budget_mib = ((options.cache_bytes >> 20) * 3 / options.columns as usize).clamp(16, 1 << 20);
    config.memory_budget = (0..options.columns).map(|col| (col, budget_mib)).collect();
    config
}

impl KeyValueDB for StockDb {
    fn get(&self, col: u32, key: &[u8]) -> io::Result<Option<DBValue>> {
        self.0.get(col, key)
    }

    fn get_by_prefix(&self, col: u32, prefix: &[u8]) -> io::Result<Option<DBValue>> {
        self.0.get_by_prefix(col, prefix)
    }

    fn write(&self, transaction: DBTransaction) -> io::Result<()> {
        self.0.write(prefix::bound_deletions(self, transaction)?)
    }

    fn iter(&self, col: u32) -> Entries<'_> {
        KeyValueDB::iter(&self.0, col)
    }

    fn iter_with_prefix<'a>(&'a self, col: u32, prefix: &'a [u8]) -> Entries<'a> {
        KeyValueDB::iter_with_prefix(&self.0, col, prefix)
    }
}

impl Store for StockDb {}

impl Replica for StockDb {
    fn can_replay_logs(&self) -> bool {
        true
    }

    fn replay_logs(&self) -> io::Result<()> {
        self.0.try_catch_up_with_primary()
    }
}
