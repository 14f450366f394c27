//! The two public stores. Each is a writer or a follower, as its options say.

use std::path::{Path, PathBuf};
use std::{fmt, io};

use erastate_kv::{Abilities, BulkWrite, DBTransaction, DBValue, Entries, KeyValueDB, Pinned, Snapshot, Store};

use crate::directory::Directory;
use crate::follower::Follower;
use crate::replica_opener::Binding;
use crate::rocks_db::RocksDb;
use crate::stock_db::StockDb;
use crate::{Access, Error, Options};

/// The tuned store: checksummed, pinned and batched reads, seeks, snapshots, sync, and bulk writes as table files.
pub struct RocksStore {
    inner: Box<dyn Store>,
    path: PathBuf,
}

impl RocksStore {
    /// Opens the store in the directory `path`.
    pub fn open(path: impl AsRef<Path>, options: &Options) -> Result<Self, Error> {
        let directory = Directory::find(path.as_ref(), options)?;
        let inner: Box<dyn Store> = if options.access == Access::Follow {
            Box::new(Follower::open(directory, options, Binding::Rocksdb)?)
        } else {
            Box::new(RocksDb::open_writer(&directory, options)?)
        };
        Ok(Self { inner, path: path.as_ref().to_owned() })
    }
}

/// Stock `kvdb-rocksdb`, for settling doubts about [`RocksStore`]. It cannot seek or sync, and checks no checksums.
///
/// It cannot compact on request either, so its small table files are merged only when a writer opens the store.
pub struct StockStore {
    inner: Box<dyn Store>,
    path: PathBuf,
}

impl StockStore {
    /// Opens the store in the directory `path`.
    pub fn open(path: impl AsRef<Path>, options: &Options) -> Result<Self, Error> {
        let directory = Directory::find(path.as_ref(), options)?;
        let inner: Box<dyn Store> = if options.access == Access::Follow {
            Box::new(Follower::open(directory, options, Binding::KvdbRocksdb)?)
        } else {
            Box::new(StockDb::open_writer(&directory, options)?)
        };
        Ok(Self { inner, path: path.as_ref().to_owned() })
    }
}

macro_rules! forward_to_inner {
    ($store:ident) => {
        impl fmt::Debug for $store {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_tuple(stringify!($store)).field(&self.path).finish()
            }
        }

        impl KeyValueDB for $store {
            fn get(&self, col: u32, key: &[u8]) -> io::Result<Option<DBValue>> {
                self.inner.get(col, key)
            }

            fn get_by_prefix(&self, col: u32, prefix: &[u8]) -> io::Result<Option<DBValue>> {
                self.inner.get_by_prefix(col, prefix)
            }

            fn write(&self, transaction: DBTransaction) -> io::Result<()> {
                self.inner.write(transaction)
            }

            fn iter(&self, col: u32) -> Entries<'_> {
                self.inner.iter(col)
            }

            fn iter_with_prefix<'a>(&'a self, col: u32, prefix: &'a [u8]) -> Entries<'a> {
                self.inner.iter_with_prefix(col, prefix)
            }

            fn has_key(&self, col: u32, key: &[u8]) -> io::Result<bool> {
                self.inner.has_key(col, key)
            }
        }

        impl Store for $store {
            fn abilities(&self) -> Abilities {
                self.inner.abilities()
            }

            fn get_pinned(&self, col: u32, key: &[u8]) -> io::Result<Option<Pinned<'_>>> {
                self.inner.get_pinned(col, key)
            }

            fn get_many(&self, col: u32, keys: &[&[u8]]) -> io::Result<Vec<Option<Pinned<'_>>>> {
                self.inner.get_many(col, keys)
            }

            fn range<'a>(&'a self, col: u32, start: &[u8], end: Option<&[u8]>) -> Entries<'a> {
                self.inner.range(col, start, end)
            }

            fn bulk_write(&self, col: u32) -> io::Result<Box<dyn BulkWrite + '_>> {
                self.inner.bulk_write(col)
            }

            fn snapshot(&self) -> io::Result<Box<dyn Snapshot + '_>> {
                self.inner.snapshot()
            }

            fn sync(&self) -> io::Result<()> {
                self.inner.sync()
            }

            fn column_bytes(&self, col: u32) -> io::Result<Option<u64>> {
                self.inner.column_bytes(col)
            }

            fn compact(&self, col: u32) -> io::Result<()> {
                self.inner.compact(col)
            }

            fn catch_up(&self) -> io::Result<()> {
                self.inner.catch_up()
            }
        }
    };
}

forward_to_inner!(RocksStore);
forward_to_inner!(StockStore);
