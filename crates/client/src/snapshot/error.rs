//! What can go wrong with a snapshot, with faults of the store as the client's errors.

use std::io;

use alloy_primitives::B256;
use erastate_chain::snapshot::SnapshotError as ChainError;
use erastate_state_db::LoadError;

/// Why a snapshot could not be written or restored.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SnapshotError {
    /// The file does not start as a snapshot does.
    #[error("this is not an erastate snapshot")]
    NotASnapshot,
    /// A later release wrote the file.
    #[error("the snapshot has format {found} but this version reads format {supported}; use a newer erastate")]
    UnsupportedFormat {
        /// The file's version.
        found: u32,
        /// This release's.
        supported: u32,
    },
    /// The file ends before its last record.
    #[error("the snapshot is cut short")]
    CutShort,
    /// A checksum fails, or a record is malformed or out of place.
    #[error("the snapshot is damaged: {0}")]
    Damaged(String),
    /// The state is not its block's.
    #[error("the snapshot's accounts have root {found}, but its block has {expected}")]
    WrongRoot {
        /// The root of the accounts.
        found: B256,
        /// The header's state root.
        expected: B256,
    },
    /// The snapshot is of a chain with another genesis.
    #[error("the snapshot belongs to another genesis: it has {snapshot}, and the store {store}")]
    OtherGenesis {
        /// The hash of its genesis.
        snapshot: B256,
        /// The hash of the store's.
        store: B256,
    },
    /// The snapshot is of a chain with another id.
    #[error("the snapshot belongs to chain {snapshot}, and the store to chain {store}")]
    OtherChain {
        /// Its chain id.
        snapshot: u64,
        /// The store's.
        store: u64,
    },
    /// The store keeps preimages, and the snapshot has none.
    #[error("the store is a fat DB, and the snapshot has no preimages; export it from a store that has --fat-db too")]
    NoPreimages,
    /// The snapshot is whole, and lacks something that this store needs.
    #[error(transparent)]
    Insufficient(Box<ChainError>),
    /// The caller's reader failed.
    #[error("cannot read the snapshot: {0}")]
    Read(io::Error),
    /// The caller's writer failed.
    #[error("cannot write the snapshot: {0}")]
    Write(io::Error),
    /// A fault of the store, and not of the file.
    #[error(transparent)]
    Client(#[from] crate::Error),
}

impl From<ChainError> for SnapshotError {
    fn from(error: ChainError) -> Self {
        match error {
            ChainError::NotASnapshot => Self::NotASnapshot,
            ChainError::UnsupportedFormat { found, supported } => Self::UnsupportedFormat { found, supported },
            ChainError::CutShort => Self::CutShort,
            ChainError::Damaged(reason) => Self::Damaged(reason),
            ChainError::WrongRoot { found, expected } => Self::WrongRoot { found, expected },
            ChainError::OtherGenesis { snapshot, store } => Self::OtherGenesis { snapshot, store },
            ChainError::OtherChain { snapshot, store } => Self::OtherChain { snapshot, store },
            ChainError::NoPreimages => Self::NoPreimages,
            ChainError::Read(cause) => Self::Read(cause),
            ChainError::Write(cause) => Self::Write(cause),
            ChainError::Chain(fault) => Self::Client(fault.into()),
            other => Self::Insufficient(Box::new(other)),
        }
    }
}

impl From<LoadError> for SnapshotError {
    fn from(error: LoadError) -> Self {
        ChainError::from(error).into()
    }
}
