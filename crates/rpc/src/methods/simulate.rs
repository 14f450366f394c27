//! `eth_simulateV1`.

use alloy_primitives::{Bytes, U64};
use alloy_rpc_types_eth::{Block, BlockTransactions, Log};
use erastate_client::{
    Error::{BeyondHead, UnknownBlock},
    call::{self, BlockCalls, CallBlock, CallError, Rejection, SimulatedBlock, SimulatedCall},
};
use erastate_server::{BlockRef, Caller, Failure, Methods, Object};
use serde::Serialize;
use serde_json::Value;

use super::{
    blocks,
    call::{budget, failure},
};
use crate::{
    arguments::{AnyCase, FromObject, list, overrides},
    context::{Context, Result},
};

/// The code of a call that halts.
const HALTED: i32 = -32015;

pub(super) fn register(methods: &mut Methods<Context>) {
    methods.add_heavy("eth_simulateV1", simulate);
}

struct Request {
    calls: BlockCalls,
    whole_transactions: bool,
}

impl FromObject for Request {
    fn from_object(mut object: Object<'_>) -> serde_json::Result<Self> {
        let mut calls = BlockCalls::default();
        calls.blocks = list(&mut object, "blockStateCalls")?.unwrap_or_default();
        calls.validation = object.optional("validation")?.unwrap_or(false);
        calls.trace_transfers = object.optional("traceTransfers")?.unwrap_or(false);
        Ok(Self { calls, whole_transactions: object.optional("returnFullTransactions")?.unwrap_or(false) })
    }
}

impl FromObject for CallBlock {
    fn from_object(mut object: Object<'_>) -> serde_json::Result<Self> {
        let mut block = Self::default();
        block.header = object.optional::<AnyCase<_>>("blockOverrides")?.unwrap_or_default().0;
        block.accounts = overrides(object.optional("stateOverrides")?);
        block.calls = list(&mut object, "calls")?.unwrap_or_default();
        Ok(block)
    }
}

#[derive(Serialize)]
struct JsonBlock {
    #[serde(flatten)]
    block: Block<Value>,
    calls: Vec<JsonCall>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct JsonCall {
    return_data: Bytes,
    logs: Vec<Log>,
    gas_used: U64,
    max_used_gas: U64,
    status: U64,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<Failure>,
}

fn simulate(
    context: &Context,
    (AnyCase(request), block): (AnyCase<Request>, Option<BlockRef>),
    caller: &Caller,
) -> Result<Vec<JsonBlock>> {
    let Request { calls, whole_transactions } = request;
    if calls.blocks.is_empty() {
        return Err(Failure::invalid_params("empty input"));
    }
    let calls = calls.with_stop(caller.stop_flag());
    let blocks = context.client.simulate_blocks(context.block_id(block)?, &calls, budget(context)).map_err(
        |error| match error {
            CallError::Failed(call::Failure::Rejected { rule, message, .. }) => Failure::new(code(rule), message),
            CallError::Chain(BeyondHead { .. } | UnknownBlock(_)) => Failure::refused("header not found"),
            other => failure(other),
        },
    )?;
    let bytes = blocks.iter().flat_map(|block| &block.calls).map(|call| match &call.outcome {
        Ok(output) => output.len(),
        // Its error has it in hex too.
        Err(call::Failure::Reverted(output)) => 3 * output.len(),
        Err(_) => 0,
    });
    caller.reserve(bytes.sum())?;
    blocks.into_iter().map(|block| in_json(block, whole_transactions)).collect()
}

fn code(rule: Rejection) -> i32 {
    match rule {
        Rejection::NonceTooLow => -38010,
        Rejection::NonceTooHigh => -38011,
        Rejection::BelowBaseFee => -38012,
        Rejection::IntrinsicGas => -38013,
        Rejection::InsufficientFunds => -38014,
        Rejection::BlockGasLimit => -38015,
        Rejection::BlockNumber => -38020,
        Rejection::Timestamp => -38021,
        Rejection::InitCodeSize => -38025,
        Rejection::TooMany => -38026,
        Rejection::TipAboveFee => -32602,
        _ => -32603,
    }
}

fn in_json(SimulatedBlock { block, calls, .. }: SimulatedBlock, whole_transactions: bool) -> Result<JsonBlock> {
    let transactions = block.body.transactions.iter();
    let transactions = if whole_transactions {
        let whole = transactions.zip(&calls).enumerate().map(|(index, (transaction, call))| {
            let placed = blocks::placed_from(call.sender, &block, index, transaction);
            let mut json = serde_json::to_value(placed).map_err(Failure::internal)?;
            // alloy gives a legacy transaction 27, also without a signature.
            json["v"] = "0x0".into();
            Ok(json)
        });
        BlockTransactions::Full(whole.collect::<Result<_>>()?)
    } else {
        BlockTransactions::Hashes(transactions.map(|transaction| *transaction.tx_hash()).collect())
    };
    Ok(JsonBlock { block: blocks::in_json(block, transactions), calls: calls.into_iter().map(call_in_json).collect() })
}

fn call_in_json(SimulatedCall { outcome, logs, gas_used, most_gas_used, .. }: SimulatedCall) -> JsonCall {
    let error = outcome.as_ref().err().map(|cause| match cause {
        call::Failure::Reverted(data) => Failure::reverted(cause, data.clone()),
        _ => Failure::new(HALTED, cause),
    });
    let [gas_used, max_used_gas, status] = [gas_used, most_gas_used, error.is_none().into()].map(U64::from);
    JsonCall { return_data: outcome.unwrap_or_default(), logs, gas_used, max_used_gas, status, error }
}
