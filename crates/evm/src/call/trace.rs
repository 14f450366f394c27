//! geth's tracers, through `revm-inspectors`, within a budget of time and memory.

use std::{
    fmt,
    sync::{Arc, atomic::AtomicBool},
};

use alloy_consensus::transaction::Recovered;
use alloy_primitives::{Address, B256, Log, U256, map::HashSet};
use alloy_rpc_types_trace::geth::{GethDefaultTracingOptions, StructLog};
use erastate_account_state::{Backend, State};
use revm::{
    Inspector,
    bytecode::opcode::{SLOAD, SSTORE},
    context::result::ResultAndState,
    context_interface::context::ContextError,
    interpreter::{
        CallInputs, CallOutcome, CreateInputs, CreateOutcome, Interpreter,
        interpreter_types::{InputsTr, Jumps},
    },
};
use revm_inspectors::tracing::{DebugInspector, DebugInspectorError};

use super::{Budget, Failure, GethTrace, Setting, Simulation, TraceOptions};
use crate::{BlockInput, Changes, Result, Transaction, VmContext, VmFactory, block::Execution, vm::Uncommitted};

/// About what a step, a call or a log takes without its contents, once recorded and once in the trace.
const ENTRY_BYTES: usize = 500;
/// What a slot takes in a step's copy of the storage.
const SLOT_BYTES: usize = 100;
/// Memory is asked for in pieces of at least this size.
const PIECE_BYTES: usize = 32 << 10;

/// One of geth's tracers: the struct logger, or `callTracer`, `prestateTracer`, `4byteTracer`, `noopTracer` or
/// `muxTracer`.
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
        match tracer.inspector()? {
            (_, DebugInspector::FlatCallTracer(_) | DebugInspector::Erc7562Tracer(..)) => {
                Err(Failure::refused("unsupported tracer"))
            }
            _ => Ok(tracer),
        }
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

    fn inspector(&self) -> Result<(Meter<'a>, DebugInspector), Failure> {
        let inspector = DebugInspector::new(self.options.clone()).map_err(|error| match error {
            DebugInspectorError::JsTracerNotEnabled => Failure::refused("unknown tracer; JavaScript is not supported"),
            error => Failure::refused(error.to_string()),
        })?;
        let steps = match inspector {
            DebugInspector::Default(_, options) => Some(options),
            _ => None,
        };
        let steps_left = steps.map_or(0, |options| options.limit.unwrap_or(u64::MAX));
        let meter = Meter {
            reserve: self.reserve,
            options: steps.unwrap_or_default(),
            steps_left,
            slots: HashSet::default(),
            unreserved: 0,
        };
        Ok((meter, inspector))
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
    (meter, inspector): &mut (Meter, DebugInspector),
    context: &mut VmContext<'_, B>,
    Uncommitted { result, accounts }: Uncommitted,
) -> Result<(GethTrace, ResultAndState)> {
    // The prestate has each account's code.
    let code = accounts.values().filter_map(|account| account.info.code.as_ref()).map(|code| code.len());
    let is_prestate = matches!(inspector, DebugInspector::PreStateTracer(..) | DebugInspector::Mux(..));
    meter.reserve_now(if is_prestate { code.sum() } else { 0 })?;
    let outcome = ResultAndState::new(result, accounts);
    match inspector.get_result(None, &context.tx, &context.block, &outcome, &mut context.journaled_state.database) {
        Ok(GethTrace::Default(mut steps)) => {
            steps.struct_logs.iter_mut().for_each(as_in_geth);
            Ok((steps.into(), outcome))
        }
        Ok(trace) => Ok((trace, outcome)),
        Err(DebugInspectorError::Database(fault)) => Err(fault),
        Err(error) => Err(Failure::refused(error.to_string()).into()),
    }
}

/// geth leaves out what is empty, and a step has an error only if it could not begin.
fn as_in_geth(step: &mut StructLog) {
    const ERRORS: [(&str, &str); 4] = [
        ("OutOfGas", "out of gas"),
        ("OOG", "out of gas"),
        ("StackUnderflow", "stack underflow"),
        ("StackOverflow", "stack limit reached"),
    ];
    step.memory.take_if(|words| words.is_empty());
    step.return_data.take_if(|data| data.is_empty());
    step.refund_counter.take_if(|refund| *refund == 0);
    let error = step.error.take().and_then(|status| ERRORS.iter().find(|(name, _)| status.contains(name)));
    step.error = error.map(|&(_, text)| text.into());
}

/// Counts what the tracer is about to record, and ends the run as a failed read would if there is no room for it.
struct Meter<'a> {
    reserve: Option<&'a dyn Fn(usize) -> bool>,
    options: GethDefaultTracingOptions,
    /// How many more steps are recorded.
    steps_left: u64,
    /// Each step that reads or writes a slot has a copy of at most all of these.
    slots: HashSet<(Address, U256)>,
    unreserved: usize,
}

impl Meter<'_> {
    fn reserve_now(&mut self, bytes: usize) -> Result<(), Failure> {
        let bytes = std::mem::take(&mut self.unreserved) + bytes;
        self.reserve.is_none_or(|reserve| reserve(bytes)).then_some(()).ok_or(Failure::TraceTooLarge)
    }

    fn count(&mut self, contents: usize) {
        self.unreserved += ENTRY_BYTES + contents;
    }
}

impl<'a, B: Backend> Inspector<VmContext<'a, B>> for Meter<'_> {
    fn step(&mut self, interpreter: &mut Interpreter, context: &mut VmContext<'a, B>) {
        if let Some(left) = self.steps_left.checked_sub(1) {
            self.steps_left = left;
            let options = self.options;
            let is_slot = options.is_storage_enabled() && matches!(interpreter.bytecode.opcode(), SLOAD | SSTORE);
            let slot = interpreter.stack.peek(0).ok().filter(|_| is_slot);
            self.slots.extend(slot.map(|slot| (interpreter.input.target_address(), slot)));
            self.count(
                usize::from(options.is_stack_enabled()) * 2 * U256::BYTES * interpreter.stack.len()
                    + usize::from(options.is_memory_enabled()) * 4 * interpreter.memory.len()
                    + usize::from(is_slot) * SLOT_BYTES * self.slots.len(),
            );
        }
        if self.unreserved >= PIECE_BYTES
            && let Err(failure) = self.reserve_now(0)
        {
            context.error = Err(ContextError::Db(failure.into()));
            interpreter.halt_fatal();
        }
    }

    fn log(&mut self, _: &mut VmContext<'a, B>, log: Log) {
        self.count(log.data.data.len());
    }

    fn call_end(&mut self, _: &mut VmContext<'a, B>, _: &CallInputs, outcome: &mut CallOutcome) {
        self.unreserved += outcome.result.output.len();
    }

    fn call(&mut self, _: &mut VmContext<'a, B>, inputs: &mut CallInputs) -> Option<CallOutcome> {
        self.count(inputs.input.len());
        None
    }

    fn create(&mut self, _: &mut VmContext<'a, B>, inputs: &mut CreateInputs) -> Option<CreateOutcome> {
        self.count(2 * inputs.init_code().len());
        None
    }
}

impl fmt::Debug for Tracer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tracer").field("options", &self.options).field("budget", &self.budget).finish_non_exhaustive()
    }
}
