//! The constants of Ethereum's rules that a chain may set for itself.

use std::{fmt, num::NonZeroU64};

use alloy_eips::{eip1559, eip2935, eip4788, eip7002, eip7251, eip8282};
use alloy_primitives::Address;
use serde::{Deserialize, Serialize};

use crate::Fork;

/// The constants that a chain may set for itself. The default has Ethereum's values.
///
/// Each holds from the fork that brings its rule.
///
/// ```
/// use erastate_rules::{ChainRules, Fork, Parameters};
///
/// let mut parameters = Parameters::default();
/// parameters.max_code_size = 1 << 20;
/// let rules = ChainRules::new(7).with_forks_through(Fork::Berlin).with_parameters(parameters);
/// assert_eq!(rules.parameters().max_code_size, 1 << 20);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Parameters {
    /// How a block's base fee is set.
    pub base_fee: BaseFee,
    /// The base fee of London's first block, unless that is the genesis (EIP-1559).
    pub initial_base_fee: u64,
    /// A block's gas limit divided by its gas target (EIP-1559).
    pub elasticity_multiplier: NonZeroU64,
    /// An empty block lowers the base fee by the fee divided by this (EIP-1559).
    pub base_fee_change_denominator: NonZeroU64,
    /// The price of blob gas when there is no excess (EIP-4844). If it is zero, blobs are always free.
    pub min_blob_fee: u64,
    /// The most bytes of code that a creation may leave (EIP-170). Amsterdam raises Ethereum's value, and no other.
    pub max_code_size: u64,
    /// The most bytes of code that a creation may run (EIP-3860). Amsterdam raises Ethereum's value, and no other.
    pub max_initcode_size: u64,
    /// The lowest gas limit of a block.
    pub min_gas_limit: u64,
    /// The most bytes of extra data in a proof-of-work block. After the merge the limit is 32 (EIP-3675).
    pub max_extra_data_size: u64,
    /// By how many blocks the difficulty bomb is set back throughout, in place of the delays that forks bring.
    pub bomb_delay: Option<u64>,
    /// The contract that stores beacon roots (EIP-4788).
    pub beacon_roots_contract: Address,
    /// The contract that stores block hashes (EIP-2935).
    pub history_contract: Address,
    /// The contract that queues withdrawal requests (EIP-7002).
    pub withdrawal_request_contract: Address,
    /// The contract that queues consolidation requests (EIP-7251).
    pub consolidation_request_contract: Address,
    /// The contract that queues builders' deposits (EIP-8282).
    pub builder_deposit_contract: Address,
    /// The contract that queues builders' exits (EIP-8282).
    pub builder_exit_contract: Address,
}

impl Default for Parameters {
    fn default() -> Self {
        Self {
            base_fee: BaseFee::Eip1559,
            initial_base_fee: eip1559::INITIAL_BASE_FEE,
            elasticity_multiplier: const { NonZeroU64::new(2).unwrap() },
            base_fee_change_denominator: const { NonZeroU64::new(8).unwrap() },
            min_blob_fee: 1,
            max_code_size: 24_576,
            max_initcode_size: 49_152,
            min_gas_limit: 5_000,
            max_extra_data_size: 32,
            bomb_delay: None,
            beacon_roots_contract: eip4788::BEACON_ROOTS_ADDRESS,
            history_contract: eip2935::HISTORY_STORAGE_ADDRESS,
            withdrawal_request_contract: eip7002::WITHDRAWAL_REQUEST_PREDEPLOY_ADDRESS,
            consolidation_request_contract: eip7251::CONSOLIDATION_REQUEST_PREDEPLOY_ADDRESS,
            builder_deposit_contract: eip8282::BUILDER_DEPOSIT_CONTRACT_ADDRESS,
            builder_exit_contract: eip8282::BUILDER_EXIT_CONTRACT_ADDRESS,
        }
    }
}

impl Parameters {
    /// Each constant's name, the fork from which it holds, and its value.
    pub(crate) fn listed(&self) -> [(&'static str, Fork, &dyn fmt::Debug); 16] {
        // With no `..`, a new field cannot be forgotten here.
        let Self {
            base_fee,
            initial_base_fee,
            elasticity_multiplier,
            base_fee_change_denominator,
            min_blob_fee,
            max_code_size,
            max_initcode_size,
            min_gas_limit,
            max_extra_data_size,
            bomb_delay,
            beacon_roots_contract,
            history_contract,
            withdrawal_request_contract,
            consolidation_request_contract,
            builder_deposit_contract,
            builder_exit_contract,
        } = self;
        [
            ("the kind of base fee", Fork::London, base_fee),
            ("the initial base fee", Fork::London, initial_base_fee),
            ("the elasticity multiplier", Fork::London, elasticity_multiplier),
            ("the base fee's change denominator", Fork::London, base_fee_change_denominator),
            ("the least blob fee", Fork::Cancun, min_blob_fee),
            ("the limit on code", Fork::SpuriousDragon, max_code_size),
            ("the limit on initcode", Fork::Shanghai, max_initcode_size),
            ("the lowest gas limit", Fork::Frontier, min_gas_limit),
            ("the limit on extra data", Fork::Frontier, max_extra_data_size),
            ("the difficulty bomb's delay", Fork::Frontier, bomb_delay),
            ("the beacon roots contract", Fork::Cancun, beacon_roots_contract),
            ("the history contract", Fork::Prague, history_contract),
            ("the withdrawal request contract", Fork::Prague, withdrawal_request_contract),
            ("the consolidation request contract", Fork::Prague, consolidation_request_contract),
            ("the builder deposit contract", Fork::Amsterdam, builder_deposit_contract),
            ("the builder exit contract", Fork::Amsterdam, builder_exit_contract),
        ]
    }

    pub(crate) fn are_ethereums(&self) -> bool {
        *self == Self::default()
    }
}

/// How a block's base fee is set, from London on. Transactions always pay the fee that their block's header states.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum BaseFee {
    /// It follows from the parent's fee and gas.
    Eip1559,
    /// Besu's `zeroBaseFee`. A new block has none. Any fee is valid, since a chain may have become free later in life.
    Zero,
    /// Besu's `fixedBaseFee`. The block's maker chooses it, so any fee is valid. A new block keeps its parent's.
    Fixed,
}
