//! Where a node's chain leaves the blocks that a store has.

use std::ops::RangeInclusive;

use alloy_eips::BlockNumHash;
use alloy_primitives::B256;
use erastate_chain::{BlockId, Chain};

use crate::error::Halt;

/// Whether the block has been imported, on any fork.
pub(crate) fn is_known(chain: &Chain, hash: B256) -> Result<bool, erastate_chain::Error> {
    match chain.header(BlockId::Hash(hash)) {
        Err(erastate_chain::Error::UnknownBlock(_)) => Ok(false),
        found => found.map(|_| true),
    }
}

pub(crate) fn is_canonical(chain: &Chain, block: BlockNumHash) -> Result<bool, erastate_chain::Error> {
    Ok(block.number <= chain.head().number
        && is_known(chain, block.hash)?
        && chain.header(BlockId::Number(block.number))?.hash() == block.hash)
}

/// Whether the block is an ancestor of the head. A block older than the store's snapshot counts as one.
pub(crate) fn is_behind_head(chain: &Chain, block: BlockNumHash) -> Result<bool, erastate_chain::Error> {
    if block.number >= chain.head().number {
        return Ok(false);
    }
    match chain.header(BlockId::Number(block.number)) {
        Err(erastate_chain::Error::BeforeSnapshot { .. }) => Ok(true),
        ours => ours.map(|ours| ours.hash() == block.hash),
    }
}

/// The node's newest block among `numbers` that the store has, unless it is too old for both a reorg and a rewind.
///
/// A store that began with a snapshot lacks old blocks, so only those whose state is kept can be bisected.
pub(crate) fn newest_known(
    chain: &Chain,
    numbers: RangeInclusive<u64>,
    mut hash_at: impl FnMut(u64) -> Result<B256, Halt>,
) -> Result<Option<BlockNumHash>, Halt> {
    let mut probe = |number| -> Result<_, Halt> {
        let hash = hash_at(number)?;
        Ok(is_known(chain, hash)?.then_some(BlockNumHash::new(number, hash)))
    };
    let (bottom, top) = numbers.into_inner();
    let (head, oldest) = (chain.head().number, chain.view().oldest_state().max(bottom));
    let deepest_reorg = head.saturating_sub(chain.settings().reorg_depth()).max(bottom);
    for number in (deepest_reorg..=top.min(head)).rev() {
        if let Some(block) = probe(number)? {
            return Ok(Some(block));
        }
    }
    // The importer refuses a fork below the reorg depth, but its error says which block to rewind to.
    let (mut candidates, mut newest) = (oldest..deepest_reorg.min(top.saturating_add(1)), None);
    while !candidates.is_empty() {
        let middle = candidates.start.midpoint(candidates.end);
        match probe(middle)? {
            Some(block) => (candidates.start, newest) = (middle + 1, Some(block)),
            None => candidates.end = middle,
        }
    }
    Ok(newest)
}
