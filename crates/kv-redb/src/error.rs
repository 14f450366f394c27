//! Why a store could not be opened, and how redb's errors become I/O errors.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

/// Why a store could not be opened or backed up. Once it is open, its errors are [`io::Error`]s.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// There is no store in this folder.
    #[error("there is no store at {0:?}; check the path, or create one first")]
    Missing(PathBuf),
    /// Another writer has the store open.
    #[error("the store at {0:?} is locked by another writer; wait for it to finish, or stop it")]
    Locked(PathBuf),
    /// The folder holds a store of RocksDB.
    #[error("the store at {0:?} is in RocksDB, and redb cannot open it; use that backend, or another folder")]
    RocksDb(PathBuf),
    /// The folder for a backup has other things in it.
    #[error("cannot write a backup to {0:?}: it is not empty")]
    NotEmpty(PathBuf),
    /// The file system failed, or the file is damaged. The message names the file.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Words the errors of one file. After a fault redb says only that there was one, so the first is kept.
#[derive(Clone, Debug)]
pub(crate) struct Faults(Arc<Inner>);

#[derive(Debug)]
struct Inner {
    path: PathBuf,
    first: OnceLock<(io::ErrorKind, String)>,
}

impl Faults {
    pub(crate) fn new(path: &Path) -> Self {
        Self(Arc::new(Inner { path: path.to_owned(), first: OnceLock::new() }))
    }

    /// Remembers `error` if it is the first.
    pub(crate) fn note(&self, error: impl Into<io::Error>) -> redb::BackendError {
        let error = error.into();
        self.0.first.get_or_init(|| (error.kind(), error.to_string()));
        error.into()
    }

    pub(crate) fn explain(&self, error: impl Into<redb::Error>) -> io::Error {
        let (kind, text) = match (error.into(), self.0.first.get()) {
            (redb::Error::PreviousIo, Some(first)) => first.clone(),
            (redb::Error::Io(error), _) => (error.kind(), error.to_string()),
            (redb::Error::Corrupted(text), _) => (io::ErrorKind::InvalidData, format!("it is damaged: {text}")),
            (error, _) => (io::ErrorKind::Other, error.to_string()),
        };
        io::Error::new(kind, format!("{:?}: {text}", self.0.path))
    }
}
