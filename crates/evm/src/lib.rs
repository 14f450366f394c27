//! Executes Ethereum transactions and blocks on a [`State`], for every fork from
//! Frontier to Amsterdam. This is the only crate that names [`revm`].
//!
//! [`ChainRules`] is a chain's schedule, and gives the [`BlockRules`] of one block. With those, a [`VmFactory`]
//! [executes a block](VmFactory::execute_block), makes a [`Vm`] for single transactions, or lends the state to a revm
//! of your own as a [`StateDatabase`] or a shared [`StateReader`]. [`RevmChanges`] takes such a revm's output. A
//! [`BlockBuilder`] makes a block one transaction at a time, and [`call`] answers `eth_call` and its kin.
//!
//! - A fault of the state or of the source of block hashes is returned as that fault. It never makes a transaction or
//!   a block invalid.
//! - Every read goes through the state, and so reaches a backend that records reads or has only a witness.
//! - Headers and ommers are not validated here, as that needs the chain.
//!
//! The types that transactions and headers are made of are re-exported here, and so are the crates that they come from,
//! in the versions that fit. A fork can add a field to a [`TxEnv`] or a [`Header`], so build both with `..default()`.
//!
//! ```
//! use erastate_evm::{Address, B256, ChainRules, Changes, Fork, Header, MemoryBackend, State, TxEnv, U256, VmFactory};
//!
//! let (alice, bob) = (Address::repeat_byte(0xa), Address::repeat_byte(0xb));
//! let mut state = State::new(MemoryBackend::new());
//! state.add_balance(alice, U256::from(10))?;
//!
//! let header = Header { number: 1, gas_limit: 30_000_000, ..Header::default() };
//! let rules = ChainRules::new(1).with_forks_through(Fork::Berlin).at(header.number, header.timestamp, U256::ZERO);
//! let block_hashes = |_number| Ok(B256::ZERO);
//! let factory = VmFactory::default();
//! let mut vm = factory.create(&mut state, &block_hashes, rules, &header)?;
//!
//! let transfer = TxEnv { caller: alice, kind: bob.into(), value: U256::from(3), ..TxEnv::default() };
//! assert_eq!(vm.transact(transfer, Changes::Commit)?.tx_gas_used(), 21_000);
//! assert_eq!(vm.state().balance(bob)?, U256::from(3));
//! # Ok::<(), erastate_evm::Error>(())
//! ```

mod access_list;
mod analysis;
mod block;
pub mod call;
mod collision;
mod database;
mod eip1283;
mod environment;
mod error;
mod issuance;
mod reader;
mod revm_changes;
mod system;
mod vm;

pub use block::{BlockBuilder, BlockInput, BlockOutput, BuiltBlock, receipts_root};
pub use database::{BlockHashes, StateDatabase};
pub use environment::precompiles;
pub use error::{BoxError, Error, InvalidBlock, Result};
pub use reader::StateReader;
pub use revm_changes::RevmChanges;
pub use vm::{Changes, Vm, VmContext, VmFactory};

pub use alloy_consensus::{self, Header, ReceiptEnvelope, transaction::Recovered};
pub use alloy_eips::{self, eip4895::Withdrawal, eip7685::Requests, eip7840::BlobParams, eip7928::BlockAccessList};
pub use alloy_evm::IntoTxEnv;
pub use alloy_primitives::{self, Address, B256, Bytes, TxKind, U256};
pub use erastate_account_state::{Backend, EmptyAccounts, MemoryBackend, State};
pub use erastate_rules::{
    BadSignature, BaseFee, BlobSchedule, BlockRules, ChainRules, Engine, Fork, Parameters, RulesError, SignedBlock,
    Transaction,
};
pub use revm::{
    self, Inspector,
    context::{
        TxEnv,
        result::{ExecutionResult, HaltReason, InvalidTransaction},
    },
};
