//! One block's state, for many threads that each run a revm of their own.

use std::{fmt, sync::Arc};

use alloy_primitives::{Address, B256, U256};
use erastate_account_state::{Backend, State};
use revm::{DatabaseRef, bytecode::Bytecode, state::AccountInfo};

use crate::{BlockHashes, BlockRules, Error, Result, VmFactory, database};

/// revm's [`DatabaseRef`] on a state that no longer changes. Clones share the state and its caches.
///
/// Wrap it in revm's `CacheDB`, `State` or `WrapDatabaseRef` to execute on it.
pub struct StateReader<B: Backend>(Arc<Shared<B>>);

struct Shared<B: Backend> {
    state: State<B>,
    hashes: Box<dyn BlockHashes + Send + Sync>,
    rules: BlockRules,
    factory: VmFactory,
}

impl VmFactory {
    /// `state` as a database that many threads can read. `rules` decide whether code can be a delegation (EIP-7702).
    pub fn reader<B: Backend>(
        &self,
        state: State<B>,
        hashes: impl BlockHashes + Send + Sync + 'static,
        rules: BlockRules,
    ) -> StateReader<B> {
        StateReader(Arc::new(Shared { state, hashes: Box::new(hashes), rules, factory: self.clone() }))
    }
}

impl<B: Backend> StateReader<B> {
    /// The state, such as for the [root](crate::RevmChanges::state_root) after a simulation.
    pub fn state(&self) -> &State<B> {
        &self.0.state
    }
}

impl<B: Backend> DatabaseRef for StateReader<B> {
    type Error = Error;

    fn basic_ref(&self, address: Address) -> Result<Option<AccountInfo>> {
        Ok(self.state().account(address)?.map(database::for_revm))
    }

    fn code_by_hash_ref(&self, hash: B256) -> Result<Bytecode> {
        database::bytecode(self.state(), hash, &self.0.rules, &self.0.factory.analysis)
    }

    fn storage_ref(&self, address: Address, slot: U256) -> Result<U256> {
        Ok(self.state().storage(address, slot)?)
    }

    fn block_hash_ref(&self, number: u64) -> Result<B256> {
        self.0.hashes.block_hash(number).map_err(|cause| Error::BlockHash { number, cause })
    }
}

impl<B: Backend> Clone for StateReader<B> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<B: Backend> fmt::Debug for StateReader<B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("StateReader").field(self.state()).finish()
    }
}
