//! Changes of balance that no transaction makes: rewards, withdrawals and the DAO fork.
//!
//! Each touches its account even when the amount is zero, which creates the account before EIP-161
//! and removes it afterwards if it is empty.

use alloy_consensus::{Header, constants::ETH_TO_WEI};
use alloy_eips::eip4895::Withdrawal;
use alloy_evm::eth::dao_fork::{DAO_HARDFORK_ACCOUNTS, DAO_HARDFORK_BENEFICIARY};
use alloy_primitives::U256;
use erastate_account_state::{Backend, State};

use crate::{BlockRules, Engine, Fork, InvalidBlock, Result};

/// Moves the balances of the DAO and its children to the refund contract (EIP-779).
pub(crate) fn drain_dao<B: Backend>(state: &mut State<B>, rules: &BlockRules) -> Result<()> {
    for address in DAO_HARDFORK_ACCOUNTS {
        let balance = state.balance(address)?;
        state.set_balance(address, U256::ZERO)?;
        state.add_balance(DAO_HARDFORK_BENEFICIARY, balance)?;
    }
    Ok(state.end_transaction(rules.empty_accounts())?)
}

/// Pays the miners of a proof-of-work block and of its ommers.
pub(crate) fn reward<B: Backend>(
    state: &mut State<B>,
    rules: &BlockRules,
    header: &Header,
    ommers: &[Header],
) -> Result<()> {
    if !matches!(rules.engine(), Some(Engine::Ethash | Engine::FixedDifficulty(_))) {
        return Ok(());
    }
    let reward = if rules.is_active(Fork::Constantinople) {
        2 * ETH_TO_WEI
    } else if rules.is_active(Fork::Byzantium) {
        3 * ETH_TO_WEI
    } else {
        5 * ETH_TO_WEI
    };
    for ommer in ommers {
        let Some(age @ 1..=6) = header.number.checked_sub(ommer.number) else {
            return Err(InvalidBlock::OmmerNumber(ommer.number).into());
        };
        state.add_balance(ommer.beneficiary, U256::from(reward * u128::from(8 - age) / 8))?;
    }
    Ok(state.add_balance(header.beneficiary, U256::from(reward + reward / 32 * ommers.len() as u128))?)
}

/// Credits withdrawals from the beacon chain (EIP-4895).
pub(crate) fn withdraw<B: Backend>(state: &mut State<B>, rules: &BlockRules, withdrawals: &[Withdrawal]) -> Result<()> {
    for withdrawal in withdrawals {
        state.add_balance(withdrawal.address, withdrawal.amount_wei())?;
    }
    Ok(state.end_transaction(rules.empty_accounts())?)
}
