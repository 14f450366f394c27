//! What every method works with.

use std::{sync::Arc, time::Instant};

use alloy_consensus::{Header, Sealed};
use alloy_eips::eip7840::BlobParams;
use alloy_primitives::U256;
use erastate_client::{BlockId, Client};
use erastate_server::{BlockRef, Failure, Limits};

pub(crate) type Result<T, E = Failure> = std::result::Result<T, E>;

pub(crate) struct Context {
    pub(crate) client: Arc<Client>,
    pub(crate) limits: Limits,
}

impl Context {
    /// The client's name for a block that a caller named, or for the head if it named none.
    pub(crate) fn block_id(&self, block: Option<BlockRef>) -> Result<BlockId> {
        Ok(block.unwrap_or_default().id(self.client.chain())?)
    }

    pub(crate) fn blob_params(&self, header: &Header) -> Option<BlobParams> {
        // They do not depend on the total difficulty.
        self.client.rules().at(header.number, header.timestamp, U256::ZERO).blob_params()
    }

    /// Visits up to `count` blocks from `newest` back to `oldest`, in the time that a call may take. Following parent
    /// hashes keeps to one chain in a reorg.
    pub(crate) fn walk_back(
        &self,
        newest: BlockId,
        count: usize,
        oldest: u64,
        mut visit: impl FnMut(&Sealed<Header>) -> Result<()>,
    ) -> Result<()> {
        let (started, allowed, mut id) = (Instant::now(), self.limits.call_time, newest);
        for _ in 0..count {
            if started.elapsed() >= allowed {
                let message = format!("the blocks took more than {allowed:?}; for a range, ask for fewer");
                return Err(Failure::over_limit(message));
            }
            let header = self.client.header(id)?;
            visit(&header)?;
            if header.number <= oldest {
                break;
            }
            id = BlockId::Hash(header.parent_hash);
        }
        Ok(())
    }
}
