//! The way from the canonical chain to a block.

use std::sync::Arc;

use alloy_primitives::B256;

use crate::{BlockInfo, ChainHeader, Result, block_store::BlockStore};

/// A block's chain, as the canonical chain up to a fork and a branch from there.
pub(crate) struct Route<'a, H> {
    blocks: &'a BlockStore<H>,
    /// The block's newest canonical ancestor, which is the block itself if it is canonical.
    pub(crate) fork: Arc<BlockInfo<H>>,
    /// The blocks after the fork, oldest first.
    pub(crate) branch: Vec<B256>,
}

impl<'a, H: ChainHeader> Route<'a, H> {
    pub(crate) fn to(block: Arc<BlockInfo<H>>, head: &BlockInfo<H>, blocks: &'a BlockStore<H>) -> Result<Self> {
        let (mut fork, mut branch) = (block, Vec::new());
        while fork.hash() != head.hash()
            && (fork.number() >= head.number() || blocks.canonical_hash(fork.number())? != fork.hash())
        {
            branch.push(fork.hash());
            fork = blocks.linked_info(fork.header.parent_hash())?;
        }
        branch.reverse();
        Ok(Self { blocks, fork, branch })
    }

    /// The hash of this chain's block at `number`.
    pub(crate) fn hash_at(&self, number: u64) -> Result<B256> {
        let on_branch = number.checked_sub(self.fork.number() + 1).and_then(|index| self.branch.get(index as usize));
        on_branch.map_or_else(|| self.blocks.canonical_hash(number), |&hash| Ok(hash))
    }

    /// The canonical blocks that this chain does not have, oldest first.
    pub(crate) fn retracted(&self, head: &BlockInfo<H>) -> Result<Vec<B256>> {
        (self.fork.number() + 1..=head.number()).map(|number| self.blocks.canonical_hash(number)).collect()
    }
}
