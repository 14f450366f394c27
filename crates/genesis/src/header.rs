//! The header of block 0, with geth's defaults for what a file leaves out.

use alloy_consensus::{EMPTY_ROOT_HASH, Header};
use alloy_eips::{eip1559::INITIAL_BASE_FEE, eip7685::EMPTY_REQUESTS_HASH, eip7928::EMPTY_BLOCK_ACCESS_LIST_HASH};
use alloy_primitives::{B256, U256};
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

/// Adds to the header of block 0 the fields of the forks that are active there, with the values that they have unless a file gives others.
pub fn with_fork_fields(header: Header, rules: &ChainRules) -> Header {
    let rules = rules.at(0, header.timestamp, U256::ZERO);
    Header {
        base_fee_per_gas: rules.is_active(Fork::London).then_some(INITIAL_BASE_FEE),
        withdrawals_root: rules.is_active(Fork::Shanghai).then_some(EMPTY_ROOT_HASH),
        blob_gas_used: rules.is_active(Fork::Cancun).then_some(0),
        excess_blob_gas: rules.is_active(Fork::Cancun).then_some(0),
        parent_beacon_block_root: rules.is_active(Fork::Cancun).then_some(B256::ZERO),
        requests_hash: rules.is_active(Fork::Prague).then_some(EMPTY_REQUESTS_HASH),
        block_access_list_hash: rules.is_active(Fork::Amsterdam).then_some(EMPTY_BLOCK_ACCESS_LIST_HASH),
        slot_number: rules.is_active(Fork::Amsterdam).then_some(0),
        ..header
    }
}

/// Adds the fields of the forks that are active at genesis, as the file gives them.
pub(crate) fn read_fork_fields(
    header: Header,
    fields: &mut Fields,
    rules: &ChainRules,
    warnings: &mut Warnings,
) -> Result<Header> {
    let mut header = with_fork_fields(header, rules);
    for (name, fork, field) in [
        ("baseFeePerGas", Fork::London, &mut header.base_fee_per_gas),
        ("blobGasUsed", Fork::Cancun, &mut header.blob_gas_used),
        ("excessBlobGas", Fork::Cancun, &mut header.excess_blob_gas),
        ("slotNumber", Fork::Amsterdam, &mut header.slot_number),
    ] {
        match (fields.take(name, value::small_quantity)?, field) {
            (Some(given), Some(field)) => *field = given,
            (Some(1..), None) => {
                warnings.add(&fields.path_of(name), format_args!("ignored, because {fork} is not active at genesis"));
            }
            _ => {}
        }
    }
    let beacon_root = fields.take("parentBeaconBlockRoot", value::hash)?;
    header.parent_beacon_block_root = header.parent_beacon_block_root.map(|usual| beacon_root.unwrap_or(usual));
    // These follow from the rest.
    fields.ignore(&["withdrawalsRoot", "requestsHash", "blockAccessListHash"]);
    Ok(header)
}
