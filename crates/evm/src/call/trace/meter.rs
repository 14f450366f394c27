//! Keeping a trace within the memory that it is allowed.

use alloy_primitives::{Address, Log, U256, map::HashSet};
use alloy_rpc_types_trace::geth::GethDefaultTracingOptions;
use erastate_account_state::Backend;
use revm::{
    Inspector,
    bytecode::opcode::{SLOAD, SSTORE},
    context_interface::context::ContextError,
    interpreter::{
        CallInputs, CallOutcome, CreateInputs, CreateOutcome, Interpreter,
        interpreter_types::{InputsTr, Jumps},
    },
};

use crate::{VmContext, call::Failure};

/// About what a step, a call or a log takes without its contents, once recorded and once in the trace.
const ENTRY_BYTES: usize = 500;
/// What a slot takes in a step's copy of the storage.
const SLOT_BYTES: usize = 100;
/// Memory is asked for in pieces of at least this size.
const PIECE_BYTES: usize = 32 << 10;

/// Counts what the tracer is about to record, and ends the run as a failed read would if there is no room for it.
pub(super) struct Meter<'a> {
    reserve: Option<&'a dyn Fn(usize) -> bool>,
    options: GethDefaultTracingOptions,
    /// How many more steps are recorded.
    steps_left: u64,
    /// Each step that reads or writes a slot has a copy of at most all of these.
    slots: HashSet<(Address, U256)>,
    unreserved: usize,
}

impl<'a> Meter<'a> {
    /// `steps` are the options of the struct logger, if that is the tracer.
    pub(super) fn new(reserve: Option<&'a dyn Fn(usize) -> bool>, steps: Option<GethDefaultTracingOptions>) -> Self {
        let steps_left = steps.map_or(0, |options| options.limit.unwrap_or(u64::MAX));
        Self { reserve, options: steps.unwrap_or_default(), steps_left, slots: HashSet::default(), unreserved: 0 }
    }

    pub(super) fn reserve_now(&mut self, bytes: usize) -> Result<(), Failure> {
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
