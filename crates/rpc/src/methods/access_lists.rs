//! Blocks' access lists (EIP-7928).

use alloy_eips::eip7928::{AccountChanges, BalanceChange, BlockAccessIndex, BlockAccessList, CodeChange, NonceChange};
use alloy_primitives::{Address, B256, Bytes};
use erastate_client::Error::{BeyondHead, UnknownBlock};
use erastate_server::{BlockRef, Failure, Methods};
use serde::Serialize;

use crate::context::{Context, Result};

pub(super) fn register(methods: &mut Methods<Context>) {
    methods.add_heavy("eth_getBlockAccessList", |context, params, _| access_list(context, params));
    methods.add("debug_getRawBlockAccessList", |context, (block,)| {
        context.client.block_access_list(context.block_id(Some(block))?)?.ok_or_else(before_amsterdam)
    });
}

fn before_amsterdam() -> Failure {
    Failure::not_found("the block is from before Amsterdam, and has no access list")
}

/// `None` only if the chain has no such block.
fn access_list(context: &Context, (block,): (BlockRef,)) -> Result<Option<Vec<JsonAccount>>> {
    let rlp: Bytes = match context.client.block_access_list(context.block_id(Some(block))?) {
        Err(BeyondHead { .. } | UnknownBlock(_)) => return Ok(None),
        found => found?.ok_or_else(before_amsterdam)?,
    };
    let list: BlockAccessList = alloy_rlp::decode_exact(rlp)
        .map_err(|cause| Failure::internal(format!("the block's access list cannot be decoded: {cause}")))?;
    Ok(Some(list.into_iter().map(JsonAccount::from).collect()))
}

/// The API has slots and their values as whole words, where alloy writes them as numbers.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct JsonAccount {
    address: Address,
    storage_changes: Vec<JsonSlot>,
    storage_reads: Vec<B256>,
    balance_changes: Vec<BalanceChange>,
    nonce_changes: Vec<NonceChange>,
    code_changes: Vec<CodeChange>,
}

#[derive(Serialize)]
struct JsonSlot {
    key: B256,
    changes: Vec<JsonWrite>,
}

#[derive(Serialize)]
struct JsonWrite {
    index: BlockAccessIndex,
    value: B256,
}

impl From<AccountChanges> for JsonAccount {
    fn from(account: AccountChanges) -> Self {
        let AccountChanges { address, storage_changes, storage_reads, balance_changes, nonce_changes, code_changes } =
            account;
        let slots = storage_changes.into_iter().map(|slot| {
            let writes = slot.changes.into_iter();
            let changes =
                writes.map(|write| JsonWrite { index: write.block_access_index, value: write.new_value.into() });
            JsonSlot { key: slot.slot.into(), changes: changes.collect() }
        });
        let storage_reads = storage_reads.into_iter().map(B256::from).collect();
        Self { address, storage_changes: slots.collect(), storage_reads, balance_changes, nonce_changes, code_changes }
    }
}
