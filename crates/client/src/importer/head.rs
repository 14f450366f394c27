//! Moving the head and the markers: reorgs and rewinds.

use std::sync::Arc;

use alloy_primitives::B256;
use erastate_kv::DBTransaction;
use erastate_state_db::StateDB;

use crate::{
    BlockId, Error, Importer, Outcome, Result,
    block_store::{BlockStore, Entry},
    client::losses::lost_state,
    route::Route,
    tip::Tip,
    view::View,
};

impl<'a> Importer<'a> {
    /// Makes an imported block the head, within the reorg depth.
    pub fn set_head(&mut self, hash: B256) -> Result<()> {
        let view = self.client.view();
        let block = self.client.resolve(&view, BlockId::Hash(hash))?;
        let route = self.route_to(&view, block.clone())?;
        self.move_head(&view, view.db.at(hash)?, DBTransaction::new(), block, &route).map(drop)
    }

    /// Marks a canonical block as safe. The finalized marker falls back to it if it was higher.
    pub fn set_safe(&mut self, hash: B256) -> Result<()> {
        let view = self.client.view();
        self.write_markers(&view, view.tip.with_safe(self.canonical(&view, hash)?))
    }

    /// Marks a canonical block as finalized. The safe marker rises to it if it was lower.
    pub fn set_finalized(&mut self, hash: B256) -> Result<()> {
        let view = self.client.view();
        self.write_markers(&view, view.tip.with_finalized(self.canonical(&view, hash)?))
    }

    /// Goes back to a canonical block whose state is kept, and forgets every block above it on any fork.
    /// Rewinding to the head changes nothing.
    pub fn rewind(&mut self, number: u64) -> Result<()> {
        let view = self.client.view();
        let target = self.client.resolve(&view, BlockId::Number(number))?;
        if number == view.tip.head.number() {
            return Ok(());
        }
        view.check_kept(number, self.client.settings())?;
        let mut tip = view.tip.moved(target.clone(), &target);
        tip.rewinds.record(number);
        let mut batch = DBTransaction::new();
        tip.write(&mut batch);
        // Nothing may fail between the rewind and its publication, or a later change would write the old tip back.
        view.db.journal_db().rewind(batch, number)?;
        self.client.publish(View { tip, db: view.db.clone() });
        Ok(())
    }

    /// The way to `block`, if it leaves the canonical chain late enough to be followed.
    pub(super) fn route_to(&self, view: &View, block: Arc<Entry>) -> Result<Route<'a>> {
        let route = Route::to(block.clone(), &view.tip.head, &self.client.blocks)?;
        let (head, fork) = (view.tip.head.number(), route.fork.number());
        // The journal's canonical era never falls when the head does, so there may be less room than the setting gives.
        let limit = head.saturating_sub(view.settled()).min(self.client.settings().reorg_depth());
        match (head - fork, view.oldest_state(self.client.settings())) {
            (depth, _) if depth <= limit && view.db.journal_db().has_block(block.hash())? => Ok(route),
            (depth, _) if depth <= limit => Err(lost_state(&block)),
            (_, oldest) if fork < oldest => Err(Error::ForkPruned { fork, oldest }),
            (depth, _) => Err(Error::ReorgTooDeep { fork, depth, limit }),
        }
    }

    /// Writes `batch` along with all that makes `head`, the end of `route`, the head. `db` is pinned to that block.
    pub(super) fn move_head(
        &self,
        view: &View,
        mut db: StateDB,
        mut batch: DBTransaction,
        head: Arc<Entry>,
        route: &Route<'_>,
    ) -> Result<Outcome> {
        let (enacted, retracted) = (&route.branch, route.retracted(&view.tip.head)?);
        for (number, &hash) in (route.fork.number() + 1..).zip(enacted) {
            BlockStore::set_canonical(&mut batch, number, hash);
        }
        for era in view.settled() + 1..=head.number().saturating_sub(self.client.settings().reorg_depth()) {
            db.mark_canonical(&mut batch, era, route.hash_at(era)?)?;
        }
        let tip = view.tip.moved(head, &route.fork);
        tip.write(&mut batch);
        db.commit(batch)?;
        db.sync_cache(enacted, &retracted, true);
        self.client.publish(View { tip, db });
        Ok(match retracted.len() {
            0 => Outcome::Extended,
            retracted => Outcome::Reorganized { retracted, enacted: enacted.len() },
        })
    }

    fn canonical(&self, view: &View, hash: B256) -> Result<Arc<Entry>> {
        let block = self.client.resolve(view, BlockId::Hash(hash))?;
        view.tip
            .is_canonical(&self.client.blocks, block.number(), hash)?
            .then_some(block)
            .ok_or(Error::NotCanonical(hash))
    }

    /// Moves both markers to a block, or to its newest canonical ancestor.
    pub(crate) fn mark_both(&self, hash: B256) -> Result<()> {
        let view = self.client.view();
        // It may be one that was skipped for being older than a snapshot.
        let Some(block) = view.tip.imported(&self.client.blocks, hash)? else { return Ok(()) };
        let marked = Route::to(block, &view.tip.head, &self.client.blocks)?.fork;
        self.write_markers(&view, view.tip.with_safe(marked.clone()).with_finalized(marked))
    }

    fn write_markers(&self, view: &View, tip: Tip) -> Result<()> {
        let (mut db, mut batch) = (view.db.at(tip.head.hash())?, DBTransaction::new());
        tip.write(&mut batch);
        db.commit(batch)?;
        self.client.publish(View { tip, db });
        Ok(())
    }
}
