//! Building a valid block.

use alloy_consensus::{Block, Header, Sealed, transaction::Recovered};
use alloy_eips::eip4895::Withdrawal;
use alloy_primitives::{Address, B64, B256, Bytes, U256};
use erastate_consensus::{child_header, required_extra_data};
use erastate_evm::BlockBuilder;
use erastate_rules::{BlockRules, Fork, Transaction, base_fee};
use erastate_state_db::StateDB;

use crate::{
    BlockId, Client, Error, Result,
    execution::{Execution, blame},
};

const SECONDS_PER_BLOCK: u64 = 12;

/// What the maker of a block chooses. The rest follows from its parent and from executing it.
#[derive(Clone, Debug, Default)]
pub struct BlockTemplate {
    timestamp: Option<u64>,
    slot_number: Option<u64>,
    gas_limit: Option<u64>,
    beacon_root: B256,
    mix_hash: B256,
    nonce: B64,
    difficulty: Option<U256>,
    base_fee: Option<u64>,
    excess_blob_gas: Option<u64>,
    beneficiary: Address,
    extra_data: Bytes,
    transactions: Vec<Recovered<Transaction>>,
    ommers: Vec<Header>,
    withdrawals: Vec<Withdrawal>,
}

impl BlockTemplate {
    /// Sets the block's time, which is otherwise twelve seconds after its parent's.
    #[must_use]
    pub fn timestamp(self, timestamp: u64) -> Self {
        Self { timestamp: Some(timestamp), ..self }
    }

    /// Sets its slot of the beacon chain, which is otherwise the one after its parent's. It is ignored before Amsterdam.
    #[must_use]
    pub fn slot_number(self, slot: u64) -> Self {
        Self { slot_number: Some(slot), ..self }
    }

    /// Sets its gas limit, which is otherwise its parent's.
    #[must_use]
    pub fn gas_limit(self, gas_limit: u64) -> Self {
        Self { gas_limit: Some(gas_limit), ..self }
    }

    /// Sets the root of its parent's beacon block, which is otherwise zero. It is ignored before Cancun.
    #[must_use]
    #[doc(alias = "parent_beacon_block_root")]
    pub fn beacon_root(self, beacon_root: B256) -> Self {
        Self { beacon_root, ..self }
    }

    /// Sets its mix hash, which after the merge is what `PREVRANDAO` gives. It is otherwise zero.
    #[must_use]
    #[doc(alias = "prev_randao")]
    pub fn mix_hash(self, mix_hash: B256) -> Self {
        Self { mix_hash, ..self }
    }

    /// Sets its nonce, which is otherwise zero.
    #[must_use]
    pub fn nonce(self, nonce: B64) -> Self {
        Self { nonce, ..self }
    }

    /// Sets its difficulty, in place of the one that the rules give.
    #[must_use]
    pub fn difficulty(self, difficulty: U256) -> Self {
        Self { difficulty: Some(difficulty), ..self }
    }

    /// Sets its base fee, in place of the one that the rules give. It is ignored before London.
    #[must_use]
    pub fn base_fee(self, base_fee: u64) -> Self {
        Self { base_fee: Some(base_fee), ..self }
    }

    /// Sets its excess blob gas, in place of the one that the rules give. It is ignored before Cancun.
    #[must_use]
    pub fn excess_blob_gas(self, excess_blob_gas: u64) -> Self {
        Self { excess_blob_gas: Some(excess_blob_gas), ..self }
    }

    /// Sets who gets its fees and reward.
    #[must_use]
    pub fn beneficiary(self, beneficiary: Address) -> Self {
        Self { beneficiary, ..self }
    }

    /// Sets its extra data. The blocks of the DAO fork get their mark instead.
    #[must_use]
    pub fn extra_data(self, extra_data: Bytes) -> Self {
        Self { extra_data, ..self }
    }

    /// Sets its transactions, each with its sender.
    #[must_use]
    pub fn transactions(self, transactions: impl IntoIterator<Item = Recovered<Transaction>>) -> Self {
        Self { transactions: transactions.into_iter().collect(), ..self }
    }

    /// Sets its ommers.
    #[must_use]
    pub fn ommers(self, ommers: impl IntoIterator<Item = Header>) -> Self {
        Self { ommers: ommers.into_iter().collect(), ..self }
    }

    /// Sets its withdrawals, which are ignored before Shanghai.
    #[must_use]
    pub fn withdrawals(self, withdrawals: impl IntoIterator<Item = Withdrawal>) -> Self {
        Self { withdrawals: withdrawals.into_iter().collect(), ..self }
    }
}

impl BlockTemplate {
    /// The header of a child of `parent`, but for what its body and its execution give.
    fn header(&self, rules: &BlockRules, parent: &Header, timestamp: u64) -> Header {
        let usual = child_header(rules, parent, timestamp);
        Header {
            beneficiary: self.beneficiary,
            extra_data: required_extra_data(rules).map_or_else(|| self.extra_data.clone(), Bytes::from),
            gas_limit: self.gas_limit.unwrap_or(usual.gas_limit),
            mix_hash: self.mix_hash,
            nonce: self.nonce,
            difficulty: self.difficulty.unwrap_or(usual.difficulty),
            base_fee_per_gas: usual.base_fee_per_gas.map(|fee| self.base_fee.unwrap_or(fee)),
            excess_blob_gas: usual.excess_blob_gas.map(|gas| self.excess_blob_gas.unwrap_or(gas)),
            parent_beacon_block_root: usual.parent_beacon_block_root.map(|_| self.beacon_root),
            slot_number: usual.slot_number.map(|next| self.slot_number.unwrap_or(next)),
            ..usual
        }
    }
}

impl Client {
    /// Executes `template` on the block `parent` and returns the block that results, with no seal. Nothing is stored:
    /// import it to build on it. Only that import checks the header's fields, the ommers and the size.
    pub fn build_block(&self, parent: B256, template: BlockTemplate) -> Result<Sealed<Block<Transaction>>> {
        let (builder, header) = self.begin_block(parent, template)?;
        Ok(builder.finish().map_err(|error| blame(error, &header))?.block)
    }

    /// As [`build_block`](Self::build_block), but leaves the block open for more transactions.
    pub fn block_builder(&self, parent: B256, template: BlockTemplate) -> Result<BlockBuilder<'static, StateDB>> {
        Ok(self.begin_block(parent, template)?.0)
    }

    /// Also returns the header so far, by which an error names the block.
    fn begin_block(&self, parent: B256, template: BlockTemplate) -> Result<(BlockBuilder<'static, StateDB>, Header)> {
        let view = self.chain().view();
        let parent = view.block(BlockId::Hash(parent))?;
        let timestamp = template.timestamp.unwrap_or(parent.header.timestamp.saturating_add(SECONDS_PER_BLOCK));
        let number = parent.number() + 1;
        self.rules().check_known(number, timestamp).map_err(|fork| Error::UnknownFork { number, fork })?;
        let Execution { rules, hashes } = Execution::new(self.rules(), view.ancestors(parent.clone())?, timestamp);
        let (header, state) = (template.header(&rules, &parent.header, timestamp), view.state(&parent)?);

        let builder = self.vms.block_builder(state, hashes, rules, header.clone()).and_then(|mut builder| {
            builder.set_ommers(template.ommers);
            builder.set_withdrawals(template.withdrawals);
            template.transactions.into_iter().try_for_each(|transaction| builder.add(transaction)).map(|()| builder)
        });
        Ok((builder.map_err(|error| blame(error, &header))?, header))
    }

    /// The base fee that a child of `parent` must have; `None` before London.
    pub fn next_base_fee(&self, parent: &Header) -> Option<u128> {
        // London starts at a block number, whatever the time and the total difficulty.
        let rules = self.rules().at(parent.number + 1, parent.timestamp, U256::ZERO);
        rules.is_active(Fork::London).then(|| base_fee(&rules, parent))
    }
}
