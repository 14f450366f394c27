//! Simulated transactions.

use alloy_eips::eip2930::AccessListResult;
use alloy_primitives::{Bytes, U64, U256};
use erastate_client::call::{self, BlockOverrides, Budget, CallError, TransactionRequest};
use erastate_server::{BlockRef, Caller, Failure, Methods};

use crate::{
    arguments::{Accounts, AnyCase, assemble},
    context::{Context, Result},
};

type Arguments = (AnyCase<TransactionRequest>, Option<BlockRef>, Option<Accounts>, Option<AnyCase<BlockOverrides>>);

pub(super) fn register(methods: &mut Methods<Context>) {
    methods.add_heavy("eth_call", output);
    methods.add_heavy("eth_estimateGas", estimate_gas);
    methods.add_heavy("eth_createAccessList", access_list);
}

fn output(context: &Context, (transaction, block, accounts, fields): Arguments, caller: &Caller) -> Result<Bytes> {
    let call = assemble(transaction, accounts, fields).with_stop(caller.stop_flag());
    context.client.call(context.block_id(block)?, &call, budget(context)).map_err(failure)
}

fn estimate_gas(context: &Context, (transaction, block, accounts, fields): Arguments, caller: &Caller) -> Result<U64> {
    let call = assemble(transaction, accounts, fields).with_stop(caller.stop_flag());
    Ok(U64::from(context.client.estimate_gas(context.block_id(block)?, &call, budget(context)).map_err(failure)?))
}

fn access_list(
    context: &Context,
    (transaction, block, accounts, fields): Arguments,
    caller: &Caller,
) -> Result<AccessListResult> {
    let call = assemble(transaction, accounts, fields).with_stop(caller.stop_flag());
    let accesses = context.client.access_list(context.block_id(block)?, &call, budget(context)).map_err(failure)?;
    let error = accesses.failure.map(|failure| match failure {
        // This reply has no place for the data, and callers compare the text.
        call::Failure::Reverted(_) => call::Failure::Reverted(Bytes::new()).to_string(),
        other => other.to_string(),
    });
    Ok(AccessListResult { access_list: accesses.list, gas_used: U256::from(accesses.gas_used), error })
}

pub(super) fn budget(context: &Context) -> Budget {
    Budget::new(context.limits.call_gas, context.limits.call_time)
}

pub(super) fn failure(error: CallError) -> Failure {
    match error {
        CallError::Failed(ref failure @ call::Failure::Reverted(ref data)) => Failure::reverted(failure, data.clone()),
        CallError::Failed(failure) => Failure::refused(failure),
        CallError::Chain(error) => error.into(),
        other => Failure::internal(other),
    }
}
