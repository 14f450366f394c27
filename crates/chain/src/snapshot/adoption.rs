//! Fitting an anchor's blocks to those that a store has.

use std::sync::Arc;

use alloy_primitives::{B256, Sealed, U256};
use erastate_kv::DBTransaction;
use erastate_rules::{ChainRules, Fork};

use super::{
    Anchor, SnapshotError,
    anchor::{ListedBlock, is_whole},
    error::damaged,
};
use crate::{
    BlockId, BlockInfo, ChainHeader, Error, Manifest,
    block_store::BlockStore,
    tip::{Oldest, Tip},
};

type Result<T> = std::result::Result<T, SnapshotError>;

/// The records that make an anchor's block the head.
pub(super) struct Adoption<H> {
    pub(super) head: Sealed<H>,
    pub(super) batch: DBTransaction,
}

impl<H: ChainHeader> Adoption<H> {
    pub(super) fn of(mut anchor: Anchor<H>, blocks: &BlockStore<H>, manifest: &Manifest) -> Result<Self> {
        check_chain(manifest, &anchor)?;
        let mut batch = DBTransaction::new();
        let genesis = match (manifest.genesis, anchor.genesis_header.take()) {
            (Some(hash), _) => Some(blocks.linked_info(hash)?),
            (None, Some(header)) => {
                let genesis = BlockInfo::new(header, U256::ZERO);
                blocks.insert_header(&mut batch, &genesis);
                blocks.set_canonical(&mut batch, 0, genesis.hash());
                Some(Arc::new(genesis))
            }
            (None, None) => None,
        };
        let tip = if manifest.awaits_state { None } else { Some(Tip::read(blocks)?) };
        let old = OldChain { blocks, genesis: genesis.clone(), tip };
        let shared = old.newest_shared(&anchor.blocks)?;
        let mut listed = old.with_difficulty(anchor, shared.as_deref(), manifest.rules())?.blocks;
        manifest.rules().map(|rules| check_forks(rules, &listed)).transpose()?;
        if manifest.state_only {
            listed.iter_mut().for_each(|block| (block.body, block.access_list) = (None, None));
        }

        let mut oldest = old.oldest_with(&listed, shared.as_deref());
        if let Some(newest) = listed.last().map(|block| block.info.number()).filter(|_| manifest.settings.receipts()) {
            // The blocks that are new to the store come without receipts.
            let has_all = shared.as_ref().is_some_and(|shared| shared.number() == newest);
            oldest.receipts = if has_all { oldest.receipts.min(newest + 1) } else { newest + 1 };
        }
        let mut rewinds = old.tip.as_ref().map(|tip| tip.rewinds.clone()).unwrap_or_default();
        rewinds.record(shared.map_or(0, |shared| shared.number()));
        let mut head = genesis.clone();
        for ListedBlock { info, body, access_list } in listed {
            let info = BlockInfo { epoch: rewinds.epoch(), ..info };
            // The store's own record also knows the block's ommers.
            match old.canonical(info.number(), info.hash())?.filter(|_| body.is_none()) {
                Some(own) if own.total_difficulty == info.total_difficulty => {}
                Some(own) => {
                    blocks.insert_header(&mut batch, &BlockInfo { ommers: own.ommers.clone(), ..info.clone() })
                }
                None => blocks.insert_header(&mut batch, &info),
            }
            let needs_list = manifest.rules().is_some() && body.is_some() && info.header.access_list_hash().is_some();
            match access_list {
                Some(rlp) => blocks.insert_access_list(&mut batch, &info, rlp),
                None if needs_list => oldest.access_list = info.number() + 1,
                None => {}
            }
            body.into_iter().for_each(|body| blocks.insert_body(&mut batch, &info, body));
            blocks.set_canonical(&mut batch, info.number(), info.hash());
            head = Some(Arc::new(info));
        }
        let head = head.ok_or(SnapshotError::NoGenesis)?;
        // No reorg or rewind can go below the head, so it is also safe and finalized.
        Tip { rewinds, oldest, ..Tip::at(head.clone()) }.write(&mut batch, blocks);
        let genesis = genesis.map(|genesis| genesis.hash());
        Manifest { genesis, awaits_state: false, ..manifest.clone() }.write(&mut batch, blocks.columns);
        Ok(Self { head: head.header.clone(), batch })
    }
}

/// The blocks that a store has before it joins.
struct OldChain<'a, H> {
    blocks: &'a BlockStore<H>,
    genesis: Option<Arc<BlockInfo<H>>>,
    /// `None` if the store waits for its first state.
    tip: Option<Tip<H>>,
}

impl<H: ChainHeader> OldChain<'_, H> {
    /// The canonical block with this number, if it is stored and has this hash.
    fn canonical(&self, number: u64, hash: B256) -> Result<Option<Arc<BlockInfo<H>>>> {
        let block =
            match self.tip.as_ref().filter(|_| number > 0).map(|tip| tip.resolve(self.blocks, BlockId::Number(number)))
            {
                None => self.genesis.clone(),
                Some(Err(Error::BeyondHead { .. } | Error::BeforeSnapshot { .. })) => None,
                Some(found) => Some(found?),
            };
        Ok(block.filter(|block| block.hash() == hash))
    }

    /// The newest block that this chain and that of `listed` are known to share.
    fn newest_shared(&self, listed: &[ListedBlock<H>]) -> Result<Option<Arc<BlockInfo<H>>>> {
        let parents = listed.iter().map(|ListedBlock { info, .. }| (info.number() - 1, info.header.parent_hash()));
        let newest = listed.last().map(|ListedBlock { info, .. }| (info.number(), info.hash()));
        parents.chain(newest).rev().find_map(|(number, hash)| self.canonical(number, hash).transpose()).transpose()
    }

    /// Gives the anchor total difficulties that agree with this chain's. No hash covers them, and nodes no longer tell
    /// them, so an anchor's or a joined store's may be an estimate.
    fn with_difficulty(
        &self,
        anchor: Anchor<H>,
        shared: Option<&BlockInfo<H>>,
        rules: Option<&ChainRules>,
    ) -> Result<Anchor<H>> {
        let Some((first, newest)) = anchor.blocks.first().zip(anchor.blocks.last()) else { return Ok(anchor) };
        let (terminal, is_merged) =
            (rules.and_then(ChainRules::terminal_total_difficulty), newest.info.header.difficulty().is_zero());
        let before = match (self.genesis.as_deref().filter(|_| first.info.number() == 1).or(shared), terminal) {
            (Some(base), _) => {
                let up_to_base = anchor.blocks.iter().take_while(|block| block.info.number() <= base.number());
                let before = up_to_base
                    .fold(base.total_difficulty, |total, block| total.saturating_sub(block.info.header.difficulty()));
                // A figure is never estimated while it can still decide the merge.
                let has_no_gap = self.tip.as_ref().is_none_or(|tip| tip.oldest.header == 0);
                let are_exact = anchor.knows_difficulty && !is_merged && (terminal.is_some() || has_no_gap);
                if are_exact && rules.is_some() && before != first.info.difficulty_before() {
                    return Err(damaged("its total difficulty is not that of the store's chain"));
                }
                before
            }
            // All that the rules ask is that the last mined block has reached the terminal difficulty.
            (None, Some(terminal)) if is_merged && newest.info.total_difficulty < terminal => {
                terminal.saturating_sub(anchor.listed_difficulty())
            }
            (None, Some(_)) if !anchor.knows_difficulty && !is_merged => {
                return Err(SnapshotError::UnknownDifficulty(anchor.number()));
            }
            (None, _) => return Ok(anchor),
        };
        Ok(anchor.counted_from(before))
    }

    /// Where the stored chain goes on once it has `listed`, which leaves it after `shared`.
    fn oldest_with(&self, listed: &[ListedBlock<H>], shared: Option<&BlockInfo<H>>) -> Oldest {
        let (old, lacks_genesis) =
            (self.tip.as_ref().map(|tip| tip.oldest).unwrap_or_default(), self.genesis.is_none());
        let Some(first) = listed.first() else { return Oldest::default() };
        let goes_on_at = |first: &ListedBlock<H>, old: u64| match (first.info.number(), shared) {
            (1, _) => u64::from(lacks_genesis),
            (first, Some(shared)) if shared.number() + 1 >= first => old.min(first),
            (first, _) => first,
        };
        let header = goes_on_at(first, old.header);
        let block =
            listed.iter().find(|block| block.body.is_some()).map_or(header, |whole| goes_on_at(whole, old.block));
        let access_list = old.access_list.min(shared.map_or(0, |shared| shared.number() + 1));
        Oldest { header, block, access_list, lacks_genesis, receipts: old.receipts }
    }
}

fn check_chain<H: ChainHeader>(manifest: &Manifest, anchor: &Anchor<H>) -> Result<()> {
    let lacks_body = |block: &ListedBlock<H>| is_whole(block.info.number(), anchor.number()) && block.body.is_none();
    if let Some((snapshot, store)) = anchor.genesis.zip(manifest.genesis).filter(|(theirs, ours)| theirs != ours) {
        Err(SnapshotError::OtherGenesis { snapshot, store })
    } else if let Some(snapshot) = anchor.chain_id.filter(|&theirs| theirs != manifest.chain_id()) {
        Err(SnapshotError::OtherChain { snapshot, store: manifest.chain_id() })
    } else if !manifest.state_only && anchor.blocks.iter().any(lacks_body) {
        Err(SnapshotError::NoBodies)
    } else {
        Ok(())
    }
}

/// A store that executes its blocks must know their forks.
fn check_forks<H: ChainHeader>(rules: &ChainRules, listed: &[ListedBlock<H>]) -> Result<()> {
    for ListedBlock { info, .. } in listed {
        let (number, timestamp) = (info.number(), info.header.timestamp().unwrap_or(0));
        rules.check_known(number, timestamp).map_err(|fork| Error::UnknownFork { number, fork })?;
        let has_list = info.header.access_list_hash().is_some();
        if has_list && !rules.at(number, timestamp, info.difficulty_before()).is_active(Fork::Amsterdam) {
            return Err(Error::MissingFork { number, fork: Fork::Amsterdam }.into());
        }
    }
    Ok(())
}
