//! A chain's forks as `eth_config` describes them (EIP-7910), so that two nodes can tell whether they agree.

use std::collections::BTreeMap;

use alloy_eips::{eip7840::BlobParams, eip7910::SystemContract};
use alloy_primitives::{Address, FixedBytes, U64, U256};
use erastate_rules::{BlockRules, Fork};
use serde::Serialize;

use crate::{BlockId, Client, Result};

/// The fork at a chain's head, and those to come.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ForkConfigs {
    /// The fork of the head.
    pub current: ForkConfig,
    /// The first fork after the head.
    pub next: Option<ForkConfig>,
    /// The last fork after the head.
    pub last: Option<ForkConfig>,
}

/// What holds from one fork until the next.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
#[non_exhaustive]
pub struct ForkConfig {
    /// The fork's timestamp; 0 if it starts with the chain, or at a block number.
    pub activation_time: u64,
    /// The blob parameters, from Cancun on.
    pub blob_schedule: Option<BlobParams>,
    /// The chain's id.
    pub chain_id: U64,
    /// The hash of the genesis and of all forks up to this one (EIP-6122).
    pub fork_id: FixedBytes<4>,
    /// The precompiles, by name.
    pub precompiles: BTreeMap<String, Address>,
    /// The contracts that the protocol calls or reads, by name.
    pub system_contracts: BTreeMap<String, Address>,
}

impl Client {
    /// The fork at the head, and the next and last after it. Forks from an [unknown](crate::UnknownFork) one on are
    /// left out, as this release cannot describe them.
    #[doc(alias = "eth_config")]
    pub fn fork_configs(&self) -> Result<ForkConfigs> {
        let (head, rules) = (self.head(), self.rules());
        let is_to_come = |&time: &u64| time > head.timestamp && rules.check_known(head.number, time).is_ok();
        let to_come = Vec::from_iter(rules.fork_times().into_iter().filter(is_to_come));
        let describe = |time: Option<&u64>| time.map(|&time| self.fork_config_at(time)).transpose();
        Ok(ForkConfigs {
            current: self.fork_config_at(head.timestamp)?,
            next: describe(to_come.first())?,
            last: describe(to_come.last())?,
        })
    }

    /// The fork that is in force at `timestamp`.
    pub fn fork_config_at(&self, timestamp: u64) -> Result<ForkConfig> {
        let (chain, genesis) = (self.rules(), self.header(BlockId::Number(0))?);
        let started = chain.fork_times().range(..=timestamp).next_back().copied();
        // A timed fork follows all that start at a block. Before the first, the head's number says which have.
        let rules = chain.at(started.map_or(self.head().number, |_| u64::MAX), timestamp, U256::ZERO);
        Ok(ForkConfig {
            activation_time: started.filter(|&time| time > genesis.timestamp).unwrap_or(0),
            blob_schedule: rules.blob_params(),
            chain_id: U64::from(chain.chain_id()),
            fork_id: chain.fork_hash(genesis.hash(), genesis.timestamp, timestamp).0.into(),
            precompiles: erastate_evm::precompiles(&rules),
            system_contracts: system_contracts(&rules),
        })
    }
}

fn system_contracts(rules: &BlockRules) -> BTreeMap<String, Address> {
    let parameters = rules.parameters();
    let all = [
        (Fork::Cancun, SystemContract::BeaconRoots, parameters.beacon_roots_contract),
        (Fork::Prague, SystemContract::ConsolidationRequestPredeploy, parameters.consolidation_request_contract),
        (Fork::Prague, SystemContract::DepositContract, rules.deposit_contract()),
        (Fork::Prague, SystemContract::HistoryStorage, parameters.history_contract),
        (Fork::Prague, SystemContract::WithdrawalRequestPredeploy, parameters.withdrawal_request_contract),
        (Fork::Amsterdam, SystemContract::BuilderDepositContract, parameters.builder_deposit_contract),
        (Fork::Amsterdam, SystemContract::BuilderExitContract, parameters.builder_exit_contract),
    ];
    let active = all.into_iter().filter(|&(fork, ..)| rules.is_active(fork));
    active.map(|(_, name, address)| (name.to_string(), address)).collect()
}
