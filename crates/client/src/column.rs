//! The client's columns, which follow those of the state.

use erastate_chain::Columns;
pub use erastate_chain::{COLUMNS, ColumnSize};
use erastate_kv::Workload;
pub use erastate_state_db::columns::{HISTORY, JOURNAL, OTHER_PAGES, PAGES};

/// A few small records: the format version, the genesis and settings, and the head.
pub const CHAIN: u32 = Columns::DEFAULT.chain();

/// Headers by hash.
pub const HEADERS: u32 = Columns::DEFAULT.headers();

/// Bodies by number and hash, so an import appends to it.
pub const BODIES: u32 = Columns::DEFAULT.bodies();

/// Canonical hashes by number. Entries above the head are left over from other chains, and mean nothing.
pub const CANONICAL: u32 = Columns::DEFAULT.canonical();

/// How a client uses its columns, for a backend that can be tuned.
pub fn workloads() -> Vec<(u32, Workload)> {
    Columns::DEFAULT.workloads()
}
