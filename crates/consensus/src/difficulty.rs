//! The difficulty that a block must have.

use alloy_consensus::{EMPTY_OMMER_ROOT_HASH, Header};
use alloy_primitives::U256;
use erastate_rules::{BOMB_DELAYS, BlockRules, Engine, Fork};

const MINIMUM: u64 = 131_072;

/// A block's difficulty moves in steps of its parent's divided by this.
const STEP_DIVISOR: u64 = 2_048;

/// The number of blocks in which the bomb doubles.
const BOMB_PERIOD: u64 = 100_000;

/// The difficulty of `parent`'s child at `timestamp`. `None` under Clique, where it depends on the signer's turn.
pub(crate) fn difficulty(rules: &BlockRules, parent: &Header, timestamp: u64) -> Option<U256> {
    match rules.engine() {
        None => Some(U256::ZERO),
        Some(Engine::Ethash) => Some(adjusted(rules, parent, timestamp).saturating_add(bomb(rules, parent))),
        Some(Engine::FixedDifficulty(difficulty)) => Some(difficulty),
        Some(_) => None,
    }
}

fn adjusted(rules: &BlockRules, parent: &Header, timestamp: u64) -> U256 {
    let elapsed = i128::from(timestamp.saturating_sub(parent.timestamp));
    let steps = if rules.is_active(Fork::Byzantium) {
        (if parent.ommers_hash == EMPTY_OMMER_ROOT_HASH { 1 } else { 2 }) - elapsed / 9
    } else if rules.is_active(Fork::Homestead) {
        1 - elapsed / 10
    } else if elapsed < 13 {
        1
    } else {
        -1
    };
    let change = parent.difficulty / U256::from(STEP_DIVISOR) * U256::from(steps.max(-99).unsigned_abs());
    let adjusted = if steps < 0 { parent.difficulty - change } else { parent.difficulty.saturating_add(change) };
    adjusted.max(U256::from(MINIMUM))
}

fn bomb(rules: &BlockRules, parent: &Header) -> U256 {
    let of_forks = BOMB_DELAYS.iter().find(|(fork, _)| rules.is_active(*fork)).map_or(0, |&(_, delay)| delay);
    let delay = rules.parameters().bomb_delay.unwrap_or(of_forks);
    let periods = (parent.number + 1).saturating_sub(delay) / BOMB_PERIOD;
    periods.checked_sub(2).map_or(U256::ZERO, |doublings| U256::from(2).saturating_pow(U256::from(doublings)))
}

#[cfg(test)]
mod tests {
    use erastate_rules::{ChainRules, Parameters};

    use super::*;

    /// What the bomb adds at `number`, found with a block time that leaves the difficulty otherwise level.
    fn bomb_at(fork: Fork, number: u64) -> U256 {
        let parent = Header { number: number - 1, difficulty: U256::from(1u64 << 50), ..Header::default() };
        let rules = ChainRules::new(1).with_forks_through(fork).at(number, 10, U256::ZERO);
        difficulty(&rules, &parent, 10).unwrap() - parent.difficulty
    }

    #[test]
    fn the_bomb_starts_200_000_blocks_after_each_delay() {
        for (fork, start) in [
            (Fork::Homestead, 200_000),
            (Fork::Byzantium, 3_200_000),
            (Fork::Istanbul, 5_200_000),
            (Fork::Berlin, 9_200_000),
            (Fork::London, 9_900_000),
            (Fork::ArrowGlacier, 10_900_000),
            (Fork::GrayGlacier, 11_600_000),
        ] {
            let added = [start - 1, start, start + 1_000_000].map(|number| bomb_at(fork, number));
            assert_eq!(added, [0, 1, 1_024].map(U256::from), "{fork}");
        }
    }

    #[test]
    fn a_chains_own_delay_replaces_those_of_its_forks() {
        let parent = Header { number: 9_999_999, ..Header::default() };
        for (delay, added) in [(9_500_000, 8), (i64::MAX as u64, 0)] {
            let mut parameters = Parameters::default();
            parameters.bomb_delay = Some(delay);
            let rules = ChainRules::new(1).with_forks_through(Fork::London).with_parameters(parameters);
            assert_eq!(bomb(&rules.at(10_000_000, 10, U256::ZERO), &parent), U256::from(added));
        }
    }

    #[test]
    fn a_late_block_loses_at_most_99_steps() {
        let parent = Header { difficulty: U256::from(2_048_000), ..Header::default() };
        let rules = ChainRules::new(1).with_forks_through(Fork::Homestead).at(1, u64::MAX, U256::ZERO);
        assert_eq!(difficulty(&rules, &parent, u64::MAX), Some(U256::from(1_949_000)));
    }
}
