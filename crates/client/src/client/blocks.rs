//! Stored blocks in decoded form, and the storage part of the way through one.

use alloy_consensus::{Block, Sealed, transaction::SignerRecoverable};
use alloy_primitives::{Address, B256};
use erastate_account_state::{ListedSlot, Listing};
use erastate_evm::{BlockInput, Fork, Transaction};

use super::{BlockId, Client, retry};
use crate::{Error, Result, route::Route};

impl Client {
    /// A whole block, on any fork. Pruning does not affect it.
    pub fn block(&self, id: BlockId) -> Result<Sealed<Block<Transaction>>> {
        let read = || {
            let view = self.view();
            let entry = self.resolve(&view, id)?;
            let (hash, block) = (entry.hash(), alloy_rlp::decode_exact(self.stored_rlp(&view.tip, &entry)?));
            let damaged = |cause| Error::Corrupt(format!("block {hash} cannot be decoded: {cause}"));
            Ok(Sealed::new_unchecked(block.map_err(damaged)?, hash))
        };
        retry(read, || self.catch_up())
    }

    /// Fails with [`Error::NotCanonical`] if the block is on a side fork.
    pub fn require_canonical(&self, id: BlockId) -> Result<()> {
        let check = || {
            let view = self.view();
            let entry = self.resolve(&view, id)?;
            let is_canonical = view.tip.is_canonical(&self.blocks, entry.number(), entry.hash())?;
            if is_canonical { Ok(()) } else { Err(Error::NotCanonical(entry.hash())) }
        };
        retry(check, || self.catch_up())
    }

    /// Up to `limit` slots of an account, from the key `start`, as the transaction at `index` of an imported block found
    /// them. The index after the last gives what the transactions left. The parent's state must be kept.
    ///
    /// `None` for a higher index, and for the request queues of EIP-7002 and EIP-7251, which are known only between blocks.
    // For `debug_storageRangeAt`, whose quirks it has.
    #[doc(hidden)]
    pub fn storage_before(
        &self,
        block: &Sealed<Block<Transaction>>,
        index: usize,
        address: Address,
        start: B256,
        limit: usize,
    ) -> Result<Option<Listing<ListedSlot>>> {
        let Block { header, body } = block.inner();
        if header.number == 0 {
            return Err(Error::GenesisNotExecuted);
        }
        let Some(earlier) = body.transactions.get(..index) else { return Ok(None) };
        let damaged = |cause: String| Error::Corrupt(format!("block {} no longer executes: {cause}", block.hash()));
        let earlier = earlier.iter().cloned().map(SignerRecoverable::try_into_recovered_unchecked);
        let earlier = earlier.collect::<Result<Vec<_>, _>>().map_err(|cause| damaged(cause.to_string()))?;

        let attempt = || {
            let view = self.view();
            let parent = self.resolve(&view, BlockId::Hash(header.parent_hash))?;
            let rules = self.rules().at(header.number, header.timestamp, parent.total_difficulty);
            // The block is executed without its later transactions. Of what ends a block, only the calls that
            // empty these two queues write to storage.
            if rules.is_active(Fork::Prague) && rules.parameters().request_contracts().contains(&address) {
                return Ok(None);
            }
            let mut state = self.state_of(&view, &parent)?;
            let route = Route::to(parent, &view.tip.head, &self.blocks)?;
            let input = BlockInput::new(header, &earlier);
            self.vms.execute_block(&mut state, &route, rules, input).map_err(|error| {
                match Error::from_execution(error, header.number, block.hash()) {
                    error if error.is_bad_block() => damaged(error.to_string()),
                    error => error,
                }
            })?;
            Ok(Some(state.storage_range(address, start, limit)?))
        };
        retry(attempt, || self.catch_up())
    }
}
