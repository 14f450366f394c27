//! Receipts, and transactions by their hash.

use alloy_consensus::{Receipt, ReceiptEnvelope, Transaction as _};
use alloy_eips::eip2718::Encodable2718;
use alloy_primitives::{B256, Bytes};
use alloy_rpc_types_eth::TransactionReceipt;
use erastate_client::{BlockId, Transaction, logs, receipts::StoredReceipt};
use erastate_server::{BlockRef, Failure, Methods};

use super::{
    blocks::{self, Stored},
    recent::Recent,
};
use crate::{
    arguments::Hash,
    context::{Context, Result},
};

pub(super) fn register(methods: &mut Methods<Context>) {
    let recent = Recent::default();
    methods.add("eth_getTransactionReceipt", move |context, (hash,): (B256,)| {
        if !context.client.chain().manifest().settings().receipts() {
            return recent.check_absent(context, hash).map(|()| None);
        }
        let Some((block, index)) = find(context, hash)? else { return Ok(None) };
        Ok(receipts(context, &block, |at| at == index)?.pop())
    });
    // Each receipt needs its sender recovered.
    methods.add_heavy("eth_getBlockReceipts", |context, (block,), _| {
        super::logs::check_kept(context.client.chain())?;
        blocks::find(context, block)?.map(|block| receipts(context, &block, |_| true)).transpose()
    });
    methods.add("debug_getRawReceipts", |context, (block,): (BlockRef,)| {
        let receipts = context.client.receipts(context.block_id(Some(block))?)?.into_iter();
        Ok(Vec::from_iter(receipts.map(|receipt| Bytes::from(receipt.into_envelope().encoded_2718()))))
    });
    methods.add("eth_getTransactionByHash", |context, (Hash(hash),)| {
        let placed = |(block, index)| blocks::placed(&block, index, transaction(&block, index)?);
        find(context, hash)?.map(placed).transpose()
    });
    for name in ["eth_getRawTransactionByHash", "debug_getRawTransaction"] {
        // For an unknown transaction geth gives no bytes, and not `null`.
        methods.add(name, |context, (Hash(hash),)| match find(context, hash)? {
            Some((block, index)) => Ok(transaction(&block, index)?.encoded_2718().into()),
            None => Ok(Bytes::new()),
        });
    }
}

/// A canonical transaction's block, and its index there.
fn find(context: &Context, hash: B256) -> Result<Option<(Stored, usize)>> {
    let Some(place) = context.client.find_transaction(hash)? else { return Ok(None) };
    Ok(Some((context.client.block(BlockId::Hash(place.block.hash()))?, place.index)))
}

fn transaction(block: &Stored, index: usize) -> Result<&Transaction> {
    let damaged = || Failure::internal(format!("the store is damaged: block {} has too many receipts", block.hash()));
    block.body.transactions.get(index).ok_or_else(damaged)
}

/// The gas of the transaction at `index` alone, which a receipt has only as a running total.
pub(super) fn gas_used(receipts: &[StoredReceipt], index: usize) -> u64 {
    let before = receipts[..index].last().map_or(0, |receipt| receipt.cumulative_gas_used);
    receipts[index].cumulative_gas_used.saturating_sub(before)
}

/// Those of a block's receipts whose index `is_wanted`.
fn receipts(context: &Context, block: &Stored, is_wanted: impl Fn(usize) -> bool) -> Result<Vec<TransactionReceipt>> {
    let (client, header) = (&context.client, &block.header);
    let blob_fee = context.blob_params(header).and_then(|blobs| header.blob_fee(blobs));
    let (stored, logs): (Vec<_>, Vec<_>) =
        logs::placed(header, block.hash(), client.receipts(BlockId::Hash(block.hash()))?).unzip();
    let mut receipts = Vec::new();
    for (index, logs) in logs.into_iter().enumerate().filter(|&(index, _)| is_wanted(index)) {
        let StoredReceipt { transaction_hash, transaction_type, status, cumulative_gas_used, .. } = stored[index];
        let transaction = transaction(block, index)?;
        let from = blocks::sender(block, index, transaction)?;
        receipts.push(TransactionReceipt {
            inner: ReceiptEnvelope::from_typed(
                transaction_type,
                Receipt { status, cumulative_gas_used, logs }.with_bloom(),
            ),
            transaction_hash,
            transaction_index: Some(index as u64),
            block_hash: Some(block.hash()),
            block_number: Some(header.number),
            gas_used: gas_used(&stored, index),
            effective_gas_price: transaction.effective_gas_price(header.base_fee_per_gas),
            blob_gas_used: transaction.blob_gas_used(),
            blob_gas_price: transaction.blob_gas_used().and(blob_fee),
            from,
            to: transaction.to(),
            contract_address: transaction.is_create().then(|| from.create(transaction.nonce())),
        });
    }
    Ok(receipts)
}
