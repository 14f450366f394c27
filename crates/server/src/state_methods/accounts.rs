//! Accounts and slots by name, and their proofs.

use std::collections::BTreeMap;

use alloy_primitives::{Address, B256, Bytes, U64, U256};
use erastate_account_state::{AccountProof, Backend, StorageKey};
use erastate_chain::ChainHeader;
use serde_json::{Value, json};

use super::Context;
use crate::{
    Caller,
    block_ref::BlockRef,
    failure::{Failure, Result},
    methods::Methods,
};

/// A call that proves more keys than this is heavy.
const MOST_LIGHT_PROOFS: usize = 16;
/// As is one that reads more.
const MOST_LIGHT_READS: usize = 64;

type AccountAt = (Address, Option<BlockRef>);
type Slots = BTreeMap<Address, Vec<StorageKey>>;
type Targets = Vec<(Address, Vec<B256>)>;

pub(super) fn register<H: ChainHeader>(methods: &mut Methods<Context<H>>) {
    methods.add("eth_getBalance", balance);
    methods.add("eth_getTransactionCount", nonce);
    methods.add("eth_getCode", code);
    methods.add("eth_getAccount", account);
    methods.add("eth_getAccountInfo", account_info);
    methods.add("eth_getStorageAt", storage);
    methods.add_heavy_if("eth_getStorageValues", |(wanted, _)| slot_count(wanted) > MOST_LIGHT_READS, storage_values);
    methods.add_heavy_if("eth_getProof", |(_, keys, _)| keys.iter().flatten().count() > MOST_LIGHT_PROOFS, proof);
    let is_heavy = |(targets, _): &(Targets, _)| {
        targets.iter().map(|(_, slots)| 1 + slots.len()).sum::<usize>() > MOST_LIGHT_PROOFS
    };
    methods.add_heavy_if("eth_getMultiProof", is_heavy, multi_proof);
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

fn slot_count(wanted: &Slots) -> usize {
    wanted.values().map(|keys| keys.len().max(1)).sum()
}

fn storage_values(
    context: &Context<impl ChainHeader>,
    (wanted, block): (Slots, Option<BlockRef>),
    _: &Caller,
) -> Result<BTreeMap<Address, Vec<B256>>> {
    if wanted.values().all(Vec::is_empty) {
        return Err(Failure::invalid_params("empty request: name at least one slot"));
    }
    check_count(context, "slots", slot_count(&wanted))?;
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
    caller: &Caller,
) -> Result<AccountProof> {
    let keys = keys.unwrap_or_default();
    check_count(context, "slots", keys.len())?;
    let proof = context.query(block, |_, state| Ok(state.prove(address, while_wanted(&keys, caller).copied())?))?;
    caller.check().map(|()| proof)
}

/// As in reth, the slots are whole words, and the limit holds for the accounts and for all their slots together.
fn multi_proof(
    context: &Context<impl ChainHeader>,
    (targets, block): (Targets, Option<BlockRef>),
    caller: &Caller,
) -> Result<Vec<AccountProof>> {
    check_count(context, "accounts", targets.len())?;
    check_count(context, "slots", targets.iter().map(|(_, slots)| slots.len()).sum())?;
    let proofs = context.query(block, |_, state| {
        let prove = |(address, slots): &(_, Vec<_>)| Ok(state.prove(*address, while_wanted(slots, caller).copied())?);
        while_wanted(&targets, caller).map(prove).collect()
    })?;
    caller.check().map(|()| proofs)
}

/// Ends early if the caller leaves.
fn while_wanted<'a, T>(items: &'a [T], caller: &Caller) -> impl Iterator<Item = &'a T> {
    items.iter().take_while(|_| caller.check().is_ok())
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
