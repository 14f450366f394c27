//! geth's tracers, through `revm-inspectors`, within a budget of time and memory.

mod meter;
mod steps;

use std::{
    fmt,
    sync::{Arc, atomic::AtomicBool},
};

use alloy_consensus::transaction::Recovered;
use alloy_primitives::B256;
use erastate_account_state::{Backend, State};
use revm::{DatabaseRef, context::result::ResultAndState};
use revm_inspectors::tracing::{DebugInspector, DebugInspectorError};

use self::{meter::Meter, steps::StepNotes};
use super::{Budget, Failure, GethTrace, Setting, Simulation, TraceOptions};
use crate::{BlockInput, Changes, Result, Transaction, VmContext, VmFactory, block::Execution, vm::Uncommitted};

type Inspectors<'a> = (Meter<'a>, (StepNotes, DebugInspector));

/// One of geth's tracers: the struct logger, or `callTracer`, `prestateTracer`, `4byteTracer` or `noopTracer`.
pub struct Tracer<'a> {
    options: TraceOptions,
    budget: Budget,
    stop: Option<Arc<AtomicBool>>,
    reserve: Option<&'a dyn Fn(usize) -> bool>,
}

/// The trace of a block's transaction.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TransactionTrace {
    /// The transaction's hash.
    pub hash: B256,
    /// Its trace.
    pub trace: GethTrace,
}

impl<'a> Tracer<'a> {
    /// The tracer that `options` name. The budget's time is for all that it traces, and takes the place of their
    /// `timeout`. Its gas is for a call.
    pub fn new(mut options: TraceOptions, budget: Budget) -> Result<Self, Failure> {
        options.config.limit.take_if(|steps| *steps == 0);
        let tracer = Self { options, budget, stop: None, reserve: None };
        tracer.inspector().map(drop).map(|()| tracer)
    }

    /// Ends a replay early, as its deadline would, once another thread sets `stop`.
    #[must_use]
    pub fn with_stop(self, stop: Arc<AtomicBool>) -> Self {
        Self { stop: Some(stop), ..self }
    }

    /// Has `reserve` told of about how many more bytes the traces take, as they grow. If it returns `false`, tracing ends
    /// in [`Failure::TraceTooLarge`]. Without this, one transaction's trace can take gigabytes.
    #[must_use]
    pub fn with_memory(self, reserve: &'a dyn Fn(usize) -> bool) -> Self {
        Self { reserve: Some(reserve), ..self }
    }

    /// The budget that it was made with.
    pub fn budget(&self) -> Budget {
        self.budget
    }

    /// Begins the block of `setting` on its parent's `state`, executes `transactions`, which are its first, and traces those
    /// from the index `traced` on.
    pub fn replay<B: Backend>(
        &self,
        state: &mut State<B>,
        setting: Setting<'_>,
        transactions: &[Recovered<Transaction>],
        traced: usize,
    ) -> Result<Vec<TransactionTrace>> {
        let Setting { chain, header, parent_total_difficulty, hashes } = setting;
        let (factory, watch) = (VmFactory::default(), self.budget.watch(self.stop.clone()));
        let vm = factory.create(
            state,
            hashes,
            chain.at(header.number, header.timestamp, parent_total_difficulty),
            header,
        )?;
        let mut execution =
            Execution::new(vm.with_inspector((watch.clone(), self.inspector()?)), BlockInput::new(header, &[]), None);
        execution.begin()?;

        let (mut vm, mut traces) = (execution.vm, Vec::new());
        for (index, transaction) in transactions.iter().enumerate() {
            watch.check()?;
            if index < traced {
                vm.transact(transaction, Changes::Commit)?;
                continue;
            }
            let outcome = vm.inspect_uncommitted(transaction)?;
            let (machine, fresh) = (&mut vm.evm.0, self.inspector()?);
            let (trace, outcome) =
                read(&mut std::mem::replace(&mut machine.inspector.1, fresh), &mut machine.ctx, outcome)?;
            traces.push(TransactionTrace { hash: *transaction.tx_hash(), trace });
            vm.database().apply(outcome.state)?;
        }
        Ok(traces)
    }

    fn inspector(&self) -> Result<Inspectors<'a>, Failure> {
        use DebugInspector::{CallTracer, Default, FourByte, Noop, PreStateTracer};
        // The notes have the storage.
        let options = TraceOptions { config: self.options.config.disable_storage(), ..self.options.clone() };
        let (inspector, steps) = match DebugInspector::new(options) {
            Ok(logger @ Default(..)) => (logger, Some(self.options.config)),
            Ok(tracer @ (CallTracer(..) | PreStateTracer(..) | FourByte(..) | Noop(..))) => (tracer, None),
            Ok(_) | Err(DebugInspectorError::JsTracerNotEnabled) => {
                let known = "callTracer, prestateTracer, 4byteTracer and noopTracer";
                return Err(Failure::refused(format!("unsupported tracer: there are {known}, and no JavaScript")));
            }
            Err(error) => return Err(Failure::refused(error.to_string())),
        };
        Ok((Meter::new(self.reserve, steps), (steps.map(StepNotes::new).unwrap_or_default(), inspector)))
    }
}

impl<B: Backend> Simulation<'_, B> {
    /// The call's trace. A call that reverts or halts has one too.
    #[doc(alias = "debug_traceCall")]
    pub fn trace(mut self, tracer: &Tracer) -> Result<GethTrace> {
        self.run_then(tracer.inspector()?, |inspector, context, outcome| Ok(read(inspector, context, outcome)?.0))
    }
}

/// The trace of a transaction whose changes are not in the state yet.
fn read<B: Backend>(
    (meter, (notes, inspector)): &mut Inspectors,
    context: &mut VmContext<'_, B>,
    Uncommitted { result, accounts }: Uncommitted,
) -> Result<(GethTrace, ResultAndState)> {
    meter.reserve_now(0)?;
    if matches!(inspector, DebugInspector::PreStateTracer(..)) {
        // It has each account's code, and would take a failure to read that for no code.
        for account in accounts.values().filter(|account| !account.info.is_empty_code_hash()) {
            let stored = || context.journaled_state.database.code_by_hash_ref(account.info.code_hash);
            meter.reserve_now(account.info.code.clone().map_or_else(stored, Ok)?.len())?;
        }
    }
    let outcome = ResultAndState::new(result, accounts);
    match inspector.get_result(None, &context.tx, &context.block, &outcome, &mut context.journaled_state.database) {
        Ok(GethTrace::Default(mut steps)) => {
            notes.correct(&mut steps.struct_logs);
            Ok((steps.into(), outcome))
        }
        Ok(trace) => Ok((trace, outcome)),
        Err(DebugInspectorError::Database(fault)) => Err(fault),
        Err(error) => Err(Failure::refused(error.to_string()).into()),
    }
}

impl fmt::Debug for Tracer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tracer").field("options", &self.options).field("budget", &self.budget).finish_non_exhaustive()
    }
}
