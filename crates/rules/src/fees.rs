//! The fees that a header leaves to its child.

use alloy_consensus::Header;

use crate::{BaseFee, BlockRules};

/// The base fee of `parent`'s child (EIP-1559). alloy's own formula overflows near the top of `u64`.
pub fn base_fee(rules: &BlockRules, parent: &Header) -> u128 {
    let parameters = rules.parameters();
    let fee = match (parameters.base_fee, parent.base_fee_per_gas) {
        (BaseFee::Zero, _) => return 0,
        (_, None) => return parameters.initial_base_fee.into(),
        (BaseFee::Fixed, Some(fee)) => return fee.into(),
        (_, Some(fee)) => u128::from(fee),
    };
    let target = parent.gas_limit / parameters.elasticity_multiplier;
    let divisor = u128::from(target.max(1)) * u128::from(parameters.base_fee_change_denominator.get());
    let change = fee * u128::from(parent.gas_used.abs_diff(target)) / divisor;
    if parent.gas_used > target { fee + change.max(1) } else { fee - change }
}

/// The excess blob gas of `parent`'s child, from Cancun on (EIP-4844, EIP-7918).
pub fn excess_blob_gas(rules: &BlockRules, parent: &Header) -> Option<u64> {
    let [excess, used, base_fee] =
        [parent.excess_blob_gas, parent.blob_gas_used, parent.base_fee_per_gas].map(Option::unwrap_or_default);
    rules.blob_params().map(|params| params.next_block_excess_blob_gas_osaka(excess, used, base_fee))
}
