//! Any [`KeyValueDB`] as a [`Store`].

use std::io;

use kvdb::{DBTransaction, DBValue, IoStats, IoStatsKind, KeyValueDB};

use crate::{Entries, Store};

/// Makes a [`Store`] of any [`KeyValueDB`] that lists its keys in ascending order. It has no
/// [abilities](crate::Abilities).
#[derive(Debug)]
pub struct Adapter<D>(D);

impl<D: KeyValueDB> Adapter<D> {
    /// Wraps `db`.
    pub fn new(db: D) -> Self {
        Self(db)
    }
}

impl<D: KeyValueDB> Store for Adapter<D> {}

impl<D: KeyValueDB> KeyValueDB for Adapter<D> {
    fn get(&self, col: u32, key: &[u8]) -> io::Result<Option<DBValue>> {
        self.0.get(col, key)
    }

    fn get_by_prefix(&self, col: u32, prefix: &[u8]) -> io::Result<Option<DBValue>> {
        self.0.get_by_prefix(col, prefix)
    }

    /// Some databases, `kvdb-memorydb` among them, drop writes to a column that they do not have but refuse reads
    /// from it. So each column of the transaction is read first.
    fn write(&self, transaction: DBTransaction) -> io::Result<()> {
        let mut checked = Vec::new();
        for op in &transaction.ops {
            if !checked.contains(&op.col()) {
                self.0.has_key(op.col(), op.key())?;
                checked.push(op.col());
            }
        }
        self.0.write(transaction)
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
