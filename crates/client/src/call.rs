//! Runs calls at any block whose state is kept: `eth_call`, `eth_estimateGas` and `eth_createAccessList`.
//!
//! A call changes nothing that anyone else can see. [`erastate_evm::call`] says how it differs from a transaction.
//!
//! ```
//! use std::time::Duration;
//!
//! use alloy_primitives::{Address, U256};
//! use erastate_client::call::{AccountOverride, Budget, Call, TransactionRequest};
//! use erastate_client::{BlockId, COLUMNS, Client, Options, Settings, genesis::ChainSpec};
//!
//! let spec = ChainSpec::from_json(br#"{ "config": { "chainId": 7 }, "difficulty": 131072, "gasLimit": 50000 }"#)?;
//! let client = Client::init(erastate_kv::in_memory(COLUMNS), &spec, Settings::default(), Options::default())?;
//! let budget = Budget::new(50_000_000, Duration::from_secs(60));
//!
//! let (alice, bob) = (Address::repeat_byte(0xa), Address::repeat_byte(0xb));
//! let transfer = Call::new(TransactionRequest::default().from(alice).to(bob).value(U256::ONE));
//! assert!(client.estimate_gas(BlockId::Latest, &transfer, budget).is_err());
//!
//! let funded = transfer.with_accounts([(alice, AccountOverride::default().with_balance(U256::ONE))]);
//! assert_eq!(client.estimate_gas(BlockId::Latest, &funded, budget)?, 21_000);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

use alloy_primitives::Bytes;
pub use erastate_evm::call::{
    AccessList, AccessListItem, Accesses, AccountOverride, BlockOverrides, Budget, Call, Failure, StateOverride,
    TransactionInput, TransactionRequest,
};
use erastate_evm::call::{Setting, Simulation};
use erastate_state_db::StateDB;

use crate::{BlockId, Client, Error, execution::AncestorHashes};

/// Why a call has no result.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CallError {
    /// The call itself failed, or ran out of time.
    #[error(transparent)]
    Failed(#[from] Failure),
    /// The block is unknown, its state is pruned, or the store failed.
    #[error(transparent)]
    Chain(#[from] Error),
}

impl Client {
    /// What `call` returns when it runs after a block.
    #[doc(alias = "eth_call")]
    pub fn call(&self, id: BlockId, call: &Call, budget: Budget) -> Result<Bytes, CallError> {
        self.simulate(id, call, budget, |simulation| simulation.output())
    }

    /// A gas limit with which `call` succeeds after a block. See [`Simulation::estimate_gas`].
    #[doc(alias = "eth_estimateGas")]
    pub fn estimate_gas(&self, id: BlockId, call: &Call, budget: Budget) -> Result<u64, CallError> {
        self.simulate(id, call, budget, |simulation| simulation.estimate_gas())
    }

    /// What `call` accesses after a block. See [`Simulation::access_list`].
    #[doc(alias = "eth_createAccessList")]
    pub fn access_list(&self, id: BlockId, call: &Call, budget: Budget) -> Result<Accesses, CallError> {
        self.simulate(id, call, budget, |simulation| simulation.access_list())
    }

    /// Tries again after a fault, as [`query`](Self::query) does, and within the one budget.
    fn simulate<T>(
        &self,
        id: BlockId,
        call: &Call,
        budget: Budget,
        run: impl Fn(Simulation<'_, StateDB>) -> erastate_evm::Result<T>,
    ) -> Result<T, CallError> {
        let outcome = self.chain().read(|view| {
            let block = view.block(id)?;
            let (state, hashes) = (view.state(&block)?, AncestorHashes::new(view.ancestors(block.clone())?));
            let setting = Setting::new(self.rules(), &block.header, block.difficulty_before(), &hashes);
            match Simulation::new(state, setting, call, budget).and_then(&run) {
                Ok(value) => Ok(Ok(value)),
                Err(erastate_evm::Error::Call(failure)) => Ok(Err(failure)),
                Err(erastate_evm::Error::State(fault)) => Err(Error::State(fault)),
                Err(erastate_evm::Error::BlockHash { number, cause }) => Err(match cause.downcast() {
                    Ok(own) => *own,
                    Err(cause) => Error::Execution(erastate_evm::Error::BlockHash { number, cause }),
                }),
                Err(fault) => Err(Error::Execution(fault)),
            }
        })?;
        Ok(outcome?)
    }
}
