//! The persistent backend of a [`State`]: a journal, a cache shared
//! along the canonical chain, code, and a bloom filter of accounts.
//!
//! - A [`StateDB`] is a cheap handle pinned to one block, and never reads another block's value.
//! - The shared cache holds only clean entries of one block, the best. Handles on other blocks go past it.
//! - What a block reads and writes waits in its handle, and is shared only by [`StateDB::sync_cache`].
//!
//! It runs on any [`Store`]. `erastate-kv-rocksdb` has one on disk.
//!
//! ```
//! use erastate_state_db::{Address, B256, DBTransaction, EmptyAccounts, State, U256};
//! use erastate_state_db::{COLUMNS, JournalDB, JournalOptions, StateDB, in_memory};
//!
//! let journal = JournalDB::open(in_memory(COLUMNS), JournalOptions::default())?;
//! let db = StateDB::new(journal, 64 << 20)?;
//! let (miner, id) = (Address::with_last_byte(0xa), |era| B256::repeat_byte(era));
//!
//! for era in 0..3 {
//!     let parent = if era == 0 { db.boxed_clone() } else { db.boxed_clone_canon(id(era - 1))? };
//!     let mut state = State::new(parent);
//!     state.add_balance(miner, U256::from(5))?;
//!     state.commit(EmptyAccounts::Remove)?;
//!
//!     let (mut block, mut batch) = (state.into_backend(), DBTransaction::new());
//!     block.journal_under(&mut batch, era.into(), id(era))?;
//!     block.commit(batch)?;
//!     block.sync_cache(&[id(era)], &[], true);
//! }
//! assert_eq!(State::new(db.at(id(1))?).balance(miner)?, U256::from(10));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod account_cache;
pub mod audit;
mod backend;
mod block_cache;
mod clock_cache;
mod code_cache;
mod handle;
mod loader;
mod route;
mod shards;
mod shared_cache;
mod stats;
mod sync;

pub use alloy_primitives::{Address, B256, U256};
pub use erastate_account_state::{AccountInfo, Backend, EmptyAccounts, State, TrieFactory};
pub use erastate_journaldb::{Error, JournalDB, Options as JournalOptions, Pruning, Result, SyncPolicy};
pub use erastate_kv::{DBTransaction, Store, in_memory};
pub use erastate_trie::KeccakHasher;
pub use handle::StateDB;
pub use hash_db::HashDB;
pub use loader::{AccountLoader, LoadError, LoadStats, Loader, Name};
pub use stats::CacheStats;

/// The columns of the store that a `StateDB` uses, the journal's included.
pub mod columns {
    pub use erastate_journaldb::columns::*;

    /// Code by hash.
    pub const CODE: u32 = erastate_journaldb::COLUMNS;
    /// Addresses and slots by hash, for fat tries.
    pub const PREIMAGES: u32 = CODE + 1;
    /// The account bloom.
    pub const BLOOM: u32 = CODE + 2;
}

/// How many columns a `StateDB` needs. Higher ones are the caller's, so no release changes this.
pub const COLUMNS: u32 = columns::BLOOM + 1;
