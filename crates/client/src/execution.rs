//! The one set-up for executing on top of a stored block: importing, building, replaying and calling all use it.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use alloy_eips::eip7928::AccountChanges;
use alloy_primitives::B256;
use erastate_account_state::{Backend, State};
use erastate_chain::Ancestors;
use erastate_consensus::DecodedBlock;
use erastate_evm::{BlockHashes, BlockInput, BlockOutput, BoxError, Header, Recovered, Transaction, VmFactory};
use erastate_rules::{BlockRules, ChainRules};

use crate::{Error, Result};

/// What executing a child of a stored block needs besides the state.
pub(crate) struct Execution {
    /// The child's rules.
    pub(crate) rules: BlockRules,
    pub(crate) hashes: AncestorHashes,
}

impl Execution {
    /// For the child at `timestamp` of the newest of `ancestors`.
    pub(crate) fn new(rules: &ChainRules, ancestors: Ancestors, timestamp: u64) -> Self {
        let parent = ancestors.newest();
        let rules = rules.at(parent.number() + 1, timestamp, parent.total_difficulty);
        Self { rules, hashes: AncestorHashes::new(ancestors) }
    }

    /// Executes `block` on its parent's `state`, and commits that. The block is blamed only for its own faults.
    pub(crate) fn run(
        &self,
        vms: &VmFactory,
        state: &mut State<impl Backend>,
        block: BlockInput<'_>,
    ) -> Result<BlockOutput> {
        vms.execute_block(state, &self.hashes, self.rules, block).map_err(|error| blame(error, block.header))
    }

    /// As [`run`](Self::run), on all cores: with the block's access `list` if there is one, and otherwise while its senders
    /// are recovered.
    pub(crate) fn run_on_pool(
        &self,
        vms: &VmFactory,
        state: &mut State<impl Backend + Clone>,
        block: &DecodedBlock,
        list: Option<&[AccountChanges]>,
    ) -> Result<BlockOutput> {
        let output = match list {
            None => vms.execute_signed_block(state, &self.hashes, self.rules, block),
            Some(list) => vms.execute_listed_block(
                state,
                &self.hashes,
                self.rules,
                BlockInput::of(block, &recovered(block)?),
                list,
            ),
        };
        output.map_err(|error| blame(error, &block.header))
    }
}

pub(crate) fn blame(error: erastate_evm::Error, header: &Header) -> Error {
    erastate_consensus::Error::from_execution(error, header.number, header.hash_slow()).into()
}

/// The block's transactions with their senders. Those that are not known yet are recovered on the current rayon pool.
pub(crate) fn recovered(block: &DecodedBlock) -> Result<Vec<Recovered<Transaction>>> {
    block.recover_senders()?;
    let transactions = block.transactions().map(|transaction| transaction.map(|recovered| recovered.cloned()));
    Ok(transactions.collect::<Result<_, _>>().map_err(|cause| block.invalid(cause.into()))?)
}

/// Answers `BLOCKHASH` from a block's ancestors. Its errors are the client's [`Error`].
pub(crate) struct AncestorHashes {
    pub(crate) ancestors: Ancestors,
    /// The oldest block that has been asked for, or else the newest of the ancestors.
    pub(crate) oldest_asked: AtomicU64,
}

impl AncestorHashes {
    pub(crate) fn new(ancestors: Ancestors) -> Self {
        Self { oldest_asked: AtomicU64::new(ancestors.newest().number()), ancestors }
    }
}

impl BlockHashes for AncestorHashes {
    fn block_hash(&self, number: u64) -> Result<B256, BoxError> {
        self.oldest_asked.fetch_min(number, Relaxed);
        Ok(self.ancestors.hash(number).map_err(Error::from)?)
    }
}
