//! Why a store could not be opened.

use std::io;
use std::path::PathBuf;

/// Why a store could not be opened. Once it is open, its errors are [`io::Error`]s.
///
/// A store is named by its [`Address`](crate::Address) as that is displayed, without the password.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The URL cannot be read. No part of it is quoted, since any part of a malformed URL may be the password.
    #[error("invalid PostgreSQL URL: {0}")]
    InvalidUrl(String),
    /// One of libpq's environment variables cannot be honoured.
    #[error("the environment variable {name} {why}")]
    Variable {
        /// The variable.
        name: &'static str,
        /// What is wrong with it. The value is not quoted.
        why: String,
    },
    /// The file of trusted certificates cannot be used.
    #[error("cannot read the root certificates in {path:?}: {cause}; name a PEM file with sslrootcert")]
    RootCertificates {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        cause: String,
    },
    /// The search path names no schema that the user may use.
    #[error("{0} has no schema of the search path that this user may use; make one with CREATE SCHEMA")]
    NoSchema(String),
    /// The schema has no store.
    #[error("there is no store at {0}; check the URL, or create one first")]
    Missing(String),
    /// The store has other columns than those asked for.
    #[error("the store at {store} has {found} columns, not {expected}; another program or version made it")]
    Columns {
        /// The store.
        store: String,
        /// How many it has.
        found: i64,
        /// How many were asked for.
        expected: u32,
    },
    /// Another writer has the store open.
    #[error("the store at {0} is locked by another writer; wait for it to finish, or stop it")]
    Locked(String),
    /// A writer was pointed at a replica.
    #[error("{0} is a read-only replica; write to the primary")]
    Replica(String),
    /// The server cannot be reached, or it refused the login or a statement.
    #[error("cannot open the store at {store}: {cause}")]
    Io {
        /// The store.
        store: String,
        /// What failed.
        cause: io::Error,
    },
}
