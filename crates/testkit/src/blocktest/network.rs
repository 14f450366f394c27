//! The names that tests give to forks and to transitions between them.

use alloy_primitives::U256;
use erastate_evm::{ChainRules, Fork};

/// The rules of a network such as `Cancun`, `BerlinToLondonAt5`, `CancunToPragueAtTime15k` or
/// `ArrowGlacierToParisAtDiffC0000`.
pub(super) fn rules(network: &str, chain_id: u64) -> Option<ChainRules> {
    let through = |last| ChainRules::new(chain_id).with_forks_through(last);
    let Some((from, transition)) = network.split_once("To") else { return fork(network).map(through) };
    let (to, when) = transition.split_once("At")?;
    let (from, to) = (fork(from)?, fork(to)?);
    if let Some(difficulty) = when.strip_prefix("Diff") {
        let difficulty = U256::from_str_radix(difficulty, 16).ok()?;
        return (to == Fork::Paris).then(|| through(from).with_terminal_total_difficulty(difficulty));
    }
    let when = if to.is_timed() { when.strip_prefix("Time")? } else { when };
    let start = match when.strip_suffix('k') {
        Some(thousands) => thousands.parse::<u64>().ok()?.checked_mul(1_000)?,
        None => when.parse().ok()?,
    };
    let is_on_the_way = |fork: Fork| from < fork && (fork == to || through(to).start_of(fork).is_some());
    let taken = Fork::ALL.iter().filter(|&&fork| is_on_the_way(fork));
    Some(taken.fold(through(from), |rules, &fork| rules.with_fork(fork, start)))
}

/// Whether some blocks of the network are Constantinople without Petersburg.
pub(super) fn needs_eip_1283(network: &str) -> bool {
    network.split("To").any(|part| part.split("At").next() == Some("Constantinople"))
}

pub(super) fn fork(name: &str) -> Option<Fork> {
    match name {
        "EIP150" => Some(Fork::TangerineWhistle),
        "EIP158" => Some(Fork::SpuriousDragon),
        "ConstantinopleFix" => Some(Fork::Petersburg),
        "Merge" => Some(Fork::Paris),
        _ => Fork::ALL.iter().copied().find(|fork| fork.to_string().eq_ignore_ascii_case(name)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_transition_starts_the_forks_between_its_ends() {
        let starts = |network, forks: [Fork; 2]| forks.map(|fork| rules(network, 1).unwrap().start_of(fork));
        assert_eq!(starts("OsakaToBPO1AtTime15k", [Fork::Osaka, Fork::Bpo1]), [Some(0), Some(15_000)]);
        assert_eq!(starts("BPO2ToAmsterdamAtTime15k", [Fork::Bpo3, Fork::Amsterdam]), [None, Some(15_000)]);
        assert_eq!(starts("HomesteadToEIP150At5", [Fork::Dao, Fork::TangerineWhistle]), [None, Some(5)]);
        assert_eq!(starts("ByzantiumToConstantinopleFixAt5", [Fork::Constantinople, Fork::Petersburg]), [Some(5); 2]);
    }

    #[test]
    fn unknown_networks_have_no_rules() {
        for network in ["", "Bogota", "AmsterdamToBogotaAtTime15k", "CancunToPragueAt5", "BerlinToLondon"] {
            assert_eq!(rules(network, 1), None, "{network}");
        }
    }

    #[test]
    fn only_constantinople_itself_needs_eip_1283() {
        assert!(needs_eip_1283("Constantinople") && needs_eip_1283("ByzantiumToConstantinopleAt5"));
        assert!(!needs_eip_1283("ConstantinopleFix") && !needs_eip_1283("ByzantiumToConstantinopleFixAt5"));
    }
}
