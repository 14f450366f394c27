//! Changing the rules of the blocks to come.

use std::sync::Arc;

use erastate_kv::DBTransaction;
use erastate_rules::{ChainRules, RuleChange};

use super::Writer;
use crate::{BlockId, BlockInfo, ChainHeader, Error, Manifest, PastChange, Result, View};

impl<H: ChainHeader> Writer<'_, H> {
    /// Replaces the rules that the chain was [created with](crate::Genesis::with_rules), in one synced write, and returns
    /// what has changed. Followers get them when they catch up.
    ///
    /// Forks may be added, moved or dropped as long as every stored block keeps its rules. Otherwise this fails with
    /// [`Error::PastChange`], and writes nothing.
    pub fn set_rules(&mut self, rules: ChainRules) -> Result<Vec<RuleChange>> {
        rules.check()?;
        let view = self.chain.view();
        let old = view.manifest.rules().ok_or(Error::NoRules)?;
        let genesis = view.block(BlockId::Number(0))?;
        let genesis_time = genesis.header.timestamp().unwrap_or(0);
        let changes = old.changes_to(&rules, genesis_time);
        check_changes(&view, &changes)?;
        // Nodes also count a fork that changes no rule.
        let fork_hash = |rules: &ChainRules| rules.fork_hash(genesis.hash(), genesis_time, u64::MAX);
        if changes.is_empty() && fork_hash(old) == fork_hash(&rules) {
            return Ok(changes);
        }
        let (manifest, mut batch) = (Manifest { rules: Some(rules), ..(*view.manifest).clone() }, DBTransaction::new());
        manifest.write(&mut batch, view.blocks.columns);
        let mut db = view.db.at(view.head().hash())?;
        db.commit(batch)?;
        self.chain.publish(View { manifest: Arc::new(manifest), ..view.at(view.tip.clone(), db) });
        view.blocks.store.sync()?;
        changes.iter().for_each(|change| tracing::info!(%change, "the rules have changed"));
        Ok(changes)
    }
}

/// Fails if a change affects a block that is canonical, or could still become so.
fn check_changes<H: ChainHeader>(view: &View<H>, changes: &[RuleChange]) -> Result<()> {
    let change_at = |block: &BlockInfo<H>| {
        let timestamp = block.header.timestamp().unwrap_or(0);
        changes.iter().find(|change| change.affects(block.number(), timestamp, block.difficulty_before()))
    };
    // Timestamps and total difficulties never fall along a chain, so the affected blocks are its last ones.
    let (mut oldest_affected, mut from, mut to) = (None, view.oldest_header(), view.head().number() + 1);
    while from < to {
        let middle = view.block(BlockId::Number(from.midpoint(to)))?;
        match change_at(&middle) {
            Some(change) => (oldest_affected, to) = (Some((change, middle.number())), middle.number()),
            None => from = middle.number() + 1,
        }
    }
    let journal = view.db.journal_db();
    for era in view.settled() + 1..=journal.latest_era().unwrap_or(0) {
        for hash in journal.candidates(era) {
            let change = view.find(hash)?.and_then(|block| change_at(&block));
            if oldest_affected.is_none_or(|(_, number)| era < number) {
                oldest_affected = change.map(|change| (change, era)).or(oldest_affected);
            }
        }
    }
    let Some((change, block)) = oldest_affected else { return Ok(()) };
    // A rewind to the head would leave a side chain that is above it.
    let rewind = block.min(view.head().number()).checked_sub(1).filter(|&target| target >= view.oldest_state());
    Err(Error::PastChange(Box::new(PastChange { change: change.clone(), block, head: view.head().number(), rewind })))
}
