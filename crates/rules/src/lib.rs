//! An Ethereum chain's rules as data: its forks, when each starts, and the constants that the chain sets for itself.
//!
//! [`ChainRules`] is the whole schedule, and [`BlockRules`] is what holds at one block. A [`SignedBlock`] finds
//! its transactions' senders. Nothing here executes, so stores and file readers can name the rules without linking an EVM.
//!
//! ```
//! use alloy_primitives::U256;
//! use erastate_rules::{ChainRules, Fork};
//!
//! let chain = ChainRules::new(7).with_forks_through(Fork::Berlin).with_fork(Fork::London, 100);
//! chain.check()?;
//! assert!(!chain.at(99, 0, U256::ZERO).is_active(Fork::London));
//! assert!(chain.at(100, 0, U256::ZERO).is_active(Fork::London));
//! # Ok::<(), erastate_rules::RulesError>(())
//! ```

mod activation;
mod block;
mod fees;
mod fork;
mod parameters;
mod schedule;
mod signed;

pub use activation::{Activation, UnknownFork};
pub use alloy_consensus::Header;
use alloy_consensus::{EthereumTxEnvelope, TxEip4844};
pub use alloy_primitives::U256;
pub use block::BlockRules;
pub use fees::{base_fee, excess_blob_gas};
pub use fork::{BOMB_DELAYS, Fork};
pub use parameters::{BaseFee, Parameters};
pub use schedule::{BlobSchedule, ChainRules, Engine, RuleChange, RulesError};
pub use signed::{BadSignature, SignedBlock};

/// A signed transaction of any type, as blocks hold it.
pub type Transaction = EthereumTxEnvelope<TxEip4844>;
