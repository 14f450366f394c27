//! Executes a whole block, and compares the outcome with its header.

use std::{
    cell::Cell,
    time::{Duration, Instant},
};

use alloy_consensus::{
    Eip658Value, Header, Receipt, ReceiptEnvelope, Transaction as _, crypto::SECP256K1N_HALF,
    proofs::calculate_receipt_root, transaction::Recovered,
};
use alloy_eips::{eip4895::Withdrawal, eip7685::Requests};
use alloy_primitives::{B256, Bloom};
use erastate_account_state::{Backend, State};

use crate::{
    BlockHashes, BlockRules, Changes, Error, Fork, InvalidBlock, Result, Transaction, Vm, VmFactory, eip1283, issuance,
    system,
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

/// What executing a block gave.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct BlockOutput {
    /// The root of the state after the block.
    pub state_root: B256,
    /// One receipt for each transaction.
    pub receipts: Vec<ReceiptEnvelope>,
    /// The gas of all transactions.
    pub gas_used: u64,
    /// The blob gas of all transactions, from Cancun on.
    pub blob_gas_used: Option<u64>,
    /// The requests to the beacon chain, from Prague on.
    pub requests: Option<Requests>,
    /// How much of the execution went into the EVM's reads of accounts, slots and code.
    pub read_time: Duration,
    /// How much of the execution went into computing state roots.
    pub root_time: Duration,
    /// Whether the block falls under EIP-1283 and has an `SSTORE` that it prices differently. Petersburg's price was
    /// charged, so a header that fails [`verify`](Self::verify) may be valid all the same.
    pub may_need_eip_1283: bool,
}

impl BlockOutput {
    /// Checks that `header` commits to this outcome.
    pub fn verify(&self, header: &Header) -> Result<(), InvalidBlock> {
        let gas = [
            ("gas used", header.gas_used, self.gas_used),
            ("blob gas used", header.blob_gas_used.unwrap_or(0), self.blob_gas_used.unwrap_or(0)),
        ];
        if let Some((field, expected, computed)) = gas.into_iter().find(|(_, expected, computed)| expected != computed)
        {
            return Err(InvalidBlock::WrongGas { field, expected, computed });
        }
        if header.state_root != self.state_root {
            return Err(InvalidBlock::WrongStateRoot { expected: header.state_root, computed: self.state_root });
        }
        let computed = calculate_receipt_root(&self.receipts);
        if header.receipts_root != computed {
            return Err(InvalidBlock::WrongReceiptsRoot { expected: header.receipts_root, computed });
        }
        if header.logs_bloom != self.logs_bloom() {
            return Err(InvalidBlock::WrongLogsBloom);
        }
        if let Some(computed) = self.requests.as_ref().map(Requests::requests_hash) {
            let expected = header.requests_hash.ok_or(InvalidBlock::MissingField("requests hash"))?;
            if expected != computed {
                return Err(InvalidBlock::WrongRequestsHash { expected, computed });
            }
        }
        Ok(())
    }

    /// Writes this outcome into the header of a block that is being built.
    pub fn complete(&self, header: &mut Header) {
        header.gas_used = self.gas_used;
        header.blob_gas_used = self.blob_gas_used;
        header.state_root = self.state_root;
        header.receipts_root = calculate_receipt_root(&self.receipts);
        header.logs_bloom = self.logs_bloom();
        header.requests_hash = self.requests.as_ref().map(Requests::requests_hash);
    }

    fn logs_bloom(&self) -> Bloom {
        self.receipts.iter().fold(Bloom::ZERO, |bloom, receipt| bloom | *receipt.logs_bloom())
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
        let output = BlockOutput { blob_gas_used: blob_gas(&rules, block.transactions)?, ..BlockOutput::default() };
        let may_need_eip_1283 = Cell::new(false);
        let vm = self.create(state, hashes, rules, block.header)?.with_inspector(eip1283::Watch(&may_need_eip_1283));
        match (Execution { vm, rules, block, output }).run() {
            Ok(output) => Ok(BlockOutput { may_need_eip_1283: may_need_eip_1283.get(), ..output }),
            // The wrong price may have used up the block's gas, or a sender's balance.
            Err(Error::InvalidBlock(_)) if may_need_eip_1283.get() => Err(Error::NeedsEip1283),
            Err(error) => Err(error),
        }
    }
}

/// A block part of the way through.
struct Execution<'a, B: Backend> {
    vm: Vm<'a, B, eip1283::Watch<'a>>,
    rules: BlockRules,
    block: BlockInput<'a>,
    output: BlockOutput,
}

impl<B: Backend> Execution<'_, B> {
    fn run(mut self) -> Result<BlockOutput> {
        let BlockInput { header, transactions, ommers, withdrawals } = self.block;
        if self.rules.blocks_since_dao() == Some(0) {
            issuance::drain_dao(self.vm.state_mut(), &self.rules)?;
        }
        system::record_parent(&mut self.vm, &self.rules, header)?;
        for (index, transaction) in transactions.iter().enumerate() {
            self.admit(index, transaction)?;
            self.include(index, transaction)?;
        }
        issuance::reward(self.vm.state_mut(), &self.rules, header, ommers)?;
        issuance::withdraw(self.vm.state_mut(), &self.rules, withdrawals)?;
        if self.rules.is_active(Fork::Prague) {
            self.output.requests = Some(system::requests(&mut self.vm, &self.rules, &self.output.receipts)?);
        }
        self.output.state_root = self.commit()?;
        self.output.read_time = self.vm.read_time();
        Ok(self.output)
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
        let left = self.block.header.gas_limit - self.output.gas_used;
        if transaction.gas_limit() > left {
            return Err(InvalidBlock::OutOfBlockGas { index, wanted: transaction.gas_limit(), left });
        }
        Ok(())
    }

    fn include(&mut self, index: usize, transaction: &Recovered<Transaction>) -> Result<()> {
        let result = match eip1283::applies(&self.rules) {
            true => self.vm.inspect(transaction, Changes::Commit),
            false => self.vm.transact(transaction, Changes::Commit),
        };
        let result = result.map_err(|error| match error {
            Error::InvalidTransaction(cause) => InvalidBlock::Transaction { index, cause }.into(),
            other => other,
        })?;
        self.output.gas_used += result.tx_gas_used();
        let status = match self.rules.is_active(Fork::Byzantium) {
            true => Eip658Value::Eip658(result.is_success()),
            false => Eip658Value::PostState(self.commit()?),
        };
        let logs = if result.is_success() { result.into_logs() } else { Vec::new() };
        let receipt = Receipt { status, cumulative_gas_used: self.output.gas_used, logs };
        self.output.receipts.push(ReceiptEnvelope::from_typed(transaction.tx_type(), receipt.with_bloom()));
        Ok(())
    }

    fn commit(&mut self) -> Result<B256> {
        let started = Instant::now();
        let root = self.vm.state_mut().commit(self.rules.empty_accounts())?;
        self.output.root_time += started.elapsed();
        Ok(root)
    }
}

fn blob_gas(rules: &BlockRules, transactions: &[Recovered<Transaction>]) -> Result<Option<u64>, InvalidBlock> {
    let Some(params) = rules.blob_params() else { return Ok(None) };
    let used = transactions.iter().filter_map(|transaction| transaction.blob_gas_used()).sum();
    match params.max_blob_gas_per_block() {
        limit if used > limit => Err(InvalidBlock::OutOfBlobGas { used, limit }),
        _ => Ok(Some(used)),
    }
}
