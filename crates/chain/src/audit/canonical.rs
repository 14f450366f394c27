//! Follows the chain down from its head, and answers the journal's audit from it.

use std::sync::Arc;

use alloy_primitives::{B256, map::B256Set};
use erastate_journaldb::{
    Options, Result,
    audit::{Audit, Blocks, Finding, KeptBlock, Part},
};

use super::readable;
use crate::{BlockInfo, ChainHeader, Manifest, block_store::BlockStore, tip::Tip};

pub(super) struct ChainCheck<'a, H> {
    blocks: &'a BlockStore<H>,
    manifest: Option<&'a Manifest>,
    tip: Option<&'a Tip<H>>,
    /// From this number up to the head, the canonical index is known to be right.
    sound_from: u64,
    head_has_state: bool,
    /// The newest era that the journal has marked canonical.
    settled: u64,
    /// The blocks from `settled` on that have a state.
    forkable: B256Set,
}

impl<'a, H: ChainHeader> ChainCheck<'a, H> {
    pub(super) fn new(blocks: &'a BlockStore<H>, manifest: Option<&'a Manifest>, tip: Option<&'a Tip<H>>) -> Self {
        Self {
            blocks,
            manifest,
            tip,
            sound_from: u64::MAX,
            head_has_state: false,
            settled: u64::MAX,
            forkable: B256Set::default(),
        }
    }

    /// Checks that each ancestor of the head is stored and indexed.
    pub(super) fn check_canonical(&mut self, audit: &mut Audit) -> Result<()> {
        let Some(tip) = self.tip else { return Ok(()) };
        let (mut linked, mut is_sound) = (Some(tip.head.hash()), true);
        for number in (tip.oldest.header..=tip.head.number()).rev() {
            // Below a header that cannot be read, the index is all there is to go by.
            let hash = match linked {
                Some(hash) => {
                    is_sound &= self.check_indexed(audit, number, hash)?;
                    Some(hash)
                }
                None => audit
                    .attempt(Part::Canonical, self.blocks.canonical_hash(number).map_err(super::as_journal_error))?,
            };
            let block = hash.map(|hash| self.check_stored(audit, number, hash)).transpose()?.flatten();
            is_sound &= block.is_some();
            if is_sound {
                self.sound_from = number;
                self.check_markers(audit, tip, number, hash);
            }
            linked = block.map(|block| block.header.parent_hash());
        }
        if tip.finalized.number() > tip.safe.number() || tip.safe.number() > tip.head.number() {
            audit.found(Finding::new(Part::Chain, "the finalized block, the safe block and the head are out of order"));
        }
        if tip.oldest.header > tip.oldest.block.min(tip.head.number()) {
            audit.found(Finding::new(
                Part::Chain,
                "the oldest header is recorded as above the oldest block or the head",
            ));
        }
        match self.manifest.and_then(Manifest::genesis_hash) {
            Some(genesis) if tip.oldest.header > 0 => {
                let genesis = self.check_stored(audit, 0, genesis)?;
                genesis.map(|genesis| self.check_indexed(audit, 0, genesis.hash())).transpose()?;
            }
            Some(genesis) if self.sound_from == 0 && self.indexed(0)? != Some(genesis) => {
                let message = format!("the manifest names the genesis {genesis}, which the chain lacks");
                audit.found(Finding::new(Part::Chain, message).at_block(0));
            }
            _ => {}
        }
        Ok(())
    }

    pub(super) fn check_head_has_state(&self, audit: &mut Audit) {
        if let Some(Tip { head, .. }) = self.tip.filter(|_| !self.head_has_state) {
            let message = format!("the journal has no state for the head, block {} ({})", head.number(), head.hash());
            audit.found(Finding::new(Part::Journal, message).at_block(head.number()));
        }
    }

    /// Whether the total difficulties count from the genesis or from an estimate. A state-only store may learn of its
    /// genesis after it has counted from zero, and makes no use of them.
    pub(super) fn counts_difficulty(&self) -> bool {
        !self.manifest.is_some_and(Manifest::is_state_only)
    }

    /// Whether `block` has no state, though its parent has one and no rival has displaced it.
    pub(super) fn lacks_state(&self, block: &BlockInfo<H>) -> bool {
        let is_side_block =
            |tip: &Tip<H>| block.hash() != tip.head.hash() && !tip.rewinds.removed(block.number(), block.epoch);
        self.forkable.contains(&block.header.parent_hash())
            && !self.forkable.contains(&block.hash())
            && self.tip.is_some_and(is_side_block)
    }

    fn indexed(&self, number: u64) -> Result<Option<B256>> {
        readable(self.blocks.canonical_hash(number))
    }

    /// Whether the index has `hash` at `number`, or has it now.
    fn check_indexed(&self, audit: &mut Audit, number: u64, hash: B256) -> Result<bool> {
        audit.count(Part::Canonical);
        if self.indexed(number)? == Some(hash) {
            return Ok(true);
        }
        let message = format!("the canonical index does not have {hash} as block {number}");
        let finding = Finding::new(Part::Canonical, message).at_block(number);
        audit.mendable(finding, |batch| self.blocks.set_canonical(batch, number, hash))
    }

    fn check_markers(&self, audit: &mut Audit, tip: &Tip<H>, number: u64, canonical: Option<B256>) {
        for (name, marked) in [("safe", &tip.safe), ("finalized", &tip.finalized)] {
            if marked.number() == number && Some(marked.hash()) != canonical {
                let message = format!("the {name} block, {number} ({}), is not canonical", marked.hash());
                audit.found(Finding::new(Part::Chain, message).at_block(number));
            }
        }
    }

    /// Checks that a block which is in use has its header and its body.
    fn check_stored(&self, audit: &mut Audit, number: u64, hash: B256) -> Result<Option<Arc<BlockInfo<H>>>> {
        let finding = |part, what: &str, fault: &str| {
            Finding::new(part, format!("the {what} of block {number} ({hash}) {fault}")).at_block(number)
        };
        let Some(stored) = readable(self.blocks.info(hash))? else { return Ok(None) };
        let Some(block) = stored.filter(|block| block.number() == number) else {
            audit.found(finding(Part::Headers, "header", "is missing"));
            return Ok(None);
        };
        let Some(tip) = self.tip else { return Ok(Some(block)) };
        if tip.rewinds.removed(number, block.epoch) {
            audit.found(finding(Part::Headers, "header", "counts as rewound, though the block is in use"));
        }
        let has_body = tip.oldest.check_body(number).is_ok() && !self.manifest.is_some_and(Manifest::is_state_only);
        if has_body && readable(self.blocks.has_body(&block))? == Some(false) {
            audit.found(finding(Part::Bodies, "body", "is missing"));
        }
        let keeps_receipts = self.manifest.is_some_and(|manifest| manifest.settings.receipts());
        let has_receipts = has_body && keeps_receipts && number >= tip.oldest.receipts.max(1);
        if has_receipts && readable(self.blocks.receipts(&block, |_| Some(())))? == Some(None) {
            audit.found(finding(Part::Bodies, "record of the receipts", "is missing"));
        }
        let has_list = has_body && number >= tip.oldest.access_list && block.header.access_list_hash().is_some();
        let is_executed = self.manifest.is_some_and(|manifest| manifest.rules.is_some());
        if has_list && is_executed && readable(self.blocks.access_list(&block))? == Some(None) {
            audit.found(finding(Part::Bodies, "access list", "is missing"));
        }
        Ok(Some(block))
    }
}

impl<H: ChainHeader> Blocks for ChainCheck<'_, H> {
    fn options(&self) -> Option<Options> {
        self.manifest.map(|manifest| crate::Options::default().journal(&manifest.settings))
    }

    fn canonical(&self, era: u64) -> Result<Option<KeptBlock>> {
        if era < self.sound_from || self.tip.is_none_or(|tip| era > tip.head.number()) {
            return Ok(None);
        }
        let block = readable(self.blocks.canonical_hash(era).and_then(|hash| self.blocks.linked_info(hash)))?;
        Ok(block.map(|block| KeptBlock { era, id: block.hash(), root: block.header.state_root() }))
    }

    fn note_canonical_era(&mut self, era: u64) {
        self.settled = era;
    }

    fn check_block(&mut self, audit: &mut Audit, KeptBlock { era, id, root }: KeptBlock) -> Result<()> {
        self.forkable.extend((era >= self.settled).then_some(id));
        self.head_has_state |= self.tip.is_some_and(|tip| tip.head.hash() == id);
        if let Some(block) = self.check_stored(audit, era, id)?.filter(|block| block.header.state_root() != root) {
            let expected = block.header.state_root();
            let message = format!("the journal has the root {root} for block {era}, whose header has {expected}");
            audit.found(Finding::new(Part::Journal, message).at_block(era));
        }
        Ok(())
    }
}
