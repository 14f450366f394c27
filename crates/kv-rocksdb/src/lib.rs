//! Two [`Store`]s on RocksDB: the tuned [`RocksStore`], and [`StockStore`], which is
//! `kvdb-rocksdb` as it comes. Each opens the other's directory.
//!
//! | | seek | sync | snapshots | checksums |
//! | --- | --- | --- | --- | --- |
//! | [`RocksStore`] | yes | yes | yes | yes |
//! | [`StockStore`] | no | no | as a follower | no |
//!
//! - One process writes. Any number may [follow](Access::Follow) it, and each sees all of the writer's writes up to
//!   some point and none after it, across all columns.
//! - A write survives a crash of the process as soon as it returns, and a power loss once it is synced.
//! - A log or a manifest that is damaged in a way that no crash explains is [refused](Error::DamagedLog), and not
//!   silently cut off.
//! - A [`backup`] can be taken beside the writer, in any process.
//! - Only [`Access::Create`] creates a store or a column.
//! - A writer merges small table files, so their number follows the size of the data and not the number of flushes.
//! - A follower needs no folder that it can write to. If the [limit on open files](raise_open_file_limit) is too low
//!   for all table files, a read that needs one that the writer has since deleted fails, until the next catch-up.
//!
//! ```
//! use erastate_kv_rocksdb::{Access, DBTransaction, KeyValueDB, Options, RocksStore, Store};
//!
//! let dir = tempfile::tempdir()?;
//! let writer = RocksStore::open(dir.path(), &Options::new(1).access(Access::Create))?;
//! let follower = RocksStore::open(dir.path(), &Options::new(1).access(Access::Follow))?;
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

mod backup;
mod bulk;
mod directory;
mod error;
mod follower;
mod log_check;
mod merge_plan;
mod merger;
mod open_files;
mod options;
mod prefix;
mod replica;
mod replica_opener;
mod rocks_db;
mod stock_db;
mod stores;
mod tuning;

pub use backup::{BackupSize, backup};
pub use erastate_kv::{DBTransaction, KeyValueDB, Store, Workload};
pub use error::Error;
pub use open_files::raise_open_file_limit;
pub use options::{Access, Options};
pub use stores::{RocksStore, StockStore};
