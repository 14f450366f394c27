//! A chain's schedule of forks.

mod changes;

use std::collections::{BTreeMap, BTreeSet};

use alloy_eips::{eip2124::ForkHash, eip6110::MAINNET_DEPOSIT_CONTRACT_ADDRESS, eip7840::BlobParams};
use alloy_primitives::{Address, B256, U256};
use serde::{Deserialize, Serialize};

pub use self::changes::RuleChange;
use crate::{Activation, BlockRules, Fork, Parameters, UnknownFork};

/// How blocks are made before the merge. No engine's seal is checked.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Engine {
    /// Proof of work: block rewards, ommers and an adjusting difficulty.
    #[default]
    Ethash,
    /// Proof of work in which every block has this difficulty.
    FixedDifficulty(U256),
    /// Proof of authority (EIP-225): no rewards or ommers, and fees go to the block's signer.
    Clique,
}

/// One fork's entry in a blob schedule (EIP-7840).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BlobSchedule {
    /// Blobs per block at which the blob fee stays level.
    pub target: u64,
    /// The most blobs that a block may carry.
    pub max: u64,
    /// How slowly the blob fee follows demand.
    pub update_fraction: u64,
}

impl BlobSchedule {
    /// An entry with a `target` and a `max` of blobs per block.
    pub const fn new(target: u64, max: u64, update_fraction: u64) -> Self {
        Self { target, max, update_fraction }
    }

    fn is_possible(&self) -> bool {
        self.target <= self.max && self.update_fraction > 0
    }

    /// What a fork's specification sets, if it sets anything.
    fn standard(fork: Fork) -> Option<Self> {
        let params = match fork {
            Fork::Cancun => BlobParams::cancun(),
            Fork::Prague => BlobParams::prague(),
            Fork::Bpo1 => BlobParams::bpo1(),
            Fork::Bpo2 => BlobParams::bpo2(),
            _ => return None,
        };
        let update_fraction = params.update_fraction.try_into().ok()?;
        Some(Self { target: params.target_blob_count, max: params.max_blob_count, update_fraction })
    }
}

/// Why a schedule describes no chain that can be run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RulesError {
    /// A fork is scheduled without one that it builds on.
    #[error("{fork} is scheduled but {missing}, which it builds on, is not")]
    MissingFork {
        /// The fork.
        fork: Fork,
        /// The one that is not scheduled.
        missing: Fork,
    },
    /// A fork starts before one that it builds on.
    #[error("{fork} is scheduled before {earlier}, which it builds on")]
    OutOfOrder {
        /// The fork.
        fork: Fork,
        /// The one that must not start after it.
        earlier: Fork,
    },
    /// A fork that changes only blob parameters has none.
    #[error("{0} is scheduled but the blob schedule has no entry for it")]
    MissingBlobSchedule(Fork),
    /// A fork's blob parameters are impossible.
    #[error("the blob schedule of {0} needs a target no greater than its maximum and an update fraction above zero")]
    BadBlobSchedule(Fork),
    /// The blob parameters that start at this timestamp are impossible.
    #[error(
        "the blob schedule at time {0} needs a target no greater than its maximum and an update fraction above zero"
    )]
    BadBlobChange(u64),
}

/// The rules of a chain: its id, and when each fork starts.
///
/// A fork is active only if it is scheduled here, so one that a later release adds changes no existing chain.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ChainRules {
    chain_id: u64,
    engine: Engine,
    forks: BTreeMap<Fork, u64>,
    terminal_total_difficulty: Option<U256>,
    blob_schedule: BTreeMap<Fork, BlobSchedule>,
    deposit_contract: Address,
    // Release 0.1 refuses the fields below, so each is left out of the serialized form unless the chain uses it.
    /// By timestamp.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    blob_changes: BTreeMap<u64, BlobSchedule>,
    #[serde(default, skip_serializing_if = "Parameters::are_ethereums")]
    parameters: Parameters,
    /// By the names that a genesis file gave them.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    unknown_forks: BTreeMap<String, Activation>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    netsplit_block: Option<u64>,
}

impl ChainRules {
    /// An Ethash chain that stays at Frontier, with mainnet's deposit contract.
    pub fn new(chain_id: u64) -> Self {
        Self {
            chain_id,
            engine: Engine::default(),
            forks: BTreeMap::from([(Fork::Frontier, 0)]),
            terminal_total_difficulty: None,
            blob_schedule: BTreeMap::new(),
            deposit_contract: MAINNET_DEPOSIT_CONTRACT_ADDRESS,
            blob_changes: BTreeMap::new(),
            parameters: Parameters::default(),
            unknown_forks: BTreeMap::new(),
            netsplit_block: None,
        }
    }

    /// Starts `fork` at a block number, or at a timestamp if it [is timed](Fork::is_timed).
    ///
    /// A fork that has standard blob parameters takes them unless the chain gives its own.
    #[must_use]
    pub fn with_fork(mut self, fork: Fork, start: u64) -> Self {
        self.forks.insert(fork, start);
        if let Some(standard) = BlobSchedule::standard(fork) {
            self.blob_schedule.entry(fork).or_insert(standard);
        }
        self
    }

    /// Starts `last` and every fork before it at genesis. That leaves out the DAO's and, unless `last` is one of them,
    /// the blob-parameter forks that have no standard parameters.
    #[must_use]
    pub fn with_forks_through(self, last: Fork) -> Self {
        let is_spare =
            |fork: Fork| fork.is_blob_only() && !last.is_blob_only() && BlobSchedule::standard(fork).is_none();
        let forks = Fork::ALL.iter().filter(|&&fork| fork <= last && fork != Fork::Dao && !is_spare(fork));
        forks.fold(self, |rules, &fork| rules.with_fork(fork, 0))
    }

    /// Schedules a fork or an EIP that this release cannot run. No block from `start` on is executed.
    #[must_use]
    pub fn with_unknown_fork(mut self, name: impl Into<String>, start: Activation) -> Self {
        self.unknown_forks.insert(name.into(), start);
        self
    }

    /// Sets the block at which peers that had not merged were left behind. It changes no rule, and counts only in the
    /// chain's [fork hash](Self::fork_hash).
    #[must_use]
    pub fn with_netsplit_block(mut self, block: Option<u64>) -> Self {
        self.netsplit_block = block.filter(|&block| block > 0);
        self
    }

    /// Merges at the first block whose parent has at least this total difficulty.
    #[must_use]
    pub fn with_terminal_total_difficulty(mut self, difficulty: U256) -> Self {
        self.terminal_total_difficulty = Some(difficulty);
        self
    }

    /// Sets the blob parameters that hold from `fork` on.
    #[must_use]
    pub fn with_blob_schedule(mut self, fork: Fork, schedule: BlobSchedule) -> Self {
        self.blob_schedule.insert(fork, schedule);
        self
    }

    /// Sets the blob parameters from a `timestamp` after Cancun's at which no fork starts. They hold until the next
    /// such change, or the next fork that has its own.
    #[must_use]
    pub fn with_blob_change(mut self, timestamp: u64, schedule: BlobSchedule) -> Self {
        self.blob_changes.insert(timestamp, schedule);
        self
    }

    /// Sets the constants in which the chain differs from Ethereum.
    #[must_use]
    pub fn with_parameters(mut self, parameters: Parameters) -> Self {
        self.parameters = parameters;
        self
    }

    /// Sets the contract whose logs are deposit requests (EIP-6110).
    #[must_use]
    pub fn with_deposit_contract(mut self, address: Address) -> Self {
        self.deposit_contract = address;
        self
    }

    /// Sets how blocks are made before the merge.
    #[must_use]
    pub fn with_engine(mut self, engine: Engine) -> Self {
        self.engine = engine;
        self
    }

    /// The chain's id (EIP-155).
    pub fn chain_id(&self) -> u64 {
        self.chain_id
    }

    /// How blocks are made before the merge.
    pub fn engine(&self) -> Engine {
        self.engine
    }

    /// The block number or timestamp at which `fork` starts.
    pub fn start_of(&self, fork: Fork) -> Option<u64> {
        self.forks.get(&fork).copied()
    }

    /// The total difficulty that ends proof of work.
    pub fn terminal_total_difficulty(&self) -> Option<U256> {
        self.terminal_total_difficulty
    }

    /// The contract whose logs are deposit requests.
    pub fn deposit_contract(&self) -> Address {
        self.deposit_contract
    }

    /// The constants that the chain may set for itself.
    pub fn parameters(&self) -> &Parameters {
        &self.parameters
    }

    /// See [`with_netsplit_block`](Self::with_netsplit_block).
    pub fn netsplit_block(&self) -> Option<u64> {
        self.netsplit_block
    }

    /// The scheduled forks that this release cannot run.
    pub fn unknown_forks(&self) -> impl Iterator<Item = UnknownFork> {
        self.unknown_forks.iter().map(|(name, &start)| UnknownFork { name: name.clone(), start })
    }

    /// Fails if the block with this number and timestamp is under a fork that this release cannot run.
    pub fn check_known(&self, number: u64, timestamp: u64) -> Result<(), UnknownFork> {
        self.unknown_forks().find(|fork| fork.start.is_reached(number, timestamp, U256::ZERO)).map_or(Ok(()), Err)
    }

    /// The timestamps at which the rules change, those of unknown forks included.
    pub fn fork_times(&self) -> BTreeSet<u64> {
        let known = self.forks.iter().filter(|(fork, _)| fork.is_timed()).map(|(_, &time)| time);
        let unknown = self.unknown_forks.values().filter_map(|&start| match start {
            Activation::Time(time) => Some(time),
            _ => None,
        });
        known.chain(unknown).chain(self.blob_changes.keys().copied()).collect()
    }

    /// The hash by which nodes tell that they have taken the same forks up to `timestamp` (EIP-2124, EIP-6122).
    pub fn fork_hash(&self, genesis_hash: B256, genesis_time: u64, timestamp: u64) -> ForkHash {
        let by_block = self.forks.iter().filter(|&(&fork, _)| !fork.is_timed() && fork != Fork::Paris);
        let unknown = self.unknown_forks.values().filter_map(|&start| match start {
            Activation::Block(block) => Some(block),
            _ => None,
        });
        let blocks = BTreeSet::from_iter(by_block.map(|(_, &block)| block).chain(unknown).chain(self.netsplit_block));
        let times = self.fork_times().into_iter().filter(|&time| genesis_time < time && time <= timestamp);
        blocks.into_iter().filter(|&block| block > 0).chain(times).fold(genesis_hash.into(), |hash, start| hash + start)
    }

    /// Checks that every block of the chain falls under a set of rules that exists.
    pub fn check(&self) -> Result<(), RulesError> {
        for (&fork, &start) in &self.forks {
            // These two change nothing that another fork builds on.
            if matches!(fork, Fork::Dao | Fork::Eip155) {
                continue;
            }
            for &earlier in Fork::ALL.iter().take_while(|&&earlier| earlier < fork) {
                // Genesis files rule out EIP-1283 by giving Petersburg a block before Constantinople's.
                let must_precede = (!earlier.is_optional() || earlier.is_blob_only() && fork.is_blob_only())
                    && earlier.is_timed() == fork.is_timed()
                    && (earlier, fork) != (Fork::Constantinople, Fork::Petersburg);
                match self.start_of(earlier) {
                    None if !earlier.is_optional() => return Err(RulesError::MissingFork { fork, missing: earlier }),
                    Some(at) if must_precede && at > start => return Err(RulesError::OutOfOrder { fork, earlier }),
                    _ => {}
                }
            }
            if fork.is_blob_only() && !self.blob_schedule.contains_key(&fork) {
                return Err(RulesError::MissingBlobSchedule(fork));
            }
        }
        if let Some((&fork, _)) = self.blob_schedule.iter().find(|(_, entry)| !entry.is_possible()) {
            return Err(RulesError::BadBlobSchedule(fork));
        }
        match self.blob_changes.iter().find(|(_, entry)| !entry.is_possible()) {
            Some((&timestamp, _)) => Err(RulesError::BadBlobChange(timestamp)),
            None => Ok(()),
        }
    }

    /// The rules of the block with this number and timestamp whose parent has this total difficulty.
    ///
    /// The merge is active from its block, from the terminal total difficulty or from Shanghai, whichever is first.
    pub fn at(&self, number: u64, timestamp: u64, parent_total_difficulty: U256) -> BlockRules {
        let started =
            |fork: Fork| self.start_of(fork).is_some_and(|at| at <= if fork.is_timed() { timestamp } else { number });
        let is_active = |fork: Fork| match fork {
            Fork::Paris => {
                started(Fork::Paris)
                    || started(Fork::Shanghai) && started(Fork::London)
                    || self.terminal_total_difficulty.is_some_and(|terminal| parent_total_difficulty >= terminal)
            }
            _ if fork.is_timed() => started(fork) && started(Fork::London),
            _ => started(fork),
        };
        let active = Fork::ALL.iter().filter(|&&fork| is_active(fork)).fold(0, |set, &fork| set | 1 << fork as u32);
        let mut rules = BlockRules {
            active,
            chain_id: self.chain_id,
            engine: self.engine,
            deposit_contract: self.deposit_contract,
            blocks_since_dao: self.start_of(Fork::Dao).and_then(|start| number.checked_sub(start)),
            blobs: None,
            parameters: self.parameters,
            is_known: self.check_known(number, timestamp).is_ok(),
        };
        rules.blobs = self.blob_params(&rules, timestamp);
        rules
    }

    fn blob_params(&self, rules: &BlockRules, timestamp: u64) -> Option<BlobParams> {
        let active = self.blob_schedule.iter().filter(|&(&fork, _)| fork >= Fork::Cancun && rules.is_active(fork));
        let (&fork, entry) = active.max_by_key(|&(&fork, _)| (self.start_of(fork), fork))?;
        let change = self.blob_changes.range(..=timestamp).next_back();
        let entry = change.filter(|&(&time, _)| Some(time) >= self.start_of(fork)).map_or(entry, |(_, change)| change);
        let base = match rules.is_active(Fork::Osaka) {
            true => BlobParams::osaka(),
            false => BlobParams::cancun().with_max_blobs_per_tx(entry.max),
        };
        // The blob fee divides by it, and nothing forces a caller to `check` the rules.
        let update_fraction = entry.update_fraction.max(1).into();
        Some(BlobParams {
            target_blob_count: entry.target,
            max_blob_count: entry.max,
            update_fraction,
            min_blob_fee: self.parameters.min_blob_fee.into(),
            ..base
        })
    }
}
