//! What a store's directory holds, seen from outside RocksDB.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use tempfile::TempDir;

use crate::error::io_error;
use crate::log_check::{self, LogCondition};
use crate::{Access, Error, Options};

/// Names the manifest, which lists the table files. RocksDB writes it last when it creates a database.
pub(crate) const CURRENT: &str = "CURRENT";
/// Holds the manifest's name and length when a writer last closed the store. A manifest that is shorter than that is
/// damaged. Without this file, it would look like one that a crash cut short.
const CLOSED: &str = "erastate-closed";
/// The start of the name of a table file that a bulk write has not yet handed to RocksDB.
pub(crate) const BULK_PREFIX: &str = "erastate-bulk-";
/// The start of the name of a folder that a follower needs while it opens the store.
const SCRATCH_PREFIX: &str = "erastate-scratch-";

/// The folder in which a backup gathers its files.
pub(crate) const UNFINISHED_BACKUP: &str = "erastate-unfinished-backup";

/// An existing directory that is, or is about to be, a store.
#[derive(Clone)]
pub(crate) struct Directory {
    /// Canonical, because within one process RocksDB tells locks apart by their spelling.
    path: PathBuf,
}

impl Directory {
    /// Finds the directory, makes it if the options allow that, and checks its logs.
    pub(crate) fn find(path: &Path, options: &Options) -> Result<Self, Error> {
        options.check()?;
        let failed = |cause| Error::opening(path, cause);
        if options.access == Access::Create {
            fs::create_dir_all(path).map_err(failed)?;
        }
        match fs::canonicalize(path) {
            Ok(path) if path.to_str().is_some() => Self { path }.with_checked_logs(options.access),
            // The bindings would replace the offending bytes, and open some other directory.
            Ok(_) => Err(failed(io::Error::new(io::ErrorKind::InvalidFilename, "the path is not valid UTF-8"))),
            Err(error) if error.kind() == io::ErrorKind::NotFound => Err(Error::Missing(path.to_owned())),
            Err(error) => Err(failed(error)),
        }
    }

    fn with_checked_logs(self, access: Access) -> Result<Self, Error> {
        let (manifest, closed) = (self.read_line_file(CURRENT)?, self.read_line_file(CLOSED)?);
        let closed = closed.split_once(' ').filter(|&(name, _)| name == manifest);
        let closed_length = closed.and_then(|(_, length)| length.parse().ok()).unwrap_or(0);
        for name in self.file_names().map_err(|cause| self.failure(cause))? {
            let (file, is_log) = (self.path.join(&name), is_numbered(&name, "log"));
            if !is_log && name != manifest {
                continue;
            }
            let examine = || fs::File::open(&file).and_then(log_check::examine);
            // The start of a record that a writer is appending may, by chance, look like damage.
            match examine().and_then(|found| if let LogCondition::DamagedAt(_) = found { examine() } else { Ok(found) })
            {
                Ok(LogCondition::DamagedAt(offset)) if is_log => return Err(Error::DamagedLog { file, offset }),
                Ok(LogCondition::DamagedAt(offset)) => return Err(Error::DamagedManifest { file, offset }),
                Ok(LogCondition::GapAt(offset) | LogCondition::SoundTo(offset))
                    if !is_log && offset < closed_length =>
                {
                    return Err(Error::DamagedManifest { file, offset });
                }
                // A secondary instance would fail at the gap, or read on past it.
                Ok(LogCondition::GapAt(_)) if is_log && access == Access::Follow => {
                    return Err(Error::NeedsRecovery(file));
                }
                Ok(LogCondition::GapAt(_) | LogCondition::SoundTo(_)) => {}
                // The writer has deleted the file since it was listed.
                Err(cause) if cause.kind() == io::ErrorKind::NotFound => {}
                Err(cause) => return Err(self.failure(io::Error::new(cause.kind(), format!("{name}: {cause}")))),
            }
        }
        Ok(self)
    }

    /// A file of one line; empty if there is none.
    fn read_line_file(&self, name: &str) -> Result<String, Error> {
        let mut note = Vec::new();
        match fs::File::open(self.path.join(name)).and_then(|file| file.take(256).read_to_end(&mut note)) {
            Err(cause) if cause.kind() != io::ErrorKind::NotFound => Err(self.failure(cause)),
            _ => Ok(String::from_utf8_lossy(&note).trim_end().to_owned()),
        }
    }

    /// Records the manifest's length. The caller must hold the store's lock, and RocksDB must have stopped
    /// its background work.
    pub(crate) fn record_clean_close(&self) -> io::Result<()> {
        let name = self.read_line_file(CURRENT).map_err(io::Error::other)?;
        let manifest = fs::File::open(self.path.join(&name))?;
        manifest.sync_all()?;
        match log_check::examine(manifest)? {
            LogCondition::SoundTo(length) => fs::write(self.path.join(CLOSED), format!("{name} {length}\n")),
            _ => Ok(()),
        }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn failure(&self, cause: io::Error) -> Error {
        Error::opening(&self.path, cause)
    }

    /// Checks that the directory holds a whole store with just the columns of `options`.
    pub(crate) fn check(&self, options: &Options) -> Result<(), Error> {
        let path = self.path.clone();
        let files = self.file_names().map_err(|cause| self.failure(cause))?;
        if !files.iter().any(|name| name == CURRENT) {
            // Creating a store here would make RocksDB delete the data files as obsolete.
            return Err(if files.iter().any(|name| name == UNFINISHED_BACKUP) {
                Error::UnfinishedBackup(path)
            } else if files.iter().any(|name| is_numbered(name, "sst") || is_numbered(name, "log")) {
                Error::Damaged(path)
            } else if files.iter().any(|name| ["LOG", "LOCK", "IDENTITY"].contains(&name.as_str())) {
                Error::Incomplete(path)
            } else {
                Error::Missing(path)
            });
        }
        let mut found =
            rocksdb::DB::list_cf(&rocksdb::Options::default(), &path).map_err(|error| self.failure(io_error(error)))?;
        found.retain(|name| name != rocksdb::DEFAULT_COLUMN_FAMILY_NAME);
        let wanted = options.column_names();
        match found.iter().find(|name| !wanted.contains(name)) {
            Some(name) => Err(Error::UnknownColumn { path, name: name.clone() }),
            None if found.len() < wanted.len() => Err(Error::Incomplete(path)),
            None => Ok(()),
        }
    }

    /// As [`check`](Self::check), but with [`Access::Create`] what is not there yet is no error.
    pub(crate) fn check_for_writing(&self, options: &Options) -> Result<Contents, Error> {
        match self.check(options) {
            Err(Error::Missing(_) | Error::Incomplete(_)) if options.access == Access::Create => Ok(Contents::ToCreate),
            checked => checked.map(|()| Contents::Whole),
        }
    }

    /// Removes what interrupted bulk writes and followers have left, and the record of the last clean close. The caller
    /// must hold the store's lock.
    pub(crate) fn remove_stale_files(&self) -> io::Result<()> {
        for name in self.file_names()? {
            if name.starts_with(BULK_PREFIX) || name == CLOSED {
                fs::remove_file(self.path.join(name))?;
            } else if name.starts_with(SCRATCH_PREFIX) {
                // It may be another user's. A follower that still needs it makes another and tries again.
                let _ = fs::remove_dir_all(self.path.join(name));
            }
        }
        Ok(())
    }

    /// A new, empty folder in the system's temporary folder or else in the store's; `None` if neither can be written.
    pub(crate) fn scratch_folder(&self) -> Option<TempDir> {
        let create = |parent: &Path| tempfile::Builder::new().prefix(SCRATCH_PREFIX).tempdir_in(parent).ok();
        // The bindings cannot name a path that is not UTF-8.
        create(&env::temp_dir()).filter(|folder| folder.path().to_str().is_some()).or_else(|| create(&self.path))
    }

    pub(crate) fn table_names(&self) -> io::Result<Vec<String>> {
        Ok(self.file_names()?.into_iter().filter(|name| is_numbered(name, "sst")).collect())
    }

    /// How far the writer has come; `None` if there is no store, or if the writer deleted a file during this call.
    pub(crate) fn writer_position(&self) -> io::Result<Option<WriterPosition>> {
        let length = |name: &str| fs::metadata(self.path.join(name)).map(|metadata| metadata.len());
        let read = || -> io::Result<WriterPosition> {
            let manifest = fs::read_to_string(self.path.join(CURRENT))?.trim_end().to_owned();
            let manifest_length = length(&manifest)?;
            let names = self.file_names()?;
            let table_files = count_tables(&names);
            let logs = names.into_iter().filter(|name| is_numbered(name, "log"));
            let logs = logs.map(|name| length(&name).map(|length| (name, length))).collect::<io::Result<_>>()?;
            Ok(WriterPosition { manifest, manifest_length, logs, table_files })
        };
        match read() {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            position => position.map(Some),
        }
    }

    fn file_names(&self) -> io::Result<Vec<String>> {
        names_in(&self.path)
    }
}

pub(crate) fn names_in(folder: &Path) -> io::Result<Vec<String>> {
    fs::read_dir(folder)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
}

/// What a writer finds in its directory.
#[derive(PartialEq)]
pub(crate) enum Contents {
    Whole,
    ToCreate,
}

fn count_tables(names: &[String]) -> usize {
    names.iter().filter(|name| is_numbered(name, "sst")).count()
}

/// Whether `name` is like `000012.sst`.
pub(crate) fn is_numbered(name: &str, extension: &str) -> bool {
    name.split_once('.').is_some_and(|(number, rest)| rest == extension && number.parse::<u64>().is_ok())
}

/// The names and lengths of the files that a writer appends to: the manifest and the write-ahead logs.
pub(crate) struct WriterPosition {
    manifest: String,
    manifest_length: u64,
    logs: BTreeMap<String, u64>,
    /// No part of the position: it also counts files that a compaction is writing, or has made obsolete.
    table_files: usize,
}

impl PartialEq for WriterPosition {
    fn eq(&self, other: &Self) -> bool {
        self.only_logged_since(other) && self.logs == other.logs
    }
}

impl WriterPosition {
    pub(crate) fn manifest(&self) -> &str {
        &self.manifest
    }

    /// The names of the manifest and the logs, with their lengths.
    pub(crate) fn growing_files(&self) -> impl Iterator<Item = (&str, u64)> {
        self.logs.iter().map(|(name, &length)| (&name[..], length)).chain([(self.manifest(), self.manifest_length)])
    }

    /// How many table files the directory had.
    pub(crate) fn table_files(&self) -> usize {
        self.table_files
    }

    /// Whether the writer has done nothing since `earlier` but add to its logs: no flush, ingestion or compaction has
    /// ended, and no log has been deleted.
    pub(crate) fn only_logged_since(&self, earlier: &Self) -> bool {
        self.manifest == earlier.manifest
            && self.manifest_length == earlier.manifest_length
            && earlier.logs.keys().all(|name| self.logs.contains_key(name))
    }
}
