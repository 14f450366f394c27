//! Where geth's struct logger differs from that of `revm-inspectors`.
//!
//! geth's refund is the whole transaction's and not one frame's, and its storage has every slot that was read or written,
//! also one that was warm and stays as it was.

use std::collections::BTreeMap;

use alloy_primitives::{Address, B256, U256, map::AddressMap};
use alloy_rpc_types_trace::geth::{GethDefaultTracingOptions, StructLog};
use revm::{
    Inspector,
    bytecode::opcode::{SLOAD, SSTORE},
    interpreter::{
        CallInputs, CallOutcome, CreateInputs, CreateOutcome, Interpreter,
        interpreter_types::{InputsTr, Jumps},
    },
};

/// revm's names for what keeps a step from beginning, and geth's. A step that fails later has no error.
const ERRORS: [(&str, &str); 4] = [
    ("OutOfGas", "out of gas"),
    ("OOG", "out of gas"),
    ("StackUnderflow", "stack underflow"),
    ("StackOverflow", "stack limit reached"),
];

/// Takes a note of each step that the struct logger records.
#[derive(Default)]
pub(super) struct StepNotes {
    notes: Vec<Note>,
    steps_left: u64,
    has_storage: bool,
    /// That of the step under way.
    open: Option<Note>,
    /// The transaction's refund when each open frame began.
    refunds_before: Vec<i64>,
}

struct Note {
    refund: i64,
    access: Option<Access>,
}

struct Access {
    contract: Address,
    slot: U256,
    /// `None` until a read has ended.
    value: Option<U256>,
}

impl StepNotes {
    pub(super) fn new(options: GethDefaultTracingOptions) -> Self {
        Self {
            steps_left: options.limit.unwrap_or(u64::MAX),
            has_storage: options.is_storage_enabled(),
            ..Self::default()
        }
    }

    pub(super) fn correct(&self, steps: &mut [StructLog]) {
        let mut storage = AddressMap::<BTreeMap<B256, B256>>::default();
        for (step, Note { refund, access }) in steps.iter_mut().zip(&self.notes) {
            step.memory.take_if(|words| words.is_empty());
            step.return_data.take_if(|data| data.is_empty());
            step.refund_counter = u64::try_from(*refund).ok().filter(|&refund| refund > 0);
            let error = step.error.take().and_then(|status| ERRORS.iter().find(|(name, _)| status.contains(name)));
            step.error = error.map(|&(_, text)| text.into());
            if let (Some(Access { contract, slot, value: Some(value) }), None) = (access, error) {
                let slots = storage.entry(*contract).or_default();
                slots.insert((*slot).into(), (*value).into());
                step.storage = Some(slots.clone());
            }
        }
    }

    fn enter(&mut self) {
        self.refunds_before.push(self.notes.last().map_or(0, |note| note.refund));
    }
}

impl<Context> Inspector<Context> for StepNotes {
    fn step(&mut self, interpreter: &mut Interpreter, _: &mut Context) {
        let Some(left) = self.steps_left.checked_sub(1) else { return };
        let (opcode, stack) = (interpreter.bytecode.opcode(), &interpreter.stack);
        let access =
            stack.peek(0).ok().filter(|_| self.has_storage && matches!(opcode, SLOAD | SSTORE)).map(|slot| Access {
                contract: interpreter.input.target_address(),
                slot,
                value: stack.peek(1).ok().filter(|_| opcode == SSTORE),
            });
        (self.steps_left, self.open) = (left, Some(Note { refund: 0, access }));
    }

    fn step_end(&mut self, interpreter: &mut Interpreter, _: &mut Context) {
        let Some(mut note) = self.open.take() else { return };
        note.refund = self.refunds_before.last().unwrap_or(&0) + interpreter.gas.refunded();
        if let Some(Access { value: value @ None, .. }) = &mut note.access {
            *value = interpreter.stack.peek(0).ok();
        }
        self.notes.push(note);
    }

    fn call(&mut self, _: &mut Context, _: &mut CallInputs) -> Option<CallOutcome> {
        self.enter();
        None
    }

    fn call_end(&mut self, _: &mut Context, _: &CallInputs, _: &mut CallOutcome) {
        self.refunds_before.pop();
    }

    fn create(&mut self, _: &mut Context, _: &mut CreateInputs) -> Option<CreateOutcome> {
        self.enter();
        None
    }

    fn create_end(&mut self, _: &mut Context, _: &CreateInputs, _: &mut CreateOutcome) {
        self.refunds_before.pop();
    }
}
