//! A view of a store that cannot change it.

use std::io;
use std::sync::Arc;

use kvdb::{DBTransaction, DBValue, IoStats, IoStatsKind, KeyValueDB};

use crate::{Abilities, BulkWrite, Entries, Pinned, Snapshot, Store};

/// A view of `store` that reads as it does, and refuses every write with [`io::ErrorKind::PermissionDenied`].
pub fn read_only(store: Arc<dyn Store>) -> Arc<dyn Store> {
    Arc::new(ReadOnly(store))
}

struct ReadOnly(Arc<dyn Store>);

fn refusal() -> io::Error {
    io::Error::new(io::ErrorKind::PermissionDenied, "this view of the store is read-only")
}

impl KeyValueDB for ReadOnly {
    fn get(&self, col: u32, key: &[u8]) -> io::Result<Option<DBValue>> {
        self.0.get(col, key)
    }

    fn get_by_prefix(&self, col: u32, prefix: &[u8]) -> io::Result<Option<DBValue>> {
        self.0.get_by_prefix(col, prefix)
    }

    fn write(&self, _: DBTransaction) -> io::Result<()> {
        Err(refusal())
    }

    fn iter(&self, col: u32) -> Entries<'_> {
        self.0.iter(col)
    }

    fn iter_with_prefix<'a>(&'a self, col: u32, prefix: &'a [u8]) -> Entries<'a> {
        self.0.iter_with_prefix(col, prefix)
    }

    fn io_stats(&self, kind: IoStatsKind) -> IoStats {
        self.0.io_stats(kind)
    }

    fn has_key(&self, col: u32, key: &[u8]) -> io::Result<bool> {
        self.0.has_key(col, key)
    }

    fn has_prefix(&self, col: u32, prefix: &[u8]) -> io::Result<bool> {
        self.0.has_prefix(col, prefix)
    }
}

impl Store for ReadOnly {
    fn abilities(&self) -> Abilities {
        Abilities { sync: false, ..self.0.abilities() }
    }

    fn get_pinned(&self, col: u32, key: &[u8]) -> io::Result<Option<Pinned<'_>>> {
        self.0.get_pinned(col, key)
    }

    fn get_many(&self, col: u32, keys: &[&[u8]]) -> io::Result<Vec<Option<Pinned<'_>>>> {
        self.0.get_many(col, keys)
    }

    fn range<'a>(&'a self, col: u32, start: &[u8], end: Option<&[u8]>) -> Entries<'a> {
        self.0.range(col, start, end)
    }

    fn bulk_write(&self, _: u32) -> io::Result<Box<dyn BulkWrite + '_>> {
        Err(refusal())
    }

    fn snapshot(&self) -> io::Result<Box<dyn Snapshot + '_>> {
        self.0.snapshot()
    }

    fn column_bytes(&self, col: u32) -> io::Result<Option<u64>> {
        self.0.column_bytes(col)
    }

    fn catch_up(&self) -> io::Result<()> {
        self.0.catch_up()
    }
}
