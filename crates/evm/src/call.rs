//! Runs transactions that nobody signed and no block holds: `eth_call`, `eth_estimateGas` and `eth_createAccessList`.
//! [`BlockCalls`] makes whole blocks of them, and a [`Tracer`] follows them or a block's own transactions.
//!
//! A call runs on the state after a block, under that block's rules and in its environment. It is held to less than a
//! transaction is:
//!
//! - Its nonce is not checked, and its sender may have code.
//! - Its gas is limited by its [`Budget`], not by the block or by EIP-7825. An estimate keeps to those too.
//! - If it offers no fee it pays none, and sees a base fee of zero. The same goes for blobs.
//!
//! ```
//! use std::time::Duration;
//!
//! use erastate_evm::call::{AccountOverride, Budget, Call, Setting, Simulation, TransactionRequest};
//! use erastate_evm::{Address, B256, ChainRules, Fork, Header, MemoryBackend, State, U256, alloy_primitives::bytes};
//!
//! let chain = ChainRules::new(1).with_forks_through(Fork::Berlin);
//! let header = Header { number: 7, gas_limit: 30_000_000, ..Header::default() };
//! let block_hashes = |_number| Ok(B256::ZERO);
//! let setting = Setting::new(&chain, &header, U256::ZERO, &block_hashes);
//! let contract = Address::repeat_byte(0xc);
//! let returns_block_number = AccountOverride::default().with_code(bytes!("43 600052 60206000f3"));
//! let call = Call::new(TransactionRequest::default().to(contract)).with_accounts([(contract, returns_block_number)]);
//! let budget = Budget::new(1_000_000, Duration::from_secs(60));
//!
//! let output = Simulation::new(State::new(MemoryBackend::new()), setting, &call, budget)?.output()?;
//! assert_eq!(U256::from_be_slice(&output), U256::from(7));
//! # Ok::<(), erastate_evm::Error>(())
//! ```

mod access_list;
mod blocks;
mod budget;
mod estimate;
mod failure;
mod handler;
mod overrides;
mod precompiles;
mod request;
mod trace;

use std::{
    fmt,
    sync::{Arc, atomic::AtomicBool},
};

use alloy_consensus::Header;
pub use alloy_eips::eip2930::{AccessList, AccessListItem};
use alloy_primitives::{Address, B256, Bytes, U256, map::AddressMap};
pub use alloy_rpc_types_eth::{
    BlockOverrides, TransactionInput, TransactionRequest,
    state::{AccountOverride, StateOverride},
};
use erastate_account_state::{Backend, State};
use revm::{
    Inspector,
    context::{BlockEnv, TxEnv, result::ExecutionResult},
    inspector::NoOpInspector,
};

pub use alloy_rpc_types_trace::geth::{GethDebugTracingOptions as TraceOptions, GethTrace};

pub use self::{
    access_list::Accesses,
    blocks::{BlockCalls, CallBlock, SimulatedBlock, SimulatedCall},
    budget::Budget,
    failure::{Failure, Rejection},
    trace::{Tracer, TransactionTrace},
};
use self::{
    budget::Watch,
    handler::{Fees, GasCap},
    overrides::Environment,
    precompiles::{Clash, Redirects},
};
use crate::{
    BlockHashes, BlockRules, ChainRules, Error, Result, Vm, VmContext, VmFactory, database::Underlying, vm::Uncommitted,
};

/// An unsigned transaction, and what to pretend about the state and the block while it runs.
#[derive(Clone, Debug, Default)]
pub struct Call {
    transaction: TransactionRequest,
    accounts: StateOverride,
    block: BlockOverrides,
    stop: Option<Arc<AtomicBool>>,
}

impl Call {
    /// A call with no overrides. The transaction's type follows from the fields that it has.
    pub fn new(transaction: TransactionRequest) -> Self {
        Self { transaction, ..Self::default() }
    }

    /// Overrides balances, nonces, code and storage. A precompile with any override is an ordinary account, and runs
    /// only where `move_precompile_to` puts it.
    #[must_use]
    pub fn with_accounts(mut self, accounts: impl IntoIterator<Item = (Address, AccountOverride)>) -> Self {
        self.accounts.extend(accounts);
        self
    }

    /// Overrides the block's environment. Another number or time brings the rules that hold there.
    #[must_use]
    pub fn with_block(self, block: BlockOverrides) -> Self {
        Self { block, ..self }
    }

    /// Ends the call early, as its deadline would, once another thread sets `stop`.
    #[must_use]
    pub fn with_stop(self, stop: Arc<AtomicBool>) -> Self {
        Self { stop: Some(stop), ..self }
    }
}

/// The block at which a call runs.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Setting<'a> {
    /// The chain's rules.
    pub chain: &'a ChainRules,
    /// The block's header.
    pub header: &'a Header,
    /// The total difficulty of its parent.
    pub parent_total_difficulty: U256,
    /// The hashes of its ancestors. A call that lowers the block's number can ask for any of them.
    pub hashes: &'a dyn BlockHashes,
}

impl<'a> Setting<'a> {
    /// The block with `header`. The total difficulty matters only on a chain that has a terminal one.
    pub fn new(
        chain: &'a ChainRules,
        header: &'a Header,
        parent_total_difficulty: U256,
        hashes: &'a dyn BlockHashes,
    ) -> Self {
        Self { chain, header, parent_total_difficulty, hashes }
    }
}

/// A call that is ready to run. Whatever goes wrong with the call itself is an [`Error::Call`].
pub struct Simulation<'a, B: Backend> {
    /// Holds the overrides as changes, which are never committed and so reach no cache of the backend's.
    state: State<B>,
    overridden_storage: AddressMap<Underlying>,
    precompiles: Redirects,
    setting: Setting<'a>,
    rules: BlockRules,
    block: BlockEnv,
    transaction: TxEnv,
    /// The gas that the call names, before any cap.
    requested_gas: Option<u64>,
    cap: GasCap,
    watch: Watch,
    /// The call's own, so that made-up code displaces nothing that blocks need.
    factory: VmFactory,
}

impl<'a, B: Backend> Simulation<'a, B> {
    /// Checks the call's fields, and applies its overrides to `state`, which is the state after the block.
    pub fn new(mut state: State<B>, setting: Setting<'a>, call: &Call, budget: Budget) -> Result<Self> {
        let watch = budget.watch(call.stop.clone());
        let environment = overrides::environment(&setting, &call.block)?;
        let transaction = request::transaction(&call.transaction, &environment, &watch)?;
        let Environment { rules, mut block, .. } = environment;
        request::waive_unoffered_fees(&call.transaction, &transaction, &mut block);
        let precompiles = Redirects::new(&rules, &call.accounts, Clash::Refused)?;
        let mut overridden_storage = AddressMap::default();
        for (&address, account) in &call.accounts {
            watch.check()?;
            if let Some(underlying) = overrides::underlying_storage(&state, address, account)? {
                overridden_storage.insert(address, underlying);
            }
            overrides::apply(&mut state, address, account)?;
        }
        let (requested_gas, factory) = (call.transaction.gas, VmFactory::default());
        Ok(Self {
            state,
            overridden_storage,
            precompiles,
            setting,
            rules,
            block,
            transaction,
            requested_gas,
            cap: GasCap::Lifted,
            watch,
            factory,
        })
    }

    /// What the call returns; for a creation, the contract's code.
    #[doc(alias = "eth_call")]
    pub fn output(mut self) -> Result<Bytes> {
        let result = self.run(NoOpInspector)?;
        match Failure::of(&result) {
            Some(failure) => Err(failure.into()),
            None => Ok(result.into_output().unwrap_or_default()),
        }
    }

    /// Runs the transaction once, and drops its changes.
    fn run<I: for<'vm> Inspector<VmContext<'vm, B>>>(&mut self, inspector: I) -> Result<ExecutionResult> {
        self.run_then(inspector, |_, _, outcome| Ok(outcome.result))
    }

    /// As [`run`](Self::run), and gives `read` the inspector, the machine's context and the changes.
    fn run_then<I: for<'vm> Inspector<VmContext<'vm, B>>, T>(
        &mut self,
        inspector: I,
        read: impl FnOnce(&mut I, &mut VmContext<'_, B>, Uncommitted) -> Result<T>,
    ) -> Result<T> {
        self.watch.check()?;
        let Setting { header, hashes, .. } = self.setting;
        // A call that raises the block's number can ask for blocks that are no ancestors.
        let hashes = |number| if number < header.number { hashes.block_hash(number) } else { Ok(B256::ZERO) };
        let mut database = self.factory.database(&mut self.state, &hashes, self.rules);
        database.overridden_storage = Some(&self.overridden_storage);
        let mut vm = Vm::new(database, self.block.clone(), (self.watch.clone(), (&self.precompiles, inspector)));
        let outcome = vm.call(self.transaction.clone(), self.cap, Fees::Required).map_err(|error| match error {
            Error::InvalidTransaction(cause) => Failure::from(cause).into(),
            other => other,
        })?;
        let machine = &mut vm.evm.0;
        read(&mut machine.inspector.1.1, &mut machine.ctx, outcome)
    }
}

impl fmt::Debug for Setting<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Setting").field("number", &self.header.number).finish_non_exhaustive()
    }
}

impl<B: Backend> fmt::Debug for Simulation<'_, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("Simulation").field("block", &self.block))
            .field("transaction", &self.transaction)
            .finish_non_exhaustive()
    }
}
