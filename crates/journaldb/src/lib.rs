//! Eras, forks, pruning and history for Merkle tries, over any [`Store`].
//!
//! An *era* is a block number and an *id* a block hash. A [`JournalDB`] is a cheap handle on the
//! state after one block. Change it, journal the changes as the next block, and say in time which
//! block of each era won.
//!
//! - A handle reads its own block's state or fails. It never sees a newer value.
//! - Nothing shared changes until the caller's batch is in the store, so a block that fails leaves no trace.
//! - Blocks above the canonical era may fork. Older states are kept as [`Pruning`] says.
//! - After a failed write, every later write is refused until the journal is opened again.
//!
//! A state is a top trie and any number of tries under it. The keys of one trie all have one length, from 1 to 32
//! bytes, so hash any others. The example `own_chain` goes on to a fork, pruning and a proof.
//!
//! ```
//! use erastate_journaldb::{B256, COLUMNS, CommitMethod, DBTransaction, JournalDB, Options, TrieUpdate, in_memory};
//!
//! let mut db = JournalDB::open(in_memory(COLUMNS), Options::default())?;
//! for era in 0..3 {
//!     let mut update = TrieUpdate::new(db.top_trie());
//!     update.insert(b"era", &[era]);
//!     db.update(&[update], CommitMethod::Batch)?;
//!
//!     let mut batch = DBTransaction::new();
//!     db.journal_under(&mut batch, era.into(), B256::repeat_byte(era))?;
//!     db.commit(batch)?;
//! }
//! let older = db.at(B256::repeat_byte(1))?;
//! assert_eq!(older.get(older.top_trie(), b"era")?, Some(vec![1]));
//! # Ok::<(), erastate_journaldb::Error>(())
//! ```

pub mod audit;
mod block;
mod bloom;
mod cache;
pub mod checksum;
mod encoding;
mod eras;
mod error;
mod flush;
mod following;
mod handle;
mod history;
mod journal;
mod key;
mod loader;
mod options;
mod overlay;
mod parallel;
mod patch;
mod publishing;
mod record;
mod recovery;
mod shared;
#[cfg(test)]
mod simulation;
mod tree;
mod versions;
mod warm_up;
mod wipes;

pub use alloy_primitives::B256;
pub use erastate_kv::{DBTransaction, KeyValueDB, Store, in_memory};
pub use erastate_trie::{CommitMethod, Owner, TrieRef, TrieUpdate};
pub use error::{Error, Result};
pub use flush::FlushStats;
pub use handle::{JournalDB, StagedUpdates};
pub use loader::Loader;
pub use options::{Options, Pruning, SyncPolicy};

/// The columns of the store that the journal uses.
pub mod columns {
    use erastate_kv::Workload;

    /// The state at the last flush: trie pages and hash-keyed values.
    pub const PAGES: u32 = 0;
    /// A record for each block since the last flush, and the table of kept eras.
    pub const JOURNAL: u32 = 1;
    /// What flushed eras replaced.
    pub const HISTORY: u32 = 2;
    /// Takes turns with [`PAGES`]: a [`Loader`](crate::Loader) fills whichever of the two is not in use.
    pub const OTHER_PAGES: u32 = 3;

    /// How the journal uses each of its columns, for a backend that can be tuned.
    pub const WORKLOADS: &[(u32, Workload)] = &[
        (PAGES, Workload::PointReads),
        (JOURNAL, Workload::Queue),
        (HISTORY, Workload::Seeks),
        (OTHER_PAGES, Workload::PointReads),
    ];
}

/// How many columns the journal needs. Higher ones are the caller's, so no release changes this.
pub const COLUMNS: u32 = 4;
