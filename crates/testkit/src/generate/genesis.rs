//! A generated chain's rules and first state, and the file that holds them.

use std::io::{self, Write};

use alloy_consensus::Header;
use alloy_eips::{eip2935, eip4788, eip7002, eip7251, eip8282};
use alloy_primitives::{Address, U256};
use erastate_account_state::GenesisAccount;
use erastate_client::genesis::{ChainSpec, with_fork_fields};
use erastate_evm::{ChainRules, Engine, Fork};

use super::{CHAIN_ID, ENDOWMENT, Options, token, traffic::Population};

const DIFFICULTY: u64 = 100;

/// As [`BlockTemplate`](erastate_client::BlockTemplate) spaces them.
const SECONDS_PER_BLOCK: u64 = 12;

/// The lowest gas limit after the merge. It leaves room for the system contracts in a block's access list.
const LEAST_MERGED_GAS_LIMIT: u64 = 1_000_000;

pub(super) fn spec(options: &Options, population: &Population) -> ChainSpec {
    // Blocks stay at most half full, so the base fee never rises.
    let gas_limit = 2 * options.transaction_gas() * options.transactions_per_block.max(1) as u64;
    let london = ChainRules::new(CHAIN_ID).with_forks_through(Fork::London);
    let (rules, header) = match options.fork {
        None => {
            let difficulty = U256::from(DIFFICULTY);
            (
                london.with_engine(Engine::FixedDifficulty(difficulty)),
                Header { difficulty, gas_limit, ..Header::default() },
            )
        }
        Some((fork, block)) => {
            let all = ChainRules::new(CHAIN_ID).with_forks_through(fork);
            let earlier = Fork::ALL.iter().filter(|&&it| it.is_timed() && it < fork && all.start_of(it).is_some());
            let rules = earlier.fold(london, |rules, &earlier| rules.with_fork(earlier, 0));
            let rules = rules.with_fork(fork, block.saturating_mul(SECONDS_PER_BLOCK));
            let gas_limit = gas_limit.max(LEAST_MERGED_GAS_LIMIT);
            (rules.with_terminal_total_difficulty(U256::ZERO), Header { gas_limit, ..Header::default() })
        }
    };

    let balance = U256::from(ENDOWMENT);
    let mut storage: Vec<_> = population.holders.iter().map(|&holder| (token::balance_slot(holder), balance)).collect();
    storage.sort_unstable();
    let funded = GenesisAccount { balance, ..GenesisAccount::default() };
    let mut alloc: Vec<_> = population.senders().iter().map(|&sender| (sender, funded.clone())).collect();
    alloc.push((token::ADDRESS, GenesisAccount { code: token::CODE, storage, ..GenesisAccount::default() }));
    alloc.extend(system_contracts(&rules));
    alloc.sort_unstable_by_key(|&(address, _)| address);
    let header = with_fork_fields(header, &rules);
    ChainSpec::new(rules, header, alloc)
}

/// The contracts that the scheduled forks call.
fn system_contracts(rules: &ChainRules) -> impl Iterator<Item = (Address, GenesisAccount)> {
    let all = [
        (Fork::Cancun, eip4788::BEACON_ROOTS_ADDRESS, &eip4788::BEACON_ROOTS_CODE),
        (Fork::Prague, eip2935::HISTORY_STORAGE_ADDRESS, &eip2935::HISTORY_STORAGE_CODE),
        (Fork::Prague, eip7002::WITHDRAWAL_REQUEST_PREDEPLOY_ADDRESS, &eip7002::WITHDRAWAL_REQUEST_PREDEPLOY_CODE),
        (
            Fork::Prague,
            eip7251::CONSOLIDATION_REQUEST_PREDEPLOY_ADDRESS,
            &eip7251::CONSOLIDATION_REQUEST_PREDEPLOY_CODE,
        ),
        (Fork::Amsterdam, eip8282::BUILDER_DEPOSIT_CONTRACT_ADDRESS, &eip8282::BUILDER_DEPOSIT_CONTRACT_CODE),
        (Fork::Amsterdam, eip8282::BUILDER_EXIT_CONTRACT_ADDRESS, &eip8282::BUILDER_EXIT_CONTRACT_CODE),
    ];
    let needed = all.into_iter().filter(|&(fork, ..)| rules.start_of(fork).is_some());
    needed.map(|(_, address, code)| {
        (address, GenesisAccount { nonce: 1, code: code.clone(), ..GenesisAccount::default() })
    })
}

/// Writes what [`spec`] has made, as geth spells it.
pub(super) fn write(ChainSpec { rules, header, alloc, .. }: &ChainSpec, out: impl Write) -> io::Result<()> {
    let mut out = io::BufWriter::new(out);
    let forks = ["homestead", "eip150", "eip155", "eip158", "byzantium", "constantinople", "petersburg"];
    write!(out, r#"{{"config": {{"chainId": {CHAIN_ID}, "#)?;
    for fork in forks.iter().chain(&["istanbul", "muirGlacier", "berlin", "london"]) {
        write!(out, r#""{fork}Block": 0, "#)?;
    }
    for &fork in Fork::ALL.iter().filter(|fork| fork.is_timed()) {
        if let Some(time) = rules.start_of(fork) {
            write!(out, r#""{}Time": {time}, "#, fork.to_string().to_lowercase())?;
        }
    }
    match rules.terminal_total_difficulty() {
        None => writeln!(out, r#""ethash": {{"fixeddifficulty": {DIFFICULTY}}}}},"#)?,
        Some(difficulty) => {
            let deposits = rules.deposit_contract();
            writeln!(out, r#""terminalTotalDifficulty": {difficulty}, "depositContractAddress": "{deposits}"}},"#)?;
        }
    }
    write!(out, r#""difficulty": "{:#x}", "gasLimit": "{:#x}", "alloc": {{"#, header.difficulty, header.gas_limit)?;
    let alloc = alloc.to_vec().map_err(io::Error::other)?;
    let comma = |index: usize| if index == 0 { "" } else { "," };
    for (index, (address, GenesisAccount { nonce, balance, code, storage, .. })) in alloc.iter().enumerate() {
        writeln!(out, "{}", comma(index))?;
        write!(
            out,
            r#""{address:#x}": {{"nonce": {nonce}, "balance": "{balance:#x}", "code": "{code}", "storage": {{"#
        )?;
        for (index, (slot, value)) in storage.iter().enumerate() {
            write!(out, "{}\n\"{slot:#066x}\": \"{value:#066x}\"", comma(index))?;
        }
        write!(out, "}}}}")?;
    }
    writeln!(out, "}}}}")?;
    out.flush()
}
