//! `changes_to` against a plain comparison of the rules that each block gets.

use alloy_primitives::{Address, U256};
use erastate_rules::{Activation, BlobSchedule, BlockRules, ChainRules, Fork};

const END: u64 = 12;

/// A schedule in which all happens by block, time or total difficulty [`END`].
fn schedule(rng: &mut fastrand::Rng) -> ChainRules {
    let (mut rules, mut start) = (ChainRules::new(1).with_forks_through(Fork::Berlin), 0);
    let forks = [Fork::London, Fork::Shanghai, Fork::Cancun, Fork::Prague, Fork::Osaka, Fork::Bpo1, Fork::Amsterdam];
    for &fork in &forks[..rng.usize(5..=forks.len())] {
        start += u64::from(rng.u8(..8) == 0) + u64::from(fork > Fork::Cancun);
        rules = rules.with_fork(fork, start);
        if fork >= Fork::Cancun && rng.u8(..8) == 0 {
            rules = rules.with_blob_schedule(fork, BlobSchedule::new(1, 2, 3));
        }
    }
    match rng.u8(..10) {
        0 => rules.with_deposit_contract(Address::ZERO),
        1 => rules.with_blob_change(rng.u64(4..END), BlobSchedule::new(2, 3, 4)),
        2 => rules.with_unknown_fork("later", Activation::Time(rng.u64(1..END))),
        3 => rules.with_terminal_total_difficulty(U256::from(rng.u64(..END))),
        _ => rules,
    }
}

/// All that execution and validation read.
fn in_force(rules: BlockRules) -> impl PartialEq + std::fmt::Debug {
    let forks = Vec::from_iter(Fork::ALL.iter().filter(|&&fork| rules.is_active(fork)));
    (forks, rules.blob_params(), rules.is_active(Fork::Prague).then(|| rules.deposit_contract()), rules.is_known())
}

#[test]
fn a_block_that_no_change_affects_keeps_its_rules() {
    let (mut rng, mut kept, mut changed) = (fastrand::Rng::with_seed(1), 0, 0);
    for _ in 0..2_000 {
        let (old, new) = (schedule(&mut rng), schedule(&mut rng));
        let changes = old.changes_to(&new, 0);
        assert_eq!(old.changes_to(&old, 0), []);
        for at in 0..=END {
            let difficulty = U256::from(at);
            if changes.iter().any(|change| change.affects(at, at, difficulty)) {
                changed += 1;
            } else {
                kept += 1;
                assert_eq!(
                    in_force(old.at(at, at, difficulty)),
                    in_force(new.at(at, at, difficulty)),
                    "{old:?} {new:?}"
                );
            }
        }
    }
    assert!(kept > 1_000 && changed > 1_000, "{kept}, {changed}");
}

#[test]
fn another_spelling_of_the_same_rules_is_no_change() {
    let plain = ChainRules::new(1).with_forks_through(Fork::Osaka).with_terminal_total_difficulty(U256::ZERO);
    let spelled = (plain.clone().with_fork(Fork::Osaka, 1_000).with_fork(Fork::GrayGlacier, 7))
        .with_blob_schedule(Fork::Osaka, BlobSchedule::new(6, 9, 5_007_716))
        .with_netsplit_block(Some(5));
    assert_eq!(plain.changes_to(&spelled, 1_000), []);
    assert_eq!(plain.changes_to(&spelled, 999)[0].to_string(), "Osaka changes from time 999 to time 1000");
}
