//! The way from the canonical chain to a block.

use std::sync::Arc;

use alloy_primitives::B256;
use erastate_evm::{BlockHashes, BoxError};

use crate::{
    Result,
    block_store::{BlockStore, Entry},
};

/// A block's chain, as the canonical chain up to a fork and a branch from there.
pub(crate) struct Route<'a> {
    blocks: &'a BlockStore,
    /// The block's newest canonical ancestor, which is the block itself if it is canonical.
    pub(crate) fork: Arc<Entry>,
    /// The blocks after the fork, oldest first.
    pub(crate) branch: Vec<B256>,
}

impl<'a> Route<'a> {
    pub(crate) fn to(block: Arc<Entry>, head: &Entry, blocks: &'a BlockStore) -> Result<Self> {
        let (mut fork, mut branch) = (block, Vec::new());
        while fork.hash() != head.hash()
            && (fork.number() >= head.number() || blocks.canonical_hash(fork.number())? != fork.hash())
        {
            branch.push(fork.hash());
            fork = blocks.linked_entry(fork.header.parent_hash)?;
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
    pub(crate) fn retracted(&self, head: &Entry) -> Result<Vec<B256>> {
        (self.fork.number() + 1..=head.number()).map(|number| self.blocks.canonical_hash(number)).collect()
    }
}

impl BlockHashes for Route<'_> {
    fn block_hash(&self, number: u64) -> Result<B256, BoxError> {
        Ok(self.hash_at(number)?)
    }
}
