//! Executing an imported block again: for its witness, its diff, or the storage part of the way through it.

use std::sync::atomic::Ordering::Relaxed;

use alloy_consensus::{Block, Sealed, transaction::SignerRecoverable};
use alloy_primitives::{Address, B256, Bytes};
use erastate_account_state::{Backend, ListedSlot, Listing, State, StateDiff};
use erastate_chain::{BlockId, BlockInfo, View};
use erastate_consensus::DecodedBlock;
use erastate_evm::{BlockInput, BlockOutput, VmFactory};
use erastate_rules::Transaction;
use erastate_state_db::StateDB;
use erastate_witness::{ExecutionWitness, RecordingBackend};

use crate::{
    Client, Error, Header, Result,
    client::stored_rlp,
    execution::{Execution, recovered},
};

/// What one block's execution may keep of analysed code. The importer's own cache is left alone.
const ANALYSIS_BYTES: usize = 32 << 20;

impl Client {
    /// All that [`verify_block`](crate::verify_block) needs to execute a block whose parent's state is kept.
    ///
    /// The cost does not depend on the block's age, and no shared cache gains or loses an entry.
    #[doc(alias = "debug_executionWitness")]
    pub fn witness(&self, id: BlockId) -> Result<ExecutionWitness> {
        self.replay(id, |execution, block, parent_state| {
            let mut parent = parent_state.into_backend();
            parent.spare_cache();
            let mut state = State::new(RecordingBackend::new(parent));
            execute_again(execution, block, &mut state)?;
            // An ommer is checked against its own parent.
            let for_ommers = block.body.ommers.iter().map(|ommer| ommer.number.saturating_sub(1));
            let oldest = for_ommers.fold(execution.hashes.oldest_asked.load(Relaxed), u64::min);
            let headers = (oldest..block.header.number).map(|number| {
                Ok(Bytes::from(alloy_rlp::encode(execution.hashes.ancestors.block(number)?.header.inner())))
            });
            Ok(state.backend().witness().with_headers(headers.collect::<Result<_>>()?))
        })
    }

    /// What a block changed. Its parent's state must be kept.
    pub fn diff(&self, id: BlockId) -> Result<StateDiff> {
        self.replay(id, |execution, block, mut state| {
            state.record_diff();
            execute_again(execution, block, &mut state)?;
            Ok(state.diff()?)
        })
    }

    /// Up to `limit` slots of an account, from the key `start`, as the transaction at `index` of an imported block found
    /// them. The index after the last gives what the transactions left. The parent's state must be kept.
    ///
    /// `None` for a higher index, and for the request queues of EIP-7685, which are known only between blocks.
    #[doc(alias = "debug_storageRangeAt")]
    pub fn storage_before(
        &self,
        block: &Sealed<Block<Transaction>>,
        index: usize,
        address: Address,
        start: B256,
        limit: usize,
    ) -> Result<Option<Listing<ListedSlot>>> {
        let Block { header, body } = block.inner();
        let Some(earlier) = body.transactions.get(..index) else { return Ok(None) };
        let earlier = earlier.iter().cloned().map(SignerRecoverable::try_into_recovered_unchecked);
        let earlier = earlier.collect::<Result<Vec<_>, _>>().map_err(no_longer_executes)?;
        self.chain().read(|view| {
            let (execution, mut state) = self.before(view, header)?;
            // The block is executed without its later transactions. Of what ends a block, only the calls that
            // empty these queues write to storage.
            if execution.rules.request_contracts().any(|(_, contract)| contract == address) {
                return Ok(None);
            }
            execution.run(&self.vms, &mut state, BlockInput::new(header, &earlier)).map_err(as_damage)?;
            Ok(Some(state.storage_range(address, start, limit)?))
        })
    }

    /// Gives `run` a block and its parent's state, and tries again as [`query`](Self::query) does.
    fn replay<T>(
        &self,
        id: BlockId,
        run: impl Fn(&Execution, &DecodedBlock, State<StateDB>) -> Result<T>,
    ) -> Result<T> {
        self.chain().read(|view| {
            let (execution, block, state) = self.stored_block(view, &*view.block(id)?)?;
            run(&execution, &block, state)
        })
    }

    /// A stored block, with its set-up and its parent's state.
    pub(crate) fn stored_block(
        &self,
        view: &View,
        info: &BlockInfo,
    ) -> Result<(Execution, DecodedBlock, State<StateDB>)> {
        let (execution, state) = self.before(view, &info.header)?;
        Ok((execution, DecodedBlock::new(&stored_rlp(view, info)?).map_err(no_longer_executes)?, state))
    }

    /// The set-up for a stored block, and its parent's state.
    fn before(&self, view: &View, header: &Header) -> Result<(Execution, State<StateDB>)> {
        if header.number == 0 {
            return Err(Error::GenesisNotExecuted);
        }
        let parent = view.block(BlockId::Hash(header.parent_hash))?;
        let state = view.state(&parent)?;
        Ok((Execution::new(self.rules(), view.ancestors(parent)?, header.timestamp), state))
    }
}

pub(crate) fn execute_again(
    execution: &Execution,
    block: &DecodedBlock,
    state: &mut State<impl Backend>,
) -> Result<BlockOutput> {
    let output = execution
        .run(
            &VmFactory::new(ANALYSIS_BYTES),
            state,
            BlockInput::of(block, &recovered(block).map_err(no_longer_executes)?),
        )
        .map_err(as_damage)?;
    block.check_outcome(&output).map(|()| output).map_err(no_longer_executes)
}

/// The block was valid when it was imported, so no fault is its own.
fn as_damage(error: Error) -> Error {
    if error.is_bad_block() { no_longer_executes(error) } else { error }
}

pub(crate) fn no_longer_executes(cause: impl std::fmt::Display) -> Error {
    Error::Corrupt(format!("a stored block no longer executes: {cause}"))
}
