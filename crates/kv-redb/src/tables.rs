//! Columns as redb's tables: reading them at one moment, and writing them.

use std::ops::Bound;
use std::{io, iter, sync::Arc};

use erastate_kv::{DBKey, DBOp, Entries, Pinned, Snapshot, end_prefix};
use redb::{Database, OwnedAccessGuard, ReadOnlyTable, ReadableDatabase, TableDefinition, TableHandle};

use crate::error::Faults;

type Bytes = &'static [u8];

fn name(col: u32) -> String {
    format!("col{col}")
}

fn definition(name: &str) -> TableDefinition<'_, Bytes, Bytes> {
    TableDefinition::new(name)
}

pub(crate) fn unknown_column(col: u32) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, format!("the store has no column {col}"))
}

fn bounds<'k>(start: &'k [u8], end: Option<&'k [u8]>) -> (Bound<&'k [u8]>, Bound<&'k [u8]>) {
    (Bound::Included(start), end.map_or(Bound::Unbounded, |end| Bound::Excluded(end.max(start))))
}

/// How many columns `database` has.
pub(crate) fn count(database: &dyn ReadableDatabase) -> Result<u32, redb::Error> {
    Ok(database.begin_read()?.list_tables()?.filter(|table| table.name().starts_with("col")).count() as u32)
}

/// Applies `ops` in one durable transaction, and creates those of the `columns` that are missing.
pub(crate) fn write(database: &Database, columns: u32, ops: &[DBOp]) -> Result<(), redb::Error> {
    let mut transaction = database.begin_write()?;
    // Otherwise the whole file is read after a crash, and a torn write could not be told from damage.
    transaction.set_quick_repair(true);
    let open = |col| transaction.open_table(definition(&name(col)));
    let mut tables = (0..columns).map(open).collect::<Result<Vec<_>, _>>()?;
    for op in ops {
        let table = &mut tables[op.col() as usize];
        match op {
            DBOp::Insert { key, value, .. } => drop(table.insert(&key[..], &value[..])?),
            DBOp::Delete { key, .. } => drop(table.remove(&key[..])?),
            DBOp::DeletePrefix { prefix, .. } => {
                table.retain_in(bounds(prefix, end_prefix(prefix).as_deref()), |_, _| false)?;
            }
        }
    }
    drop(tables);
    Ok(transaction.commit()?)
}

/// All columns as one commit left them. What is read from them keeps that commit alive.
#[derive(Clone)]
pub(crate) struct Tables {
    tables: Arc<[ReadOnlyTable<Bytes, Bytes>]>,
    faults: Faults,
}

struct Value(OwnedAccessGuard<Bytes>);

impl AsRef<[u8]> for Value {
    fn as_ref(&self) -> &[u8] {
        self.0.value()
    }
}

impl Tables {
    pub(crate) fn latest(database: &dyn ReadableDatabase, columns: u32, faults: &Faults) -> io::Result<Self> {
        let transaction = database.begin_read().map_err(|error| faults.explain(error))?;
        let open = |col| transaction.open_table(definition(&name(col))).map_err(|error| faults.explain(error));
        Ok(Self { tables: (0..columns).map(open).collect::<io::Result<_>>()?, faults: faults.clone() })
    }

    fn table(&self, col: u32) -> io::Result<&ReadOnlyTable<Bytes, Bytes>> {
        self.tables.get(col as usize).ok_or_else(|| unknown_column(col))
    }

    pub(crate) fn value(&self, col: u32, key: &[u8]) -> io::Result<Option<Pinned<'static>>> {
        let value = self.table(col)?.get_owned(key).map_err(|error| self.faults.explain(error))?;
        Ok(value.map(|value| Pinned::new(Value(value))))
    }

    pub(crate) fn entries(&self, col: u32, start: &[u8], end: Option<&[u8]>) -> Entries<'static> {
        let faults = self.faults.clone();
        match self.table(col).and_then(|table| table.range_owned(bounds(start, end)).map_err(|e| faults.explain(e))) {
            Ok(range) => Box::new(range.map(move |entry| {
                let (key, value) = entry.map_err(|error| faults.explain(error))?;
                Ok((DBKey::from_slice(key.value()), value.value().to_vec()))
            })),
            Err(error) => Box::new(iter::once(Err(error))),
        }
    }
}

impl Snapshot for Tables {
    fn get(&self, col: u32, key: &[u8]) -> io::Result<Option<Pinned<'_>>> {
        self.value(col, key)
    }

    fn range<'a>(&'a self, col: u32, start: &[u8], end: Option<&[u8]>) -> Entries<'a> {
        self.entries(col, start, end)
    }
}
