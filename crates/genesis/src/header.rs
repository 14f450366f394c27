//! The header of block 0, with geth's defaults for what a file leaves out.

use alloy_consensus::{EMPTY_ROOT_HASH, Header};
use alloy_eips::{eip1559::INITIAL_BASE_FEE, eip7685::EMPTY_REQUESTS_HASH};
use alloy_primitives::U256;
use erastate_rules::{ChainRules, Fork};

use crate::{Result, Warnings, fields::Fields, value};

const DEFAULT_GAS_LIMIT: u64 = 4_712_388;
const DEFAULT_ETHASH_DIFFICULTY: u64 = 131_072;

/// Whether the file names Ethash as its engine, on which geth's default difficulty depends.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Ethash {
    Named,
    NotNamed,
}

/// Reads the fields that every fork has. `seal` holds the nonce and mix hash if `fields` does not.
/// The state root is the one that the file states, or zero.
pub(crate) fn read(
    fields: &mut Fields,
    seal: Option<&mut Fields>,
    ethash: Ethash,
    warnings: &mut Warnings,
) -> Result<Header> {
    let seal = seal.unwrap_or(&mut *fields);
    let nonce = seal.take("nonce", value::small_quantity)?.unwrap_or(0).into();
    let mix_hash = seal.take("mixHash", value::hash)?.unwrap_or_default();

    fields.expect("number", value::small_quantity, 0)?;
    // Besu falls back on this name.
    let gas_target = fields.take("gasTarget", value::small_quantity)?;
    let gas_limit =
        fields.take("gasLimit", value::small_quantity)?.or(gas_target).filter(|&limit| limit != 0).unwrap_or_else(
            || {
                warnings.add(
                    &fields.path_of("gasLimit"),
                    format_args!("missing or 0, so it is {DEFAULT_GAS_LIMIT} as in geth"),
                );
                DEFAULT_GAS_LIMIT
            },
        );
    let difficulty = fields.take("difficulty", value::quantity)?.unwrap_or_else(|| {
        let default = if ethash == Ethash::Named && mix_hash.is_zero() { DEFAULT_ETHASH_DIFFICULTY } else { 0 };
        warnings.add(&fields.path_of("difficulty"), format_args!("missing, so it is {default} as in geth"));
        U256::from(default)
    });
    Ok(Header {
        state_root: fields.take("stateRoot", value::hash)?.unwrap_or_default(),
        parent_hash: fields.take("parentHash", value::hash)?.unwrap_or_default(),
        beneficiary: fields.take_any(&["coinbase", "author"], value::address)?.unwrap_or_default(),
        difficulty,
        gas_limit,
        gas_used: fields.take("gasUsed", value::small_quantity)?.unwrap_or(0),
        timestamp: fields.take("timestamp", value::small_quantity)?.unwrap_or(0),
        extra_data: fields.take("extraData", value::bytes)?.unwrap_or_default(),
        mix_hash,
        nonce,
        ..Header::default()
    })
}

/// Adds the fields of the forks that are active at genesis.
pub(crate) fn add_fork_fields(
    header: &mut Header,
    fields: &mut Fields,
    rules: &ChainRules,
    warnings: &mut Warnings,
) -> Result<()> {
    let rules = rules.at(0, header.timestamp, U256::ZERO);
    let mut number = |name: &str, fork: Fork, default: u64| -> Result<Option<u64>> {
        let given = fields.take(name, value::small_quantity)?;
        if given.is_some_and(|given| given != 0) && !rules.is_active(fork) {
            warnings.add(&fields.path_of(name), format_args!("ignored, because {fork} is not active at genesis"));
        }
        Ok(rules.is_active(fork).then(|| given.unwrap_or(default)))
    };
    header.base_fee_per_gas = number("baseFeePerGas", Fork::London, INITIAL_BASE_FEE)?;
    header.blob_gas_used = number("blobGasUsed", Fork::Cancun, 0)?;
    header.excess_blob_gas = number("excessBlobGas", Fork::Cancun, 0)?;
    let beacon_root = fields.take("parentBeaconBlockRoot", value::hash)?;
    header.parent_beacon_block_root = rules.is_active(Fork::Cancun).then(|| beacon_root.unwrap_or_default());
    header.withdrawals_root = rules.is_active(Fork::Shanghai).then_some(EMPTY_ROOT_HASH);
    header.requests_hash = rules.is_active(Fork::Prague).then_some(EMPTY_REQUESTS_HASH);
    // These follow from the rest.
    fields.ignore(&["withdrawalsRoot", "requestsHash"]);
    Ok(())
}
