//! Why a store could not be opened.

use std::io;
use std::path::{Path, PathBuf};

/// Why a store could not be opened. Once it is open, its errors are [`io::Error`]s.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// There is no store at this path.
    #[error("there is no store at {0:?}; check the path, or create one first")]
    Missing(PathBuf),
    /// Another writer has the store open.
    #[error("the store at {0:?} is locked by another writer; wait for it to finish, or stop it")]
    Locked(PathBuf),
    /// The creation of the store was interrupted. [`Access::Create`](crate::Access::Create) completes it.
    #[error("the store at {0:?} was only partly created; create it again")]
    Incomplete(PathBuf),
    /// The directory has data files, but has lost the file that says which are in use.
    #[error("the store at {0:?} has data but no CURRENT file; restore it from a backup, or use another directory")]
    Damaged(PathBuf),
    /// The directory holds a [`backup`](crate::backup) that was interrupted, or is still being written.
    #[error("{0:?} holds a backup that is not finished; run `erastate backup` again")]
    UnfinishedBackup(PathBuf),
    /// A [`backup`](crate::backup) failed.
    #[error("cannot write a backup to {folder:?}: {}", one_line(cause))]
    Backup {
        /// Its folder.
        folder: PathBuf,
        /// What failed.
        cause: io::Error,
    },
    /// A follower met a write-ahead log with a gap. Opening the store as its writer drops what follows the gap.
    #[error(
        "the log {0:?} has a gap, as a power loss leaves; open the store for writing once, as `erastate repair` does"
    )]
    NeedsRecovery(PathBuf),
    /// A write-ahead log has a bad record that no crash explains. The writes from there on cannot be recovered.
    #[error(
        "the log {file:?} is damaged at byte {offset}; to go on without the writes after that, stop any writer, \
         truncate the file to {offset} bytes and move away any .log file with a higher number"
    )]
    DamagedLog {
        /// The log.
        file: PathBuf,
        /// Where the record starts.
        offset: u64,
    },
    /// The list of the store's table files has a bad record that no crash explains.
    #[error("the manifest {file:?} is damaged at byte {offset}; restore the store from a backup, or make a new one")]
    DamagedManifest {
        /// The manifest.
        file: PathBuf,
        /// Where the record starts.
        offset: u64,
    },
    /// The directory holds a RocksDB database with a column that was not asked for.
    #[error("the database at {path:?} has an unknown column {name:?}; another program or a newer version made it")]
    UnknownColumn {
        /// The directory.
        path: PathBuf,
        /// RocksDB's name for the column.
        name: String,
    },
    /// The writer changed its files during every attempt of a follower to read them.
    #[error("the store at {0:?} changes too fast to be followed; try again")]
    Busy(PathBuf),
    /// The options contradict themselves.
    #[error("invalid store options: {0}")]
    InvalidOptions(String),
    /// The file system or RocksDB failed.
    #[error("cannot open the store at {path:?}: {}", one_line(cause))]
    Io {
        /// The directory.
        path: PathBuf,
        /// What failed.
        cause: io::Error,
    },
}

impl Error {
    /// RocksDB has no error code for a held lock, so its message decides.
    pub(crate) fn opening(path: &Path, cause: io::Error) -> Self {
        let message = cause.to_string();
        let in_this_process = message.starts_with("IO error: lock hold by current process");
        if in_this_process || message.starts_with("IO error: While lock file") {
            return Self::Locked(path.to_owned());
        }
        Self::Io { path: path.to_owned(), cause }
    }
}

/// RocksDB's messages quote paths as they are, control characters included.
fn one_line(cause: &io::Error) -> String {
    let escape = |c: char| if c.is_control() { c.escape_default().to_string() } else { c.to_string() };
    cause.to_string().trim_end().chars().map(escape).collect()
}

/// RocksDB's error as an [`io::Error`], of kind `InvalidData` if it reports damage.
pub(crate) fn io_error(error: rocksdb::Error) -> io::Error {
    match error.kind() {
        rocksdb::ErrorKind::Corruption => io::Error::new(io::ErrorKind::InvalidData, error),
        _ => io::Error::other(error),
    }
}
