//! Moving the head and the markers: reorgs and rewinds.

use std::sync::Arc;

use alloy_primitives::B256;
use erastate_kv::DBTransaction;
use erastate_state_db::StateDB;

use super::{HeadRoute, Writer, Written};
use crate::{BlockId, BlockInfo, ChainHeader, Error, Outcome, Result, SealedBlock, View, route::Route, tip::Tip};

impl<H: ChainHeader> Writer<'_, H> {
    /// Makes a stored block the head, however far ahead it is. Its fork must leave the canonical chain within the
    /// [reorg depth](crate::Settings::reorg_depth) of the highest head so far. Markers that are no longer canonical
    /// fall back to that point.
    pub fn set_head(&mut self, hash: B256) -> Result<Outcome> {
        let view = self.chain.view();
        let block = view.block(BlockId::Hash(hash))?;
        let route = view.route_to(block.clone())?;
        let outcome =
            self.move_head(&view, view.db.at(hash)?, DBTransaction::new(), block, &route)?.sync_cache().outcome;
        Ok(if hash == view.head().hash() { Outcome::Known } else { outcome })
    }

    /// Marks a canonical block as safe. The finalized marker falls back to it if it was higher.
    pub fn set_safe(&mut self, hash: B256) -> Result<()> {
        self.write_markers(hash, Tip::with_safe)
    }

    /// Marks a canonical block as finalized. The safe marker rises to it if it was lower.
    pub fn set_finalized(&mut self, hash: B256) -> Result<()> {
        self.write_markers(hash, Tip::with_finalized)
    }

    /// Marks a canonical block as both safe and finalized, in one write.
    pub fn set_safe_and_finalized(&mut self, hash: B256) -> Result<()> {
        self.write_markers(hash, |tip, block| tip.with_safe(block.clone()).with_finalized(block))
    }

    /// Goes back to a canonical block whose state is kept, and forgets every block above it on any fork.
    /// Rewinding to the head changes nothing.
    pub fn rewind(&mut self, number: u64) -> Result<()> {
        let view = self.chain.view();
        let target = view.block(BlockId::Number(number))?;
        if number == view.head().number() {
            return Ok(());
        }
        view.check_kept(number)?;
        let mut tip = view.tip.moved(target.clone(), &target);
        tip.rewinds.record(number);
        tip.oldest.block = tip.oldest.block.min(number + 1);
        tip.oldest.receipts = tip.oldest.receipts.min(number + 1);
        let mut batch = DBTransaction::new();
        tip.write(&mut batch, &view.blocks);
        // Nothing may fail between the rewind and its publication, or a later change would write the old tip back.
        view.db.journal_db().rewind(batch, number)?;
        self.chain.publish(view.at(tip, view.db.clone()));
        tracing::info!(from = view.head().number(), to = number, "rewound");
        Ok(())
    }

    /// Writes `batch` along with all that makes `head`, the end of `route`, the head. `db` is on that block, or has
    /// journaled it in `batch`.
    pub(super) fn move_head(
        &self,
        view: &View<H>,
        mut db: StateDB,
        mut batch: DBTransaction,
        head: Arc<BlockInfo<H>>,
        route: &Route<'_, H>,
    ) -> Result<Written> {
        let (hash, enacted, retracted) = (head.hash(), route.branch.clone(), route.retracted(view.head())?);
        for (number, &hash) in (route.fork.number() + 1..).zip(&enacted) {
            view.blocks.set_canonical(&mut batch, number, hash);
        }
        for era in view.settled() + 1..=head.number().saturating_sub(view.settings().reorg_depth()) {
            db.mark_canonical(&mut batch, era, route.hash_at(era)?)?;
        }
        let mut tip = view.tip.moved(head, &route.fork);
        view.prune_bodies(&mut batch, &mut tip)?;
        tip.write(&mut batch, &view.blocks);
        tracing::debug_span!("write").in_scope(|| db.commit(batch))?;
        self.chain.publish(view.at(tip, db.clone()));
        let outcome = match (retracted.len(), enacted.len()) {
            (0, _) => Outcome::Extended,
            (retracted, enacted) => {
                self.chain.0.activity.lock().count_reorg(retracted as u64);
                tracing::info!(fork = route.fork.number(), retracted, enacted, "reorganized");
                Outcome::Reorganized { retracted, enacted }
            }
        };
        let route = Some(HeadRoute { enacted, retracted });
        Ok(Written { db, sealed: SealedBlock { hash, outcome }, route, is_new: false })
    }

    fn write_markers(&self, hash: B256, mark: impl FnOnce(&Tip<H>, Arc<BlockInfo<H>>) -> Tip<H>) -> Result<()> {
        let view = self.chain.view();
        let block = view.block(BlockId::Hash(hash))?;
        if !view.is_canonical(&block)? {
            return Err(Error::NotCanonical(hash));
        }
        let tip = mark(&view.tip, block);
        let (mut db, mut batch) = (view.db.at(tip.head.hash())?, DBTransaction::new());
        tip.write(&mut batch, &view.blocks);
        db.commit(batch)?;
        self.chain.publish(view.at(tip, db));
        Ok(())
    }
}
