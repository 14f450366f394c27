//! Blocks, with their transactions and ommers.

use alloy_consensus::{
    Block, Header, Sealable, Sealed, Transaction as _,
    transaction::{Recovered, SignerRecoverable},
};
use alloy_primitives::{Address, Bytes, U64, U256};
use alloy_rlp::Encodable;
use alloy_rpc_types_eth::{self as json, BlockTransactions};
use erastate_client::Error::{BeyondHead, UnknownBlock};
use erastate_evm::Transaction;
use erastate_server::{BlockRef, Count, Failure, Methods};

use crate::context::{Context, Result};

pub(super) type Stored = Sealed<Block<Transaction>>;
pub(super) type JsonTransaction = json::Transaction<Transaction>;
type JsonBlock = json::Block<JsonTransaction>;

pub(super) fn register(methods: &mut Methods<Context>) {
    for name in ["eth_getBlockByNumber", "eth_getBlockByHash"] {
        // Whole transactions need their senders recovered.
        methods.add_heavy_if(name, |&(_, whole)| whole == Some(true), |context, params, _| block(context, params));
    }
    for name in ["eth_getBlockTransactionCountByNumber", "eth_getBlockTransactionCountByHash"] {
        methods.add(name, |context, (block,)| {
            Ok(find(context, block)?.map(|block| U64::from(block.body.transactions.len())))
        });
    }
    for name in ["eth_getTransactionByBlockNumberAndIndex", "eth_getTransactionByBlockHashAndIndex"] {
        methods.add(name, transaction);
    }
    for name in ["eth_getUncleCountByBlockNumber", "eth_getUncleCountByBlockHash"] {
        methods
            .add(name, |context, (block,)| Ok(find(context, block)?.map(|block| U64::from(block.body.ommers.len()))));
    }
    for name in ["eth_getUncleByBlockNumberAndIndex", "eth_getUncleByBlockHashAndIndex"] {
        methods.add(name, ommer);
    }
    // Only canonical encodings are imported, so encoding a block again gives its bytes.
    methods.add("debug_getRawBlock", |context, (block,)| {
        Ok(rlp(context.client.block(context.block_id(Some(block))?)?.inner()))
    });
    methods.add("debug_getRawHeader", |context, (block,)| {
        Ok(rlp(context.client.header(context.block_id(Some(block))?)?.inner()))
    });
}

/// `None` only if the chain has no such block.
pub(super) fn find(context: &Context, block: BlockRef) -> Result<Option<Stored>> {
    match context.client.block(context.block_id(Some(block))?) {
        Err(BeyondHead { .. } | UnknownBlock(_)) => Ok(None),
        found => Ok(Some(found?)),
    }
}

fn rlp(value: impl Encodable) -> Bytes {
    alloy_rlp::encode(value).into()
}

fn block(context: &Context, (block, whole_transactions): (BlockRef, Option<bool>)) -> Result<Option<JsonBlock>> {
    let Some(block) = find(context, block)? else { return Ok(None) };
    let transactions = block.body.transactions.iter();
    let transactions = if whole_transactions.unwrap_or(false) {
        let whole = transactions.enumerate().map(|(index, transaction)| placed(&block, index, transaction));
        BlockTransactions::Full(whole.collect::<Result<_>>()?)
    } else {
        BlockTransactions::Hashes(transactions.map(|transaction| *transaction.tx_hash()).collect())
    };
    Ok(Some(in_json(block, transactions)))
}

fn transaction(context: &Context, (block, Count(index)): (BlockRef, Count)) -> Result<Option<JsonTransaction>> {
    let Some(block) = find(context, block)? else { return Ok(None) };
    block.body.transactions.get(index).map(|transaction| placed(&block, index, transaction)).transpose()
}

/// An ommer is shown as a block with no body.
fn ommer(context: &Context, (block, Count(index)): (BlockRef, Count)) -> Result<Option<JsonBlock>> {
    let ommer = find(context, block)?.and_then(|block| block.into_inner().body.ommers.into_iter().nth(index));
    Ok(ommer.map(|ommer| {
        let (header, hash) = ommer.seal_slow().into_parts();
        in_json(Sealed::new_unchecked(Block::new(header, Default::default()), hash), BlockTransactions::Uncle)
    }))
}

pub(super) fn in_json<T>(block: Stored, transactions: BlockTransactions<T>) -> json::Block<T> {
    let size = U256::from(block.inner().length());
    let (Block { header, body }, hash) = block.into_parts();
    json::Block {
        header: json::Header { hash, inner: header, total_difficulty: None, size: Some(size) },
        uncles: body.ommers.iter().map(Header::hash_slow).collect(),
        transactions,
        withdrawals: body.withdrawals,
    }
}

/// A transaction with its sender and its place in the chain.
pub(super) fn placed(block: &Stored, index: usize, transaction: &Transaction) -> Result<JsonTransaction> {
    Ok(placed_from(sender(block, index, transaction)?, block, index, transaction))
}

pub(super) fn sender(block: &Stored, index: usize, transaction: &Transaction) -> Result<Address> {
    // Frontier allowed a high s, and the import has checked the rule.
    transaction.recover_signer_unchecked().map_err(|_| {
        Failure::internal(format!("the store is damaged: transaction {index} of block {} has no sender", block.hash()))
    })
}

pub(super) fn placed_from(sender: Address, block: &Stored, index: usize, transaction: &Transaction) -> JsonTransaction {
    JsonTransaction {
        inner: Recovered::new_unchecked(transaction.clone(), sender),
        block_hash: Some(block.hash()),
        block_number: Some(block.header.number),
        block_timestamp: Some(block.header.timestamp),
        transaction_index: Some(index as u64),
        effective_gas_price: Some(transaction.effective_gas_price(block.header.base_fee_per_gas)),
    }
}
