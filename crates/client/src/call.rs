//! Runs calls at any block whose state is kept: `eth_call`, `eth_estimateGas` and `eth_createAccessList`.
//!
//! A call changes nothing that anyone else can see. [`erastate_evm::call`] says how it differs from a transaction.
//!
//! ```
//! use std::time::Duration;
//!
//! use alloy_primitives::{Address, U256};
//! use erastate_client::call::{AccountOverride, Budget, Call, TransactionRequest};
//! use erastate_client::{BlockId, COLUMNS, Client, Options, Settings, genesis::ChainSpec};
//!
//! let spec = ChainSpec::from_json(br#"{ "config": { "chainId": 7 }, "difficulty": 131072, "gasLimit": 50000 }"#)?;
//! let client = Client::init(erastate_kv::in_memory(COLUMNS), &spec, Settings::default(), Options::default())?;
//! let budget = Budget::new(50_000_000, Duration::from_secs(60));
//!
//! let (alice, bob) = (Address::repeat_byte(0xa), Address::repeat_byte(0xb));
//! let transfer = Call::new(TransactionRequest::default().from(alice).to(bob).value(U256::ONE));
//! assert!(client.estimate_gas(BlockId::Latest, &transfer, budget).is_err());
//!
//! let funded = transfer.with_accounts([(alice, AccountOverride::default().with_balance(U256::ONE))]);
//! assert_eq!(client.estimate_gas(BlockId::Latest, &funded, budget)?, 21_000);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use std::ops::Range;

use alloy_primitives::Bytes;
pub use erastate_evm::call::{
    AccessList, AccessListItem, Accesses, AccountOverride, BlockOverrides, Budget, Call, Failure, StateOverride,
    TransactionInput, TransactionRequest,
};
pub use erastate_evm::call::{
    BlockCalls, CallBlock, GethTrace, Rejection, SimulatedBlock, SimulatedCall, TraceOptions, Tracer, TransactionTrace,
};
use erastate_evm::call::{Setting, Simulation};
use erastate_state_db::StateDB;

use crate::{BlockId, Client, Error, State, execution::AncestorHashes, replay::no_longer_executes};

/// Why a call has no result.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CallError {
    /// The call itself failed, or ran out of time.
    #[error(transparent)]
    Failed(#[from] Failure),
    /// The block is unknown, its state is pruned, or the store failed.
    #[error(transparent)]
    Chain(#[from] Error),
}

impl Client {
    /// What `call` returns when it runs after a block.
    #[doc(alias = "eth_call")]
    pub fn call(&self, id: BlockId, call: &Call, budget: Budget) -> Result<Bytes, CallError> {
        self.simulate(id, call, budget, |simulation| simulation.output())
    }

    /// A gas limit with which `call` succeeds after a block. See [`Simulation::estimate_gas`].
    #[doc(alias = "eth_estimateGas")]
    pub fn estimate_gas(&self, id: BlockId, call: &Call, budget: Budget) -> Result<u64, CallError> {
        self.simulate(id, call, budget, |simulation| simulation.estimate_gas())
    }

    /// What `call` accesses after a block. See [`Simulation::access_list`].
    #[doc(alias = "eth_createAccessList")]
    pub fn access_list(&self, id: BlockId, call: &Call, budget: Budget) -> Result<Accesses, CallError> {
        self.simulate(id, call, budget, |simulation| simulation.access_list())
    }

    /// Runs blocks of calls on top of a block, and gives each a whole header with its real roots.
    #[doc(alias = "eth_simulateV1")]
    pub fn simulate_blocks(
        &self,
        id: BlockId,
        request: &BlockCalls,
        budget: Budget,
    ) -> Result<Vec<SimulatedBlock>, CallError> {
        self.after(id, |state, setting| request.simulate(state, setting, budget))
    }

    /// The trace of `call` when it runs after a block.
    #[doc(alias = "debug_traceCall")]
    pub fn trace_call(&self, id: BlockId, call: &Call, tracer: &Tracer) -> Result<GethTrace, CallError> {
        self.simulate(id, call, tracer.budget(), |simulation| simulation.trace(tracer))
    }

    /// The trace of `call` when it runs in a block, before the transaction at `index`. The parent's state must be kept.
    pub fn trace_call_before(
        &self,
        id: BlockId,
        index: usize,
        call: &Call,
        tracer: &Tracer,
    ) -> Result<GethTrace, CallError> {
        self.within(id, index..index, tracer, |state, setting, _| {
            Simulation::new(state, setting, call, tracer.budget())?.trace(tracer)
        })
    }

    /// The traces of a block's transactions from `indexes.start` on, up to `indexes.end` or to the last. The parent's state
    /// must be kept.
    #[doc(alias = "debug_traceBlockByNumber", alias = "debug_traceTransaction")]
    pub fn trace_transactions(
        &self,
        id: BlockId,
        indexes: Range<usize>,
        tracer: &Tracer,
    ) -> Result<Vec<TransactionTrace>, CallError> {
        self.within(id, indexes, tracer, |_, _, traces| Ok(traces))
    }

    fn simulate<T>(
        &self,
        id: BlockId,
        call: &Call,
        budget: Budget,
        run: impl Fn(Simulation<'_, StateDB>) -> erastate_evm::Result<T>,
    ) -> Result<T, CallError> {
        self.after(id, |state, setting| Simulation::new(state, setting, call, budget).and_then(&run))
    }

    /// Gives `run` the state after a block. It tries again after a fault, as [`query`](Self::query) does.
    fn after<T>(
        &self,
        id: BlockId,
        run: impl Fn(State<StateDB>, Setting<'_>) -> erastate_evm::Result<T>,
    ) -> Result<T, CallError> {
        let outcome = self.chain().read(|view| {
            let block = view.block(id)?;
            let (state, hashes) = (view.state(&block)?, AncestorHashes::new(view.ancestors(block.clone())?));
            apart(run(state, Setting::new(self.rules(), &block.header, block.difficulty_before(), &hashes)))
        })?;
        Ok(outcome?)
    }

    /// As [`after`](Self::after), for the state after a block's transactions up to the end of `traced`.
    fn within<T>(
        &self,
        id: BlockId,
        traced: Range<usize>,
        tracer: &Tracer,
        run: impl Fn(State<StateDB>, Setting<'_>, Vec<TransactionTrace>) -> erastate_evm::Result<T>,
    ) -> Result<T, CallError> {
        let outcome = self.chain().read(|view| {
            let info = view.block(id)?;
            let (execution, block, mut state) = self.stored_block(view, &info)?;
            let count = block.body.transactions.len();
            if traced.start > count {
                return Ok(Err(Failure::Refused(format!("block {} has only {count} transactions", info.number()))));
            }
            let transactions = block.transactions().take(traced.end).map(|found| found.map(|found| found.cloned()));
            let transactions = transactions.collect::<Result<Vec<_>, _>>().map_err(no_longer_executes)?;
            let setting = Setting::new(self.rules(), &info.header, info.difficulty_before(), &execution.hashes);
            let traces = tracer.replay(&mut state, setting, &transactions, traced.start);
            apart(traces.and_then(|traces| run(state, setting, traces)))
        })?;
        Ok(outcome?)
    }
}

/// Tells the chain's faults, after which a read is tried again, from the call's own failure.
fn apart<T>(outcome: erastate_evm::Result<T>) -> Result<Result<T, Failure>, Error> {
    match outcome {
        Ok(value) => Ok(Ok(value)),
        Err(erastate_evm::Error::Call(failure)) => Ok(Err(failure)),
        Err(erastate_evm::Error::State(fault)) => Err(Error::State(fault)),
        Err(erastate_evm::Error::BlockHash { number, cause }) => Err(match cause.downcast() {
            Ok(own) => *own,
            Err(cause) => Error::Execution(erastate_evm::Error::BlockHash { number, cause }),
        }),
        Err(fault) => Err(Error::Execution(fault)),
    }
}
