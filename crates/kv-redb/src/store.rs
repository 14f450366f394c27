//! [`RedbStore`].

use std::fs::File;
use std::path::Path;
use std::time::{Duration, Instant};
use std::{fmt, io, thread};

use erastate_kv::{Abilities, DBTransaction, DBValue, Entries, KeyValueDB, Pinned, Snapshot, Store, end_prefix};
use parking_lot::{Mutex, RwLock};
use redb::{Database, DatabaseError, ReadOnlyDatabase, ReadableDatabase};

use crate::checked_file::CheckedFile;
use crate::error::Faults;
use crate::tables::{self, Tables};
use crate::{Access, Error, Options, folder};

/// How long a follower waits for another process that is recovering the store.
const RECOVERY_PATIENCE: Duration = Duration::from_secs(30);

/// A store in one file of a folder.
pub struct RedbStore {
    /// The last commit that this store wrote or caught up with. It is dropped before the database.
    tables: RwLock<Tables>,
    /// Locked from the start of a write until `tables` shows it.
    database: Mutex<Handle>,
    columns: u32,
    faults: Faults,
}

enum Handle {
    Writer(Database),
    Follower(ReadOnlyDatabase),
}

impl Handle {
    fn readable(&self) -> &dyn ReadableDatabase {
        match self {
            Self::Writer(database) => database,
            Self::Follower(database) => database,
        }
    }
}

impl RedbStore {
    /// Opens the store in `folder`. It may have more columns than `options` name; those are left alone.
    pub fn open(folder: impl AsRef<Path>, options: &Options) -> Result<Self, Error> {
        let folder = folder.as_ref();
        if !folder::holds_store(folder) {
            if folder.join("CURRENT").exists() {
                return Err(Error::RocksDb(folder.to_owned()));
            }
            if options.access != Access::Create {
                return Err(Error::Missing(folder.to_owned()));
            }
            let created = folder::create(folder, options, |_, _| Ok(()));
            created.or_else(|error| if folder::holds_store(folder) { Ok(()) } else { Err(error) })?;
        }
        let path = folder::file_in(folder);
        let faults = Faults::new(&path);
        let opener = Opener { path: &path, options, faults: &faults };
        let database = match options.access {
            Access::Create | Access::Write => opener.writer().map(Handle::Writer),
            Access::Follow => opener.follower().map(Handle::Follower),
        };
        let database = database.map_err(|error| match error {
            DatabaseError::DatabaseAlreadyOpen => Error::Locked(folder.to_owned()),
            error => faults.explain(error).into(),
        })?;
        if let (Access::Create, Handle::Writer(database)) = (options.access, &database) {
            tables::write(database, options.columns, &[]).map_err(|error| faults.explain(error))?;
        }
        let tables = Tables::latest(database.readable(), options.columns, &faults)?;
        Ok(Self { tables: tables.into(), database: database.into(), columns: options.columns, faults })
    }

    /// The number of columns in the file, and their latest contents.
    pub(crate) fn all_tables(&self) -> io::Result<(u32, Tables)> {
        let database = self.database.lock();
        let columns = tables::count(database.readable()).map_err(|error| self.faults.explain(error))?;
        Ok((columns, Tables::latest(database.readable(), columns, &self.faults)?))
    }

    fn tables(&self) -> Tables {
        self.tables.read().clone()
    }

    fn show_latest(&self, database: &Handle) -> io::Result<()> {
        *self.tables.write() = Tables::latest(database.readable(), self.columns, &self.faults)?;
        Ok(())
    }
}

struct Opener<'a> {
    path: &'a Path,
    options: &'a Options,
    faults: &'a Faults,
}

impl Opener<'_> {
    fn file(&self, access: Access) -> io::Result<CheckedFile> {
        let file = File::options().read(true).write(access != Access::Follow).open(self.path)?;
        // redb would start a new database in it.
        if file.metadata()?.len() == 0 {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "it is empty; restore the store from a backup"));
        }
        Ok(CheckedFile::new(file, self.faults.clone()))
    }

    fn writer(&self) -> Result<Database, DatabaseError> {
        folder::builder(self.options).create_with_backend(self.file(Access::Write)?)
    }

    fn follower(&self) -> Result<ReadOnlyDatabase, DatabaseError> {
        let start = Instant::now();
        loop {
            match folder::builder(self.options).open_read_only_with_backend(self.file(Access::Follow)?) {
                Err(DatabaseError::RepairAborted) if start.elapsed() < RECOVERY_PATIENCE => match self.writer() {
                    Ok(database) => {
                        tracing::info!(file = ?self.path, "recovered the store after its writer had crashed");
                        database.close()?;
                    }
                    Err(DatabaseError::DatabaseAlreadyOpen) => thread::sleep(Duration::from_millis(10)),
                    Err(error) => return Err(error),
                },
                outcome => return outcome,
            }
        }
    }
}

impl KeyValueDB for RedbStore {
    fn get(&self, col: u32, key: &[u8]) -> io::Result<Option<DBValue>> {
        Ok(self.get_pinned(col, key)?.map(Pinned::into_vec))
    }

    fn get_by_prefix(&self, col: u32, prefix: &[u8]) -> io::Result<Option<DBValue>> {
        Ok(self.iter_with_prefix(col, prefix).next().transpose()?.map(|(_, value)| value))
    }

    fn write(&self, transaction: DBTransaction) -> io::Result<()> {
        let handle = self.database.lock();
        let Handle::Writer(database) = &*handle else {
            return Err(io::Error::new(io::ErrorKind::PermissionDenied, "a follower cannot write to the store"));
        };
        if let Some(op) = transaction.ops.iter().find(|op| op.col() >= self.columns) {
            return Err(tables::unknown_column(op.col()));
        }
        tables::write(database, self.columns, &transaction.ops).map_err(|error| self.faults.explain(error))?;
        self.show_latest(&handle)
    }

    fn iter(&self, col: u32) -> Entries<'_> {
        self.range(col, &[], None)
    }

    fn iter_with_prefix<'a>(&'a self, col: u32, prefix: &'a [u8]) -> Entries<'a> {
        self.range(col, prefix, end_prefix(prefix).as_deref())
    }
}

impl Store for RedbStore {
    fn abilities(&self) -> Abilities {
        let mut abilities = Abilities::default();
        (abilities.seek, abilities.sync, abilities.snapshots, abilities.checksums) = (true, true, true, true);
        abilities
    }

    fn get_pinned(&self, col: u32, key: &[u8]) -> io::Result<Option<Pinned<'_>>> {
        self.tables().value(col, key)
    }

    fn range<'a>(&'a self, col: u32, start: &[u8], end: Option<&[u8]>) -> Entries<'a> {
        self.tables().entries(col, start, end)
    }

    fn snapshot(&self) -> io::Result<Box<dyn Snapshot + '_>> {
        Ok(Box::new(self.tables()))
    }

    fn catch_up(&self) -> io::Result<()> {
        self.show_latest(&self.database.lock())
    }
}

impl fmt::Debug for RedbStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RedbStore").field("columns", &self.columns).finish_non_exhaustive()
    }
}
