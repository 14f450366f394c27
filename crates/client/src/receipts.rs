//! Receipts and transactions by hash, in a store that [keeps receipts](crate::Settings::receipts).

use std::sync::Arc;

use alloy_consensus::{Eip658Value, Header, Receipt, ReceiptEnvelope, TxType};
use alloy_primitives::{Address, B256, Log};
use alloy_rlp::{RlpDecodable, RlpEncodable};
use erastate_chain::{BlockInfo, Receipts, Term, View, block_rlp};
use erastate_consensus::DecodedBlock;
use erastate_rules::Transaction;

use crate::{BlockId, Client, Error, Importer, Result, replay};

/// What one transaction gave. It has no bloom, which follows from its logs.
#[derive(Clone, Debug, PartialEq, Eq, RlpEncodable, RlpDecodable)]
#[non_exhaustive]
pub struct StoredReceipt {
    /// The transaction's hash.
    pub transaction_hash: B256,
    /// Its type.
    pub transaction_type: TxType,
    /// Whether it succeeded or, before Byzantium, the state root after it.
    pub status: Eip658Value,
    /// The gas of the block's transactions up to and with this one.
    pub cumulative_gas_used: u64,
    /// Its logs.
    pub logs: Vec<Log>,
}

impl StoredReceipt {
    /// The receipt as the receipts root has it.
    pub fn into_envelope(self) -> ReceiptEnvelope {
        let Self { status, cumulative_gas_used, logs, .. } = self;
        ReceiptEnvelope::from_typed(self.transaction_type, Receipt { status, cumulative_gas_used, logs }.with_bloom())
    }
}

/// Where a transaction is in the canonical chain.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TransactionPlace {
    /// Its block.
    pub block: Arc<BlockInfo>,
    /// Its position in the block, from 0.
    pub index: usize,
}

/// What the index finds a block by.
#[derive(Clone, Copy)]
pub(crate) enum Mark<'a> {
    Transaction(&'a B256),
    AnyLog,
    Address(&'a Address),
    /// A log's topic, after its position.
    Topic(u8, &'a B256),
}

impl From<Mark<'_>> for Term {
    fn from(mark: Mark) -> Self {
        match mark {
            Mark::Transaction(hash) => Self::new(0, &hash[..]),
            Mark::AnyLog => Self::new(1, &[]),
            Mark::Address(address) => Self::new(2, &address[..]),
            Mark::Topic(position, topic) => Self::new(3 + position, &topic[..]),
        }
    }
}

fn terms(receipts: &[StoredReceipt]) -> Vec<Term> {
    let mut terms = Vec::from_iter(receipts.iter().map(|receipt| Mark::Transaction(&receipt.transaction_hash).into()));
    let mut logs = receipts.iter().flat_map(|receipt| &receipt.logs).peekable();
    terms.extend(logs.peek().map(|_| Term::from(Mark::AnyLog)));
    for log in logs {
        terms.push(Mark::Address(&log.address).into());
        terms.extend((0..).zip(log.topics()).map(|(position, topic)| Term::from(Mark::Topic(position, topic))));
    }
    terms
}

/// What the chain stores of a block with these transactions.
pub(crate) fn encode(transactions: &[Transaction], receipts: Vec<ReceiptEnvelope>) -> Receipts {
    let stored = |(transaction, envelope): (&Transaction, ReceiptEnvelope)| {
        let Receipt { status, cumulative_gas_used, logs } = envelope.into_receipt();
        let (transaction_hash, transaction_type) = (*transaction.tx_hash(), transaction.tx_type());
        StoredReceipt { transaction_hash, transaction_type, status, cumulative_gas_used, logs }
    };
    let receipts = Vec::from_iter(transactions.iter().zip(receipts).map(stored));
    Receipts::new(alloy_rlp::encode(&receipts), terms(&receipts))
}

/// Ethereum's [`ReceiptsCheck`](erastate_chain::ReceiptsCheck).
pub(crate) fn check(header: &Header, body: &[u8], encoded: &[u8]) -> Result<Vec<Term>, String> {
    let receipts: Vec<StoredReceipt> = alloy_rlp::decode_exact(encoded).map_err(|error| error.to_string())?;
    let (block, terms) =
        (DecodedBlock::new(&block_rlp(header, body)).map_err(|error| error.to_string())?, terms(&receipts));
    if !block.body.transactions.iter().map(Transaction::tx_hash).eq(receipts.iter().map(|it| &it.transaction_hash)) {
        return Err("they are of other transactions".into());
    }
    let root = erastate_evm::receipts_root(&Vec::from_iter(receipts.into_iter().map(StoredReceipt::into_envelope)));
    if root == header.receipts_root { Ok(terms) } else { Err(format!("their root is {root}")) }
}

/// The receipts of a block of `view`'s chain, also after a reorg or a rewind has dropped the block.
pub fn of_block(view: &View, block: &BlockInfo) -> Result<Vec<StoredReceipt>> {
    let damaged = |cause| Error::Corrupt(format!("the receipts of block {} cannot be decoded: {cause}", block.hash()));
    match view.receipts(block)? {
        _ if block.number() == 0 => Ok(Vec::new()),
        encoded => alloy_rlp::decode_exact(encoded).map_err(damaged),
    }
}

impl Client {
    /// The receipts of a block, on any fork.
    pub fn receipts(&self, id: BlockId) -> Result<Vec<StoredReceipt>> {
        self.chain().read(|view| of_block(view, &*view.block(id)?))
    }

    /// Finds a transaction among the canonical blocks that [have their receipts](View::oldest_receipts). While
    /// those are being filled in, not finding it is an error.
    pub fn find_transaction(&self, hash: B256) -> Result<Option<TransactionPlace>> {
        self.chain().read(|view| {
            let (oldest, canonical) =
                (view.oldest_receipts().ok_or(erastate_chain::Error::ReceiptsOff)?, view.canonical());
            for number in view.indexed(Mark::Transaction(&hash).into(), oldest..=view.head().number(), usize::MAX)? {
                let block = canonical.block(number)?;
                if let Some(index) = of_block(view, &block)?.iter().position(|it| it.transaction_hash == hash) {
                    return Ok(Some(TransactionPlace { block, index }));
                }
            }
            view.unfilled_receipts().map_or(Ok(None), |_| Err(erastate_chain::Error::ReceiptsUnfilled(oldest).into()))
        })
    }
}

impl Importer<'_> {
    /// After receipts have been [turned on](crate::Chain::configure), executes the newest block that lacks them again,
    /// stores them, and returns its number. `None` once they reach as far back as the kept states allow.
    pub fn fill_receipts(&mut self) -> Result<Option<u64>> {
        let client = self.client;
        self.writer.fill_receipts(|view, info| {
            let (execution, block, mut state) = client.stored_block(view, info)?;
            Ok(encode(&block.body.transactions, replay::execute_again(&execution, &block, &mut state)?.receipts))
        })
    }
}
