//! Opens replicas of a store, at a moment when its writer does not disturb that.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{io, thread};

use rocksdb::Cache;

use crate::directory::{Directory, WriterPosition};
use crate::replica::Replica;
use crate::rocks_db::RocksDb;
use crate::stock_db::StockDb;
use crate::{Error, Options, open_files, tuning};

/// How long to go on trying for an opening that the writer does not disturb.
const PATIENCE: Duration = Duration::from_secs(60);
/// An error is reported once opening has failed this many times in a row while the writer changed no file.
const UNDISTURBED_FAILURES: u32 = 3;

/// The crate through which secondary instances are opened.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Binding {
    Rocksdb,
    KvdbRocksdb,
}

/// An open replica.
pub(crate) struct View {
    /// Scans and snapshots share it. It must not replay logs while they do.
    pub(crate) replica: Arc<dyn Replica>,
    /// The replica has at least the writes up to here.
    pub(crate) position: WriterPosition,
}

pub(crate) struct ReplicaOpener {
    directory: Directory,
    options: Options,
    binding: Binding,
    /// One cache for all replicas, so that it stays warm from one to the next.
    cache: Cache,
}

impl ReplicaOpener {
    pub(crate) fn new(directory: Directory, options: &Options, binding: Binding) -> Self {
        Self { directory, options: options.clone(), binding, cache: tuning::cache(options) }
    }

    pub(crate) fn writer_position(&self) -> Result<Option<WriterPosition>, Error> {
        self.directory.writer_position().map_err(|cause| self.directory.failure(cause))
    }

    pub(crate) fn only_logged_since(&self, earlier: &WriterPosition) -> Result<bool, Error> {
        Ok(self.writer_position()?.is_some_and(|now| now.only_logged_since(earlier)))
    }

    /// `previous` is the view that the new one is to replace, if that is still open.
    pub(crate) fn open_view(&self, previous: Option<&View>) -> Result<View, Error> {
        let tables_in_use = previous.map_or(0, |view| view.position.table_files());
        let (start, mut failures) = (Instant::now(), 0);
        while start.elapsed() < PATIENCE {
            let before = self.writer_position()?;
            let opened = self.open_replica(tables_in_use + before.as_ref().map_or(0, WriterPosition::table_files));
            let disturbed = match &before {
                Some(before) => !self.only_logged_since(before)?,
                None => self.writer_position()?.is_some(),
            };
            match (opened, before) {
                (Ok(replica), Some(position)) if !disturbed => return Ok(View { replica, position }),
                (Err(error), _) if !disturbed && failures + 1 == UNDISTURBED_FAILURES => return Err(error),
                (Err(_), _) if !disturbed => failures += 1,
                _ => failures = 0,
            }
            thread::sleep(Duration::from_millis(1));
        }
        Err(Error::Busy(self.directory.path().to_owned()))
    }

    /// Opens a secondary instance if it can, and otherwise a read-only instance, which cannot replay later writes.
    ///
    /// A secondary instance keeps all table files open, which would make `open_tables` in all. It also needs a folder
    /// to create its diagnostic log in; that folder is removed as soon as the instance is open.
    fn open_replica(&self, open_tables: usize) -> Result<Arc<dyn Replica>, Error> {
        self.directory.check(&self.options)?;
        let scratch = open_files::has_room_for(open_tables).then(|| self.directory.scratch_folder()).flatten();
        let opened = match scratch {
            Some(scratch) => self.open_secondary(scratch.path()),
            None => RocksDb::open_read_only(self.directory.path(), &self.options, &self.cache).map(share),
        };
        opened.map_err(|cause| self.directory.failure(cause))
    }

    fn open_secondary(&self, scratch: &Path) -> io::Result<Arc<dyn Replica>> {
        let (path, options) = (self.directory.path(), &self.options);
        RocksDb::check_tables(path, scratch, options)?;
        match self.binding {
            Binding::Rocksdb => RocksDb::open_secondary(path, scratch, options, &self.cache).map(share),
            Binding::KvdbRocksdb => StockDb::open_secondary(path, scratch, options).map(share),
        }
    }
}

fn share(replica: impl Replica + 'static) -> Arc<dyn Replica> {
    Arc::new(replica)
}
