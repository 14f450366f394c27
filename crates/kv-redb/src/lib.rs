//! A [`Store`] in pure Rust, on [redb](https://www.redb.org). It builds in seconds and keeps everything in one file.
//! RocksDB is faster on a large state.
//!
//! - It can seek, sync and take snapshots. A write survives a power loss as soon as it returns.
//! - Every page has a checksum, so damage is an error and never a wrong value.
//! - After an I/O error or a damaged page, every write, and every read that is not cached, fails until the store is opened again.
//! - One process writes. Any number may [follow](Access::Follow) it.
//! - The space of what is deleted is used again, once no follower and no snapshot still sees it.
//!
//! ```
//! use erastate_kv_redb::{Access, DBTransaction, KeyValueDB, Options, RedbStore, Store};
//!
//! let dir = tempfile::tempdir()?;
//! let writer = RedbStore::open(dir.path(), &Options::new(1).access(Access::Create))?;
//! let follower = RedbStore::open(dir.path(), &Options::new(1).access(Access::Follow))?;
//!
//! let mut batch = DBTransaction::new();
//! batch.put(0, b"key", b"value");
//! writer.write(batch)?;
//!
//! assert_eq!(follower.get(0, b"key")?, None);
//! follower.catch_up()?;
//! assert_eq!(follower.get(0, b"key")?, Some(b"value".to_vec()));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod checked_file;
mod error;
mod folder;
mod options;
mod store;
mod tables;

pub use erastate_kv::{DBTransaction, KeyValueDB, Store};
pub use error::Error;
pub use folder::{backup, holds_store};
pub use options::{Access, Options};
pub use store::RedbStore;
