//! The key-value interface under erastate: [`kvdb`]'s [`KeyValueDB`], extended to a [`Store`] with batched, pinned and
//! ranged reads, bulk writes, snapshots and sync.
//!
//! Every store keeps these promises, which the `suite` feature checks:
//! - A write is atomic across columns, and its operations apply in order.
//! - Keys are listed in ascending byte order.
//! - A column that the store does not have is an error, never an empty column.
//!
//! What else it can do, it states in its [`Abilities`]. Any [`KeyValueDB`] becomes a store through [`Adapter`].
//! For tests, [`FailingStore`] fails on demand and [`VolatileStore`] loses power.
//!
//! ```
//! use erastate_kv::DBTransaction;
//!
//! let store = erastate_kv::in_memory(1);
//! let mut batch = DBTransaction::new();
//! batch.put(0, b"apple", b"1");
//! batch.put(0, b"pear", b"2");
//! store.write(batch)?;
//!
//! assert_eq!(store.get_pinned(0, b"pear")?.as_deref(), Some(&b"2"[..]));
//! assert_eq!(store.range(0, b"a", Some(b"b")).count(), 1);
//! # Ok::<(), std::io::Error>(())
//! ```

mod adapter;
mod bulk;
mod failing;
mod memory;
mod pinned;
mod read_only;
mod scan;
mod store;
#[cfg(feature = "suite")]
pub mod suite;
mod volatile;
mod workload;

pub use adapter::Adapter;
pub use bulk::{AscendingKeys, BulkWrite};
pub use failing::{FailingStore, Failure, Operation};
pub use kvdb::{DBKey, DBKeyValue, DBOp, DBTransaction, DBValue, KeyValueDB, end_prefix};
pub use memory::in_memory;
pub use pinned::Pinned;
pub use read_only::read_only;
pub use store::{Abilities, Entries, Snapshot, Store};
pub use volatile::VolatileStore;
pub use workload::Workload;
