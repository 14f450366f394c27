//! What recent blocks changed, and which of them lie between two blocks.

use crate::block_cache::Writes;
use alloy_primitives::{Address, B256};
use erastate_account_state::SlotKey;
use std::collections::VecDeque;

/// Names a block's state. The id alone does not: after a rewind or a lost fork, a caller may give it to another block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BlockRef {
    pub(crate) id: B256,
    pub(crate) root: B256,
}

/// How the best block has changed, in the caller's words.
pub(crate) struct Route {
    pub(crate) to: BlockRef,
    pub(crate) enacted: Vec<B256>,
    pub(crate) retracted: Vec<B256>,
}

/// The keys that a recent block changed, for when a reorg passes through it.
pub(crate) struct WriteSet {
    pub(crate) block: BlockRef,
    era: u64,
    parent: Option<BlockRef>,
    pub(crate) accounts: Box<[Address]>,
    pub(crate) cleared: Box<[Address]>,
    pub(crate) slots: Box<[SlotKey]>,
}

impl WriteSet {
    pub(crate) fn new(block: BlockRef, era: u64, parent: Option<BlockRef>, writes: &Writes) -> Self {
        let (accounts, slots) = (
            writes.accounts.iter().map(|(address, _)| *address).collect(),
            writes.slots.iter().map(|(key, _)| *key).collect(),
        );
        Self { block, era, parent, accounts, cleared: writes.cleared.iter().copied().collect(), slots }
    }

    fn bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(&*self.accounts) + size_of_val(&*self.cleared) + size_of_val(&*self.slots)
    }
}

/// The write sets of recent blocks, oldest first.
#[derive(Default)]
pub(crate) struct RecentBlocks {
    blocks: VecDeque<WriteSet>,
    /// Their size together.
    bytes: usize,
}

impl RecentBlocks {
    pub(crate) fn push(&mut self, block: WriteSet) {
        self.bytes += block.bytes();
        self.blocks.push_back(block);
    }

    /// Drops the oldest blocks while no reorg can pass them, or the rest do not fit in `budget`. Returns their size.
    pub(crate) fn trim(&mut self, canonical_era: u64, budget: usize) -> usize {
        while let Some(oldest) = self.blocks.pop_front_if(|oldest| oldest.era <= canonical_era || self.bytes > budget) {
            self.bytes -= oldest.bytes();
        }
        self.bytes
    }

    /// The blocks on the way from `from` along `route`; `None` if one is unknown or the route leads elsewhere.
    pub(crate) fn along(&self, from: Option<BlockRef>, route: &Route) -> Option<Vec<&WriteSet>> {
        if from == Some(route.to) {
            return Some(Vec::new());
        }
        let mut passed = Vec::new();
        let mut climb = |mut block: BlockRef, is_listed: &dyn Fn(BlockRef) -> bool| {
            while is_listed(block) {
                let writes = self
                    .blocks
                    .iter()
                    .rfind(|writes| writes.block == block)
                    .filter(|_| passed.len() < self.blocks.len())?;
                passed.push(writes);
                block = writes.parent?;
            }
            Some(block)
        };
        let fork = climb(from?, &|block| route.retracted.contains(&block.id))?;
        let reached =
            climb(route.to, &|block| block != fork && (block == route.to || route.enacted.contains(&block.id)))?;
        (reached == fork).then_some(passed)
    }
}
