//! revm's checks of a transaction, less those that a call is spared.

use std::{marker::PhantomData, mem};

use erastate_account_state::Backend;
use revm::{
    Inspector,
    context::{
        ContextTr, JournalTr, TxEnv,
        result::{EVMError, ExecutionResult, HaltReason},
    },
    context_interface::journaled_state::account::JournaledAccountTr,
    handler::{Handler, pre_execution::calculate_caller_fee, validation::validate_env},
    inspector::InspectorHandler,
    interpreter::{InitialAndFloorGas, interpreter::EthInterpreter},
};

use crate::{Changes, Error, Result, Vm, VmContext, collision::CollidingEvm};

/// Whether EIP-7825 caps a call's gas for execution.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum GasCap {
    Kept,
    Lifted,
}

impl<'a, B: Backend, I: Inspector<VmContext<'a, B>>> Vm<'a, B, I> {
    /// Runs `transaction` as a call, and drops its changes.
    pub(super) fn call(&mut self, transaction: TxEnv, cap: GasCap) -> Result<ExecutionResult> {
        let context = &mut self.evm.0.ctx;
        context.tx = transaction;
        context.cfg.tx_gas_limit_cap = (cap == GasCap::Lifted).then_some(u64::MAX);
        let result = CallHandler(PhantomData).inspect_run(&mut self.evm);
        self.settle(result, Changes::Revert)
    }
}

/// revm has switches for this behind features, which would put their tests in the way of every block's transactions.
struct CallHandler<Evm>(PhantomData<Evm>);

impl<'a, B: Backend, I> Handler for CallHandler<CollidingEvm<'a, B, I>> {
    type Evm = CollidingEvm<'a, B, I>;
    type Error = EVMError<Error>;
    type HaltReason = HaltReason;

    /// The block's gas limit does not bind the call, which still reads it with `GASLIMIT`.
    fn validate_env(&self, evm: &mut Self::Evm) -> Result<(), Self::Error> {
        let context = &mut evm.0.ctx;
        let gas_limit = mem::replace(&mut context.block.gas_limit, u64::MAX);
        let result = validate_env(&mut *context);
        context.block.gas_limit = gas_limit;
        result
    }

    /// Charges the sender, whatever its nonce and its code (EIP-3607).
    fn validate_against_state_and_deduct_caller(
        &self,
        evm: &mut Self::Evm,
        _: &mut InitialAndFloorGas,
    ) -> Result<(), Self::Error> {
        let (block, transaction, config, journal, _, _) = evm.0.ctx.all_mut();
        let mut sender = journal.load_account_with_code_mut(transaction.caller)?.data;
        sender.set_balance(calculate_caller_fee(*sender.balance(), transaction, block, config)?);
        // A creation raises the nonce itself, once it has its address.
        if transaction.kind.is_call() {
            sender.bump_nonce();
        }
        Ok(())
    }
}

impl<'a, B: Backend, I: Inspector<VmContext<'a, B>>> InspectorHandler for CallHandler<CollidingEvm<'a, B, I>> {
    type IT = EthInterpreter;
}
