//! Tells a node that has expired old blocks (EIP-4444) from one that lags behind its load balancer.
//!
//! Both may answer `null`. But a node that lags lacks new blocks, and one that has expired blocks lacks old ones.

use alloy_primitives::B256;

use super::{Detail, Node, retry::MAX_MISSES, unless_absent};
use crate::{block, error::Halt};

/// The oldest block that a node has, after those that it has expired.
#[derive(Clone, Copy)]
pub(crate) struct OldestBlock {
    /// At least 1.
    pub(crate) number: u64,
    /// The hash of the last expired block.
    pub(crate) parent_hash: B256,
}

impl Node {
    /// Given `halt` from a request for block `number`, finds the node's oldest block if it has expired that one.
    /// Otherwise it fails with `halt`. `head` is the number of the node's head.
    pub(crate) fn oldest_after(&self, number: u64, head: u64, detail: Detail, halt: Halt) -> Result<OldestBlock, Halt> {
        let may_be_expired = match halt {
            Halt::Expired(_) => true,
            // Some nodes keep their genesis, so block 1 is the first to expire.
            Halt::Missing(_) => self.parent_hash_at(number.min(1), detail)?.is_none(),
            _ => false,
        };
        if !may_be_expired || number >= head {
            return Err(halt);
        }
        let (mut candidates, mut oldest) = (number + 1..head.saturating_add(1), None);
        while !candidates.is_empty() {
            let middle = candidates.start.midpoint(candidates.end);
            match self.parent_hash_at(middle, detail)? {
                Some(parent_hash) => {
                    (candidates.end, oldest) = (middle, Some(OldestBlock { number: middle, parent_hash }))
                }
                None => candidates.start = middle + 1,
            }
        }
        // Behind a load balancer, another node may have the block.
        for _ in 0..MAX_MISSES {
            if self.parent_hash_at(number, detail)?.is_some() {
                return Err(halt.into_inconsistent());
            }
        }
        oldest.ok_or(halt)
    }

    /// `None` if the node lacks the block. A node may keep a header without its body, so `detail` matters.
    fn parent_hash_at(&self, number: u64, detail: Detail) -> Result<Option<B256>, Halt> {
        self.call(detail.call(number), |answer| unless_absent(answer)?.map(block::claimed_parent_hash).transpose())
    }
}
