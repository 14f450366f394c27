//! Ethereum's accounts, code and storage under a Merkle root.
//!
//! A [`State`] holds changes over a [`Backend`], which holds the tries. [`MemoryBackend`] needs no
//! disk; `erastate-state-db` has the persistent one. [`State::prove`] gives an [`AccountProof`] (EIP-1186),
//! and [`State::prove_account_range`] an [`AccountRange`] (snap/1).
//!
//! - A read sees every change made so far, committed or not. What cannot see them, such as the root
//!   or a listing, is an error until they are committed.
//! - A call that fails changes nothing, and a fault of the backend is never taken for an absent value.
//!
//! ```
//! use erastate_account_state::{Address, EmptyAccounts, MemoryBackend, State, U256};
//!
//! let (alice, bob) = (Address::with_last_byte(0xa), Address::with_last_byte(0xb));
//! let mut state = State::new(MemoryBackend::new());
//! state.add_balance(alice, U256::from(10))?;
//!
//! state.checkpoint();
//! state.transfer(alice, bob, U256::from(4))?;
//! state.revert_checkpoint()?;
//!
//! let root = state.commit(EmptyAccounts::Remove)?;
//! assert_eq!(state.balance(alice)?, U256::from(10));
//! assert!(!state.exists(bob)? && state.has_root(root)?);
//! # Ok::<(), erastate_account_state::Error>(())
//! ```

mod backend;
mod cache;
mod changes;
mod commit;
mod memory;
mod options;
mod slot_key;
mod state;

pub use alloy_primitives::{Address, B256, Bytes, U256};
pub use backend::Backend;
pub use changes::Savepoint;
pub use commit::{AccountChange, Commit};
pub use erastate_proof::{Account, AccountInfo, Change, EMPTY_CODE_HASH, EmptyAccounts, Error, Result};
pub use erastate_proof::{AccountProof, MultiProof, ProofTarget, ProvenAccount, StorageKey, StorageProof};
pub use erastate_proof::{AccountRange, NextSlots, StorageRanges};
pub use erastate_trie::{CommitMethod, EMPTY_ROOT, Error as TrieError, TrieFactory, TrieSpec};
pub use erastate_trie::{NodeSource, NodeView, Owner, RangeFault, TrieRef, TrieUpdate};
pub use hash_db::Prefix;
pub use memory::MemoryBackend;
pub use options::{CopyCaches, StateOptions};
pub use slot_key::SlotKey;
pub use state::State;
pub use state::diff::{AccountDiff, SlotDiff, StateDiff};
pub use state::genesis::GenesisAccount;
pub use state::listing::{ListedAccount, ListedSlot, Listing};
