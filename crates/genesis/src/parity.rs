//! The spelling of Parity and Nethermind: the header under `genesis`, and rules under `params` and `engine`.

mod blobs;
mod engine;
mod forks;

use alloy_consensus::{EMPTY_ROOT_HASH, Header};
use alloy_eips::eip4844::{
    BLOB_GASPRICE_UPDATE_FRACTION, MAX_DATA_GAS_PER_BLOCK_DENCUN, TARGET_DATA_GAS_PER_BLOCK_DENCUN,
};
use alloy_primitives::U256;
use erastate_rules::{ChainRules, Engine, Fork, Parameters};

use crate::{
    Result, Warnings,
    fields::Fields,
    header::{self, Ethash},
    value,
};

/// These concern finding peers, syncing with them and the transaction pool.
const NODE_SETTINGS: &[&str] = &[
    "registrar",
    "forkBlock",
    "forkCanonHash",
    "beaconChainGenesisTimestamp",
    "minHistoryRetentionEpochs",
    "minBalRetentionEpochs",
    "subprotocolName",
    "nodePermissionContract",
    "maxTransactionSize",
];

/// Each of these has a transition of its own, without which it does nothing. The transition is refused.
const DORMANT_SETTINGS: &[&str] = &[
    "feeCollector",
    "eip1559FeeCollector",
    "eip1559BaseFeeMinValue",
    "eip1559BaseFeeFixedValue",
    "eip210ContractAddress",
    "eip210ContractCode",
    "eip210ContractGas",
    "nonceCapIncrement",
    "removeDustContracts",
];

/// Settings that can only have Ethereum's value.
const CONSTANTS: &[(&str, u64)] = &[
    ("accountStartNonce", 0),
    ("gasLimitBoundDivisor", 1024),
    ("eip2935RingBufferSize", 8191),
    ("eip7934MaxRlpBlockSize", 8 << 20),
    ("eip4844BlobGasPriceUpdateFraction", BLOB_GASPRICE_UPDATE_FRACTION as u64),
    ("eip4844MaxBlobGasPerBlock", MAX_DATA_GAS_PER_BLOCK_DENCUN),
    ("eip4844TargetBlobGasPerBlock", TARGET_DATA_GAS_PER_BLOCK_DENCUN),
];

pub(crate) fn read(top: &mut Fields, warnings: &mut Warnings) -> Result<(ChainRules, Header)> {
    let mut genesis = top.object("genesis")?.ok_or_else(|| top.refuse("genesis", "missing"))?;
    let header = read_header(&mut genesis, warnings)?;

    let mut params = top.object_or_empty("params")?;
    let network_id = params.take("networkID", value::small_quantity)?;
    let chain_id = params.take("chainID", value::small_quantity)?.or(network_id);
    let mut rules = ChainRules::new(chain_id.ok_or_else(|| params.refuse("chainID", "missing"))?);
    // Nethermind's mainnet file gives this in hex with no 0x.
    let difficulty = |json: &str| value::quantity(json).or_else(|_| value::word(json));
    if let Some(difficulty) = params.take("terminalTotalDifficulty", difficulty)? {
        rules = rules.with_terminal_total_difficulty(difficulty);
    }

    rules = rules.with_netsplit_block(forks::transition(&mut params, "mergeForkIdTransition", None)?);

    let mut schedule = forks::read(&mut params, header.timestamp)?;
    let mut starts_merged = rules.terminal_total_difficulty().is_some_and(|terminal| terminal <= header.difficulty);
    if let Some(last) = forks::transition(&mut params, "terminalPoWBlockNumber", None)?.filter(|_| !starts_merged) {
        schedule.set(Fork::Paris, Some(last + 1));
        starts_merged = last == 0;
    }
    starts_merged |= schedule.start_of(Fork::London).is_none_or(|block| block == 0)
        && schedule.start_of(Fork::Shanghai).is_some_and(|time| time <= header.timestamp);
    for (timestamp, change) in blobs::read(&mut params, &mut schedule, warnings)? {
        rules = rules.with_blob_change(timestamp, change);
    }

    let mut parameters = read_parameters(&mut params)?;
    let mining = if starts_merged { engine::Mining::Never } else { engine::Mining::UntilMerge };
    let engine = engine::read(top, mining, &mut schedule, &mut parameters, warnings)?;
    forks::check_homestead(&mut params, &schedule)?;
    // The limit binds only mined blocks, and the files of merged chains raise it all the same.
    if let Some(limit) = params.take("maximumExtraDataSize", value::quantity)?
        && !starts_merged
        && engine != Engine::Clique
    {
        parameters.max_extra_data_size = limit.saturating_to();
    }

    params.ignore(NODE_SETTINGS);
    params.ignore(DORMANT_SETTINGS);
    forks::read_unknown(&mut params, &mut schedule, &header)?;
    params.refuse_other_rules(&["transactionPermissionContract"])?;
    let rules =
        schedule.finish(rules.with_engine(engine).with_parameters(parameters), &mut params, &header, warnings)?;
    params.finish(warnings);

    let header = header::read_fork_fields(header, &mut genesis, &rules, warnings)?;
    genesis.finish(warnings);
    top.ignore(&["name", "dataDir", "nodes", "hardcodedSync"]);
    Ok((rules, header))
}

fn read_header(genesis: &mut Fields, warnings: &mut Warnings) -> Result<Header> {
    let mut seals = genesis.object_or_empty("seal")?;
    let mut seal = seals.object_or_empty("ethereum")?;
    if let Some(other) = seals.keys().next() {
        return Err(seals.refuse(other, "only the ethereum seal, a nonce and a mix hash, is supported"));
    }
    let header = header::read(genesis, Some(&mut seal), Ethash::Named, warnings)?;
    seal.finish(warnings);
    genesis.expect("transactionsRoot", value::hash, EMPTY_ROOT_HASH)?;
    genesis.expect("receiptsRoot", value::hash, EMPTY_ROOT_HASH)?;
    genesis.expect("stateUnavailable", value::flag, false)?;
    Ok(header)
}

fn read_parameters(params: &mut Fields) -> Result<Parameters> {
    for &(name, only) in CONSTANTS {
        params.expect(name, value::small_quantity, only)?;
    }
    params.expect("applyReward", value::flag, true)?;

    let mut parameters = Parameters::default();
    params.update("eip1559BaseFeeInitialValue", value::small_quantity, &mut parameters.initial_base_fee)?;
    params.update("eip1559ElasticityMultiplier", value::divisor, &mut parameters.elasticity_multiplier)?;
    params.update("eip1559BaseFeeMaxChangeDenominator", value::divisor, &mut parameters.base_fee_change_denominator)?;
    params.update("eip4844MinBlobGasPrice", value::small_quantity, &mut parameters.min_blob_fee)?;
    params.update("minGasLimit", value::small_quantity, &mut parameters.min_gas_limit)?;
    params.update("eip4788ContractAddress", value::address, &mut parameters.beacon_roots_contract)?;
    params.update("eip2935ContractAddress", value::address, &mut parameters.history_contract)?;
    params.update("eip7002ContractAddress", value::address, &mut parameters.withdrawal_request_contract)?;
    params.update("eip7251ContractAddress", value::address, &mut parameters.consolidation_request_contract)?;
    if let Some(limit) = params.take("maxCodeSize", value::quantity)?.map(|limit: U256| limit.saturating_to::<u64>()) {
        parameters.max_code_size = limit;
        parameters.max_initcode_size = limit.saturating_mul(2);
    }
    Ok(parameters)
}
