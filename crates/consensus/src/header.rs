//! A header against its parent.

use std::ops::RangeInclusive;

use alloy_consensus::{EMPTY_ROOT_HASH, Header};
use alloy_primitives::{B256, U256, ruint::UintTryFrom};
use erastate_rules::{BaseFee, BlockRules, Engine, Fork, base_fee, excess_blob_gas};

use crate::{Violation, difficulty::difficulty};

const MAX_GAS_LIMIT: u64 = i64::MAX as u64;

/// A gas limit differs from its parent's by less than the parent's divided by this.
const GAS_LIMIT_DIVISOR: u64 = 1_024;

/// EIP-3675.
const MAX_MERGED_EXTRA_DATA: u64 = 32;

/// 32 bytes of vanity and a signature.
const MIN_CLIQUE_EXTRA_DATA: u64 = 32 + 65;

const DAO_EXTRA_DATA: &[u8] = b"dao-hard-fork";

/// Checks all of a header that does not depend on its body, apart from the seal.
pub fn check_header(rules: &BlockRules, header: &Header, parent: &Header) -> Result<(), Violation> {
    equal("number", header.number, parent.number + 1)?;
    check_fields(rules, header)?;
    check_consensus(rules, header, parent)?;
    check_gas(rules, header, parent)
}

/// The header of `parent`'s child at `timestamp`, with what the rules decide, the parent's gas limit and an empty body.
/// Its slot is the one after the parent's. What execution gives is left at its default.
pub fn child_header(rules: &BlockRules, parent: &Header, timestamp: u64) -> Header {
    Header {
        parent_hash: parent.hash_slow(),
        number: parent.number + 1,
        timestamp,
        extra_data: required_extra_data(rules).unwrap_or_default().into(),
        difficulty: difficulty(rules, parent, timestamp).unwrap_or(U256::ONE),
        gas_limit: inherited_gas_limit(rules, parent),
        base_fee_per_gas: (rules.is_active(Fork::London))
            .then(|| base_fee(rules, parent).try_into().unwrap_or(u64::MAX)),
        withdrawals_root: rules.is_active(Fork::Shanghai).then_some(EMPTY_ROOT_HASH),
        excess_blob_gas: excess_blob_gas(rules, parent),
        parent_beacon_block_root: rules.is_active(Fork::Cancun).then_some(B256::ZERO),
        slot_number: (rules.is_active(Fork::Amsterdam))
            .then(|| parent.slot_number.map_or(0, |slot| slot.saturating_add(1))),
        ..Header::default()
    }
}

/// Each fork's fields are there from that fork on, and not before.
fn check_fields(rules: &BlockRules, header: &Header) -> Result<(), Violation> {
    let fields = [
        ("base fee", header.base_fee_per_gas.is_some(), Fork::London),
        ("withdrawals root", header.withdrawals_root.is_some(), Fork::Shanghai),
        ("blob gas field", header.blob_gas_used.is_some(), Fork::Cancun),
        ("field for excess blob gas", header.excess_blob_gas.is_some(), Fork::Cancun),
        ("parent beacon block root", header.parent_beacon_block_root.is_some(), Fork::Cancun),
        ("requests hash", header.requests_hash.is_some(), Fork::Prague),
        ("block access list hash", header.block_access_list_hash.is_some(), Fork::Amsterdam),
        ("slot number", header.slot_number.is_some(), Fork::Amsterdam),
    ];
    fields.into_iter().try_for_each(|(name, present, fork)| match (present, rules.is_active(fork)) {
        (false, true) => Err(Violation::MissingField(name)),
        (true, false) => Err(Violation::UnexpectedField(name)),
        _ => Ok(()),
    })
}

fn check_consensus(rules: &BlockRules, header: &Header, parent: &Header) -> Result<(), Violation> {
    let is_clique = rules.engine() == Some(Engine::Clique);
    // A Clique chain may have a period of zero.
    if header.timestamp < parent.timestamp || header.timestamp == parent.timestamp && !is_clique {
        return Err(Violation::Timestamp { found: header.timestamp, parent: parent.timestamp });
    }
    match difficulty(rules, parent, header.timestamp) {
        Some(expected) => equal("difficulty", header.difficulty, expected)?,
        None => within("difficulty", header.difficulty.saturating_to(), 1..=2)?,
    }
    if rules.is_active(Fork::Paris) {
        equal("nonce", u64::from(header.nonce), 0)?;
    }
    let lengths = match rules.engine() {
        None => 0..=MAX_MERGED_EXTRA_DATA,
        Some(Engine::Clique) => MIN_CLIQUE_EXTRA_DATA..=u64::MAX,
        Some(_) => 0..=rules.parameters().max_extra_data_size,
    };
    within("length of extra data", header.extra_data.len() as u64, lengths)?;
    if required_extra_data(rules).is_some_and(|required| header.extra_data[..] != *required) {
        return Err(Violation::DaoExtraData);
    }
    Ok(())
}

fn check_gas(rules: &BlockRules, header: &Header, parent: &Header) -> Result<(), Violation> {
    let inherited = inherited_gas_limit(rules, parent);
    let slack = (inherited / GAS_LIMIT_DIVISOR).saturating_sub(1);
    within("gas limit", header.gas_limit, rules.parameters().min_gas_limit..=MAX_GAS_LIMIT)?;
    within("gas limit", header.gas_limit, inherited - slack..=inherited.saturating_add(slack))?;
    within("gas used", header.gas_used, 0..=header.gas_limit)?;
    if let Some(found) = header.base_fee_per_gas
        && rules.parameters().base_fee == BaseFee::Eip1559
    {
        equal("base fee", u128::from(found), base_fee(rules, parent))?;
    }
    if let (Some(found), Some(expected)) = (header.excess_blob_gas, excess_blob_gas(rules, parent)) {
        equal("excess blob gas", found, expected)?;
    }
    if let (Some(found), Some(params)) = (header.blob_gas_used, rules.blob_params()) {
        within("blob gas used", found, 0..=params.max_blob_gas_per_block())?;
    }
    Ok(())
}

/// The extra data that a block must have. Only the ten mined from the DAO fork on must have any (EIP-779).
pub fn required_extra_data(rules: &BlockRules) -> Option<&'static [u8]> {
    let is_mined = !matches!(rules.engine(), None | Some(Engine::Clique));
    (is_mined && rules.blocks_since_dao().is_some_and(|blocks| blocks < 10)).then_some(DAO_EXTRA_DATA)
}

/// The gas limit that a block may move away from. London's first block makes the old limit its target.
fn inherited_gas_limit(rules: &BlockRules, parent: &Header) -> u64 {
    match rules.is_active(Fork::London) && parent.base_fee_per_gas.is_none() {
        true => parent.gas_limit.saturating_mul(rules.parameters().elasticity_multiplier.get()),
        false => parent.gas_limit,
    }
}

fn equal<T: PartialEq>(field: &'static str, found: T, expected: T) -> Result<(), Violation>
where
    U256: UintTryFrom<T>,
{
    match found == expected {
        true => Ok(()),
        false => Err(Violation::Field { field, expected: U256::from(expected), found: U256::from(found) }),
    }
}

fn within(field: &'static str, found: u64, range: RangeInclusive<u64>) -> Result<(), Violation> {
    match range.contains(&found) {
        true => Ok(()),
        false => Err(Violation::Range { field, min: *range.start(), max: *range.end(), found }),
    }
}
