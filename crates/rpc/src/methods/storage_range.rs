//! A page of an account's slots part of the way through a block, in geth's shape.

use std::collections::BTreeMap;

use alloy_primitives::{Address, B256};
use erastate_account_state::ListedSlot;
use erastate_server::{BlockRef, Count, Failure, Methods, PageStart};
use serde::Serialize;

use crate::context::{Context, Result};

pub(super) fn register(methods: &mut Methods<Context>) {
    methods.add_heavy("debug_storageRangeAt", |context, params, _| storage_range(context, params));
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct StoragePage {
    storage: BTreeMap<B256, StorageEntry>,
    next_key: Option<B256>,
}

#[derive(Serialize)]
struct StorageEntry {
    key: Option<B256>,
    value: B256,
}

fn storage_range(
    context: &Context,
    (block, Count(transaction), address, start, count): (BlockRef, Count, Address, Option<PageStart>, Option<Count>),
) -> Result<StoragePage> {
    let (PageStart(start), count) = (start.unwrap_or_default(), context.limits.page(count));
    let block = context.client.block(context.block_id(Some(block))?)?;
    let Some(listing) = context.client.storage_before(&block, transaction, address, start, count)? else {
        return Err(Failure::refused(match block.body.transactions.len() {
            last if transaction > last => format!("there is no transaction {transaction}: the block has {last}"),
            _ => format!("the slots of the request queue {address} cannot be listed inside a block"),
        }));
    };
    let entry =
        |slot: ListedSlot| (slot.key, StorageEntry { key: slot.slot.map(B256::from), value: slot.value.into() });
    Ok(StoragePage { storage: listing.entries.into_iter().map(entry).collect(), next_key: listing.next })
}
