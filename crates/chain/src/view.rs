//! The chain at one moment: its blocks, and which of their states are served.

mod losses;

use std::{fmt, sync::Arc};

use alloy_consensus::Header;
use alloy_primitives::{B256, Bytes};
use erastate_account_state::{State, StateOptions};
use erastate_state_db::StateDB;

use crate::{
    Ancestors, BlockId, BlockInfo, ChainHeader, Error, Manifest, Result, Settings, block_store::BlockStore,
    route::Route, tip::Tip,
};

/// How far back a reader finds ancestors by their parent hashes. It is as far as Ethereum's `BLOCKHASH` reaches. Another
/// process may rewind the canonical index at any time, and parent hashes never change.
const WALKED_ANCESTORS: u64 = 256;

/// A chain with the head and markers of one moment, for reads that must agree with each other.
///
/// A read can fail because the writer has moved on since. [`Chain::read`](crate::Chain::read) then takes a new view.
pub struct View<H = Header> {
    pub(crate) blocks: BlockStore<H>,
    pub(crate) state_options: StateOptions,
    pub(crate) manifest: Arc<Manifest>,
    pub(crate) tip: Tip<H>,
    /// A handle on the journal, which had the state of the tip's head when the view was made. It may be on any block.
    pub(crate) db: StateDB,
}

impl<H: ChainHeader> View<H> {
    /// The same chain at another moment.
    pub(crate) fn at(&self, tip: Tip<H>, db: StateDB) -> Self {
        Self { blocks: self.blocks.clone(), manifest: self.manifest.clone(), tip, db, ..*self }
    }

    pub(crate) fn settings(&self) -> &Settings {
        self.manifest.settings()
    }

    /// The newest canonical block.
    pub fn head(&self) -> &Arc<BlockInfo<H>> {
        &self.tip.head
    }

    /// The block that `id` names.
    pub fn block(&self, id: BlockId) -> Result<Arc<BlockInfo<H>>> {
        let resolved = self.tip.resolve(&self.blocks, id);
        if let Err(Error::UnknownBlock(hash)) = resolved {
            self.check_header_not_lost(hash)?;
        }
        resolved
    }

    /// The block with this hash, on any fork; `None` if it was never stored, or has been rewound.
    pub fn find(&self, hash: B256) -> Result<Option<Arc<BlockInfo<H>>>> {
        self.tip.stored(&self.blocks, hash)
    }

    /// The parent of a header that is not stored yet. If there is none, the error says why.
    pub fn parent_of(&self, header: &H) -> Result<Arc<BlockInfo<H>>> {
        let (number, parent) = (header.number(), header.parent_hash());
        if let Some(parent) = self.find(parent)? {
            return Ok(parent);
        }
        self.check_block_not_lost(number.saturating_sub(1), parent)?;
        let (head, genesis) = (self.tip.head.number(), self.manifest.genesis);
        Err(match (number, genesis) {
            (0, Some(genesis)) => Error::OtherChain { number, found: header.block_hash(), genesis },
            (1, Some(genesis)) => Error::OtherChain { number, found: parent, genesis },
            _ if number.saturating_sub(1) > head => Error::Gap { number, head },
            _ => Error::UnknownParent { number, parent },
        })
    }

    /// Whether a block is the head or one of its ancestors.
    pub fn is_canonical(&self, block: &BlockInfo<H>) -> Result<bool> {
        self.tip.is_canonical(&self.blocks, block.number(), block.hash())
    }

    /// The newest canonical ancestor of a block, which is the block itself if it is canonical.
    pub fn fork_point(&self, block: Arc<BlockInfo<H>>) -> Result<Arc<BlockInfo<H>>> {
        Ok(Route::to(block, &self.tip.head, &self.blocks)?.fork)
    }

    /// A block's body, unless it is [pruned](Settings::keep_blocks). One from before a snapshot is there only if the store
    /// had the block already.
    pub fn body(&self, block: &BlockInfo<H>) -> Result<Bytes> {
        self.check_body_kept(block.number())?;
        self.stored_body(block)
    }

    /// As [`body`](Self::body), also for one that is no longer served and not yet deleted.
    pub(crate) fn stored_body(&self, block: &BlockInfo<H>) -> Result<Bytes> {
        match self.check_body_stored(block.number()) {
            _ if self.manifest.state_only => Err(Error::NoBodies),
            Err(gap) if !self.blocks.has_body(block)? => Err(gap),
            _ => self.blocks.body(block),
        }
    }

    /// What is served does not depend on how far the deletion has come.
    pub(crate) fn check_body_kept(&self, number: u64) -> Result<()> {
        let is_pruned = (1..self.settings().oldest_body(self.tip.head.number())).contains(&number);
        if is_pruned && !self.manifest.state_only {
            Err(Error::BodyPruned { number, oldest: self.oldest_block() })
        } else {
            Ok(())
        }
    }

    fn check_body_stored(&self, number: u64) -> Result<()> {
        self.tip.oldest.check_body(number).map_err(|gap| match self.manifest.may_have_pruned_bodies() {
            true => Error::BodyPruned { number, oldest: self.oldest_block() },
            false => gap,
        })
    }

    /// A block's encoded access list (EIP-7928). `None` if it has none, or if it was sealed without it on a chain with no
    /// rules. It is kept as long as the body.
    pub fn access_list(&self, block: &BlockInfo<H>) -> Result<Option<Bytes>> {
        block.header.access_list_hash().map(|_| self.check_body_kept(block.number())).transpose()?;
        self.stored_access_list(block)
    }

    /// As [`access_list`](Self::access_list), also for one that is no longer served and not yet deleted.
    pub(crate) fn stored_access_list(&self, block: &BlockInfo<H>) -> Result<Option<Bytes>> {
        let list = self.blocks.access_list(block)?;
        if list.is_none() && block.header.access_list_hash().is_some() {
            if self.manifest.state_only {
                return Err(Error::NoBodies);
            }
            self.check_body_stored(block.number())?;
            if block.number() < self.tip.oldest.access_list {
                return Err(Error::NoAccessList(block.number()));
            } else if self.manifest.rules.is_some() {
                return Err(Error::Corrupt(format!("the access list of block {} is missing", block.hash())));
            }
        }
        Ok(list)
    }

    /// The state after a block. Changes to it are the caller's own, and its backend refuses to store them.
    pub fn state(&self, block: &BlockInfo<H>) -> Result<State<StateDB>> {
        Ok(State::with_options(self.state_db(block)?, self.state_options))
    }

    /// A block's ancestors. Like its state, they are there only while the block is kept.
    pub fn ancestors(&self, block: Arc<BlockInfo<H>>) -> Result<Ancestors<H>> {
        // A block that has a state descends from every settled block below it.
        let settled = self.settled();
        self.state_db(&block)?;
        let indexed = settled.min(block.number().saturating_sub(WALKED_ANCESTORS + 1));
        Ok(Ancestors::new(self.blocks.clone(), block, indexed, self.tip.oldest))
    }

    fn state_db(&self, block: &BlockInfo<H>) -> Result<StateDB> {
        let (hash, journal) = (block.hash(), self.db.journal_db());
        // The head is always kept. If its state is gone, the view is out of date and a retry takes a new one.
        if hash != self.tip.head.hash() {
            self.check_kept(block.number())?;
            if !journal.has_block(hash)? {
                // A follower takes a side chain's blocks only when they are asked for.
                journal.catch_up(block.number(), hash)?;
                if !journal.has_block(hash)? {
                    self.check_state_not_lost(block)?;
                    if !self.is_canonical(block)? {
                        return Err(Error::AbandonedFork(hash));
                    }
                }
            }
        }
        Ok(self.db.at(hash)?.into_read_only())
    }

    /// The number of the oldest block whose state is kept.
    pub fn oldest_state(&self) -> u64 {
        // The journal may have more, but what is served should not depend on the reorg depth.
        let promised = self.settings().oldest_state(self.tip.head.number());
        self.db.journal_db().earliest_era().map_or(promised, |earliest| earliest.max(promised))
    }

    /// The number of the oldest block whose header is stored, the genesis aside. It is 0 unless the state came from a
    /// [snapshot](crate::snapshot).
    pub fn oldest_header(&self) -> u64 {
        self.tip.oldest.header
    }

    /// As [`oldest_header`](Self::oldest_header), for blocks with their bodies, which may also have been pruned.
    pub fn oldest_block(&self) -> u64 {
        self.tip.oldest.block.max(self.settings().oldest_body(self.tip.head.number()))
    }

    /// The number of the newest block that no reorg can retract. The journal calls its era canonical.
    pub(crate) fn settled(&self) -> u64 {
        self.db.journal_db().canonical_era().unwrap_or(0)
    }

    pub(crate) fn check_kept(&self, number: u64) -> Result<()> {
        match self.oldest_state() {
            oldest if number < oldest => Err(Error::Pruned { number, oldest }),
            _ => Ok(()),
        }
    }

    /// The way to `block`, if it leaves the canonical chain late enough for a reorg to follow it.
    pub(crate) fn route_to(&self, block: Arc<BlockInfo<H>>) -> Result<Route<'_, H>> {
        let route = Route::to(block.clone(), &self.tip.head, &self.blocks)?;
        let (head, fork) = (self.tip.head.number(), route.fork.number());
        // The settled block does not fall when the head does, so there may be less room than the setting gives.
        let limit = head.saturating_sub(self.settled()).min(self.settings().reorg_depth());
        match (head - fork, self.oldest_state()) {
            (depth, _) if depth <= limit && self.db.journal_db().has_block(block.hash())? => Ok(route),
            (depth, _) if depth <= limit => Err(losses::lost_state(&block)),
            (_, oldest) if fork < oldest => Err(Error::ForkPruned { fork, oldest }),
            (depth, _) => Err(Error::ReorgTooDeep { fork, depth, limit }),
        }
    }
}

impl<H: ChainHeader> fmt::Debug for View<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("View").field("head", &self.tip.head.number()).finish_non_exhaustive()
    }
}
