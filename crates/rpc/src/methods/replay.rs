//! What only executing stored blocks again can tell.

use std::collections::BTreeSet;

use alloy_primitives::{Address, B256};
use erastate_account_state::Account;
use erastate_client::{BlockId, ExecutionWitness};
use erastate_server::{BlockRef, Caller, Failure, Methods};

use crate::context::{Context, Result};

pub(super) fn register(methods: &mut Methods<Context>) {
    for name in ["debug_executionWitness", "debug_executionWitnessByBlockHash"] {
        methods.add_heavy(name, |context, params, _| witness(context, params));
    }
    for name in ["debug_getModifiedAccountsByNumber", "debug_getModifiedAccountsByHash"] {
        methods.add_heavy(name, modified_accounts);
    }
}

fn witness(context: &Context, (block,): (Option<BlockRef>,)) -> Result<ExecutionWitness> {
    Ok(context.client.witness(context.block_id(block)?)?)
}

/// The accounts that one block changed, or that differ between the states after two blocks.
fn modified_accounts(
    context: &Context,
    (first, last): (BlockRef, Option<BlockRef>),
    caller: &Caller,
) -> Result<Vec<Address>> {
    let Context { client, limits } = context;
    let first = context.block_id(Some(first))?;
    let Some(last) = last else { return Ok(client.diff(first)?.accounts.into_keys().collect()) };
    let (first, last) = (client.header(first)?, client.header(context.block_id(Some(last))?)?);
    let Some(length @ 1..) = last.number.checked_sub(first.number) else {
        return Err(Failure::refused(format!("block {} is not below block {}", first.number, last.number)));
    };
    if length > limits.page_size as u64 {
        return Err(Failure::over_limit(format!("too many blocks: {length}, and the limit is {}", limits.page_size)));
    }
    // If the oldest state is pruned, say so before any work.
    accounts_at(context, first.hash(), &BTreeSet::new())?;

    let (mut reached, mut written) = (last.hash(), BTreeSet::new());
    context.walk_back(BlockId::Hash(last.hash()), length as usize, 0, |header| {
        caller.check()?;
        written.extend(client.diff(BlockId::Hash(header.hash()))?.accounts.into_keys());
        reached = header.parent_hash;
        Ok(())
    })?;
    if reached != first.hash() {
        return Err(Failure::refused(format!("block {} is not an ancestor of block {}", first.hash(), last.hash())));
    }
    let (before, after) = (accounts_at(context, first.hash(), &written)?, accounts_at(context, last.hash(), &written)?);
    let differs = before.iter().zip(&after).map(|(before, after)| before != after);
    Ok(written.into_iter().zip(differs).filter_map(|(address, differs)| differs.then_some(address)).collect())
}

fn accounts_at(context: &Context, block: B256, addresses: &BTreeSet<Address>) -> Result<Vec<Option<Account>>> {
    let accounts = context.client.query(BlockId::Hash(block), |_, state| {
        let accounts = addresses.iter().map(|&address| {
            let root = state.storage_root(address)?;
            Ok(state.account(address)?.map(|info| info.with_storage_root(root)))
        });
        accounts.collect()
    });
    Ok(accounts?)
}
