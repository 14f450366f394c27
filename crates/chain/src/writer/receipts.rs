//! Giving receipts to blocks that were stored without them.

use erastate_kv::DBTransaction;

use super::Writer;
use crate::{BlockInfo, ChainHeader, Error, Receipts, View};

impl<H: ChainHeader> Writer<'_, H> {
    /// Takes the store's receipts one block further back, in one write, and returns that block's number. `None` if they
    /// reach as far back as bodies and states do.
    ///
    /// `execute` gives the receipts of a stored block whose parent's state is kept. It is asked for each block with that
    /// number that is canonical or can become so.
    pub fn fill_receipts<E: From<Error>>(
        &mut self,
        mut execute: impl FnMut(&View<H>, &BlockInfo<H>) -> Result<Receipts, E>,
    ) -> Result<Option<u64>, E> {
        let view = self.chain.view();
        view.oldest_receipts().ok_or(Error::ReceiptsOff)?;
        let Some(number) = view.unfilled_receipts() else { return Ok(None) };
        let mut batch = DBTransaction::new();
        for block in view.blocks.blocks_at(&view.tip, number)? {
            if view.is_canonical(&block)? || view.db.journal_db().has_block(block.hash()).map_err(Error::from)? {
                view.blocks.insert_receipts(&mut batch, &block, &execute(&view, &block)?);
            }
        }
        let mut tip = view.tip.clone();
        // The genesis needs none.
        tip.oldest.receipts = if number == 1 { 0 } else { number };
        tip.write(&mut batch, &view.blocks);
        let mut db = view.db.at(tip.head.hash()).map_err(Error::from)?;
        db.commit(batch).map_err(Error::from)?;
        self.chain.publish(view.at(tip, db));
        Ok(Some(number))
    }
}
