//! What can end a join.

use std::{
    io,
    path::{Path, PathBuf},
    sync::atomic::{AtomicBool, Ordering},
};

use alloy_primitives::B256;
use erastate_chain::{LoadError, snapshot::SnapshotError};

/// Why a store could not join. Each message is one line. The staged ranges stay, and so does the store's old head.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The stop flag was set.
    #[error("the join was stopped; run it again to go on from the ranges that it has")]
    Stopped,
    /// The node does not know the methods for joining.
    #[error(
        "the node serves no ranges, so it is not an erastate of release 0.2 or later; to join from another client, give \
         a file with its state too"
    )]
    NotErastate,
    /// The store keeps preimages, and ranges have none.
    #[error("the store is a fat DB, and ranges have no preimages; import a snapshot file from another fat DB instead")]
    FatDb,
    /// The peer has no such block, or not its state. This holds what it said.
    #[error("the peer has no state of that block: {0}")]
    NoState(String),
    /// The peer has dropped the state since the join began.
    #[error(
        "the peer dropped the state of block {number} before all of it was fetched; pause its import or use a peer \
         that keeps more history, and join again"
    )]
    #[non_exhaustive]
    Pruned {
        /// The number of the block.
        number: u64,
    },
    /// The block that was named does not have the hash that was given with it.
    #[error("the peer's block {number} has hash {found}, not {expected}")]
    #[non_exhaustive]
    OtherHash {
        /// The number of the block.
        number: u64,
        /// Its hash.
        found: B256,
        /// The hash that was given.
        expected: B256,
    },
    /// The peer is on another chain, cannot be reached, or sent a bad reply as often as is allowed.
    #[error(transparent)]
    Peer(#[from] crate::Error),
    /// The staging folder cannot be read or written.
    #[error("cannot use {}: {cause}", path.display())]
    #[non_exhaustive]
    Staging {
        /// The file or folder.
        path: PathBuf,
        /// What went wrong.
        cause: io::Error,
    },
    /// The store has its new head, and a staged file could not be removed.
    #[error("the store has joined, but {} is left behind: {cause}; delete it", path.display())]
    #[non_exhaustive]
    LeftBehind {
        /// The file.
        path: PathBuf,
        /// What went wrong.
        cause: io::Error,
    },
    /// The store does not take the block, or has failed.
    #[error(transparent)]
    Store(Box<SnapshotError>),
}

impl Error {
    /// For `map_err` on an operation on `path`.
    pub(super) fn staging(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Staging { path: path.into(), cause }
    }
}

impl From<SnapshotError> for Error {
    fn from(error: SnapshotError) -> Self {
        match error {
            SnapshotError::OtherGenesis { snapshot: found, store: expected } => {
                crate::Error::OtherGenesis { found, expected }.into()
            }
            SnapshotError::OtherChain { snapshot: found, store: expected } => {
                crate::Error::OtherChainId { found, expected }.into()
            }
            other => Self::Store(other.into()),
        }
    }
}

impl From<LoadError> for Error {
    fn from(error: LoadError) -> Self {
        SnapshotError::from(error).into()
    }
}

pub(super) fn check_stop(stop: &AtomicBool) -> Result<(), Error> {
    if stop.load(Ordering::Relaxed) { Err(Error::Stopped) } else { Ok(()) }
}
