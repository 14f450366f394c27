//! The one record that changes as the chain moves: the head, the markers, and the rewinds so far.

use std::sync::Arc;

use alloy_primitives::B256;
use alloy_rlp::{RlpDecodable, RlpDecodableWrapper, RlpEncodable, RlpEncodableWrapper};
use erastate_kv::DBTransaction;

use crate::{BlockId, BlockInfo, ChainHeader, Error, Result, block_store::BlockStore, records};

const TIP_KEY: &[u8] = b"tip";

/// Where the chain stands.
#[derive(Clone, Debug)]
pub(crate) struct Tip<H> {
    /// The newest canonical block. Its state is always kept.
    pub(crate) head: Arc<BlockInfo<H>>,
    /// Canonical, and not above `head`.
    pub(crate) safe: Arc<BlockInfo<H>>,
    /// Canonical, and not above `safe`.
    pub(crate) finalized: Arc<BlockInfo<H>>,
    pub(crate) rewinds: Rewinds,
    pub(crate) oldest: Oldest,
}

/// Where the stored chain goes on after the genesis. All is 0 or false unless joining the chain or pruning bodies
/// has left a gap.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Oldest {
    pub(crate) header: u64,
    pub(crate) block: u64,
    /// The blocks below this one may lack their access lists, though they have their bodies.
    pub(crate) access_list: u64,
    /// If the store keeps receipts, the blocks below this one may lack theirs.
    pub(crate) receipts: u64,
    /// The gap includes the genesis. Then `header` is not 0.
    pub(crate) lacks_genesis: bool,
}

impl Oldest {
    /// Fails if the header with this number lies in the gap.
    pub(crate) fn check_header(self, number: u64) -> Result<()> {
        self.check(number, self.header)
    }

    /// Fails if the body with this number lies in the gap.
    pub(crate) fn check_body(self, number: u64) -> Result<()> {
        self.check(number, self.block)
    }

    fn check(self, number: u64, oldest: u64) -> Result<()> {
        let gap = u64::from(!self.lacks_genesis)..oldest;
        if gap.contains(&number) { Err(Error::BeforeSnapshot { number, oldest }) } else { Ok(()) }
    }
}

#[derive(RlpEncodable, RlpDecodable)]
#[rlp(trailing)]
struct TipRecord {
    head: B256,
    safe: B256,
    finalized: B256,
    rewinds: Rewinds,
    oldest: OldestRecord,
    /// Left out while it has its default, which it has in every store that release 0.1 can open.
    lacking: Option<LackingRecord>,
}

#[derive(RlpEncodable, RlpDecodable)]
struct OldestRecord {
    header: u64,
    block: u64,
}

#[derive(Default, PartialEq, RlpEncodable, RlpDecodable)]
struct LackingRecord {
    access_list: u64,
    lacks_genesis: bool,
    receipts: u64,
}

impl<H: ChainHeader> Tip<H> {
    /// The tip of a chain that begins with this block.
    pub(crate) fn at(first: Arc<BlockInfo<H>>) -> Self {
        Self {
            head: first.clone(),
            safe: first.clone(),
            finalized: first,
            rewinds: Rewinds::default(),
            oldest: Oldest::default(),
        }
    }

    pub(crate) fn read(blocks: &BlockStore<H>) -> Result<Self> {
        let (name, parse) = (|| "the record of its head".into(), |bytes: &[u8]| alloy_rlp::decode_exact(bytes).ok());
        let TipRecord { head, safe, finalized, rewinds, oldest: OldestRecord { header, block }, lacking } =
            records::require(&*blocks.store, blocks.columns.chain(), TIP_KEY, name, parse)?;
        let LackingRecord { access_list, lacks_genesis, receipts } = lacking.unwrap_or_default();
        Ok(Self {
            head: blocks.linked_info(head)?,
            safe: blocks.linked_info(safe)?,
            finalized: blocks.linked_info(finalized)?,
            rewinds,
            oldest: Oldest { header, block, access_list, lacks_genesis, receipts },
        })
    }

    pub(crate) fn write(&self, batch: &mut DBTransaction, blocks: &BlockStore<H>) {
        let Oldest { header, block, access_list, lacks_genesis, receipts } = self.oldest;
        let record = TipRecord {
            head: self.head.hash(),
            safe: self.safe.hash(),
            finalized: self.finalized.hash(),
            rewinds: self.rewinds.clone(),
            oldest: OldestRecord { header, block },
            lacking: Some(LackingRecord { access_list, lacks_genesis, receipts })
                .filter(|it| *it != LackingRecord::default()),
        };
        records::put(batch, blocks.columns.chain(), TIP_KEY, alloy_rlp::encode(record));
    }

    /// The block with this hash, if it was stored and has not been rewound.
    pub(crate) fn stored(&self, blocks: &BlockStore<H>, hash: B256) -> Result<Option<Arc<BlockInfo<H>>>> {
        if hash == self.head.hash() {
            return Ok(Some(self.head.clone()));
        }
        Ok(blocks.info(hash)?.filter(|block| !self.rewinds.removed(block.number(), block.epoch)))
    }

    pub(crate) fn is_canonical(&self, blocks: &BlockStore<H>, number: u64, hash: B256) -> Result<bool> {
        let is_indexed = number <= self.head.number() && self.oldest.check_header(number).is_ok();
        Ok(is_indexed && blocks.canonical_hash(number)? == hash)
    }

    pub(crate) fn resolve(&self, blocks: &BlockStore<H>, id: BlockId) -> Result<Arc<BlockInfo<H>>> {
        let head = self.head.number();
        match id {
            BlockId::Latest => Ok(self.head.clone()),
            BlockId::Safe => Ok(self.safe.clone()),
            BlockId::Finalized => Ok(self.finalized.clone()),
            BlockId::Number(number) if number > head => Err(Error::BeyondHead { number, head }),
            BlockId::Number(number) => {
                self.oldest.check_header(number)?;
                blocks.linked_info(blocks.canonical_hash(number)?)
            }
            BlockId::Hash(hash) => self.stored(blocks, hash)?.ok_or(Error::UnknownBlock(hash)),
        }
    }

    /// The tip at a new head whose chain leaves the present one after `fork`. Markers above `fork` fall back to it.
    pub(crate) fn moved(&self, head: Arc<BlockInfo<H>>, fork: &Arc<BlockInfo<H>>) -> Self {
        let (safe, finalized) = (lower(&self.safe, fork), lower(&self.finalized, fork));
        Self { head, safe, finalized, ..self.clone() }
    }

    pub(crate) fn with_safe(&self, safe: Arc<BlockInfo<H>>) -> Self {
        Self { finalized: lower(&self.finalized, &safe), safe, ..self.clone() }
    }

    pub(crate) fn with_finalized(&self, finalized: Arc<BlockInfo<H>>) -> Self {
        let safe = if self.safe.number() < finalized.number() { &finalized } else { &self.safe }.clone();
        Self { safe, finalized, ..self.clone() }
    }
}

fn lower<H: ChainHeader>(one: &Arc<BlockInfo<H>>, other: &Arc<BlockInfo<H>>) -> Arc<BlockInfo<H>> {
    if one.number() <= other.number() { one } else { other }.clone()
}

/// Tells which stored blocks have been rewound, so that a rewind need not find and delete them.
///
/// Each block records its epoch, the number of rewinds before it was stored. It is rewound if a later rewind went below
/// it. A rewind makes earlier ones to higher blocks redundant, so both epochs and targets ascend in the list.
#[derive(Clone, Debug, Default, RlpEncodableWrapper, RlpDecodableWrapper)]
pub(crate) struct Rewinds(Vec<Rewind>);

#[derive(Clone, Copy, Debug, RlpEncodable, RlpDecodable)]
struct Rewind {
    /// The epoch that this rewind ended.
    epoch: u64,
    target: u64,
}

impl Rewinds {
    /// The epoch of a block that is stored now.
    pub(crate) fn epoch(&self) -> u64 {
        self.0.last().map_or(0, |last| last.epoch.saturating_add(1))
    }

    pub(crate) fn record(&mut self, target: u64) {
        let epoch = self.epoch();
        self.0.retain(|earlier| earlier.target < target);
        self.0.push(Rewind { epoch, target });
    }

    /// Whether the block with this number that was stored in `epoch` has been rewound since.
    pub(crate) fn removed(&self, number: u64, epoch: u64) -> bool {
        self.0.iter().find(|rewind| rewind.epoch >= epoch).is_some_and(|lowest| lowest.target < number)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_short_list_answers_as_the_whole_history_does() {
        let mut rng = fastrand::Rng::with_seed(1);
        let (mut rewinds, mut targets) = (Rewinds::default(), Vec::new());
        for _ in 0..60 {
            let target = rng.u64(..20);
            rewinds.record(target);
            targets.push(target);
            assert_eq!(rewinds.epoch(), targets.len() as u64);
            for (number, epoch) in (0..21).flat_map(|number| (0..=targets.len()).map(move |epoch| (number, epoch))) {
                let expected = targets[epoch..].iter().any(|&target| target < number);
                assert_eq!(rewinds.removed(number, epoch as u64), expected);
            }
        }
    }
}
