//! Builds a block one transaction at a time.

use std::{cell::Cell, fmt, mem};

use alloy_consensus::{
    Block, BlockBody, Header, ReceiptEnvelope, Sealed, Transaction as _, proofs::calculate_transaction_root,
    transaction::Recovered,
};
use alloy_eips::eip4895::Withdrawal;
use alloy_primitives::B256;
use erastate_account_state::{Backend, State};

use super::{BlockGas, Execution, receipts::add_blooms};
use crate::{
    BlockHashes, BlockInput, BlockOutput, BlockRules, Error, ExecutionResult, Fork, InvalidBlock, Result, Transaction,
    VmFactory, access_list::Recorder, eip1283::Watch,
};

/// A block that is being built, from [`VmFactory::block_builder`].
///
/// A transaction that is refused or dropped leaves no trace, and the next one can be tried. Only a fault of the state
/// while a transaction is written ends the block: every later call then fails with [`Error::CommitFailed`].
pub struct BlockBuilder<'a, B: Backend> {
    factory: VmFactory,
    state: State<B>,
    hashes: Box<dyn BlockHashes + Send + 'a>,
    rules: BlockRules,
    /// It lacks what follows from the body and from execution.
    header: Header,
    body: BlockBody<Transaction>,
    gas: BlockGas,
    /// Its receipts have their blooms.
    output: BlockOutput,
    recorder: Option<Recorder>,
    fault: Option<String>,
}

/// A finished block.
#[derive(Debug)]
#[non_exhaustive]
pub struct BuiltBlock<B: Backend> {
    /// The block, with its hash. It has no seal.
    pub block: Sealed<Block<Transaction>>,
    /// Its receipts, requests and access list.
    pub output: BlockOutput,
    /// The state after it, committed.
    pub state: State<B>,
}

impl VmFactory {
    /// Begins a block on its parent's `state`, and makes the calls that come before its transactions.
    ///
    /// Every field of `header` is kept as it is, except those that follow from the body and from execution.
    pub fn block_builder<'a, B: Backend>(
        &self,
        state: State<B>,
        hashes: impl BlockHashes + Send + 'a,
        rules: BlockRules,
        header: Header,
    ) -> Result<BlockBuilder<'a, B>> {
        let mut builder = BlockBuilder {
            factory: self.clone(),
            state,
            hashes: Box::new(hashes),
            rules,
            gas: BlockGas::new(&rules, header.gas_limit),
            header,
            body: BlockBody {
                withdrawals: rules.is_active(Fork::Shanghai).then(Default::default),
                ..Default::default()
            },
            output: BlockOutput { blob_gas_used: rules.blob_params().map(|_| 0), ..BlockOutput::default() },
            recorder: rules.is_active(Fork::Amsterdam).then(Recorder::default),
            fault: None,
        };
        builder.step(|execution, _| execution.begin())?;
        Ok(builder)
    }
}

impl<B: Backend> BlockBuilder<'_, B> {
    /// Sets the block's ommers.
    pub fn set_ommers(&mut self, ommers: Vec<Header>) {
        self.body.ommers = ommers;
    }

    /// Sets its withdrawals, which are ignored before Shanghai.
    pub fn set_withdrawals(&mut self, withdrawals: Vec<Withdrawal>) {
        self.body.withdrawals = self.rules.is_active(Fork::Shanghai).then(|| withdrawals.into());
    }

    /// Adds a transaction, also if it reverts. One that the block cannot hold is refused as [`Error::InvalidBlock`].
    pub fn add(&mut self, transaction: Recovered<Transaction>) -> Result<()> {
        self.add_if(transaction, |_| true).map(drop)
    }

    /// As [`add`](Self::add), but drops the transaction unless `keep` accepts its result. Returns whether it was kept.
    pub fn add_if(
        &mut self,
        transaction: Recovered<Transaction>,
        keep: impl FnOnce(&ExecutionResult) -> bool,
    ) -> Result<bool> {
        let (index, blob_gas_used) = (self.body.transactions.len(), self.blob_gas_with(&transaction)?);
        let mut is_kept = false;
        let outcome = self.step(|execution, needs_eip_1283| {
            let outcome = execution.try_out(index, transaction.as_recovered_ref())?;
            if needs_eip_1283.get() {
                return Err(Error::NeedsEip1283);
            }
            is_kept = keep(&outcome.result);
            if is_kept { execution.keep(transaction.tx_type(), outcome).map(drop) } else { Ok(()) }
        });
        outcome.inspect_err(|error| self.fault = self.fault.take().or(is_kept.then(|| error.to_string())))?;
        if is_kept {
            add_blooms(&mut self.output.receipts[index..]);
            self.output.blob_gas_used = blob_gas_used;
            self.body.transactions.push(transaction.into_inner());
        }
        Ok(is_kept)
    }

    /// The state root after the transactions so far, without the rewards, withdrawals and calls that end a block. It costs
    /// about as much as the changes since it was last asked for.
    pub fn state_root(&mut self) -> Result<B256> {
        self.check_intact()?;
        Ok(self.state.commit(self.rules.empty_accounts())?)
    }

    /// The state after the transactions so far.
    pub fn state(&self) -> &State<B> {
        &self.state
    }

    /// The receipts of the transactions so far.
    pub fn receipts(&self) -> &[ReceiptEnvelope] {
        &self.output.receipts
    }

    /// The highest gas limit that the next transaction may have.
    pub fn gas_left(&self) -> u64 {
        self.gas.room()
    }

    /// Ends the block, and completes its header.
    pub fn finish(mut self) -> Result<BuiltBlock<B>> {
        self.step(|execution, _| execution.end())?;
        self.output.state_root = self.state_root()?;
        let Self { mut header, body, output, state, .. } = self;
        header.transactions_root = calculate_transaction_root(&body.transactions);
        header.ommers_hash = body.calculate_ommers_root();
        header.withdrawals_root = body.calculate_withdrawals_root();
        output.complete(&mut header);
        let hash = header.hash_slow();
        Ok(BuiltBlock { block: Sealed::new_unchecked(Block::new(header, body), hash), output, state })
    }

    fn blob_gas_with(&self, transaction: &Transaction) -> Result<Option<u64>, InvalidBlock> {
        let Some((params, before)) = self.rules.blob_params().zip(self.output.blob_gas_used) else { return Ok(None) };
        match (before + transaction.blob_gas_used().unwrap_or(0), params.max_blob_gas_per_block()) {
            (used, limit) if used > limit => Err(InvalidBlock::OutOfBlobGas { used, limit }),
            (used, _) => Ok(Some(used)),
        }
    }

    fn check_intact(&self) -> Result<()> {
        self.fault.clone().map_or(Ok(()), |fault| Err(Error::CommitFailed(fault)))
    }

    /// Lends the block so far to a machine. `work` is also given the flag that an `SSTORE` under EIP-1283 sets.
    fn step(&mut self, work: impl FnOnce(&mut Execution<'_, B, Watch<'_>>, &Cell<bool>) -> Result<()>) -> Result<()> {
        self.check_intact()?;
        let needs_eip_1283 = Cell::new(false);
        let vm = self.factory.create(&mut self.state, &*self.hashes, self.rules, &self.header)?;
        let withdrawals = self.body.withdrawals.as_ref().map_or(&[][..], |withdrawals| withdrawals);
        let block = BlockInput::new(&self.header, &[]).with_ommers(&self.body.ommers).with_withdrawals(withdrawals);
        let mut execution = Execution {
            gas: self.gas,
            output: mem::take(&mut self.output),
            ..Execution::new(vm.with_inspector(Watch(&needs_eip_1283)), block, self.recorder.take())
        };
        let outcome = work(&mut execution, &needs_eip_1283);
        self.recorder = execution.vm.database().recorder.take();
        (self.gas, self.output) = (execution.gas, execution.output);
        outcome
    }
}

impl<B: Backend> fmt::Debug for BlockBuilder<'_, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("BlockBuilder")
            .field("number", &self.header.number)
            .field("transactions", &self.body.transactions.len())
            .finish_non_exhaustive()
    }
}
