//! The blooms and the root of a block's receipts, hashed many at a time.

use alloy_consensus::ReceiptEnvelope;
use alloy_eips::eip2718::Encodable2718;
use alloy_primitives::{B256, Log};

/// Gives each of `receipts`, which have none yet, the bloom of its logs.
pub(super) fn add_blooms(receipts: &mut [ReceiptEnvelope]) {
    let mut hashes = Vec::new();
    erastate_keccak::hash_batch(receipts.iter().flat_map(ReceiptEnvelope::logs).flat_map(bloom_items), &mut hashes);
    let mut hashes = hashes.into_iter();
    for receipt in receipts.iter_mut().filter_map(ReceiptEnvelope::as_receipt_with_bloom_mut) {
        let count = receipt.receipt.logs.iter().flat_map(bloom_items).count();
        hashes.by_ref().take(count).for_each(|hash| receipt.logs_bloom.m3_2048_hashed(&hash.into()));
    }
}

fn bloom_items(log: &Log) -> impl Iterator<Item = &[u8]> {
    log.topics().iter().map(B256::as_slice).chain([log.address.as_slice()])
}

/// What a header has as the root of `receipts`.
pub fn receipts_root(receipts: &[ReceiptEnvelope]) -> B256 {
    erastate_trie::ordered_root(receipts, |receipt, out| receipt.encode_2718(out))
}
