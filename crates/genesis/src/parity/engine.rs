//! The `engine` object: Ethash with its rewards and difficulty, or Clique.

use std::collections::{BTreeMap, BTreeSet};

use alloy_primitives::{Address, B256, U256, address, b256, keccak256};
use erastate_rules::{BOMB_DELAYS, Engine, Fork, Parameters};
use serde_json::value::RawValue;

use super::forks::{NEVER, transition};
use crate::{Result, Warnings, fields::Fields, schedule::Schedule, value};

/// The contract that receives the DAO's balances (EIP-779).
const DAO_BENEFICIARY: Address = address!("0xbf4ed7b27f1d666546e30d74d50d173d20bca754");

/// The Keccak-256 of the 116 addresses that EIP-779 drains, in ascending order.
const DAO_ACCOUNTS_HASH: B256 = b256!("0xd7a540f481f822f34a344df94618ce9140351a49c140cada4ab7066b0bcdb4c6");

/// The constants of the difficulty's formula, which can only have Ethereum's values.
const DIFFICULTY_CONSTANTS: &[(&str, u64)] = &[
    ("minimumDifficulty", 131_072),
    ("difficultyBoundDivisor", 2048),
    ("durationLimit", 13),
    ("difficultyIncrementDivisor", 10),
    ("metropolisDifficultyIncrementDivisor", 9),
];

const DELAYS: &str = "difficultyBombDelays";

/// Whether the engine makes any block.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mining {
    UntilMerge,
    /// The chain starts merged, so rewards and difficulty decide nothing.
    Never,
}

pub(super) fn read(
    top: &mut Fields,
    mining: Mining,
    schedule: &mut Schedule,
    parameters: &mut Parameters,
    warnings: &mut Warnings,
) -> Result<Engine> {
    let mut engines = top.object_or_empty("engine")?;
    let (ethash, clique) = (engines.object("Ethash")?, engines.object("clique")?);
    match (ethash, clique, engines.keys().next()) {
        (Some(ethash), None, None) => read_ethash(params_of(ethash)?, mining, schedule, parameters, warnings),
        (None, Some(clique), None) => {
            let mut params = params_of(clique)?;
            params.expect("reward", value::quantity, U256::ZERO)?;
            schedule.set(Fork::Homestead, Some(0));
            Ok(Engine::Clique)
        }
        _ => Err(top.refuse("engine", "expected either Ethash or clique")),
    }
}

/// Nethermind also takes an engine's settings with no `params` around them.
fn params_of(mut engine: Fields) -> Result<Fields> {
    Ok(engine.object("params")?.unwrap_or(engine))
}

fn read_ethash(
    mut params: Fields,
    mining: Mining,
    schedule: &mut Schedule,
    parameters: &mut Parameters,
    warnings: &mut Warnings,
) -> Result<Engine> {
    schedule.set(Fork::Homestead, transition(&mut params, "homesteadTransition", Some(0))?);
    schedule.set(Fork::Dao, read_dao(&mut params)?);
    let engine = params.take("fixedDifficulty", value::quantity)?.map_or(Engine::Ethash, Engine::FixedDifficulty);
    let adjusts_difficulty = mining == Mining::UntilMerge && engine == Engine::Ethash;

    match by_block(&mut params, "blockReward")? {
        _ if mining == Mining::Never => {}
        Some(given) if given == standard_rewards(schedule) => {}
        Some(_) => {
            return Err(params.refuse("blockReward", "must be 5 ether, 3 from Byzantium and 2 from Constantinople"));
        }
        None => warnings.add(&params.path_of("blockReward"), "missing, so the rewards are Ethereum's"),
    }

    let delays = by_block(&mut params, DELAYS)?;
    schedule_glaciers(delays.as_ref().unwrap_or(&BTreeMap::new()), schedule);
    if adjusts_difficulty {
        check_difficulty(&mut params, schedule)?;
        match delays {
            Some(delays) => parameters.bomb_delay = own_bomb_delay(&params, &delays, schedule)?,
            None if schedule.start_of(Fork::Byzantium).is_none() => {}
            None => warnings.add(&params.path_of(DELAYS), "missing, so the delays are Ethereum's"),
        }
    } else {
        params.ignore(&["eip100bTransition"]);
        DIFFICULTY_CONSTANTS.iter().for_each(|&(name, _)| params.ignore(&[name]));
    }
    // Sepolia's file has this beside the delay that does it. No client reads it.
    if !adjusts_difficulty || parameters.bomb_delay >= Some(NEVER) {
        params.ignore(&["difficultyBombDisabled"]);
    }
    while let Some(key) = params.key_ending_in(&["Transition"]) {
        if transition(&mut params, &key, None)?.is_some() {
            return Err(params.refuse(&key, "changes the mining in a way that cannot be run"));
        }
    }
    params.refuse_other_rules(&["blockRewardContractAddress", "blockRewardContractCode"])?;
    params.finish(warnings);
    Ok(engine)
}

/// The block of the DAO fork, which can only move mainnet's accounts.
fn read_dao(params: &mut Fields) -> Result<Option<u64>> {
    const BENEFICIARY: &str = "daoHardforkBeneficiary";
    const ACCOUNTS: &str = "daoHardforkAccounts";
    let Some(start) = transition(params, "daoHardforkTransition", None)? else {
        params.ignore(&[BENEFICIARY, ACCOUNTS]);
        return Ok(None);
    };
    params.expect(BENEFICIARY, value::address, DAO_BENEFICIARY)?;
    let accounts = params.take(ACCOUNTS, |json| {
        let list: Vec<&RawValue> = serde_json::from_str(json).map_err(|_| "expected an array of addresses")?;
        list.iter().map(|json| value::address(json.get())).collect::<Result<BTreeSet<_>, _>>()
    })?;
    let hash = |accounts: BTreeSet<Address>| keccak256(Vec::from_iter(accounts.iter().flat_map(|account| account.0)));
    if accounts.is_some_and(|accounts| hash(accounts) != DAO_ACCOUNTS_HASH) {
        return Err(params.refuse(ACCOUNTS, "must be the 116 accounts of EIP-779"));
    }
    Ok(Some(start))
}

fn standard_rewards(schedule: &Schedule) -> BTreeMap<u64, U256> {
    let ether = |count: u64| U256::from(count * 1_000_000_000_000_000_000);
    let steps = [(Some(0), 5), (schedule.start_of(Fork::Byzantium), 3), (schedule.start_of(Fork::Constantinople), 2)];
    steps.into_iter().filter_map(|(block, count)| Some((block?, ether(count)))).collect()
}

fn check_difficulty(params: &mut Fields, schedule: &Schedule) -> Result<()> {
    let byzantium = schedule.start_of(Fork::Byzantium);
    if transition(params, "eip100bTransition", byzantium)? != byzantium {
        return Err(params.refuse("eip100bTransition", "must equal params.eip140Transition, the start of Byzantium"));
    }
    DIFFICULTY_CONSTANTS.iter().try_for_each(|&(name, only)| params.expect(name, value::small_quantity, only))
}

/// The glacier forks have no EIP keys, and show only as delays, which add up.
fn schedule_glaciers(delays: &BTreeMap<u64, U256>, schedule: &mut Schedule) {
    let mut total = U256::ZERO;
    for (&block, &delay) in delays {
        total = total.saturating_add(delay);
        match BOMB_DELAYS.iter().find(|&&(_, sum)| U256::from(sum) == total) {
            Some(&(fork, _)) if fork.is_optional() => schedule.set(fork, Some(block)),
            _ => {}
        }
    }
}

/// `None` if the delays are those that the forks bring. Otherwise there may be only one, from block 0.
fn own_bomb_delay(params: &Fields, delays: &BTreeMap<u64, U256>, schedule: &Schedule) -> Result<Option<u64>> {
    let mut of_forks = BTreeMap::new();
    for &(fork, sum) in BOMB_DELAYS.iter().rev() {
        of_forks.extend(schedule.start_of(fork).map(|block| (block, sum)));
    }
    let mut total = 0_u64;
    let steps = delays.iter().filter(|(_, delay)| !delay.is_zero());
    let given: BTreeMap<_, _> = steps
        .map(|(&block, delay)| {
            total = total.saturating_add(delay.saturating_to());
            (block, total)
        })
        .collect();
    if given == of_forks {
        Ok(None)
    } else if given.keys().all(|&block| block == 0) {
        Ok(Some(total))
    } else {
        Err(params.refuse(DELAYS, "must be the delays of Ethereum's forks, or one delay from block 0"))
    }
}

/// An object from block numbers to amounts, or one amount for block 0. An entry that never comes is left out.
fn by_block(params: &mut Fields, name: &str) -> Result<Option<BTreeMap<u64, U256>>> {
    let amounts = params.take(name, |json| {
        let Ok(entries) = serde_json::from_str::<BTreeMap<String, &RawValue>>(json) else {
            return Ok(BTreeMap::from([(0, value::quantity(json)?)]));
        };
        let entry = |(block, amount): (String, &RawValue)| {
            Ok((value::small_quantity(&format!("\"{block}\""))?, value::quantity(amount.get())?))
        };
        entries.into_iter().map(entry).collect()
    })?;
    Ok(amounts.map(|amounts| amounts.into_iter().filter(|&(block, _)| block < NEVER).collect()))
}
