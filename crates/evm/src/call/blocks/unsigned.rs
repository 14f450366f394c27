//! A call as the transaction that its block holds, and the rules that it is held to, in geth's order and words.

use std::cmp::Ordering;

use alloy_consensus::{Signed, TxEip1559, TxEip4844, TxEip7702, TxLegacy};
use alloy_eips::eip2718::Encodable2718;
use alloy_primitives::{Signature, U256, keccak256};
use erastate_account_state::AccountInfo;
use revm::context::Transaction as _;

use crate::{
    InvalidTransaction, Transaction, TxEnv,
    call::{Failure, Rejection, TransactionRequest, handler::Fees, overrides::Environment},
};

const RLP_ZERO: u8 = 0x80;
const NO_SIGNATURE: Signature = Signature::new(U256::ZERO, U256::ZERO, false);

/// It is a legacy one if the call has a `gasPrice`, or its block no base fee.
pub(super) fn transaction(
    call: &TransactionRequest,
    fields: &TxEnv,
    has_base_fee: bool,
) -> Result<Transaction, Failure> {
    let TxEnv { nonce, gas_limit, kind, value, gas_price, .. } = *fields;
    let (input, to) = (fields.data.clone(), kind.into_to().unwrap_or_default());
    if !has_base_fee && (call.max_fee_per_gas.is_some() || call.max_priority_fee_per_gas.is_some()) {
        return Err(Failure::refused("maxFeePerGas and maxPriorityFeePerGas are not valid before London is active"));
    }
    if call.gas_price.is_some() || !has_base_fee {
        let legacy = TxLegacy { chain_id: None, nonce, gas_price, gas_limit, to: kind, value, input };
        let mut encoded = Vec::new();
        encode(&Signed::new_unhashed(legacy.clone(), NO_SIGNATURE).into(), &mut encoded);
        return Ok(Signed::new_unchecked(legacy, NO_SIGNATURE, keccak256(encoded)).into());
    }
    let (chain_id, access_list) = (fields.chain_id.unwrap_or_default(), fields.access_list.clone());
    let (max_fee_per_gas, max_priority_fee_per_gas) = (gas_price, fields.gas_priority_fee.unwrap_or(0));
    macro_rules! typed {
        ($kind:ident { $($more:tt)* }) => {
            Signed::new_unhashed(
                $kind { chain_id, nonce, gas_limit, max_fee_per_gas, max_priority_fee_per_gas, value, access_list, input, $($more)* },
                NO_SIGNATURE,
            ).into()
        };
    }
    Ok(match (call.authorization_list.clone(), call.blob_versioned_hashes.clone()) {
        (Some(authorization_list), _) => typed!(TxEip7702 { to, authorization_list }),
        (_, Some(blob_versioned_hashes)) => {
            typed!(TxEip4844 { to, blob_versioned_hashes, max_fee_per_blob_gas: fields.max_fee_per_blob_gas })
        }
        _ => typed!(TxEip1559 { to: kind }),
    })
}

/// A legacy transaction ends in `v`, `r` and `s` of one byte each. alloy can only write 27 for that `v`, and geth has 0.
pub(super) fn encode(transaction: &Transaction, out: &mut Vec<u8>) {
    transaction.encode_2718(out);
    if let (true, [.., v, _, _]) = (transaction.is_legacy(), &mut out[..]) {
        *v = RLP_ZERO;
    }
}

/// The rules that geth checks before the gas to start. revm would check them in another order, and no nonce.
pub(super) fn check(
    call: &TxEnv,
    sender: AccountInfo,
    block: &Environment,
    fees: Fees,
) -> Result<(), (Rejection, String)> {
    let (address, nonce, own) = (call.caller, call.nonce, sender.nonce);
    let (fee, tip, base_fee) = (call.gas_price, call.gas_priority_fee.unwrap_or(0), block.block.basefee);
    let nonces = format!("address {address}, tx: {nonce} state: {own}");
    let cost = call.max_balance_spending().unwrap_or(U256::MAX);
    let must_offer = block.has_base_fee && (fees == Fees::Required || fee > 0 || tip > 0);
    Err(match (fees, nonce.cmp(&own)) {
        (Fees::Required, Ordering::Greater) => (Rejection::NonceTooHigh, format!("nonce too high: {nonces}")),
        (Fees::Required, Ordering::Less) => (Rejection::NonceTooLow, format!("nonce too low: {nonces}")),
        (Fees::Required, _) if own == u64::MAX => {
            (Rejection::OtherRule, format!("nonce has max value: address {address}, nonce: {own}"))
        }
        _ if must_offer && tip > fee => (
            Rejection::TipAboveFee,
            format!(
                "max priority fee per gas higher than max fee per gas: address {address}, maxPriorityFeePerGas: {tip}, maxFeePerGas: {fee}"
            ),
        ),
        _ if must_offer && fee < base_fee.into() => (
            Rejection::BelowBaseFee,
            format!(
                "max fee per gas less than block base fee: address {address}, maxFeePerGas: {fee}, baseFee: {base_fee}"
            ),
        ),
        _ if cost > sender.balance => (
            Rejection::InsufficientFunds,
            format!(
                "insufficient funds for gas * price + value: address {address} have {} want {cost}",
                sender.balance
            ),
        ),
        _ => return Ok(()),
    })
}

/// The rule that revm has found broken.
pub(super) fn rule_of(cause: InvalidTransaction) -> (Rejection, String) {
    use InvalidTransaction::*;
    match cause {
        CallGasCostMoreThanGasLimit { .. } => (Rejection::IntrinsicGas, Failure::from(cause).to_string()),
        GasFloorMoreThanGasLimit { gas_limit, gas_floor } => (
            Rejection::OtherRule,
            format!("insufficient gas for floor data gas cost: have {gas_limit}, want {gas_floor}"),
        ),
        CreateInitCodeSizeLimit => (Rejection::InitCodeSize, "max initcode size exceeded".into()),
        LackOfFundForMaxFee { .. } | OverflowPaymentInTransaction => {
            (Rejection::InsufficientFunds, Failure::from(cause).to_string())
        }
        other => (Rejection::OtherRule, other.to_string()),
    }
}
