//! Records what a [`State`] reads, and runs one on that alone.
//!
//! A [`RecordingBackend`] makes an [`ExecutionWitness`]. A [`PartialBackend`] is a state made of a witness or of
//! proofs, and a [`ForkBackend`] fetches those as it needs them.
//! [`TrackedDB`] lists the raw reads and writes of any `HashDB` or `Store`.
//!
//! - A record is never taken back: a read inside a reverted checkpoint stays in it.
//! - What a partial state lacks is an [incomplete](erastate_account_state::Error::is_incomplete) error, never zero.
//! - Nodes and code are found only by their own hashes, so no input makes a partial state give a false value.
//!
//! ```
//! use erastate_account_state::{Address, Backend, EmptyAccounts, MemoryBackend, State, U256};
//! use erastate_witness::{PartialBackend, RecordingBackend};
//!
//! let [alice, bob, carol] = [0xa, 0xb, 0xc].map(Address::with_last_byte);
//! let mut full = State::new(MemoryBackend::new());
//! full.add_balance(alice, U256::from(10))?;
//! full.add_balance(carol, U256::from(10))?;
//! let before = full.commit(EmptyAccounts::Remove)?;
//!
//! let mut recording = State::new(RecordingBackend::new(full.into_backend()));
//! recording.transfer(alice, bob, U256::from(4))?;
//! let after = recording.commit(EmptyAccounts::Remove)?;
//!
//! let mut partial = State::new(PartialBackend::from_witness(before, &recording.backend().witness())?);
//! partial.transfer(alice, bob, U256::from(4))?;
//! assert_eq!(partial.commit(EmptyAccounts::Remove)?, after);
//! assert!(partial.balance(carol).is_err_and(|error| error.is_incomplete()));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod error;
pub mod fork;
mod hash_backend;
mod partial;
mod recording;
mod tracked;
mod update;

pub use alloy_primitives::{Address, B256, Bytes, U256};
pub use erastate_account_state::{AccountProof, Backend, EmptyAccounts, MultiProof, State};
pub use erastate_kv::{KeyValueDB, Store};
pub use erastate_proof::ExecutionWitness;
pub use erastate_trie::KeccakHasher;
pub use error::Error;
pub use fork::{ForkBackend, ForkOptions, ProofSource};
pub use hash_backend::HashDbBackend;
pub use hash_db::HashDB;
pub use partial::PartialBackend;
pub use recording::RecordingBackend;
pub use tracked::{Accesses, StoreKey, TrackedDB};
