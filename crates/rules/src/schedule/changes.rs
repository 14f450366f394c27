//! How one schedule differs from another, and from where on each difference matters.

use std::{collections::BTreeSet, fmt};

use alloy_primitives::U256;

use crate::{Activation, ChainRules, Fork};

/// One way in which a chain's new rules differ from its old ones.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RuleChange {
    /// The fork or the constant, such as `Osaka`.
    pub name: String,
    /// What it was, such as `time 1764798551`; `None` if it is added.
    pub before: Option<String>,
    /// What it becomes; `None` if it is dropped.
    pub after: Option<String>,
    /// Where it starts to matter under the old rules, and where under the new.
    starts: [Option<Activation>; 2],
}

impl RuleChange {
    /// Whether the block with this number and timestamp, whose parent has this total difficulty, is at or after the
    /// change. The blocks before it have the same rules as they had.
    pub fn affects(&self, number: u64, timestamp: u64, parent_total_difficulty: U256) -> bool {
        self.starts.iter().flatten().any(|start| start.is_reached(number, timestamp, parent_total_difficulty))
    }
}

impl fmt::Display for RuleChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.name, &self.before, &self.after) {
            (name, Some(before), Some(after)) => write!(f, "{name} changes from {before} to {after}"),
            (name, None, Some(after)) => write!(f, "{name} is added at {after}"),
            (name, Some(before), None) => write!(f, "{name} at {before} is dropped"),
            (name, None, None) => write!(f, "{name} stays as it is"),
        }
    }
}

/// One fork or constant of a schedule.
struct Entry {
    name: String,
    value: String,
    /// `None` if it never matters.
    start: Option<Activation>,
}

impl Entry {
    fn of_fork(name: impl fmt::Display, start: Activation) -> Self {
        Self { name: name.to_string(), value: start.to_string(), start: Some(start) }
    }
}

impl ChainRules {
    /// How `new` differs from these rules. Two ways to spell the same rules do not differ.
    ///
    /// `genesis_time` is the timestamp of block 0. All forks up to then start with the chain.
    pub fn changes_to(&self, new: &Self, genesis_time: u64) -> Vec<RuleChange> {
        let sides = [self.entries(genesis_time), new.entries(genesis_time)];
        let (mut seen, mut changes) = (BTreeSet::new(), Vec::new());
        for name in sides.iter().rev().flatten().map(|entry| &entry.name).filter(|&name| seen.insert(name)) {
            let entries = sides.each_ref().map(|side| side.iter().find(|entry| entry.name == *name));
            let [before, after] = entries.map(|entry| entry.map(|entry| entry.value.clone()));
            let starts = entries.map(|entry| entry.and_then(|entry| entry.start));
            if before != after && starts.iter().any(Option::is_some) {
                changes.push(RuleChange { name: name.clone(), before, after, starts });
            }
        }
        changes.extend(self.blob_changes_to(new, genesis_time));
        changes
    }

    fn entries(&self, genesis_time: u64) -> Vec<Entry> {
        let start_of = |fork: Fork| {
            let start = self.start_of(fork)?;
            Some(fork.activation(if fork.is_timed() { start.max(genesis_time) } else { start }))
        };
        let forks = Fork::ALL.iter().filter(|&&fork| !self.is_idle(fork));
        let mut entries = Vec::from_iter(forks.filter_map(|&fork| Some(Entry::of_fork(fork, start_of(fork)?))));
        let merge = self.terminal_total_difficulty.map(Activation::TotalDifficulty);
        entries.extend(merge.map(|start| Entry::of_fork("the merge", start)));
        entries.extend(self.unknown_forks.iter().map(|(name, &start)| Entry::of_fork(name, start)));

        let own: [(&str, Fork, &dyn fmt::Debug); 3] = [
            ("the chain id", Fork::Frontier, &self.chain_id),
            ("the engine", Fork::Frontier, &self.engine),
            ("the deposit contract", Fork::Prague, &self.deposit_contract),
        ];
        for (name, fork, value) in own.into_iter().chain(self.parameters.listed()) {
            entries.push(Entry { name: name.into(), value: format!("{value:?}"), start: start_of(fork) });
        }
        entries
    }

    /// Whether `fork` only delays a difficulty bomb that no block has: the chain has merged at its genesis, or a longer
    /// delay starts no later. Genesis files list such forks or not, as they please.
    fn is_idle(&self, fork: Fork) -> bool {
        let mut longer_delays = crate::BOMB_DELAYS.iter().map(|&(fork, _)| fork).filter(|&other| other > fork);
        matches!(fork, Fork::MuirGlacier | Fork::ArrowGlacier | Fork::GrayGlacier)
            && (self.terminal_total_difficulty == Some(U256::ZERO)
                || longer_delays
                    .any(|other| self.start_of(other).is_some_and(|start| Some(start) <= self.start_of(fork))))
    }

    /// The times at which the blob parameters in force differ, unless they differed in the same way just before.
    fn blob_changes_to(&self, new: &Self, genesis_time: u64) -> Vec<RuleChange> {
        let times = self.fork_times().into_iter().chain(new.fork_times()).map(|time| time.max(genesis_time));
        let (mut previous, mut changes) = ([None, None], Vec::new());
        for time in BTreeSet::from_iter(times) {
            let in_force = [self, new].map(|rules| {
                let blobs = rules.at(u64::MAX, time, U256::MAX).blob_params()?;
                let (target, max, fraction) = (blobs.target_blob_count, blobs.max_blob_count, blobs.update_fraction);
                Some(format!("target {target}, maximum {max}, update fraction {fraction}"))
            });
            // Where only one side has blobs, the change of Cancun says so.
            if let [Some(before), Some(after)] = &in_force
                && before != after
                && in_force != previous
            {
                let forks = [new, self].into_iter().flat_map(|rules| rules.forks.iter().rev());
                let mut starting =
                    forks.filter(|&(&fork, &start)| fork >= Fork::Cancun && start.max(genesis_time) == time);
                let fork = starting.next().map(|(fork, _)| format!(" of {fork}")).unwrap_or_default();
                let ([before, after], starts) = (in_force.clone(), [Some(Activation::Time(time)); 2]);
                changes.push(RuleChange {
                    name: format!("the blob schedule{fork} at time {time}"),
                    before,
                    after,
                    starts,
                });
            }
            previous = in_force;
        }
        changes
    }
}
