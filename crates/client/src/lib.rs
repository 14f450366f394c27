//! Imports and validates Ethereum chains into a [`Store`], and reads their states.
//!
//! A [`Client`] is a [`Chain`] whose blocks are executed under Ethereum's rules, and its [`Importer`] takes them in.
//! [`genesis`] and [`block_file`]
//! read the input, [`call`] simulates and traces transactions, [`receipts`] and [`logs`] read what they gave,
//! [`dump`] and [`snapshot`] move a state, and [`audit`] checks a store.
//! [`verify_block`] needs no store: only the block's [witness](Client::witness).
//!
//! - Everything about a block is validated except its seal.
//! - A block, its state and the move of the head are one atomic write. Readers see none of it before that write, and a
//!   block that is refused leaves no trace.
//! - A fault of the store is never taken for a fault of a block: see [`Error::is_bad_block`].
//!
//! ```
//! use erastate_client::{Address, BlockId, BlockTemplate, COLUMNS, Client, Options, Settings, U256};
//! use erastate_client::{alloy_rlp, genesis::ChainSpec, in_memory};
//!
//! let spec = ChainSpec::from_json(br#"{ "config": { "chainId": 7 }, "difficulty": 131072, "gasLimit": 5000 }"#)?;
//! let client = Client::init(in_memory(COLUMNS), &spec, Settings::default(), Options::default())?;
//!
//! let miner = Address::repeat_byte(0xa);
//! let block = client.build_block(client.genesis_hash(), BlockTemplate::default().beneficiary(miner))?;
//! client.importer()?.import(&alloy_rlp::encode(block.inner()))?;
//!
//! assert_eq!(client.head().hash(), block.hash());
//! assert_eq!(client.state(BlockId::Latest)?.balance(miner)?, U256::from(5_000_000_000_000_000_000_u64));
//! assert_eq!(client.state(BlockId::Number(0))?.balance(miner)?, U256::ZERO);
//! client.close()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub mod audit;
mod body;
mod builder;
pub mod call;
mod client;
pub mod column;
mod error;
mod execution;
mod fork_config;
mod importer;
pub mod logs;
mod prepared;
pub mod receipts;
mod replay;
mod report;
mod rule_history;
pub mod snapshot;
mod stateless;
mod stream;

pub use alloy_consensus::{self, Block, Header, Sealed, transaction::Recovered};
pub use alloy_eips::eip4895::Withdrawal;
pub use alloy_primitives::{Address, B256, Bytes, U256};
pub use alloy_rlp;
pub use builder::BlockTemplate;
pub use client::Client;
pub use erastate_account_state::{State, StateDiff};
pub use erastate_block_file as block_file;
pub use erastate_chain::{
    BlockId, COLUMNS, Chain, ColumnSize, CommitMethod, Options, Outcome, PastChange, Pruning, Settings, WriterStats,
    dump,
};
pub use erastate_consensus::Violation;
pub use erastate_evm::{BlockBuilder, BuiltBlock, RevmChanges, StateReader};
pub use erastate_genesis as genesis;
pub use erastate_journaldb::SyncPolicy;
pub use erastate_kv::{Store, in_memory};
pub use erastate_rules::{
    Activation, BaseFee, BlobSchedule, ChainRules, Engine, Fork, Parameters, RuleChange, Transaction, UnknownFork,
};
pub use erastate_state_db::{CacheStats, StateDB};
pub use erastate_witness::ExecutionWitness;
pub use error::{Error, Result};
pub use fork_config::{ForkConfig, ForkConfigs};
pub use importer::Importer;
pub use prepared::PreparedBlock;
pub use report::{ImportStats, Imported};
pub use stateless::verify_block;
pub use stream::StreamError;
