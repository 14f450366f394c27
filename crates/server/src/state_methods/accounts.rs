//! Accounts and slots by name, and their proofs.

use std::collections::BTreeMap;

use alloy_primitives::{Address, B256, Bytes, U64, U256};
use erastate_account_state::{AccountProof, Backend, StorageKey};
use erastate_chain::ChainHeader;
use serde_json::{Value, json};

use super::Context;
use crate::{
    block_ref::BlockRef,
    failure::{Failure, Result},
    methods::Methods,
};

type AccountAt = (Address, Option<BlockRef>);

pub(super) fn register<H: ChainHeader>(methods: &mut Methods<Context<H>>) {
    methods.add("eth_getBalance", balance);
    methods.add("eth_getTransactionCount", nonce);
    methods.add("eth_getCode", code);
    methods.add("eth_getAccount", account);
    methods.add("eth_getAccountInfo", account_info);
    methods.add("eth_getStorageAt", storage);
    methods.add("eth_getStorageValues", storage_values);
    methods.add("eth_getProof", proof);
    methods.add("eth_getMultiProof", multi_proof);
    methods.add("debug_preimage", preimage);
}

fn balance(context: &Context<impl ChainHeader>, (address, block): AccountAt) -> Result<U256> {
    context.query(block, |_, state| Ok(state.balance(address)?))
}

fn nonce(context: &Context<impl ChainHeader>, (address, block): AccountAt) -> Result<U64> {
    context.query(block, |_, state| Ok(U64::from(state.nonce(address)?)))
}

fn code(context: &Context<impl ChainHeader>, (address, block): AccountAt) -> Result<Bytes> {
    context.query(block, |_, state| Ok(state.code(address)?))
}

/// The account as the trie holds it.
fn account(context: &Context<impl ChainHeader>, (address, block): AccountAt) -> Result<Option<Value>> {
    context.query(block, |_, state| {
        let Some(info) = state.account(address)? else { return Ok(None) };
        let (nonce, root) = (U64::from(info.nonce), state.storage_root(address)?);
        Ok(Some(json!({ "balance": info.balance, "nonce": nonce, "codeHash": info.code_hash, "storageRoot": root })))
    })
}

/// All that a forking EVM needs of an account, in one call.
fn account_info(context: &Context<impl ChainHeader>, (address, block): AccountAt) -> Result<Value> {
    context.query(block, |_, state| {
        let info = state.account(address)?.unwrap_or_default();
        Ok(json!({ "balance": info.balance, "nonce": U64::from(info.nonce), "code": state.code(address)? }))
    })
}

fn storage(
    context: &Context<impl ChainHeader>,
    (address, key, block): (Address, StorageKey, Option<BlockRef>),
) -> Result<B256> {
    context.query(block, |_, state| Ok(state.storage(address, key.slot())?.into()))
}

fn storage_values(
    context: &Context<impl ChainHeader>,
    (wanted, block): (BTreeMap<Address, Vec<StorageKey>>, Option<BlockRef>),
) -> Result<BTreeMap<Address, Vec<B256>>> {
    if wanted.values().all(Vec::is_empty) {
        return Err(Failure::invalid_params("empty request: name at least one slot"));
    }
    check_count(context, "slots", wanted.values().map(|keys| keys.len().max(1)).sum())?;
    context.query(block, |_, state| {
        let values = wanted.iter().map(|(&address, keys)| {
            let slots: Vec<U256> = keys.iter().map(StorageKey::slot).collect();
            Ok((address, state.storage_many(address, &slots)?.into_iter().map(B256::from).collect()))
        });
        values.collect()
    })
}

fn proof(
    context: &Context<impl ChainHeader>,
    (address, keys, block): (Address, Option<Vec<StorageKey>>, Option<BlockRef>),
) -> Result<AccountProof> {
    let keys = keys.unwrap_or_default();
    check_count(context, "slots", keys.len())?;
    context.query(block, |_, state| Ok(state.prove(address, keys.iter().copied())?))
}

/// As in reth, the slots are whole words, and the limit holds for the accounts and for all their slots together.
fn multi_proof(
    context: &Context<impl ChainHeader>,
    (targets, block): (Vec<(Address, Vec<B256>)>, Option<BlockRef>),
) -> Result<Vec<AccountProof>> {
    check_count(context, "accounts", targets.len())?;
    check_count(context, "slots", targets.iter().map(|(_, slots)| slots.len()).sum())?;
    context.query(block, |_, state| {
        targets.iter().map(|(address, slots)| Ok(state.prove(*address, slots.iter().copied())?)).collect()
    })
}

fn check_count(context: &Context<impl ChainHeader>, what: &str, count: usize) -> Result<()> {
    match context.limits.proof_keys {
        limit if count > limit => {
            Err(Failure::over_limit(format!("too many {what}: {count}, and the limit is {limit}")))
        }
        _ => Ok(()),
    }
}

fn preimage(context: &Context<impl ChainHeader>, (hash,): (B256,)) -> Result<Bytes> {
    match context.query(None, |_, state| Ok(state.backend().preimage(hash)?))? {
        Some(preimage) => Ok(preimage.into()),
        None if context.chain.settings().fat_db() => Err(Failure::refused("unknown preimage")),
        None => Err(Failure::refused("unknown preimage: the store was created without --fat-db")),
    }
}
