//! The virtual machine for one block, and the factory that makes it.

use std::{fmt, marker::PhantomData, sync::Arc};

use alloy_consensus::Header;
use alloy_evm::IntoTxEnv;
use alloy_primitives::{Address, Bytes, TxKind};
use erastate_account_state::{Backend, State};
use revm::{
    Context, Inspector, MainBuilder, MainContext,
    context::{
        BlockEnv, CfgEnv, ContextTr, JournalTr, TxEnv,
        result::{EVMError, ExecutionResult, HaltReason},
    },
    handler::{EthFrame, Handler, MainnetHandler, SYSTEM_ADDRESS, system_call::SYSTEM_CALL_GAS_LIMIT},
    inspector::{InspectorHandler, NoOpInspector},
    interpreter::{GasTracker, InitialAndFloorGas},
    state::EvmState,
};

use crate::{
    BlockHashes, BlockRules, Error, Fork, Result, StateDatabase, analysis::AnalysisCache, collision::CollidingEvm,
    eip1283, environment,
};

/// The gas that a system call has for execution.
const SYSTEM_CALL_GAS: u64 = 30_000_000;

const DEFAULT_CACHE_BYTES: usize = 16 << 20;

/// The context that an [`Inspector`] of a [`Vm`] sees.
pub type VmContext<'a, B> = Context<BlockEnv, TxEnv, CfgEnv, StateDatabase<'a, B>>;

type Mainnet<'a, B, I> = MainnetHandler<CollidingEvm<'a, B, I>, EVMError<Error>, EthFrame>;

/// Makes virtual machines. They and the factory's clones share one cache of analysed code.
#[derive(Clone, Debug)]
pub struct VmFactory {
    pub(crate) analysis: Arc<AnalysisCache>,
}

impl Default for VmFactory {
    fn default() -> Self {
        Self::new(DEFAULT_CACHE_BYTES)
    }
}

impl VmFactory {
    /// A factory that keeps up to `cache_bytes` of analysed code.
    pub fn new(cache_bytes: usize) -> Self {
        Self { analysis: Arc::new(AnalysisCache::new(cache_bytes)) }
    }

    /// `state` as the database of a revm that the caller builds.
    pub fn database<'a, B: Backend>(
        &'a self,
        state: &'a mut State<B>,
        hashes: &'a dyn BlockHashes,
        rules: BlockRules,
    ) -> StateDatabase<'a, B> {
        StateDatabase::new(state, hashes, rules, &self.analysis)
    }

    /// A machine that runs transactions on `state` as part of the block with this header.
    ///
    /// The header needs a `base_fee_per_gas` from London on, an `excess_blob_gas` from Cancun on, and a `slot_number`
    /// from Amsterdam on. What the transactions change is in the state's root only after [`State::commit`].
    pub fn create<'a, B: Backend>(
        &'a self,
        state: &'a mut State<B>,
        hashes: &'a dyn BlockHashes,
        rules: BlockRules,
        header: &Header,
    ) -> Result<Vm<'a, B>> {
        if !rules.is_known() {
            return Err(Error::UnknownRules);
        }
        let block = environment::block(&rules, header, environment::beneficiary(&rules, header)?)?;
        Ok(Vm::new(self.database(state, hashes, rules), block, NoOpInspector))
    }
}

/// What becomes of the changes that a transaction makes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Changes {
    /// They are applied to the state.
    Commit,
    /// They are dropped, as for `eth_call`.
    Revert,
}

/// Runs transactions on a state, one after another.
pub struct Vm<'a, B: Backend, I = NoOpInspector> {
    pub(crate) evm: CollidingEvm<'a, B, I>,
}

impl<'a, B: Backend, I> Vm<'a, B, I> {
    pub(crate) fn new(database: StateDatabase<'a, B>, block: BlockEnv, inspector: I) -> Self {
        let config = environment::config(&database.rules);
        let context = Context::mainnet().with_db(database).with_cfg(config).with_block(block);
        Self { evm: CollidingEvm(context.build_mainnet_with_inspector(inspector)) }
    }

    /// Runs a transaction: a [`TxEnv`], or a signed transaction with its sender.
    ///
    /// One that reverts or runs out of gas is a result. One that no block could hold is
    /// [`Error::InvalidTransaction`] and changes nothing. `TxEnv::default()` names chain 1 and asks for 2^24 gas, so
    /// set `chain_id` on another chain and `gas_limit` in a smaller block.
    pub fn transact(&mut self, transaction: impl IntoTxEnv<TxEnv>, changes: Changes) -> Result<ExecutionResult> {
        self.evm.0.ctx.tx = transaction.into_tx_env();
        let result = Mainnet::default().run(&mut self.evm);
        self.settle(result, changes)
    }

    /// Gives the machine an inspector for [`inspect`](Vm::inspect). Pass `&mut inspector` to keep it.
    pub fn with_inspector<J>(self, inspector: J) -> Vm<'a, B, J> {
        Vm { evm: CollidingEvm(self.evm.0.with_inspector(inspector)) }
    }

    /// The state, with every committed transaction applied.
    pub fn state(&self) -> &State<B> {
        self.evm.0.ctx.db().state()
    }

    pub(crate) fn state_mut(&mut self) -> &mut State<B> {
        self.evm.0.ctx.db_mut().state
    }

    pub(crate) fn database(&mut self) -> &mut StateDatabase<'a, B> {
        self.evm.0.ctx.db_mut()
    }

    /// Calls `contract` from the system address, with no fee, nonce or gas accounting.
    pub(crate) fn system_call(&mut self, contract: Address, data: Bytes) -> Result<ExecutionResult> {
        let has_state_gas = self.database().rules.is_active(Fork::Amsterdam);
        let gas_limit = if has_state_gas { SYSTEM_CALL_GAS_LIMIT } else { SYSTEM_CALL_GAS };
        self.evm.0.ctx.tx =
            TxEnv { caller: SYSTEM_ADDRESS, kind: TxKind::Call(contract), data, gas_limit, ..TxEnv::default() };
        let result = SystemCallHandler(PhantomData).run_system_call(&mut self.evm);
        self.settle(result, Changes::Commit)
    }

    pub(crate) fn settle(
        &mut self,
        result: Result<ExecutionResult, EVMError<Error>>,
        changes: Changes,
    ) -> Result<ExecutionResult> {
        let Uncommitted { result, accounts } = self.take_changes(result)?;
        if changes == Changes::Commit {
            self.database().apply(accounts)?;
        }
        Ok(result)
    }

    pub(crate) fn take_changes(&mut self, result: Result<ExecutionResult, EVMError<Error>>) -> Result<Uncommitted> {
        let context = &mut self.evm.0.ctx;
        let accounts = context.journal_mut().finalize();
        // A failed read may have made the transaction look invalid, so the read's error comes first.
        let pending = std::mem::replace(&mut context.error, Ok(()));
        let result = pending.map_err(EVMError::from).and(result).map_err(|error| match error {
            EVMError::Transaction(cause) => Error::InvalidTransaction(cause),
            EVMError::Database(error) => error,
            other => Error::Vm(other.to_string()),
        })?;
        Ok(Uncommitted { result, accounts })
    }
}

/// A transaction that has run, and whose changes are not in the state.
pub(crate) struct Uncommitted {
    pub(crate) result: ExecutionResult,
    pub(crate) accounts: EvmState,
}

impl<'a, B: Backend, I: Inspector<VmContext<'a, B>>> Vm<'a, B, I> {
    /// Like [`transact`](Self::transact), and shows the inspector each opcode, call and log.
    pub fn inspect(&mut self, transaction: impl IntoTxEnv<TxEnv>, changes: Changes) -> Result<ExecutionResult> {
        self.evm.0.ctx.tx = transaction.into_tx_env();
        let result = Mainnet::default().inspect_run(&mut self.evm);
        self.settle(result, changes)
    }

    /// Runs a transaction of a block. The inspector sees it only under EIP-1283.
    pub(crate) fn run(&mut self, transaction: impl IntoTxEnv<TxEnv>) -> Result<Uncommitted> {
        if eip1283::applies(&self.database().rules) {
            return self.inspect_uncommitted(transaction);
        }
        self.evm.0.ctx.tx = transaction.into_tx_env();
        let result = Mainnet::default().run(&mut self.evm);
        self.take_changes(result)
    }

    pub(crate) fn inspect_uncommitted(&mut self, transaction: impl IntoTxEnv<TxEnv>) -> Result<Uncommitted> {
        self.evm.0.ctx.tx = transaction.into_tx_env();
        let result = Mainnet::default().inspect_run(&mut self.evm);
        self.take_changes(result)
    }
}

/// Keeps what a system call has above [`SYSTEM_CALL_GAS`] for new state (EIP-8037). revm would let it spend all on
/// execution.
struct SystemCallHandler<Evm>(PhantomData<Evm>);

impl<'a, B: Backend, I> Handler for SystemCallHandler<CollidingEvm<'a, B, I>> {
    type Evm = CollidingEvm<'a, B, I>;
    type Error = EVMError<Error>;
    type HaltReason = HaltReason;

    fn tx_gas(&self, evm: &mut Self::Evm, _: &InitialAndFloorGas) -> GasTracker {
        let limit = evm.0.ctx.tx.gas_limit;
        GasTracker::new(limit, SYSTEM_CALL_GAS, limit - SYSTEM_CALL_GAS)
    }
}

impl<B: Backend, I> fmt::Debug for Vm<'_, B, I> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Vm").field("block", &self.evm.0.ctx.block).finish_non_exhaustive()
    }
}
