//! One block's way into the chain: validation, execution and the fork choice. The chain's writer does the rest.

use std::{fmt, sync::Arc, time::Instant};

use alloy_eips::eip7928::AccountChanges;
use alloy_primitives::B256;
use erastate_account_state::State;
use erastate_chain::{Ancestors, BlockId, BlockInfo, Draft, NewBlock, Outcome, View, Writer};
use erastate_consensus::{Ancestor, DecodedBlock, OMMER_GENERATIONS, check_ommers};
use erastate_evm::BlockOutput;
use erastate_rules::{BlockRules, ChainRules, Fork, RuleChange};

use crate::{Client, ImportStats, Imported, PreparedBlock, Result, execution::Execution, receipts};

/// The one writer of a [`Client`].
///
/// Each change is one atomic write, and readers see it only after that write. A block that is refused leaves no
/// trace. After a failed write every later change is refused, until the store is opened again.
pub struct Importer<'a> {
    pub(crate) client: &'a Client,
    pub(crate) stats: ImportStats,
    pub(crate) writer: Writer<'a>,
}

/// What checking a valid block has given.
struct Checked {
    parent: Arc<BlockInfo>,
    rules: BlockRules,
    /// The state after the block, committed.
    state: State<Draft>,
    /// The hashes of its ommers.
    ommers: Vec<B256>,
    output: BlockOutput,
}

impl Client {
    /// The right to change the chain. This waits while another thread has an importer.
    pub fn importer(&self) -> Result<Importer<'_>> {
        Ok(Importer { client: self, stats: ImportStats::default(), writer: self.chain().writer()? })
    }
}

impl Importer<'_> {
    /// What this importer has done so far.
    pub fn stats(&self) -> &ImportStats {
        &self.stats
    }

    /// Validates, executes and stores one RLP-encoded block, unless it has been imported and not rewound.
    ///
    /// Before the merge it becomes the head if its total difficulty is the highest; after the merge, always.
    pub fn import(&mut self, rlp: &[u8]) -> Result<Imported> {
        self.import_prepared(self.client.prepare(rlp)?)
    }

    /// Makes an imported block the head, within the reorg depth.
    pub fn set_head(&mut self, hash: B256) -> Result<()> {
        self.writer.set_head(hash)?;
        Ok(())
    }

    /// Marks a canonical block as safe. The finalized marker falls back to it if it was higher.
    pub fn set_safe(&mut self, hash: B256) -> Result<()> {
        Ok(self.writer.set_safe(hash)?)
    }

    /// Marks a canonical block as finalized. The safe marker rises to it if it was lower.
    pub fn set_finalized(&mut self, hash: B256) -> Result<()> {
        Ok(self.writer.set_finalized(hash)?)
    }

    /// Goes back to a canonical block whose state is kept, and forgets every block above it on any fork.
    /// Rewinding to the head changes nothing.
    pub fn rewind(&mut self, number: u64) -> Result<()> {
        Ok(self.writer.rewind(number)?)
    }

    /// Adds, moves or drops forks that come after the head, in one write, and returns what has changed.
    ///
    /// If a stored block's rules would differ, this fails with [`Error::PastChange`](crate::Error::PastChange).
    pub fn set_rules(&mut self, rules: ChainRules) -> Result<Vec<RuleChange>> {
        Ok(self.writer.set_rules(rules)?)
    }

    /// Moves both markers to a block, or to its newest canonical ancestor.
    pub(crate) fn mark_both(&mut self, hash: B256) -> Result<()> {
        let view = self.client.chain().view();
        // It may be one that was skipped for being older than a snapshot.
        let Some(block) = view.find(hash)? else { return Ok(()) };
        Ok(self.writer.set_safe_and_finalized(view.fork_point(block)?.hash())?)
    }

    /// As [`import`](Self::import), for a block that the same client has [prepared](Client::prepare).
    pub fn import_prepared(&mut self, block: PreparedBlock) -> Result<Imported> {
        let PreparedBlock { report, block, access_list } = block;
        let _span = tracing::debug_span!("block", number = report.number, hash = %report.hash).entered();
        let view = self.client.chain().view();
        let outcome = match block {
            // It may have been imported since it was prepared.
            Some(block) if view.find(report.hash)?.is_none() => {
                self.import_new(&view, block, access_list.as_deref())?
            }
            _ => Outcome::Known,
        };
        if outcome == Outcome::Known {
            self.stats.skipped += 1;
        } else {
            self.stats.imported += 1;
            self.stats.transactions += report.transactions as u64;
            self.stats.gas = self.stats.gas.saturating_add(report.gas_used);
            self.stats.reorgs += u64::from(matches!(outcome, Outcome::Reorganized { .. }));
        }
        Ok(Imported { outcome, ..report })
    }

    fn import_new(&mut self, view: &View, block: DecodedBlock, list: Option<&[AccountChanges]>) -> Result<Outcome> {
        // A bad signature comes before any other fault, whenever the senders are recovered.
        let checked = self.check(view, &block, list);
        let Checked { parent, rules, state, ommers, output } =
            block.recover_senders().map_err(Into::into).and(checked)?;

        let (started, client) = (Instant::now(), self.client);
        let receipts = view.oldest_receipts().map(|_| receipts::encode(&block.body.transactions, output.receipts));
        let (header, body) = block.into_parts();
        let mut block = NewBlock::new(header.into_inner()).body(body).ommers(ommers);
        if let Some(list) = output.access_list {
            block = block.access_list(alloy_rlp::encode(list));
        }
        if let Some(receipts) = receipts {
            block = block.receipts(receipts);
        }
        let is_merged = rules.is_active(Fork::Paris);
        let sealed = self.writer.seal(state, block, |new, head| is_merged || outweighs(client, new, head))?;
        self.stats.write_time += started.elapsed();
        let earlier = client.rules().at(parent.number(), parent.header.timestamp, parent.difficulty_before());
        for fork in Fork::ALL.iter().filter(|&&fork| rules.is_active(fork) && !earlier.is_active(fork)) {
            tracing::info!(%fork, block = parent.number() + 1, "a hard fork has begun");
        }
        Ok(sealed.outcome)
    }

    /// Validates a block and executes it.
    fn check(&mut self, view: &View, block: &DecodedBlock, list: Option<&[AccountChanges]>) -> Result<Checked> {
        view.check_block_not_lost(block.header.number, block.hash())?;
        let parent = view.parent_of(&block.header)?;
        // A block that is invalid says so, even if its fork is also too old.
        let rules = self.client.rules().at(parent.number() + 1, block.header.timestamp, parent.total_difficulty);
        tracing::debug_span!("validate").in_scope(|| block.check(&rules, &parent.header))?;
        let mut state = self.writer.draft(BlockId::Hash(parent.hash()))?;
        let execution =
            Execution::new(self.client.rules(), state.backend().ancestors().clone(), block.header.timestamp);
        let ommers = self.check_ommers(&rules, block, &execution.hashes.ancestors)?;
        let output = self.execute(&execution, block, list, &mut state)?;
        Ok(Checked { parent, rules, state, ommers, output })
    }

    /// Returns the hashes of the block's ommers.
    fn check_ommers(&self, rules: &BlockRules, block: &DecodedBlock, ancestors: &Ancestors) -> Result<Vec<B256>> {
        if block.body.ommers.is_empty() {
            return Ok(Vec::new());
        }
        let numbers = (0..=ancestors.newest().number()).rev().take(OMMER_GENERATIONS);
        let recent = numbers.map(|number| ancestors.block(number)).collect::<Result<Vec<_>, _>>()?;
        let recent = Vec::from_iter(recent.iter().map(|block| Ancestor {
            header: &block.header,
            total_difficulty: block.total_difficulty,
            ommers: &block.ommers,
        }));
        Ok(check_ommers(self.client.rules(), rules, &block.body.ommers, &recent).map_err(|rule| block.invalid(rule))?)
    }

    /// Executes a block on its parent's state, and checks the outcome.
    fn execute(
        &mut self,
        execution: &Execution,
        block: &DecodedBlock,
        list: Option<&[AccountChanges]>,
        state: &mut State<Draft>,
    ) -> Result<BlockOutput> {
        let (_span, started) = (tracing::debug_span!("execute").entered(), Instant::now());
        if list.is_none() {
            state.prefetch(&block.addresses())?;
        }
        let prefetch_time = started.elapsed();
        let output = execution.run_on_pool(&self.client.vms, state, block, list)?;
        block.check_outcome(&output)?;
        self.stats.parallel += u64::from(output.ran_in_parallel);
        self.stats.root_time += output.root_time;
        self.stats.read_time += prefetch_time + output.read_time;
        self.stats.evm_time += started.elapsed().saturating_sub(prefetch_time + output.read_time + output.root_time);
        Ok(output)
    }
}

/// The fork choice before the merge. No amount of work displaces a head that came after it.
fn outweighs(client: &Client, block: &BlockInfo, head: &BlockInfo) -> bool {
    let head_rules = client.rules().at(head.number(), head.header.timestamp, head.difficulty_before());
    block.total_difficulty > head.total_difficulty && !head_rules.is_active(Fork::Paris)
}

impl fmt::Debug for Importer<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Importer").field("stats", &self.stats).finish_non_exhaustive()
    }
}
