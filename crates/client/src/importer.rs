//! One block's way into the chain: validation, execution, the fork choice and the write.

mod head;

use std::{fmt, sync::Arc, time::Instant};

use alloy_consensus::Header;
use alloy_primitives::B256;
use erastate_evm::{BlockRules, Fork};
use erastate_kv::DBTransaction;
use erastate_state_db::StateDB;
use parking_lot::MutexGuard;

use crate::{
    Client, Error, ImportStats, Imported, Outcome, Result, Violation,
    block_store::{BlockStore, Entry},
    decoded::{DecodedBlock, RecoveredBlock, Summary},
    route::Route,
    tip::check_stored,
    validation::{self, OMMER_GENERATIONS},
    view::View,
};

/// A block after all the work that can be done ahead of its turn.
pub(crate) struct Prepared {
    summary: Summary,
    /// `None` if it was already imported, and so needs no senders.
    block: Option<RecoveredBlock>,
}

impl Prepared {
    pub(crate) fn new(client: &Client, raw: &[u8]) -> Result<Self> {
        let block = DecodedBlock::new(raw)?;
        let summary = block.summary();
        let tip = &client.view().tip;
        // What came before a snapshot counts as imported. Of that, only block 1 can be told to be another chain's.
        let is_foreign = summary.number == 1 && block.parent_hash() != client.genesis_hash();
        let is_in_gap = check_stored(summary.number, tip.oldest.header).is_err() && !is_foreign;
        let is_new = !is_in_gap && tip.imported(&client.blocks, summary.hash)?.is_none();
        Ok(Self { summary, block: is_new.then(|| block.recover_senders()).transpose()? })
    }
}

/// The one writer of a [`Client`].
///
/// Each change is one atomic write, and readers see it only after that write. A block that is refused leaves no
/// trace. After a failed write every later change is refused, until the store is opened again.
pub struct Importer<'a> {
    pub(crate) client: &'a Client,
    pub(crate) stats: ImportStats,
    _exclusive: MutexGuard<'a, ()>,
}

impl<'a> Importer<'a> {
    pub(crate) fn new(client: &'a Client, exclusive: MutexGuard<'a, ()>) -> Self {
        Self { client, stats: ImportStats::default(), _exclusive: exclusive }
    }

    /// What this importer has done so far.
    pub fn stats(&self) -> &ImportStats {
        &self.stats
    }

    /// Validates, executes and stores one RLP-encoded block, unless it has been imported and not rewound.
    ///
    /// Before the merge it becomes the head if its total difficulty is the highest; after the merge, always.
    pub fn import(&mut self, rlp: &[u8]) -> Result<Imported> {
        self.import_prepared(Prepared::new(self.client, rlp)?)
    }

    pub(crate) fn import_prepared(&mut self, Prepared { summary, block }: Prepared) -> Result<Imported> {
        let Summary { number, hash, transactions, gas_used } = summary;
        let view = self.client.view();
        let outcome = match block {
            // It may have been imported since it was prepared.
            Some(block) if view.tip.imported(&self.client.blocks, hash)?.is_none() => self.import_new(&view, block)?,
            _ => Outcome::Known,
        };
        if outcome == Outcome::Known {
            self.stats.skipped += 1;
        } else {
            self.stats.imported += 1;
            self.stats.transactions += transactions as u64;
            self.stats.gas = self.stats.gas.saturating_add(gas_used);
            self.stats.reorgs += u64::from(matches!(outcome, Outcome::Reorganized { .. }));
        }
        Ok(Imported { number, hash, transactions, gas_used, outcome })
    }

    fn import_new(&mut self, view: &View, block: RecoveredBlock) -> Result<Outcome> {
        self.client.check_block_not_lost(view, block.header.number, block.header.hash())?;
        let parent = self.parent_of(view, &block.header)?;
        let rules = self.client.rules().at(block.header.number, block.header.timestamp, parent.total_difficulty);
        let ommers = self.validate(&rules, &block, &parent)?;
        let mut route = self.route_to(view, parent.clone())?;
        let root_time_before = self.stats.root_time;
        let mut db = self.execute(view, rules, &block, &route)?;

        let started = Instant::now();
        let total_difficulty = parent.total_difficulty.saturating_add(block.header.difficulty);
        let entry = Arc::new(Entry { header: block.header, total_difficulty, ommers, epoch: view.tip.rewinds.epoch() });
        let mut batch = DBTransaction::new();
        BlockStore::insert(&mut batch, &entry, block.body_rlp);
        self.client.activity.lock().write_if_due(&mut batch, || db.cache_stats());
        db.journal_under(&mut batch, entry.number(), entry.hash())?;
        let outcome = if rules.is_active(Fork::Paris) || self.outweighs(&entry, &view.tip.head) {
            route.branch.push(entry.hash());
            self.move_head(view, db, batch, entry, &route)?
        } else {
            db.commit(batch)?;
            db.sync_cache(&[], &[], false);
            Outcome::SideChain
        };
        let write_time = started.elapsed();
        self.stats.write_time += write_time;
        self.client.activity.lock().count_commit(self.stats.root_time - root_time_before + write_time);
        Ok(outcome)
    }

    fn parent_of(&self, view: &View, header: &Header) -> Result<Arc<Entry>> {
        if let Some(parent) = view.tip.imported(&self.client.blocks, header.parent_hash)? {
            return Ok(parent);
        }
        let (number, head, genesis) = (header.number, view.tip.head.number(), self.client.genesis_hash());
        self.client.check_block_not_lost(view, number.saturating_sub(1), header.parent_hash)?;
        Err(match number {
            0 => Error::OtherChain { number, found: header.hash_slow(), genesis },
            1 => Error::OtherChain { number, found: header.parent_hash, genesis },
            _ if number - 1 > head => Error::Gap { number, head },
            _ => Error::UnknownParent { number, parent: header.parent_hash },
        })
    }

    /// Checks all that needs no state, and returns the hashes of the block's ommers.
    fn validate(&self, rules: &BlockRules, block: &RecoveredBlock, parent: &Arc<Entry>) -> Result<Vec<B256>> {
        let invalid = |violation: Violation| violation.in_block(block.header.number, block.header.hash());
        validation::check_block(rules, block, &parent.header).map_err(invalid)?;
        if block.ommers.is_empty() {
            return Ok(Vec::new());
        }
        let mut ancestors = vec![parent.clone()];
        while ancestors.len() < OMMER_GENERATIONS
            && let Some(oldest) = ancestors.last().filter(|oldest| oldest.number() > 0)
        {
            ancestors.push(self.client.blocks.linked_entry(oldest.header.parent_hash)?);
        }
        validation::check_ommers(self.client.rules(), rules, &block.ommers, &ancestors).map_err(invalid)
    }

    /// Executes a block on its parent and checks the outcome. The handle that is returned holds its changes.
    fn execute(
        &mut self,
        view: &View,
        rules: BlockRules,
        block: &RecoveredBlock,
        route: &Route<'_>,
    ) -> Result<StateDB> {
        let started = Instant::now();
        let (number, hash) = (block.header.number, block.header.hash());
        let mut state = self.client.state_on(view.db.boxed_clone_canon(block.header.parent_hash)?);
        state.prefetch(&block.addresses())?;
        let prefetch_time = started.elapsed();
        let output = self.client.vms.execute_block(&mut state, route, rules, block.input());
        let output = output.map_err(|error| Error::from_execution(error, number, hash))?;
        validation::check_outcome(&output, &block.header)?;
        self.stats.root_time += output.root_time;
        self.stats.read_time += prefetch_time + output.read_time;
        self.stats.evm_time += started.elapsed().saturating_sub(prefetch_time + output.read_time + output.root_time);
        Ok(state.into_backend())
    }

    /// The fork choice before the merge. No amount of work displaces a head that came after it.
    fn outweighs(&self, block: &Entry, head: &Entry) -> bool {
        let before_head = head.total_difficulty.saturating_sub(head.header.difficulty);
        let head_rules = self.client.rules().at(head.number(), head.header.timestamp, before_head);
        block.total_difficulty > head.total_difficulty && !head_rules.is_active(Fork::Paris)
    }
}

impl fmt::Debug for Importer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Importer").field("stats", &self.stats).finish_non_exhaustive()
    }
}
