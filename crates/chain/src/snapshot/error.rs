//! What can go wrong with a snapshot.

use std::io;

use alloy_primitives::B256;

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
    #[error("the store is a fat DB, and the snapshot has no preimages; export it from a store that is a fat DB too")]
    NoPreimages,
    /// The store keeps bodies, and those of the newest blocks are not given.
    #[error(
        "the snapshot is of a state-only store, and this store needs its newest blocks whole; add --rpc URL or --blocks FILE"
    )]
    NoBodies,
    /// The state is that of block 0, and neither the store nor the snapshot has that block's header.
    #[error(
        "the snapshot is of block 0, whose header is neither in it nor in the store; add --rpc URL or --blocks FILE"
    )]
    NoGenesis,
    /// The block with this number is before the merge, and nothing tells how far the merge is.
    #[error(
        "the total difficulty of block {0} is not known, and it decides when the chain merges; join at a block after \
         the merge, or with a block file that follows the store's blocks"
    )]
    UnknownDifficulty(u64),
    /// The caller's reader failed.
    #[error("cannot read the snapshot: {0}")]
    Read(io::Error),
    /// The caller's writer failed.
    #[error("cannot write the snapshot: {0}")]
    Write(io::Error),
    /// A fault of the store, and not of the file.
    #[error(transparent)]
    Chain(#[from] crate::Error),
}

pub(super) fn damaged(reason: impl ToString) -> SnapshotError {
    SnapshotError::Damaged(reason.to_string())
}
