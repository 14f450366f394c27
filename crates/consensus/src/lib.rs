//! Ethereum's rules for a block: its encoding, its body against its header, and its header and ommers against its
//! ancestors. Seals are not checked. Nothing here reads a store or a file.
//!
//! The default feature `execution` adds `verify_block`, which also executes a block, on its witness alone. Without that
//! feature the crate links no EVM.
//!
//! ```
//! use alloy_consensus::{Block, Header};
//! use alloy_primitives::U256;
//! use erastate_consensus::{DecodedBlock, Violation, check_header, child_header};
//! use erastate_rules::{ChainRules, Transaction};
//!
//! let parent = Header { difficulty: U256::from(131_072), gas_limit: 5_000, ..Header::default() };
//! let rules = ChainRules::new(7).at(1, 12, parent.difficulty);
//! let header = child_header(&rules, &parent, 12);
//!
//! let rlp = alloy_rlp::encode(Block::<Transaction>::new(header.clone(), Default::default()));
//! DecodedBlock::new(&rlp)?.check(&rules, &parent)?;
//!
//! let too_early = Header { timestamp: 0, ..header };
//! assert!(matches!(check_header(&rules, &too_early, &parent), Err(Violation::Timestamp { .. })));
//! # Ok::<(), erastate_consensus::Error>(())
//! ```

mod block;
mod difficulty;
mod error;
#[cfg(feature = "execution")]
mod execution;
mod header;
mod ommers;
#[cfg(feature = "execution")]
mod stateless;
mod violation;

pub use alloy_consensus::{Header, Sealed};
pub use alloy_primitives::B256;
pub use block::{DecodedBlock, check_known};
pub use erastate_rules::{BlockRules, ChainRules};
#[cfg(feature = "execution")]
pub use erastate_witness::ExecutionWitness;
pub use error::{Error, Result};
pub use header::{check_header, child_header, required_extra_data};
pub use ommers::{Ancestor, OMMER_GENERATIONS, check_ommers};
#[cfg(feature = "execution")]
pub use stateless::{claimed_parent, verify_block};
pub use violation::Violation;
