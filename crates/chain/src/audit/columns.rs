//! Reads every header and body, canonical or not.

use std::sync::Arc;

use alloy_primitives::{B256, U256, hex};
use erastate_journaldb::{
    Result,
    audit::{Audit, Finding, Part},
};

use super::{ChainCheck, readable, receipts::ReceiptsAudit};
use crate::{
    BlockInfo, BodyCheck, ChainHeader,
    block_store::{BlockStore, access_list_key, body_key},
    receipts::receipts_key,
    tip::Tip,
};

/// Checks each header against its hash, and what is stored with it against its parent's. `chain` has met the states.
pub(super) fn check_headers<H: ChainHeader>(
    audit: &mut Audit,
    blocks: &BlockStore<H>,
    tip: Option<&Tip<H>>,
    chain: &ChainCheck<H>,
) -> Result<()> {
    let scanned = audit.scan(Part::Headers, blocks.columns.headers(), &[], |audit, key, _| {
        audit.count(Part::Headers);
        let Some(block) = block_under(blocks, key)?.flatten() else {
            let message = format!("the header stored under {} is not that block's", hex::encode_prefixed(key));
            audit.found(Finding::new(Part::Headers, message));
            return Ok(());
        };
        let (number, hash) = (block.number(), block.hash());
        let mut found = |fault: String| {
            audit.found(Finding::new(Part::Headers, format!("block {number} ({hash}) {fault}")).at_block(number));
        };
        // Each join may estimate the total difficulty anew, and counts as a rewind.
        let is_rewound = |block: &BlockInfo<H>| tip.is_some_and(|tip| tip.rewinds.removed(block.number(), block.epoch));
        let before = match number {
            _ if !chain.counts_difficulty() => None,
            0 => Some(U256::ZERO),
            _ => (readable(blocks.info(block.header.parent_hash()))?.flatten())
                .filter(|parent| is_rewound(parent) == is_rewound(&block))
                .map(|parent| parent.total_difficulty),
        };
        let expected = before.map(|before| before.saturating_add(block.header.difficulty()));
        if let Some(expected) = expected.filter(|&expected| expected != block.total_difficulty) {
            found(format!("has the total difficulty {}, and its parent's gives {expected}", block.total_difficulty));
        }
        if tip.is_some_and(|tip| block.epoch > tip.rewinds.epoch()) {
            found("is stored as following a rewind that has not happened".to_owned());
        }
        if chain.lacks_state(&block) {
            let message = format!("the journal has no state for block {number} ({hash})");
            audit.found(Finding::new(Part::Journal, message).at_block(number));
        }
        Ok(())
    });
    scanned.map(drop)
}

/// Checks each body against its checksum and, with `check`, against its header. Access lists and receipts are in the
/// same column.
pub(super) fn check_bodies<H: ChainHeader>(
    audit: &mut Audit,
    blocks: &BlockStore<H>,
    tip: Option<&Tip<H>>,
    check: Option<BodyCheck<H>>,
    receipts: &ReceiptsAudit<H>,
) -> Result<()> {
    let scanned = audit.scan(Part::Bodies, blocks.columns.bodies(), &[], |audit, key, _| {
        audit.count(Part::Bodies);
        let hash = key.get(size_of::<u64>()..).and_then(|rest| rest.get(..size_of::<B256>())).unwrap_or_default();
        let Some(stored) = block_under(blocks, hash)? else { return Ok(()) };
        if let Some(block) = stored.as_ref().filter(|block| access_list_key(block) == key) {
            if readable(blocks.access_list(block))?.flatten().is_none() {
                let (number, hash) = (block.number(), block.hash());
                let message = format!("block {number} ({hash}) has an access list that its header does not commit to");
                audit.found(Finding::new(Part::Bodies, message).at_block(number));
            }
            return Ok(());
        }
        if let Some(block) = stored.as_ref().filter(|block| receipts_key(block) == key) {
            return receipts.check(audit, block);
        }
        let Some(block) = stored.filter(|block| body_key(block) == key) else {
            let message = format!("the body stored under {} has no header", hex::encode_prefixed(key));
            audit.found(Finding::new(Part::Bodies, message));
            return Ok(());
        };
        let (number, hash) = (block.number(), block.hash());
        let checked = readable(blocks.body(&block))?.map(|body| check.map(|check| check(&block.header, &body)));
        let (part, fault) = match checked {
            Some(None) => return Ok(()),
            // A snapshot gives its older headers without their ommers, whatever bodies the store has.
            Some(Some(Ok(ommers))) if ommers == block.ommers || tip.is_none_or(|tip| number < tip.oldest.block) => {
                return Ok(());
            }
            Some(Some(Ok(_))) => (Part::Headers, "has other ommers beside its header than in its body"),
            None | Some(Some(Err(_))) => (Part::Bodies, "has a body that its header does not commit to"),
        };
        audit.found(Finding::new(part, format!("block {number} ({hash}) {fault}")).at_block(number));
        Ok(())
    });
    scanned.map(drop)
}

/// `None` if the header is damaged, and `Some(None)` if there is none.
fn block_under<H: ChainHeader>(blocks: &BlockStore<H>, key: &[u8]) -> Result<Option<Option<Arc<BlockInfo<H>>>>> {
    B256::try_from(key).map_or(Ok(Some(None)), |hash| readable(blocks.info(hash)))
}
