//! Checks a block's receipts, and its entries of the index.

use erastate_journaldb::{
    Result,
    audit::{Audit, Finding, Part},
};

use super::readable;
use crate::{BlockInfo, ChainHeader, Receipts, ReceiptsCheck, block_store::BlockStore};

pub(super) struct ReceiptsAudit<'a, H> {
    pub(super) blocks: &'a BlockStore<H>,
    pub(super) check: Option<ReceiptsCheck<H>>,
    /// Receipts that have been turned off may be left over without their entries.
    pub(super) is_indexed: bool,
}

impl<H: ChainHeader> ReceiptsAudit<'_, H> {
    pub(super) fn check(&self, audit: &mut Audit, block: &BlockInfo<H>) -> Result<()> {
        let (blocks, number, hash) = (self.blocks, block.number(), block.hash());
        let finding =
            |part, fault: &str| Finding::new(part, format!("block {number} ({hash}) {fault}")).at_block(number);
        let stored = readable(blocks.receipts(block, Receipts::from_record))?.flatten();
        let body = self.check.map(|_| readable(blocks.body(block))).transpose()?.flatten();
        let is_right = |receipts: &Receipts| {
            self.check.zip(body.as_ref()).is_none_or(|(check, body)| {
                let terms = check(&block.header, body, receipts.encoded());
                terms.is_ok_and(|terms| Receipts::new(Vec::new(), terms).terms == receipts.terms)
            })
        };
        let Some(receipts) = stored.filter(is_right) else {
            audit.found(finding(Part::Bodies, "has receipts that its header and its body do not commit to"));
            return Ok(());
        };
        let keys = Vec::from_iter(receipts.terms.iter().map(|term| term.index_key(number)));
        let entries =
            blocks.store.get_many(blocks.columns.canonical(), &Vec::from_iter(keys.iter().map(|key| &key[..])));
        let is_whole =
            readable(entries.map_err(Into::into))?.is_some_and(|entries| entries.iter().all(Option::is_some));
        if self.is_indexed && !is_whole {
            let finding = finding(Part::Canonical, "is missing from the index of logs and transactions");
            audit.mendable(finding, |batch| blocks.insert_receipts(batch, block, &receipts))?;
        }
        Ok(())
    }
}
