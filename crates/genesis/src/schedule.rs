//! Turns the forks that a file names into rules, whichever client's spelling named them.

use std::collections::BTreeMap;

use alloy_consensus::Header;
use alloy_eips::eip7840::BlobParams;
use alloy_primitives::U256;
use erastate_rules::{Activation, BlobSchedule, ChainRules, Fork, RulesError};

use crate::{
    GenesisError, Result, Warnings,
    fields::{Fields, shorten},
    value,
};

/// The most unknown forks that a file may schedule. Each is stored with the chain.
const MAX_UNKNOWN_FORKS: usize = 64;

/// When each fork starts, and how to name its field in a message.
pub(crate) struct Schedule {
    starts: BTreeMap<Fork, u64>,
    blobs: BTreeMap<Fork, BlobSchedule>,
    /// By their keys.
    unknown: BTreeMap<String, Activation>,
    path_of: fn(Fork) -> String,
    /// Whether the file turns EIP-1283 on and never off, so that it has no Petersburg.
    pub(crate) keeps_eip_1283: bool,
}

impl Schedule {
    pub(crate) fn new(path_of: fn(Fork) -> String) -> Self {
        Self {
            starts: BTreeMap::new(),
            blobs: BTreeMap::new(),
            unknown: BTreeMap::new(),
            path_of,
            keeps_eip_1283: false,
        }
    }

    pub(crate) fn start_of(&self, fork: Fork) -> Option<u64> {
        self.starts.get(&fork).copied()
    }

    pub(crate) fn set(&mut self, fork: Fork, start: Option<u64>) {
        self.starts.extend(start.map(|start| (fork, start)));
    }

    /// Records a fork or an EIP that this release cannot run, which `fields` had under `key`. The blocks before it can
    /// still be imported, so it is refused only if there are none.
    pub(crate) fn set_unknown(
        &mut self,
        fields: &mut Fields,
        key: &str,
        start: Activation,
        genesis: &Header,
    ) -> Result<()> {
        if start.is_reached(0, genesis.timestamp, U256::ZERO) {
            return Err(fields.refuse(key, "not a fork that this release can run, and it starts with the chain"));
        } else if self.unknown.len() == MAX_UNKNOWN_FORKS {
            return Err(fields.refuse(key, format!("at most {MAX_UNKNOWN_FORKS} unknown forks can be scheduled")));
        }
        fields.ignore_settings_of(key);
        self.unknown.insert(shorten(key.trim()), start);
        Ok(())
    }

    /// Reads a blob schedule that has an entry under each fork's name.
    pub(crate) fn read_blobs(&mut self, mut entries: Fields, warnings: &mut Warnings) -> Result<()> {
        for &fork in Fork::ALL.iter().filter(|&&fork| fork >= Fork::Cancun) {
            if let Some(entry) = entries.object(&fork.to_string().to_lowercase())? {
                self.set_blobs(fork, read_blob_entry(fork, entry, warnings)?);
            }
        }
        entries.finish(warnings);
        Ok(())
    }

    pub(crate) fn set_blobs(&mut self, fork: Fork, blobs: BlobSchedule) {
        self.blobs.insert(fork, blobs);
    }

    /// Adds the schedule to `rules`, with the settings that all spellings keep beside it in `fields`.
    pub(crate) fn finish(
        mut self,
        mut rules: ChainRules,
        fields: &mut Fields,
        genesis: &Header,
        warnings: &mut Warnings,
    ) -> Result<ChainRules> {
        self.imply_earlier_forks(genesis.timestamp, warnings);
        if !self.keeps_eip_1283 {
            self.imply_petersburg(warnings);
        }
        self.warn_of_eip_1283(warnings);
        rules = self.starts.iter().fold(rules, |rules, (&fork, &start)| rules.with_fork(fork, start));
        let scheduled = self.blobs.iter().filter(|(fork, _)| self.starts.contains_key(fork));
        rules = scheduled.fold(rules, |rules, (&fork, &blobs)| rules.with_blob_schedule(fork, blobs));
        for (key, &start) in &self.unknown {
            let text = "not a fork that this release knows; import will stop before it, and need a newer erastate";
            warnings.add(&fields.path_of(key), format_args!("starts at {start}, but is {text}"));
            rules = rules.with_unknown_fork(key, start);
        }
        rules = read_deposit_contract(rules, fields, warnings)?;

        rules.check().map_err(|error| {
            let path = match error {
                RulesError::MissingFork { missing: fork, .. } | RulesError::OutOfOrder { fork, .. } => {
                    (self.path_of)(fork)
                }
                _ => fields.path_of("blobSchedule"),
            };
            GenesisError::Field { path, reason: error.to_string() }
        })?;
        let first = rules.at(1, genesis.timestamp, genesis.difficulty);
        if first.is_active(Fork::Paris) && !first.is_active(Fork::London) {
            let text = "not active when the chain merges, so until then its blocks have no base fee and no PREVRANDAO";
            warnings.add(&(self.path_of)(Fork::London), text);
        }
        Ok(rules)
    }

    /// As in Besu, a fork that is left out starts with the next one that is given.
    fn imply_earlier_forks(&mut self, genesis_time: u64, warnings: &mut Warnings) {
        let mut next: Option<(Fork, u64)> = None;
        let mut implied: BTreeMap<Fork, Vec<String>> = BTreeMap::new();
        for &fork in Fork::ALL.iter().rev().filter(|&&fork| !matches!(fork, Fork::Frontier | Fork::Dao)) {
            if fork == Fork::Paris {
                // A time gives no block number, unless it has come by genesis.
                next = next.filter(|&(_, time)| time <= genesis_time).map(|(given, _)| (given, 0));
            }
            match (self.start_of(fork), next) {
                (Some(_), _) if fork == Fork::Eip155 => {}
                // A blob-parameter fork may come after Amsterdam.
                (Some(start), Some((Fork::Amsterdam, time))) if fork.is_blob_only() && time < start => {}
                // geth lets Petersburg come before Constantinople, where it starts nothing.
                (Some(start), _) if fork == Fork::Petersburg && self.start_of(Fork::Constantinople) > Some(start) => {}
                (Some(start), _) => next = Some((fork, start)),
                (None, Some((given, start))) if !fork.is_optional() || fork == Fork::Eip155 => {
                    self.starts.insert(fork, start);
                    implied.entry(given).or_default().insert(0, fork.to_string());
                }
                (None, _) => {}
            }
        }
        for (given, forks) in implied {
            warnings.add(&(self.path_of)(given), format_args!("also starts what is not listed: {}", forks.join(", ")));
        }
    }

    /// Says which blocks fall under EIP-1283. It ends with Petersburg or Istanbul.
    fn warn_of_eip_1283(&self, warnings: &mut Warnings) {
        let Some(first) = self.start_of(Fork::Constantinople) else { return };
        let span = match self.start_of(Fork::Petersburg).or(self.start_of(Fork::Istanbul)) {
            Some(end) if end <= first => return,
            Some(end) => format!("blocks {first} to {}", end - 1),
            None => format!("blocks from {first} on"),
        };
        let text = "are Constantinople without Petersburg; one that depends on EIP-1283 will be refused";
        warnings.add(&(self.path_of)(Fork::Constantinople), format_args!("{span} {text}"));
    }

    /// As in geth, a Petersburg that is left out starts with Constantinople.
    fn imply_petersburg(&mut self, warnings: &mut Warnings) {
        let (Some(first), None) = (self.start_of(Fork::Constantinople), self.start_of(Fork::Petersburg)) else {
            return;
        };
        if self.start_of(Fork::Istanbul).is_none_or(|istanbul| istanbul > first) {
            let text =
                "missing, so it starts with Constantinople, as in geth; Besu would apply EIP-1283 until Istanbul";
            warnings.add(&(self.path_of)(Fork::Petersburg), text);
        }
        self.starts.insert(Fork::Petersburg, first);
    }
}

/// `fork` is the one whose parameters these are, and gives the default.
pub(crate) fn read_blob_entry(fork: Fork, mut entry: Fields, warnings: &mut Warnings) -> Result<BlobSchedule> {
    const FRACTION: &str = "baseFeeUpdateFraction";
    let target = entry.require("target", value::small_quantity)?;
    let max = entry.require("max", value::small_quantity)?;
    let update_fraction = match entry.take(FRACTION, value::small_quantity)? {
        Some(fraction) => fraction,
        None if fork > Fork::Osaka => return Err(entry.refuse(FRACTION, "missing")),
        None => {
            let standard = if fork == Fork::Cancun { BlobParams::cancun() } else { BlobParams::prague() };
            let fraction = standard.update_fraction as u64;
            warnings.add(&entry.path_of(FRACTION), format_args!("missing, so it is {fraction} as on mainnet"));
            fraction
        }
    };
    if target > max || update_fraction == 0 {
        let name = if target > max { "target" } else { FRACTION };
        return Err(entry.refuse(name, RulesError::BadBlobSchedule(fork).to_string()));
    }
    entry.finish(warnings);
    Ok(BlobSchedule::new(target, max, update_fraction))
}

fn read_deposit_contract(rules: ChainRules, fields: &mut Fields, warnings: &mut Warnings) -> Result<ChainRules> {
    const DEPOSITS: &str = "depositContractAddress";
    if let Some(address) = fields.take(DEPOSITS, value::address)? {
        return Ok(rules.with_deposit_contract(address));
    }
    if rules.start_of(Fork::Prague).is_some() {
        warnings
            .add(&fields.path_of(DEPOSITS), format_args!("missing, so it is mainnet's, {}", rules.deposit_contract()));
    }
    Ok(rules)
}
