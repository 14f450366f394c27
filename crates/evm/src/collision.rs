//! EIP-7610, which revm lacks: a contract cannot be created at an address that has storage.
//!
//! As in geth, slots that a call only pretends to be there are no collision, and the new contract has them.

use alloy_primitives::Address;
use erastate_account_state::Backend;
use revm::{
    Inspector, MainnetEvm,
    context::{ContextTr, FrameStack, JournalTr},
    handler::{
        EthFrame, EthPrecompiles, EvmTr, FrameInitOrResult, FrameResult, ItemOrResult,
        evm::{ContextDbError, FrameInitResult},
        instructions::EthInstructions,
    },
    inspector::InspectorEvmTr,
    interpreter::{
        CreateOutcome, FrameInput, InstructionResult, InterpreterResult, interpreter::EthInterpreter,
        interpreter_action::FrameInit,
    },
};

use crate::{VmContext, database::Underlying};

/// revm's mainnet EVM with one more reason for a creation to collide.
pub(crate) struct CollidingEvm<'a, B: Backend, I>(pub(crate) MainnetEvm<VmContext<'a, B>, I>);

/// Gives the storage at `address` to the contract that is being created there, or returns `false` for a collision.
fn claim_storage<B: Backend>(context: &mut VmContext<'_, B>, address: Address) -> crate::Result<bool> {
    let Some(&underlying) = context.db().overridden_storage.and_then(|accounts| accounts.get(&address)) else {
        return Ok(!context.db().state().has_storage(address)?);
    };
    // revm takes every slot of an account with this mark for zero. `SELFDESTRUCT` goes by another mark, which stays.
    if let Some(account) = context.journal_mut().evm_state_mut().get_mut(&address) {
        account.unmark_created();
    }
    Ok(underlying == Underlying::Nothing)
}

impl<'a, B: Backend, I> EvmTr for CollidingEvm<'a, B, I> {
    type Context = VmContext<'a, B>;
    type Instructions = EthInstructions<EthInterpreter, Self::Context>;
    type Precompiles = EthPrecompiles;
    type Frame = EthFrame;

    fn frame_init(&mut self, input: FrameInit) -> Result<FrameInitResult<'_, EthFrame>, ContextDbError<Self::Context>> {
        // revm goes first: its own refusals take precedence, and it bumps the creator's nonce and warms the address.
        if let ItemOrResult::Result(result) = self.0.frame_init(input)? {
            return Ok(ItemOrResult::Result(result));
        }
        let (context, _, _, frames) = self.0.all_mut();
        if let Some(address) = frames.get().data.created_address()
            && !claim_storage(context, address)?
        {
            let frame = frames.get();
            context.journal_mut().checkpoint_revert(frame.checkpoint);
            let gas = frame.interpreter.gas;
            // The creator gets back what it paid for a new account (EIP-8037).
            let charged_create_state_gas =
                matches!(&frame.input, FrameInput::Create(inputs) if inputs.charged_create_state_gas());
            frames.pop();
            let result = InterpreterResult::new(InstructionResult::CreateCollision, Default::default(), gas);
            return Ok(ItemOrResult::Result(FrameResult::Create(CreateOutcome {
                result,
                address: None,
                charged_create_state_gas,
            })));
        }
        Ok(ItemOrResult::Item(frames.get()))
    }

    fn frame_run(&mut self) -> Result<FrameInitOrResult<EthFrame>, ContextDbError<Self::Context>> {
        self.0.frame_run()
    }

    fn frame_return_result(
        &mut self,
        result: FrameResult,
    ) -> Result<Option<FrameResult>, ContextDbError<Self::Context>> {
        self.0.frame_return_result(result)
    }

    fn all(&self) -> (&Self::Context, &Self::Instructions, &EthPrecompiles, &FrameStack<EthFrame>) {
        self.0.all()
    }

    fn all_mut(
        &mut self,
    ) -> (&mut Self::Context, &mut Self::Instructions, &mut EthPrecompiles, &mut FrameStack<EthFrame>) {
        self.0.all_mut()
    }
}

impl<'a, B: Backend, I: Inspector<VmContext<'a, B>>> InspectorEvmTr for CollidingEvm<'a, B, I> {
    type Inspector = I;

    fn all_inspector(&self) -> (&Self::Context, &Self::Instructions, &EthPrecompiles, &FrameStack<EthFrame>, &I) {
        self.0.all_inspector()
    }

    fn all_mut_inspector(
        &mut self,
    ) -> (&mut Self::Context, &mut Self::Instructions, &mut EthPrecompiles, &mut FrameStack<EthFrame>, &mut I) {
        self.0.all_mut_inspector()
    }
}
