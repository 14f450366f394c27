//! Building a valid block.

use alloy_consensus::{Block, BlockBody, Header, Sealed, proofs::calculate_transaction_root, transaction::Recovered};
use alloy_eips::eip4895::Withdrawal;
use alloy_primitives::{Address, B256, Bytes, U256};
use erastate_consensus::{base_fee, child_header, required_extra_data};
use erastate_evm::BlockInput;
use erastate_rules::{Fork, Transaction};

use crate::{BlockId, Client, Error, Result, execution::Execution};

const SECONDS_PER_BLOCK: u64 = 12;

/// What the maker of a block chooses. The rest follows from its parent and from executing it.
#[derive(Clone, Debug, Default)]
pub struct BlockTemplate {
    timestamp: Option<u64>,
    slot_number: Option<u64>,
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

impl Client {
    /// Executes `template` on the block `parent` and returns the block that results, with no seal and its parent's gas
    /// limit. Nothing is stored: import it to build on it. Only that import checks its time, extra data, ommers and size.
    pub fn build_block(&self, parent: B256, template: BlockTemplate) -> Result<Sealed<Block<Transaction>>> {
        let BlockTemplate { timestamp, slot_number, beneficiary, extra_data, transactions, ommers, withdrawals } =
            template;
        let view = self.chain().view();
        let parent = view.block(BlockId::Hash(parent))?;
        let timestamp = timestamp.unwrap_or(parent.header.timestamp.saturating_add(SECONDS_PER_BLOCK));
        let number = parent.number() + 1;
        self.rules().check_known(number, timestamp).map_err(|fork| Error::UnknownFork { number, fork })?;
        let execution = Execution::new(self.rules(), view.ancestors(parent.clone())?, timestamp);
        let rules = execution.rules;

        let body = BlockBody {
            transactions: transactions.iter().map(|transaction| transaction.inner().clone()).collect(),
            ommers,
            withdrawals: rules.is_active(Fork::Shanghai).then(|| withdrawals.into()),
        };
        let mut header = Header {
            beneficiary,
            extra_data: required_extra_data(&rules).map_or(extra_data, Bytes::from),
            transactions_root: calculate_transaction_root(&body.transactions),
            ommers_hash: body.calculate_ommers_root(),
            withdrawals_root: body.calculate_withdrawals_root(),
            ..child_header(&rules, &parent.header, timestamp)
        };
        header.slot_number = header.slot_number.map(|next| slot_number.unwrap_or(next));

        let withdrawals = body.withdrawals.as_ref().map_or(&[][..], |withdrawals| withdrawals);
        let input = BlockInput::new(&header, &transactions).with_ommers(&body.ommers).with_withdrawals(withdrawals);
        let output = execution.run(&self.vms, &mut view.state(&parent)?, input)?;
        if output.may_need_eip_1283 {
            return Err(Error::NeedsEip1283 { number });
        }
        output.complete(&mut header);
        let hash = header.hash_slow();
        Ok(Sealed::new_unchecked(Block::new(header, body), hash))
    }

    /// The base fee that a child of `parent` must have; `None` before London.
    pub fn next_base_fee(&self, parent: &Header) -> Option<u128> {
        // London starts at a block number, whatever the time and the total difficulty.
        let rules = self.rules().at(parent.number + 1, parent.timestamp, U256::ZERO);
        rules.is_active(Fork::London).then(|| base_fee(&rules, parent))
    }
}
