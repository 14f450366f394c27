//! Notices where EIP-1283 would matter. It is part of Constantinople until Petersburg, and revm lacks it.

use std::cell::Cell;

use erastate_account_state::Backend;
use revm::{
    Inspector,
    bytecode::opcode::SSTORE,
    context::{ContextTr, JournalTr},
    interpreter::{
        Interpreter,
        interpreter_types::{InputsTr, Jumps},
    },
};

use crate::{BlockRules, Fork, VmContext};

/// Whether a block with these rules prices `SSTORE` by EIP-1283.
pub(crate) fn applies(rules: &BlockRules) -> bool {
    rules.is_active(Fork::Constantinople) && !rules.is_active(Fork::Petersburg) && !rules.is_active(Fork::Istanbul)
}

/// Sets its flag at an `SSTORE` that EIP-1283 prices otherwise than Petersburg does. That is one that leaves its slot
/// as it is, or one whose slot the transaction has already changed.
pub(crate) struct Watch<'a>(pub(crate) &'a Cell<bool>);

impl<'a, B: Backend> Inspector<VmContext<'a, B>> for Watch<'_> {
    /// Looks before the instruction runs, because it may run out of gas at Petersburg's price alone.
    fn step(&mut self, interpreter: &mut Interpreter, context: &mut VmContext<'a, B>) {
        if interpreter.bytecode.opcode() != SSTORE {
            return;
        }
        let (Ok(key), Ok(new)) = (interpreter.stack.peek(0), interpreter.stack.peek(1)) else { return };
        let address = interpreter.input.target_address();
        let loaded = context.journal().evm_state().get(&address).and_then(|account| account.storage.get(&key));
        let costs_the_same = match loaded {
            Some(slot) => slot.present_value == slot.original_value && slot.present_value != new,
            // If this read fails, nothing shows that the prices agree.
            None => context.db().state().storage(address, key).is_ok_and(|present| present != new),
        };
        if !costs_the_same {
            self.0.set(true);
        }
    }
}
