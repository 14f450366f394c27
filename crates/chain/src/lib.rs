//! A chain of blocks and their states in a [`Store`], for any executor or none. It links no EVM.
//!
//! A [`Chain`] keeps headers, opaque bodies, the head and its markers, and the states of recent or of all blocks. Its
//! [`Writer`] gives you a state on a parent. You change that state, and [seal](Writer::seal) it under a header in one
//! call. Reorgs, pruning, proofs, [snapshots](snapshot), [dumps](dump) and [checks of the store](audit) follow from that.
//!
//! - A block, its state, your own records and the move of the head are one atomic write. Readers see none of it before
//!   that write, and a block that is refused leaves no trace.
//! - A header's state root is always the root of the state that is stored with it.
//! - Only a writer's [`Draft`] can be sealed. A reader's state can change in memory, and nowhere else.
//! - After a failed write, every later change is refused until the store is opened again.
//!
//! ```
//! use erastate_chain::{Address, BlockId, COLUMNS, Chain, EmptyAccounts, Genesis, Header, Options, U256};
//! use erastate_chain::{fork_choice, in_memory};
//!
//! let genesis = Genesis::new(7, |state_root| Header { state_root, ..Header::default() });
//! let chain = Chain::init(in_memory(COLUMNS), genesis, [], Options::default())?;
//! let (alice, parent_hash) = (Address::repeat_byte(0xa), chain.head().hash());
//!
//! let mut writer = chain.writer()?;
//! let mut state = writer.draft(BlockId::Hash(parent_hash))?;
//! state.add_balance(alice, U256::from(5))?;
//! let state_root = state.commit(EmptyAccounts::Remove)?;
//! writer.seal(state, Header { number: 1, parent_hash, state_root, ..Header::default() }, fork_choice::longest)?;
//!
//! let balance_at = |block| chain.query(block, |_, state| Ok(state.balance(alice)?));
//! assert_eq!((balance_at(BlockId::Latest)?, balance_at(BlockId::Number(0))?), (U256::from(5), U256::ZERO));
//! # Ok::<(), erastate_chain::Error>(())
//! ```

mod activity;
mod ancestors;
pub mod audit;
mod block;
mod block_store;
mod chain;
mod columns;
mod cursor;
mod draft;
pub mod dump;
mod error;
pub mod fork_choice;
mod genesis;
mod header;
mod listed_changes;
mod manifest;
mod options;
mod receipts;
mod records;
mod retention;
mod retry;
mod route;
mod settings;
pub mod snapshot;
mod sync_status;
mod tip;
mod view;
mod waiting;
mod writer;

pub use activity::WriterStats;
pub use alloy_consensus::Header;
pub use alloy_primitives::{Address, B256, Bytes, Sealed, U256};
pub use alloy_rlp;
pub use ancestors::Ancestors;
pub use block::{BlockId, BlockInfo, BodyCheck, NewBlock, Outcome, SealedBlock, block_rlp, split_block};
pub use chain::Chain;
pub use columns::{COLUMNS, ColumnSize, Columns};
pub use cursor::Cursor;
pub use draft::Draft;
pub use erastate_account_state::{AccountInfo, Backend, Change, EmptyAccounts, GenesisAccount, State, StateDiff};
pub use erastate_journaldb::SyncPolicy;
pub use erastate_kv::{DBTransaction, Store, in_memory};
pub use erastate_rules::{ChainRules, RuleChange};
pub use erastate_state_db::{CacheStats, LoadError, Loader, Name, StateDB};
pub use erastate_trie::CommitMethod;
pub use error::{Error, ErrorKind, PastChange, ReadError, Result};
pub use genesis::Genesis;
pub use header::ChainHeader;
pub use listed_changes::listed_changes;
pub use manifest::Manifest;
pub use options::Options;
pub use receipts::{Receipts, ReceiptsCheck, Term};
pub use settings::{Pruning, Settings};
pub use sync_status::SyncStatus;
pub use view::View;
pub use waiting::WaitingStore;
pub use writer::{Pipelined, Writer};
