//! The search for the gas limit that a call needs.

use alloy_eips::eip7825::MAX_TX_GAS_LIMIT_OSAKA;
use alloy_primitives::U256;
use erastate_account_state::Backend;
use revm::{
    context::{Transaction as _, result::ExecutionResult},
    inspector::NoOpInspector,
    primitives::eip2780,
};

use super::{Failure, GasCap, Simulation};
use crate::{Error, Fork, Result, block::MAX_TOTAL_GAS};

/// No transaction takes less before Amsterdam.
const LEAST_GAS: u64 = 21_000;

/// What a call that moves ether must be able to hand on, even if it all comes back.
const STIPEND: u64 = 2_300;

/// The search ends when it has the limit to within one part in this many.
const PRECISION: u64 = 100;

impl<B: Backend> Simulation<'_, B> {
    /// A gas limit with which the call succeeds. It is exact if the call needs no more than it spends, and otherwise
    /// at most 1% too high.
    ///
    /// It is within the call's own limit or else the block's, the budget, and what the sender can pay. It keeps to
    /// EIP-7825's cap, which from Amsterdam on leaves out the gas for new state.
    #[doc(alias = "eth_estimateGas")]
    pub fn estimate_gas(mut self) -> Result<u64> {
        self.cap = GasCap::Kept;
        let mut enough = self.allowance()?;
        let result = self.run_with(enough)?.ok_or(Failure::OverAllowance(enough))?;
        match Failure::of(&result) {
            Some(Failure::OutOfGas) => return Err(Failure::OverAllowance(enough).into()),
            Some(failure) => return Err(failure.into()),
            None => {}
        }
        // Refunds come too late to be spent.
        let spent = result.gas().total_gas_spent().max(result.tx_gas_used());
        let mut too_little = spent.saturating_sub(1);
        // Most calls need just what they spend, and most others the 64th that one nested call holds back (EIP-150).
        let mut guesses = [spent, spent.saturating_add(STIPEND + spent / 63)].into_iter();
        while enough - too_little > 1 {
            let limit = match guesses.find(|&guess| guess < enough) {
                Some(guess) => guess,
                None if enough - too_little <= too_little / PRECISION => break,
                // The allowance is usually far above the answer.
                None => too_little.midpoint(enough).min(too_little.saturating_mul(2)),
            };
            match self.run_with(limit)? {
                Some(result) if result.is_success() => enough = limit,
                _ => too_little = limit,
            }
        }
        Ok(enough)
    }

    /// The highest limit that the estimate may give.
    fn allowance(&mut self) -> Result<u64> {
        let has_state_gas = self.rules.is_active(Fork::Amsterdam);
        let least = if has_state_gas { eip2780::TX_BASE_COST } else { LEAST_GAS };
        // A limit that no transaction could have stands for none.
        let requested = self.requested_gas.filter(|&gas| gas >= least);
        let mut limit = requested.unwrap_or(self.block.gas_limit).min(self.watch.budget.gas);
        if self.rules.is_active(Fork::Osaka) {
            limit = limit.min(if has_state_gas { MAX_TOTAL_GAS } else { MAX_TX_GAS_LIMIT_OSAKA });
        }
        if self.transaction.gas_price == 0 {
            return Ok(limit);
        }
        self.transaction.gas_limit = 0;
        let value_and_blobs = self.transaction.max_balance_spending().map_err(Failure::from)?;
        let (have, price) = (self.state.balance(self.transaction.caller)?, U256::from(self.transaction.gas_price));
        if have <= value_and_blobs {
            let want = value_and_blobs.saturating_add(price * U256::from(least));
            return Err(Failure::InsufficientFunds { have, want }.into());
        }
        Ok(limit.min(((have - value_and_blobs) / price).saturating_to()))
    }

    /// `None` if the limit is too low for the call to start.
    fn run_with(&mut self, limit: u64) -> Result<Option<ExecutionResult>> {
        self.transaction.gas_limit = limit;
        match self.run(NoOpInspector) {
            Err(Error::Call(Failure::IntrinsicGas { .. })) => Ok(None),
            result => result.map(Some),
        }
    }
}
