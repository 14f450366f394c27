//! geth's traces of blocks, transactions and calls.

use std::{cell::Cell, ops::Range};

use alloy_consensus::{Header, Sealed};
use alloy_primitives::B256;
use erastate_client::{
    BlockId,
    Error::{BeyondHead, UnknownBlock},
    call::{self, BlockOverrides, CallError, GethTrace, TraceOptions, Tracer, TransactionRequest, TransactionTrace},
};
use erastate_server::{BlockRef, Caller, Count, Failure, Methods, Object};
use serde::Serialize;

use super::call::{budget, failure};
use crate::{
    arguments::{Accounts, AnyCase, FromObject, Hash, assemble},
    context::{Context, Result},
};

/// The traces of one call may take this many times the limit on a reply while they are made.
const MEMORY_PER_REPLY: usize = 2;

pub(super) fn register(methods: &mut Methods<Context>) {
    for name in ["debug_traceBlockByNumber", "debug_traceBlockByHash"] {
        methods.add_heavy(name, block);
    }
    methods.add_heavy("debug_traceTransaction", transaction);
    methods.add_heavy("debug_traceCall", call);
}

/// The tracer's options, and what only `debug_traceCall` takes.
#[derive(Default)]
struct Config {
    options: TraceOptions,
    accounts: Option<Accounts>,
    block: Option<AnyCase<BlockOverrides>>,
    index: Option<Count>,
}

impl FromObject for Config {
    fn from_object(mut object: Object<'_>) -> serde_json::Result<Self> {
        let mut options = TraceOptions {
            // An empty name is that of the struct logger.
            tracer: object
                .optional::<String>("tracer")?
                .filter(|name| !name.is_empty())
                .map(|name| serde_json::from_value(name.into()))
                .transpose()?,
            tracer_config: object.optional("tracerConfig")?.unwrap_or_default(),
            ..TraceOptions::default()
        };
        let steps = &mut options.config;
        steps.enable_memory = object.optional("enableMemory")?;
        steps.enable_return_data = object.optional("enableReturnData")?;
        steps.disable_stack = object.optional("disableStack")?;
        steps.disable_storage = object.optional("disableStorage")?;
        steps.limit = object.optional("limit")?;
        let (accounts, block) = (object.optional("stateOverrides")?, object.optional("blockOverrides")?);
        Ok(Self { options, accounts, block, index: object.optional("txIndex")? })
    }
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Traced {
    tx_hash: B256,
    result: GethTrace,
}

fn block(
    context: &Context,
    (block, config): (BlockRef, Option<AnyCase<Config>>),
    caller: &Caller,
) -> Result<Vec<Traced>> {
    let traces = replay(context, executed(context, Some(block))?, 0..usize::MAX, config, caller)?;
    Ok(traces.into_iter().map(|TransactionTrace { hash, trace, .. }| Traced { tx_hash: hash, result: trace }).collect())
}

fn transaction(
    context: &Context,
    (Hash(hash), config): (Hash, Option<AnyCase<Config>>),
    caller: &Caller,
) -> Result<GethTrace> {
    let not_found = || Failure::refused("transaction not found");
    let place = context.client.find_transaction(hash)?.ok_or_else(not_found)?;
    let mut traces = replay(context, BlockId::Hash(place.block.hash()), place.index..place.index + 1, config, caller)?;
    Ok(traces.pop().ok_or_else(not_found)?.trace)
}

type CallArguments = (AnyCase<TransactionRequest>, Option<BlockRef>, Option<AnyCase<Config>>);

fn call(context: &Context, (transaction, block, config): CallArguments, caller: &Caller) -> Result<GethTrace> {
    let Config { options, accounts, block: fields, index } = config.unwrap_or_default().0;
    let call = assemble(transaction, accounts, fields).with_stop(caller.stop_flag());
    let block = if index.is_some() { executed(context, block)? } else { BlockId::Hash(header(context, block)?.hash()) };
    with_tracer(context, options, caller, |tracer| match index {
        Some(Count(index)) => context.client.trace_call_before(block, index, &call, tracer),
        None => context.client.trace_call(block, &call, tracer),
    })
}

fn header(context: &Context, block: Option<BlockRef>) -> Result<Sealed<Header>> {
    match context.client.header(context.block_id(block)?) {
        Err(BeyondHead { number, .. }) => Err(Failure::refused(format!("block #{number} not found"))),
        Err(UnknownBlock(hash)) => Err(Failure::refused(format!("block {hash} not found"))),
        found => Ok(found?),
    }
}

/// A block that can be executed again.
fn executed(context: &Context, block: Option<BlockRef>) -> Result<BlockId> {
    let header = header(context, block)?;
    if header.number == 0 {
        Err(Failure::refused("genesis is not traceable"))
    } else {
        Ok(BlockId::Hash(header.hash()))
    }
}

fn replay(
    context: &Context,
    block: BlockId,
    indexes: Range<usize>,
    config: Option<AnyCase<Config>>,
    caller: &Caller,
) -> Result<Vec<TransactionTrace>> {
    let options = config.unwrap_or_default().0.options;
    with_tracer(context, options, caller, |tracer| context.client.trace_transactions(block, indexes, tracer))
}

/// Runs `trace` within the limits on time and memory.
fn with_tracer<T>(
    context: &Context,
    options: TraceOptions,
    caller: &Caller,
    trace: impl FnOnce(&Tracer) -> Result<T, CallError>,
) -> Result<T> {
    let limit = (context.limits.response_bytes as usize).saturating_mul(MEMORY_PER_REPLY);
    let (left, refusal) = (Cell::new(limit), Cell::new(None));
    let reserve = |bytes| {
        let Some(rest) = left.get().checked_sub(bytes) else { return false };
        left.set(rest);
        caller.reserve(bytes).map_err(|failure| refusal.set(Some(failure))).is_ok()
    };
    let tracer = Tracer::new(options, budget(context)).map_err(Failure::refused)?;
    trace(&tracer.with_stop(caller.stop_flag()).with_memory(&reserve)).map_err(|error| match error {
        CallError::Failed(call::Failure::TraceTooLarge) => refusal.take().unwrap_or_else(|| {
            let advice = "leave out the stack, memory or storage, set a limit of steps, or use callTracer";
            Failure::over_limit(format!("the trace takes more than {limit} bytes; {advice}"))
        }),
        other => failure(other),
    })
}
