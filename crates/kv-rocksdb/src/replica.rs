//! What a follower needs of the RocksDB instance that it reads.

use std::io;

use erastate_kv::Store;

/// A RocksDB instance that reads a store and never writes to it.
pub(crate) trait Replica: Store {
    /// If not, each catch-up opens a new replica.
    fn can_replay_logs(&self) -> bool;

    /// Applies what the writer has logged since the last call. After an error the replica must be replaced.
    fn replay_logs(&self) -> io::Result<()>;
}
