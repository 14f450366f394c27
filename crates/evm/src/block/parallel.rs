//! Executing a block from its access list (EIP-7928): the root and all transactions at once.
//!
//! Each run of transactions starts from the state that the list claims for it, and records what it does. If the records
//! together are the list, then every run has started from the true state, by induction over the steps. So the outcome is
//! that of executing the block in order. In any other case, the block is executed in order after all.

use std::{
    ops::Range,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Instant,
};

use alloy_consensus::{ReceiptEnvelope, Transaction as _, transaction::Recovered};
use alloy_eips::eip7928::{AccountChanges, ITEM_COST, total_bal_items};
use erastate_account_state::{Backend, State};
use rayon::prelude::*;
use revm::context::result::ResultGas;

use super::{BlockGas, Execution, blob_gas, listed_state::ListedState, receipts::add_blooms};
use crate::{BlockHashes, BlockInput, BlockOutput, BlockRules, Fork, Result, VmFactory, access_list::Recorder};

/// Enough to pay for setting up a machine, and few enough to share out a block of unequal transactions.
const TRANSACTIONS_PER_RUN: usize = 16;

impl VmFactory {
    /// As [`execute_block`](Self::execute_block), for a block that comes with its access list. On rayon's pool, this reads
    /// all that `list` names, and then computes the root from it while it runs the transactions in parallel.
    ///
    /// The list is checked and never trusted: a wrong one costs time, and the result is the same. A diff that the state
    /// was recording may be dropped.
    pub fn execute_listed_block<B: Backend + Clone>(
        &self,
        state: &mut State<B>,
        hashes: &(dyn BlockHashes + Sync),
        rules: BlockRules,
        block: BlockInput<'_>,
        list: &[AccountChanges],
    ) -> Result<BlockOutput> {
        let is_plain = lists_every_change(&rules) && state.start_nonce() == 0 && state.root().is_ok();
        if is_plain && fits(list, block.header.gas_limit) {
            let parent = state.copy();
            let attempt = Attempt { factory: self, hashes, rules, block, spent: AtomicU64::new(0) };
            match attempt.run(state, list) {
                Some(output) => return Ok(output),
                None => *state = parent,
            }
        }
        self.execute_block(state, hashes, rules, block)
    }
}

/// Whether a block with this gas limit could pay for the reads and the hashes that `list` asks for.
fn fits(list: &[AccountChanges], gas_limit: u64) -> bool {
    let codes: usize = list.iter().map(|account| account.code_changes.len()).sum();
    total_bal_items(list).max(codes as u64) <= gas_limit / ITEM_COST as u64
}

/// Whether the access list shows every change that a block under `rules` makes.
fn lists_every_change(rules: &BlockRules) -> bool {
    let needed = [Fork::SpuriousDragon, Fork::Byzantium, Fork::Petersburg, Fork::Amsterdam];
    needed.into_iter().all(|fork| rules.is_active(fork))
        && rules.engine().is_none()
        && rules.blocks_since_dao() != Some(0)
}

/// One try at a block. It gives up at any error, which is for the execution in order to meet and to report.
struct Attempt<'a> {
    factory: &'a VmFactory,
    hashes: &'a (dyn BlockHashes + Sync),
    rules: BlockRules,
    block: BlockInput<'a>,
    /// The gas of execution so far. Without a limit on it, each run could use that of a whole block.
    spent: AtomicU64,
}

/// What a run of transactions has done.
struct Run {
    recorder: Recorder,
    gas: Vec<ResultGas>,
    /// Their cumulative gas counts from the start of the run.
    receipts: Vec<ReceiptEnvelope>,
}

impl Attempt<'_> {
    fn run<B: Backend + Clone>(&self, state: &mut State<B>, list: &[AccountChanges]) -> Option<BlockOutput> {
        let (started, transactions) = (Instant::now(), self.block.transactions.iter().map(Recovered::inner));
        let blob_gas_used = blob_gas(&self.rules, transactions).ok()?;
        let listed = ListedState::prefetch(state, list).ok()??;
        let read_time = started.elapsed();
        let root = || {
            let root = listed.apply(state).and_then(|()| state.commit(self.rules.empty_accounts()));
            Some((root.ok()?, started.elapsed() - read_time))
        };
        let (root, output) = rayon::join(root, || self.execute(&listed));
        let output = output.filter(|output| output.access_list.as_deref() == Some(list))?;
        let (state_root, root_time) = root?;
        Some(BlockOutput { state_root, blob_gas_used, ran_in_parallel: true, read_time, root_time, ..output })
    }

    fn execute<B: Backend + Clone>(&self, listed: &ListedState<B>) -> Option<BlockOutput> {
        let count = self.block.transactions.len();
        let starts = (0..count.max(1)).into_par_iter().step_by(TRANSACTIONS_PER_RUN).with_max_len(1);
        let runs: Option<Vec<_>> =
            starts.map(|start| self.execute_run(listed, start..count.min(start + TRANSACTIONS_PER_RUN))).collect();

        let (mut recorder, mut receipts) = (Recorder::default(), Vec::with_capacity(count));
        let mut gas = BlockGas::new(&self.rules, self.block.header.gas_limit);
        for run in runs? {
            recorder.append(run.recorder);
            for (used, mut receipt) in run.gas.iter().zip(run.receipts) {
                (self.block.transactions[receipts.len()].gas_limit() <= gas.room()).then(|| gas.add(used))?;
                receipt.as_receipt_with_bloom_mut()?.receipt.cumulative_gas_used = gas.paid;
                receipts.push(receipt);
            }
        }
        let mut state = listed.before(count as u64 + 1);
        let vm = self.factory.create(&mut state, self.hashes, self.rules, self.block.header).ok()?;
        let mut execution = Execution { gas, ..Execution::new(vm, self.block, Some(recorder)) };
        execution.output.receipts = receipts;
        execution.end().ok().map(|()| execution.output)
    }

    /// The first run begins the block too.
    fn execute_run<B: Backend + Clone>(&self, listed: &ListedState<B>, indexes: Range<usize>) -> Option<Run> {
        let step = if indexes.start == 0 { 0 } else { indexes.start as u64 + 1 };
        let (mut state, mut gas) = (listed.before(step), Vec::with_capacity(indexes.len()));
        let vm = self.factory.create(&mut state, self.hashes, self.rules, self.block.header).ok()?;
        let mut execution = Execution::new(vm, self.block, Some(Recorder::starting_at(step)));
        if step == 0 {
            execution.begin().ok()?;
        }
        for index in indexes {
            (self.spent.load(Relaxed) <= self.block.header.gas_limit).then_some(())?;
            let used = execution.include(index, self.block.transactions[index].as_recovered_ref()).ok()?;
            self.spent.fetch_add(used.block_regular_gas_used(), Relaxed);
            gas.push(used);
        }
        add_blooms(&mut execution.output.receipts);
        Some(Run { recorder: execution.vm.database().recorder.take()?, gas, receipts: execution.output.receipts })
    }
}

#[cfg(test)]
mod tests {
    use alloy_eips::eip7928::{BlockAccessIndex, CodeChange};
    use alloy_primitives::{Address, U256};

    use super::*;

    #[test]
    fn a_list_has_at_most_a_read_and_a_code_for_each_2000_gas() {
        let account = || AccountChanges::new(Address::ZERO);
        let reads = [account().extend_storage_reads([U256::ZERO, U256::ONE])];
        let code_changes = vec![CodeChange::new(BlockAccessIndex::new(1), Default::default()); 3];
        for list in [reads, [AccountChanges { code_changes, ..account() }]] {
            assert!(fits(&list, 6000) && !fits(&list, 5999));
        }
    }
}
