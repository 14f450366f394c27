//! Following the canonical chain at a reader's own pace.

use std::sync::Arc;

use alloy_consensus::Header;

use crate::{Ancestors, BlockInfo, ChainHeader, Result, View};

impl<H: ChainHeader> View<H> {
    /// This view's head and its ancestors by number. They stay those of one chain, whatever reorg comes.
    pub fn canonical(&self) -> Ancestors<H> {
        let beyond_reorgs = self.head().number().saturating_sub(self.settings().reorg_depth());
        Ancestors::new(self.blocks.clone(), self.head().clone(), beyond_reorgs, self.tip.oldest)
    }
}

/// The last block that a reader has seen. It holds nothing else, however far the chain moves on.
///
/// To catch up, [retract](Self::retract) until that gives `None`, and then go on along [`View::canonical`].
#[derive(Clone, Debug)]
pub struct Cursor<H = Header>(Arc<BlockInfo<H>>);

impl<H: ChainHeader> Cursor<H> {
    /// A reader that has seen `block`.
    pub fn at(block: Arc<BlockInfo<H>>) -> Self {
        Self(block)
    }

    /// The number of that block.
    pub fn number(&self) -> u64 {
        self.0.number()
    }

    /// If a reorg or a rewind has dropped that block from `view`'s chain, returns it and moves to its parent.
    pub fn retract(&mut self, view: &View<H>) -> Result<Option<Arc<BlockInfo<H>>>> {
        let number = self.number();
        if number <= view.head().number() && view.canonical().hash(number)? == self.0.hash() {
            return Ok(None);
        }
        view.tip.oldest.check_header(number.saturating_sub(1))?;
        let parent = view.blocks.linked_info(self.0.header.parent_hash())?;
        Ok(Some(std::mem::replace(&mut self.0, parent)))
    }
}
