//! The state layer of an Ethereum-style chain: accounts under a Merkle root, blocks with reorgs and pruning, and proofs,
//! on disk. This crate is the one dependency for all of it, and by default builds no C++ and no EVM.
//!
//! A [`Builder`] opens a [`Chain`]. Its [`Writer`] seals each block with the [`State`] after it, and any thread can
//! [query](Chain::query) the state of any block that is kept.
//!
//! ```
#![doc = include_str!("../examples/quick_start.rs")]
//! ```
//!
//! | feature | adds |
//! | --- | --- |
//! | `evm` | `evm` and `client`: Ethereum's execution on revm, and importing and building its blocks |
//! | `rocksdb` | `Builder::rocksdb`, which is faster on a large state and takes long to compile |
//! | `postgres` | `Builder::postgres`, for many servers on one store |
//! | `server` | `server`: JSON-RPC for state and proofs, with no EVM |
//! | `rpc` | `rpc`: the same with Ethereum's blocks, calls and witnesses |
//! | `upstream` | `upstream`: following a node, and forking its state |
//! | `ledger` | `ledger`: a speculative ledger for chains that are not EVM chains |
//! | `serde` | proofs and witnesses in JSON |
//!
//! Each module is a crate of its own, which can be used alone.

mod builder;
mod error;
mod location;

pub use builder::Builder;
pub use erastate_account_state::{
    Account, AccountInfo, AccountProof, AccountRange, Address, B256, Backend, Bytes, Change, EmptyAccounts,
    GenesisAccount, MemoryBackend, MultiProof, ProofTarget, ProvenAccount, State, StorageRanges, U256,
};
pub use erastate_chain::{
    BlockId, Chain, ChainHeader, Genesis, Header, NewBlock, Options, Outcome, Pruning, Sealed, SealedBlock, Settings,
    StateDB, SyncPolicy, Writer, fork_choice,
};
#[cfg(feature = "evm")]
pub use erastate_client::{BlockTemplate, Client, RevmChanges, genesis::ChainSpec};
pub use erastate_witness::ExecutionWitness;
pub use error::{Error, Result};

pub use erastate_account_state as state;
pub use erastate_chain as chain;
#[cfg(feature = "evm")]
pub use erastate_client as client;
#[cfg(feature = "evm")]
pub use erastate_evm as evm;
pub use erastate_kv as kv;
#[cfg(feature = "postgres")]
pub use erastate_kv_postgres as postgres;
pub use erastate_kv_redb as redb;
#[cfg(feature = "rocksdb")]
pub use erastate_kv_rocksdb as rocksdb;
#[cfg(feature = "ledger")]
pub use erastate_ledger as ledger;
pub use erastate_proof as proof;
#[cfg(feature = "rpc")]
pub use erastate_rpc as rpc;
#[cfg(feature = "server")]
pub use erastate_server as server;
#[cfg(feature = "upstream")]
pub use erastate_upstream as upstream;
pub use erastate_witness as witness;
