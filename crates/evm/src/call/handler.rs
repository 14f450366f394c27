//! revm's checks of a transaction, less those that a call is spared.

use std::{marker::PhantomData, mem};

use erastate_account_state::Backend;
use revm::{
    Inspector,
    context::{
        BlockEnv, ContextTr, JournalTr, TxEnv,
        result::{EVMError, HaltReason},
    },
    context_interface::journaled_state::account::JournaledAccountTr,
    handler::{
        FrameResult, Handler, post_execution::reward_beneficiary, pre_execution::calculate_caller_fee,
        validation::validate_env,
    },
    inspector::InspectorHandler,
    interpreter::{InitialAndFloorGas, interpreter::EthInterpreter},
};

use crate::{Error, Result, Vm, VmContext, collision::CollidingEvm, vm::Uncommitted};

/// Whether EIP-7825 caps a call's gas for execution.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum GasCap {
    Kept,
    Lifted,
}

impl<'a, B: Backend, I: Inspector<VmContext<'a, B>>> Vm<'a, B, I> {
    /// Runs `transaction` as a call. The state does not change.
    pub(super) fn call(&mut self, transaction: TxEnv, cap: GasCap, fees: Fees) -> Result<Uncommitted> {
        let context = &mut self.evm.0.ctx;
        context.tx = transaction;
        context.cfg.tx_gas_limit_cap = (cap == GasCap::Lifted).then_some(u64::MAX);
        let result = CallHandler { fees, evm: PhantomData }.inspect_run(&mut self.evm);
        self.take_changes(result)
    }
}

/// Whether a call must offer the fees that its block asks for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Fees {
    Required,
    /// It may offer nothing for gas, or nothing for blobs. It still sees the block's fees.
    Optional,
}

/// revm has switches for this behind features, which would put their tests in the way of every block's transactions.
struct CallHandler<Evm> {
    fees: Fees,
    evm: PhantomData<Evm>,
}

impl<Evm> CallHandler<Evm> {
    fn is_free(&self, transaction: &TxEnv) -> bool {
        self.fees == Fees::Optional && transaction.gas_price == 0 && transaction.gas_priority_fee.unwrap_or(0) == 0
    }
}

impl<'a, B: Backend, I> Handler for CallHandler<CollidingEvm<'a, B, I>> {
    type Evm = CollidingEvm<'a, B, I>;
    type Error = EVMError<Error>;
    type HaltReason = HaltReason;

    /// The block's gas limit does not bind the call, which still reads it with `GASLIMIT`. Any nonce will do.
    fn validate_env(&self, evm: &mut Self::Evm) -> Result<(), Self::Error> {
        let context = &mut evm.0.ctx;
        let mut lenient = BlockEnv { gas_limit: u64::MAX, ..context.block.clone() };
        if self.is_free(&context.tx) {
            lenient.basefee = 0;
        }
        if self.fees == Fees::Optional && context.tx.max_fee_per_blob_gas == 0 {
            lenient.blob_excess_gas_and_price.iter_mut().for_each(|fee| fee.blob_gasprice = 0);
        }
        let real = (mem::replace(&mut context.block, lenient), mem::take(&mut context.tx.nonce));
        let result = validate_env(&mut *context);
        (context.block, context.tx.nonce) = real;
        result
    }

    /// A free call does not even touch the beneficiary.
    fn reward_beneficiary(&self, evm: &mut Self::Evm, result: &mut FrameResult) -> Result<(), Self::Error> {
        if self.is_free(&evm.0.ctx.tx) { Ok(()) } else { Ok(reward_beneficiary(&mut evm.0.ctx, result.gas())?) }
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
            sender.set_nonce(sender.nonce().wrapping_add(1));
        }
        Ok(())
    }
}

impl<'a, B: Backend, I: Inspector<VmContext<'a, B>>> InspectorHandler for CallHandler<CollidingEvm<'a, B, I>> {
    type IT = EthInterpreter;
}
