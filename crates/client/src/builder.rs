//! Building a valid block.

use alloy_consensus::{Block, BlockBody, Header, Sealed, proofs::calculate_transaction_root, transaction::Recovered};
use alloy_eips::eip4895::Withdrawal;
use alloy_primitives::{Address, B256, Bytes, U256};
use erastate_evm::{BlockInput, Fork, Transaction};

use crate::{BlockId, Client, Error, Result, route::Route, validation};

const SECONDS_PER_BLOCK: u64 = 12;

/// What the maker of a block chooses. The rest follows from its parent and from executing it.
#[derive(Clone, Debug, Default)]
pub struct BlockTemplate {
    timestamp: Option<u64>,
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
        let BlockTemplate { timestamp, beneficiary, extra_data, transactions, ommers, withdrawals } = template;
        let view = self.view();
        let parent = self.resolve(&view, BlockId::Hash(parent))?;
        let number = parent.number() + 1;
        let timestamp = timestamp.unwrap_or(parent.header.timestamp.saturating_add(SECONDS_PER_BLOCK));
        let rules = self.rules().at(number, timestamp, parent.total_difficulty);

        let body = BlockBody {
            transactions: transactions.iter().map(|transaction| transaction.inner().clone()).collect(),
            ommers,
            withdrawals: rules.is_active(Fork::Shanghai).then(|| withdrawals.into()),
        };
        let base_fee = validation::base_fee(&rules, &parent.header).try_into().unwrap_or(u64::MAX);
        let mut header = Header {
            parent_hash: parent.hash(),
            number,
            timestamp,
            beneficiary,
            extra_data: if validation::needs_dao_extra_data(&rules) {
                validation::DAO_EXTRA_DATA.into()
            } else {
                extra_data
            },
            difficulty: validation::difficulty(&rules, &parent.header, timestamp).unwrap_or(U256::ONE),
            gas_limit: validation::inherited_gas_limit(&rules, &parent.header),
            base_fee_per_gas: rules.is_active(Fork::London).then_some(base_fee),
            excess_blob_gas: validation::excess_blob_gas(&rules, &parent.header),
            parent_beacon_block_root: rules.is_active(Fork::Cancun).then_some(B256::ZERO),
            transactions_root: calculate_transaction_root(&body.transactions),
            ommers_hash: body.calculate_ommers_root(),
            withdrawals_root: body.calculate_withdrawals_root(),
            ..Header::default()
        };

        let mut state = self.state_of(&view, &parent)?;
        let route = Route::to(parent, &view.tip.head, &self.blocks)?;
        let withdrawals = body.withdrawals.as_ref().map_or(&[][..], |withdrawals| withdrawals);
        let input = BlockInput::new(&header, &transactions).with_ommers(&body.ommers).with_withdrawals(withdrawals);
        let output = self.vms.execute_block(&mut state, &route, rules, input);
        let output = output.map_err(|error| Error::from_execution(error, number, header.hash_slow()))?;
        if output.may_need_eip_1283 {
            return Err(Error::NeedsEip1283 { number });
        }
        output.complete(&mut header);
        let hash = header.hash_slow();
        Ok(Sealed::new_unchecked(Block::new(header, body), hash))
    }

    /// The base fee that a child of `parent` must have; `None` before London.
    // For the fee methods of JSON-RPC.
    #[doc(hidden)]
    pub fn next_base_fee(&self, parent: &Header) -> Option<u128> {
        // London starts at a block number, whatever the time and the total difficulty.
        let rules = self.rules().at(parent.number + 1, parent.timestamp, U256::ZERO);
        rules.is_active(Fork::London).then(|| validation::base_fee(&rules, parent))
    }
}
