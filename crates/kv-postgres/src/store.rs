//! The store itself.

use std::sync::Arc;
use std::{fmt, io};

use erastate_kv::{Abilities, DBTransaction, DBValue, Entries, KeyValueDB, Pinned, Snapshot, Store, end_prefix};
use parking_lot::{Mutex, RwLock};

use crate::reader::Reader;
use crate::server::Server;
use crate::tables::Survey;
use crate::writer::Writer;
use crate::{Access, Address, Error, Options, changes};

/// A store in one schema of a PostgreSQL database.
///
/// It can seek, sync and take snapshots. It has checksums if the server was set up with `data_checksums`.
pub struct PostgresStore {
    writer: Option<Mutex<Writer>>,
    reader: RwLock<Reader>,
    server: Arc<Server>,
    has_checksums: bool,
}

impl PostgresStore {
    /// Connects to the store at `address`.
    pub fn open(address: &Address, options: &Options) -> Result<Self, Error> {
        let server = Arc::new(Server::new(address, options)?);
        let survey = Survey::take(&server)?;
        if survey.is_empty && options.access != Access::Create {
            return Err(Error::Missing(server.name.clone()));
        }
        let writer = match options.access {
            Access::Create | Access::Write => Some(Mutex::new(Writer::take_over(&server, &survey)?)),
            Access::Follow | Access::Steady => None,
        };
        let reader = match options.access {
            Access::Steady => Reader::steady(server.clone()).map_err(|fault| server.cannot_open(fault))?,
            _ => Reader::live(server.clone()),
        };
        Ok(Self { writer, reader: RwLock::new(reader), server, has_checksums: survey.has_checksums })
    }

    fn writer(&self) -> io::Result<&Mutex<Writer>> {
        self.writer.as_ref().ok_or_else(|| io::Error::new(io::ErrorKind::PermissionDenied, "a follower cannot write"))
    }

    fn reader(&self) -> Reader {
        self.reader.read().clone()
    }

    fn this_moment(&self) -> io::Result<Reader> {
        Reader::steady(self.server.clone()).map_err(|fault| fault.while_doing("cannot read from PostgreSQL"))
    }

    fn is_steady(&self) -> bool {
        self.server.options.access == Access::Steady
    }
}

impl KeyValueDB for PostgresStore {
    fn get(&self, col: u32, key: &[u8]) -> io::Result<Option<DBValue>> {
        self.reader().value(col, key)
    }

    fn get_by_prefix(&self, col: u32, prefix: &[u8]) -> io::Result<Option<DBValue>> {
        Ok(self.iter_with_prefix(col, prefix).next().transpose()?.map(|(_, value)| value))
    }

    fn write(&self, transaction: DBTransaction) -> io::Result<()> {
        let writer = self.writer()?;
        let trips = changes::trips(&transaction.ops, self.server.options.columns)?;
        writer.lock().write(&self.server, trips)
    }

    fn iter<'a>(&'a self, col: u32) -> Entries<'a> {
        self.range(col, &[], None)
    }

    fn iter_with_prefix<'a>(&'a self, col: u32, prefix: &'a [u8]) -> Entries<'a> {
        self.range(col, prefix, end_prefix(prefix).as_deref())
    }
}

impl Store for PostgresStore {
    fn abilities(&self) -> Abilities {
        let mut abilities = Abilities::default();
        // Each write is synced, which leaves nothing for `sync` to do.
        (abilities.seek, abilities.sync, abilities.snapshots, abilities.remote) = (true, true, true, true);
        abilities.checksums = self.has_checksums;
        abilities
    }

    fn get_many(&self, col: u32, keys: &[&[u8]]) -> io::Result<Vec<Option<Pinned<'_>>>> {
        self.reader().values(col, keys)
    }

    fn range<'a>(&'a self, col: u32, start: &[u8], end: Option<&[u8]>) -> Entries<'a> {
        self.reader().entries(col, start, end)
    }

    fn snapshot(&self) -> io::Result<Box<dyn Snapshot + '_>> {
        Ok(Box::new(if self.is_steady() { self.reader() } else { self.this_moment()? }))
    }

    fn column_bytes(&self, col: u32) -> io::Result<Option<u64>> {
        self.reader().bytes(col)
    }

    /// Readers of the column wait until it is rewritten.
    fn compact(&self, col: u32) -> io::Result<()> {
        self.writer()?.lock().vacuum(&self.server, col)
    }

    fn catch_up(&self) -> io::Result<()> {
        if self.is_steady() {
            // Under the lock, so that of two calls the later moment stays.
            let mut reader = self.reader.write();
            *reader = self.this_moment()?;
        }
        Ok(())
    }
}

impl fmt::Debug for PostgresStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Server { name, options, .. } = &*self.server;
        f.debug_struct("PostgresStore").field("address", name).field("options", options).finish_non_exhaustive()
    }
}
