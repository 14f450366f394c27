//! What a transaction should offer, judged by the last blocks.

use std::sync::Arc;

use alloy_consensus::{Header, Sealed, Transaction as _};
use alloy_primitives::{B256, U256};
use alloy_rpc_types_eth::FeeHistory;
use erastate_client::{BlockId, Transaction};
use erastate_server::{BlockRef, Caller, Count, Failure, Methods};
use parking_lot::Mutex;

use super::receipts::gas_used;
use crate::context::{Context, Result};

/// How many blocks are sampled for a tip.
const SAMPLED_BLOCKS: usize = 20;

const MOST_LIGHT_HEADERS: usize = 128;
const MOST_PERCENTILES: usize = 100;

pub(super) fn register(methods: &mut Methods<Context>) {
    let oracle = Arc::new(Oracle::default());
    let tips = oracle.clone();
    methods.add("eth_maxPriorityFeePerGas", move |context, ()| tips.tip(context, &context.client.head()));
    methods.add("eth_gasPrice", move |context, ()| {
        let head = context.client.head();
        Ok(oracle.tip(context, &head)? + U256::from(context.client.next_base_fee(&head).unwrap_or(0)))
    });
    methods.add("eth_baseFee", |context, ()| Ok(context.client.next_base_fee(&context.client.head()).map(U256::from)));
    // geth gives the head's, and not the next block's.
    methods.add("eth_blobBaseFee", |context, ()| {
        let head = context.client.head();
        Ok(context.blob_params(&head).and_then(|blobs| head.blob_fee(blobs)).map(U256::from))
    });
    // Percentiles need each block's body.
    let is_heavy = |(Count(count), _, percentiles): &(_, _, Option<Vec<_>>)| {
        *count > if percentiles.iter().flatten().next().is_some() { SAMPLED_BLOCKS } else { MOST_LIGHT_HEADERS }
    };
    methods.add_heavy_if("eth_feeHistory", is_heavy, fee_history);
}

/// Remembers its answer for one head.
#[derive(Default)]
struct Oracle(Mutex<Option<(B256, U256)>>);

impl Oracle {
    /// The median of the least that the last blocks took above their base fee; zero if they are all empty.
    fn tip(&self, context: &Context, head: &Sealed<Header>) -> Result<U256> {
        let mut known = self.0.lock();
        if let Some((_, tip)) = known.filter(|(hash, _)| *hash == head.hash()) {
            return Ok(tip);
        }
        let (client, mut least) = (&context.client, Vec::new());
        context.walk_back(BlockId::Hash(head.hash()), SAMPLED_BLOCKS, client.oldest_block(), |header| {
            let (block, base_fee) = (client.block(BlockId::Hash(header.hash()))?, header.base_fee_per_gas.unwrap_or(0));
            let transactions = block.body.transactions.iter();
            least.extend(transactions.filter_map(|transaction| transaction.effective_tip_per_gas(base_fee)).min());
            Ok(())
        })?;
        least.sort_unstable();
        let tip = least.get(least.len() / 2).map_or(U256::ZERO, |&tip| U256::from(tip));
        *known = Some((head.hash(), tip));
        Ok(tip)
    }
}

/// The range is cut to the page size, and to the blocks that are stored.
fn fee_history(
    context: &Context,
    (Count(count), newest, percentiles): (Count, BlockRef, Option<Vec<f64>>),
    caller: &Caller,
) -> Result<FeeHistory> {
    let percentiles = percentiles.unwrap_or_default();
    if percentiles.len() > MOST_PERCENTILES {
        return Err(Failure::over_limit(format!("ask for at most {MOST_PERCENTILES} percentiles")));
    }
    if !percentiles.is_sorted() || !percentiles.iter().all(|percent| (0.0..=100.0).contains(percent)) {
        return Err(Failure::invalid_params("invalid argument 2: percentiles must rise, from 0 to at most 100"));
    }
    let (client, mut history) = (&context.client, FeeHistory::default());
    let mut rewards = Vec::new();
    let oldest = if percentiles.is_empty() { client.oldest_header() } else { client.oldest_block() };
    context.walk_back(context.block_id(Some(newest))?, count.min(context.limits.page_size), oldest, |header| {
        caller.check()?;
        let blobs = context.blob_params(header);
        if history.base_fee_per_gas.is_empty() {
            history.base_fee_per_gas.push(client.next_base_fee(header).unwrap_or(0));
            history.base_fee_per_blob_gas.push(blobs.and_then(|blobs| header.next_block_blob_fee(blobs)).unwrap_or(0));
        }
        let base_fee = header.base_fee_per_gas.unwrap_or(0);
        let most_blob_gas = blobs.map_or(0, |blobs| blobs.max_blob_gas_per_block());
        history.oldest_block = header.number;
        history.base_fee_per_gas.push(base_fee.into());
        history.gas_used_ratio.push(ratio(header.gas_used, header.gas_limit));
        history.base_fee_per_blob_gas.push(blobs.and_then(|blobs| header.blob_fee(blobs)).unwrap_or(0));
        history.blob_gas_used_ratio.push(ratio(header.blob_gas_used.unwrap_or(0), most_blob_gas));
        if !percentiles.is_empty() {
            rewards.push(tips(offers(context, header)?, &percentiles));
        }
        Ok(())
    })?;
    history.base_fee_per_gas.reverse();
    history.gas_used_ratio.reverse();
    history.base_fee_per_blob_gas.reverse();
    history.blob_gas_used_ratio.reverse();
    rewards.reverse();
    Ok(FeeHistory { reward: Some(rewards).filter(|rewards| !rewards.is_empty()), ..history })
}

fn ratio(used: u64, limit: u64) -> f64 {
    used as f64 / limit.max(1) as f64
}

/// What a transaction pays above the base fee for each gas, and its gas.
struct Offer {
    tip: u128,
    gas: u64,
}

/// In a block without receipts, a transaction counts by its gas limit.
fn offers(context: &Context, header: &Sealed<Header>) -> Result<Vec<Offer>> {
    let (client, id, base_fee) = (&context.client, BlockId::Hash(header.hash()), header.base_fee_per_gas.unwrap_or(0));
    let offer = |it: &Transaction| Offer { tip: it.effective_tip_per_gas(base_fee).unwrap_or(0), gas: it.gas_limit() };
    let mut offers = Vec::from_iter(client.block(id)?.body.transactions.iter().map(offer));
    if client.chain().view().oldest_receipts().is_some_and(|oldest| oldest <= header.number) {
        let receipts = client.receipts(id)?;
        for (offer, index) in offers.iter_mut().zip(0..receipts.len()) {
            offer.gas = gas_used(&receipts, index);
        }
    }
    Ok(offers)
}

/// The tips at these percentiles of a block's gas.
fn tips(mut offers: Vec<Offer>, percentiles: &[f64]) -> Vec<u128> {
    offers.sort_unstable_by_key(|offer| offer.tip);
    let mut total = 0_u64;
    for Offer { gas, .. } in &mut offers {
        total = total.saturating_add(*gas);
        *gas = total;
    }
    let at = |percent: &f64| {
        offers.iter().find(|so_far| so_far.gas >= (total as f64 * percent / 100.0) as u64).or(offers.last())
    };
    percentiles.iter().map(|percent| at(percent).map_or(0, |offer| offer.tip)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_of_gas_and_not_of_transactions() {
        let offers = [(9, 10), (2, 70), (5, 20)].map(|(tip, gas)| Offer { tip, gas });
        assert_eq!(tips(offers.into(), &[0.0, 69.0, 71.0, 89.0, 91.0, 100.0]), [2, 2, 5, 5, 9, 9]);
    }
}
