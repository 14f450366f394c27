//! Verifies proofs of Ethereum's state, and computes the root after a block from its witness. It needs `alloc` and not
//! `std`, so it suits light clients and zkVM guests.
//!
//! | to check | use |
//! | --- | --- |
//! | an account and its slots (`eth_getProof`) | [`AccountProof::verify`] |
//! | many accounts at once | [`MultiProof::verify`] |
//! | ranges of accounts or slots (snap/1) | [`AccountRange::verify`], [`StorageRanges::verify`] |
//! | the root after a list of changes | [`ExecutionWitness::root_after`] |
//! | any key or range of any trie | [`trie`] |
//!
//! - Only the root is trusted. No other input can give a false value, a false root or a panic.
//! - `erastate-account-state`, which makes proofs, re-exports these types, and has the same [`Error`].
//! - Nodes are checked with `alloy_primitives::keccak256`, which a zkVM can replace with its precompile.
//!
//! ```
//! use erastate_proof::{Address, Change, EMPTY_ROOT, EmptyAccounts, ExecutionWitness, MultiProof, U256};
//!
//! let alice = Address::with_last_byte(0xa);
//! let proof = MultiProof::new(vec![alice.into()], Vec::new());
//! assert_eq!(proof.verify(EMPTY_ROOT)?[0].account, None);
//!
//! let changes = [Change::Balance(alice, U256::from(10))];
//! let root = ExecutionWitness::default().root_after(EMPTY_ROOT, &changes, EmptyAccounts::Remove)?;
//! assert!(proof.verify(root).is_err());
//! # Ok::<(), erastate_proof::Error>(())
//! ```
#![no_std]

extern crate alloc;

mod account;
mod change;
mod error;
mod post_state;
mod state;
pub mod trie;
mod witness;

pub use account::{Account, AccountInfo, EMPTY_CODE_HASH, decode_slot, encode_slot_into};
pub use alloy_primitives::{Address, B256, Bytes, U256, keccak256};
pub use change::{Change, EmptyAccounts};
pub use error::{Error, Result};
pub use state::key::StorageKey;
pub use state::multi::{MultiProof, ProofTarget};
pub use state::range::{AccountRange, NextSlots, StorageRanges};
pub use state::{AccountProof, ProvenAccount, StorageProof};
pub use trie::{EMPTY_ROOT, RangeFault, TrieSpec};
pub use witness::ExecutionWitness;
