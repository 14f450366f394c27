//! The hashes of a block's ancestors, which stay right when the head moves.

use std::{fmt, sync::Arc};

use alloy_consensus::Header;
use alloy_primitives::B256;
use parking_lot::Mutex;

use crate::{BlockInfo, ChainHeader, Error, Result, block_store::BlockStore, tip::Oldest};

/// A block and its ancestors, as an executor needs them for `BLOCKHASH`. They are those of the block's own fork.
pub struct Ancestors<H = Header> {
    blocks: BlockStore<H>,
    newest: Arc<BlockInfo<H>>,
    /// Up to this number the canonical index has the block's ancestors, and no reorg can change it.
    indexed: u64,
    oldest: Oldest,
    /// The hashes that following parent hashes has found so far, from the newest block's parent backwards. Never empty.
    walked: Mutex<Vec<B256>>,
}

impl<H: ChainHeader> Ancestors<H> {
    pub(crate) fn new(blocks: BlockStore<H>, newest: Arc<BlockInfo<H>>, indexed: u64, oldest: Oldest) -> Self {
        Self { walked: Mutex::new(vec![newest.header.parent_hash()]), blocks, newest, indexed, oldest }
    }

    /// The block itself.
    pub fn newest(&self) -> &Arc<BlockInfo<H>> {
        &self.newest
    }

    /// The hash of the block's ancestor with this number, or of the block itself.
    pub fn hash(&self, number: u64) -> Result<B256> {
        let head = self.newest.number();
        let depth = head.checked_sub(number).ok_or(Error::BeyondHead { number, head })?;
        let Some(index) = depth.checked_sub(1).map(|index| index as usize) else { return Ok(self.newest.hash()) };
        self.oldest.check_header(number)?;
        let walked = &mut *self.walked.lock();
        if number <= self.indexed && index >= walked.len() {
            return self.blocks.canonical_hash(number);
        }
        for known in walked.len() - 1..index {
            walked.push(self.blocks.linked_info(walked[known])?.header.parent_hash());
        }
        Ok(walked[index])
    }

    /// The ancestor with this number, or the block itself.
    pub fn block(&self, number: u64) -> Result<Arc<BlockInfo<H>>> {
        if number == self.newest.number() {
            Ok(self.newest.clone())
        } else {
            self.blocks.linked_info(self.hash(number)?)
        }
    }
}

impl<H: ChainHeader> Clone for Ancestors<H> {
    fn clone(&self) -> Self {
        Self::new(self.blocks.clone(), self.newest.clone(), self.indexed, self.oldest)
    }
}

impl<H: ChainHeader> fmt::Debug for Ancestors<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ancestors").field("newest", &self.newest.hash()).finish_non_exhaustive()
    }
}
