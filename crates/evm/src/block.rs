//! Executes a whole block.

mod builder;
mod gas;
mod listed_state;
mod output;
mod parallel;
mod receipts;

use std::{cell::Cell, time::Instant};

use alloy_consensus::{
    Block, Eip658Value, Header, Receipt, ReceiptEnvelope, ReceiptWithBloom, Transaction as _, TxType,
    crypto::SECP256K1N_HALF, transaction::Recovered,
};
use alloy_eips::{
    eip4895::Withdrawal,
    eip7928::{BlockAccessList, ITEM_COST, total_bal_items},
};
use alloy_primitives::{B256, Bloom};
use erastate_account_state::{Backend, State};
use revm::{Inspector, context::result::ResultGas};

use self::gas::BlockGas;
pub(crate) use self::gas::MAX_TOTAL_GAS;
pub use self::{
    builder::{BlockBuilder, BuiltBlock},
    output::BlockOutput,
    receipts::receipts_root,
};
use crate::{
    BlockHashes, BlockRules, Error, Fork, InvalidBlock, InvalidTransaction, Result, SignedBlock, Transaction, Vm,
    VmContext, VmFactory, access_list::Recorder, eip1283, issuance, system, vm::Uncommitted,
};

/// A block to execute. Of the header, only the fields that are known before execution are read.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct BlockInput<'a> {
    /// The block's header.
    pub header: &'a Header,
    /// Its transactions, each with its sender.
    pub transactions: &'a [Recovered<Transaction>],
    /// Its ommers; none after the merge.
    pub ommers: &'a [Header],
    /// Its withdrawals; none before Shanghai.
    pub withdrawals: &'a [Withdrawal],
}

impl<'a> BlockInput<'a> {
    /// A block with no ommers or withdrawals.
    pub fn new(header: &'a Header, transactions: &'a [Recovered<Transaction>]) -> Self {
        Self { header, transactions, ommers: &[], withdrawals: &[] }
    }

    /// `block`, with these `transactions` in place of its own.
    pub fn of(Block { header, body }: &'a Block<Transaction>, transactions: &'a [Recovered<Transaction>]) -> Self {
        let withdrawals = body.withdrawals.as_ref().map_or(&[][..], |withdrawals| withdrawals);
        Self { header, transactions, ommers: &body.ommers, withdrawals }
    }

    /// Sets the ommers.
    #[must_use]
    pub fn with_ommers(self, ommers: &'a [Header]) -> Self {
        Self { ommers, ..self }
    }

    /// Sets the withdrawals.
    #[must_use]
    pub fn with_withdrawals(self, withdrawals: &'a [Withdrawal]) -> Self {
        Self { withdrawals, ..self }
    }
}

impl VmFactory {
    /// Executes `block` on its parent's state, and commits the state.
    ///
    /// Nothing is compared with the header here: see [`BlockOutput::verify`]. After an error the
    /// state holds part of the block, and must be dropped.
    pub fn execute_block<B: Backend>(
        &self,
        state: &mut State<B>,
        hashes: &dyn BlockHashes,
        rules: BlockRules,
        block: BlockInput<'_>,
    ) -> Result<BlockOutput> {
        let transactions = block.transactions.iter().map(Recovered::as_recovered_ref);
        let blob_gas_used = blob_gas(&rules, transactions.clone().map(Recovered::into_inner))?;
        Ok(BlockOutput { blob_gas_used, ..self.execute_in_order(state, hashes, rules, block, transactions.map(Ok))? })
    }

    /// As [`execute_block`](Self::execute_block), while rayon's pool recovers the senders that are not known yet.
    pub fn execute_signed_block<B: Backend>(
        &self,
        state: &mut State<B>,
        hashes: &dyn BlockHashes,
        rules: BlockRules,
        block: &SignedBlock,
    ) -> Result<BlockOutput> {
        let executed = block.recovering(|| {
            let blob_gas_used = blob_gas(&rules, block.body.transactions.iter())?;
            let output = self.execute_in_order(
                state,
                hashes,
                rules,
                BlockInput::of(block, &[]),
                block.transactions().map(|transaction| transaction.map_err(InvalidBlock::Signature)),
            )?;
            Ok(BlockOutput { blob_gas_used, ..output })
        });
        // A bad signature comes before any other fault, as it does when senders are recovered first.
        block.recover_senders().map_err(|cause| InvalidBlock::Signature(cause).into()).and(executed)
    }

    /// Executes `transactions` in place of those of `block`, and leaves out their blob gas.
    fn execute_in_order<'a, B: Backend>(
        &self,
        state: &mut State<B>,
        hashes: &dyn BlockHashes,
        rules: BlockRules,
        block: BlockInput<'_>,
        transactions: impl Iterator<Item = Result<Recovered<&'a Transaction>, InvalidBlock>>,
    ) -> Result<BlockOutput> {
        let may_need_eip_1283 = Cell::new(false);
        let vm = self.create(state, hashes, rules, block.header)?.with_inspector(eip1283::Watch(&may_need_eip_1283));
        let recorder = rules.is_active(Fork::Amsterdam).then(Recorder::default);
        match Execution::new(vm, block, recorder).run(transactions) {
            Ok(output) => Ok(BlockOutput { may_need_eip_1283: may_need_eip_1283.get(), ..output }),
            // The wrong price may have used up the block's gas, or a sender's balance.
            Err(Error::InvalidBlock(_)) if may_need_eip_1283.get() => Err(Error::NeedsEip1283),
            Err(error) => Err(error),
        }
    }
}

/// A block part of the way through.
pub(crate) struct Execution<'a, B: Backend, I> {
    pub(crate) vm: Vm<'a, B, I>,
    rules: BlockRules,
    block: BlockInput<'a>,
    gas: BlockGas,
    output: BlockOutput,
}

impl<'a, B: Backend, I: Inspector<VmContext<'a, B>>> Execution<'a, B, I> {
    pub(crate) fn new(mut vm: Vm<'a, B, I>, block: BlockInput<'a>, recorder: Option<Recorder>) -> Self {
        vm.database().recorder = recorder;
        let rules = vm.database().rules;
        Self { vm, rules, block, gas: BlockGas::new(&rules, block.header.gas_limit), output: BlockOutput::default() }
    }

    fn run<'t>(
        mut self,
        transactions: impl Iterator<Item = Result<Recovered<&'t Transaction>, InvalidBlock>>,
    ) -> Result<BlockOutput> {
        self.begin()?;
        for (index, transaction) in transactions.enumerate() {
            self.include(index, transaction?)?;
        }
        self.finish()
    }

    /// The highest gas limit that the next transaction may have.
    pub(crate) fn gas_left(&self) -> u64 {
        self.gas.room()
    }

    /// All that follows the transactions.
    pub(crate) fn finish(mut self) -> Result<BlockOutput> {
        receipts::add_blooms(&mut self.output.receipts);
        self.end()?;
        self.output.state_root = self.commit()?;
        self.output.read_time = self.vm.database().read_time;
        Ok(self.output)
    }

    /// The step before the transactions.
    pub(crate) fn begin(&mut self) -> Result<()> {
        if self.rules.blocks_since_dao() == Some(0) {
            issuance::drain_dao(self.vm.state_mut(), &self.rules)?;
        }
        system::record_parent(&mut self.vm, &self.rules, self.block.header)?;
        self.vm.database().end_step()
    }

    /// The step after the transactions.
    fn end(&mut self) -> Result<()> {
        let BlockInput { header, ommers, withdrawals, .. } = self.block;
        issuance::reward(self.vm.state_mut(), &self.rules, header, ommers)?;
        withdrawals.iter().try_for_each(|withdrawal| self.vm.database().note_access(withdrawal.address))?;
        issuance::withdraw(self.vm.state_mut(), &self.rules, withdrawals)?;
        if self.rules.is_active(Fork::Prague) {
            self.output.requests = Some(system::requests(&mut self.vm, &self.rules, &self.output.receipts)?);
        }
        self.vm.database().end_step()?;
        self.output.access_list = self.access_list()?;
        self.output.gas_used = self.gas.used();
        Ok(())
    }

    fn access_list(&mut self) -> Result<Option<BlockAccessList>, InvalidBlock> {
        let Some(list) = self.vm.database().recorder.take().map(Recorder::finish) else { return Ok(None) };
        match (total_bal_items(&list), self.block.header.gas_limit / ITEM_COST as u64) {
            (items, limit) if items > limit => Err(InvalidBlock::AccessListTooLong { items, limit }),
            _ => Ok(Some(list)),
        }
    }

    /// The rules for a transaction that revm does not check, as it sees neither signatures nor the block's gas so far.
    fn admit(&self, index: usize, transaction: &Transaction) -> Result<(), InvalidBlock> {
        if self.rules.is_active(Fork::Homestead) && transaction.signature().s() > SECP256K1N_HALF {
            return Err(InvalidBlock::HighS { index });
        }
        // Berlin's signatures include EIP-155's, also on a chain that never scheduled it.
        let knows_chain_ids = self.rules.is_active(Fork::Eip155) || self.rules.is_active(Fork::Berlin);
        if transaction.is_legacy() && transaction.chain_id().is_some() && !knows_chain_ids {
            return Err(InvalidBlock::EarlyReplayProtection { index });
        }
        if self.rules.is_active(Fork::Amsterdam) && transaction.gas_limit() > MAX_TOTAL_GAS {
            let cause =
                InvalidTransaction::TxGasLimitGreaterThanCap { gas_limit: transaction.gas_limit(), cap: MAX_TOTAL_GAS };
            return Err(InvalidBlock::Transaction { index, cause });
        }
        let left = self.gas.room();
        if transaction.gas_limit() > left {
            return Err(InvalidBlock::OutOfBlockGas { index, wanted: transaction.gas_limit(), left });
        }
        Ok(())
    }

    /// A transaction's step. It returns the transaction's gas, and leaves the receipt without its bloom.
    fn include(&mut self, index: usize, transaction: Recovered<&Transaction>) -> Result<ResultGas> {
        let outcome = self.try_out(index, transaction)?;
        self.keep(transaction.tx_type(), outcome)
    }

    /// Runs a transaction, and changes nothing.
    fn try_out(&mut self, index: usize, transaction: Recovered<&Transaction>) -> Result<Uncommitted> {
        self.admit(index, &transaction)?;
        self.vm.run(transaction).map_err(|error| match error {
            Error::InvalidTransaction(cause) => InvalidBlock::Transaction { index, cause }.into(),
            other => other,
        })
    }

    pub(crate) fn keep(&mut self, kind: TxType, Uncommitted { result, accounts }: Uncommitted) -> Result<ResultGas> {
        self.vm.database().apply(accounts)?;
        let gas = *result.gas();
        self.gas.add(&gas);
        let status = match self.rules.is_active(Fork::Byzantium) {
            true => Eip658Value::Eip658(result.is_success()),
            false => Eip658Value::PostState(self.commit()?),
        };
        let logs = if result.is_success() { result.into_logs() } else { Vec::new() };
        let receipt = Receipt { status, cumulative_gas_used: self.gas.paid, logs };
        self.output.receipts.push(ReceiptEnvelope::from_typed(kind, ReceiptWithBloom::new(receipt, Bloom::ZERO)));
        self.vm.database().end_step().map(|()| gas)
    }

    fn commit(&mut self) -> Result<B256> {
        let started = Instant::now();
        let root = self.vm.state_mut().commit(self.rules.empty_accounts())?;
        self.output.root_time += started.elapsed();
        Ok(root)
    }
}

fn blob_gas<'a>(
    rules: &BlockRules,
    transactions: impl Iterator<Item = &'a Transaction>,
) -> Result<Option<u64>, InvalidBlock> {
    let Some(params) = rules.blob_params() else { return Ok(None) };
    let used = transactions.filter_map(|transaction| transaction.blob_gas_used()).sum();
    match params.max_blob_gas_per_block() {
        limit if used > limit => Err(InvalidBlock::OutOfBlobGas { used, limit }),
        _ => Ok(Some(used)),
    }
}
