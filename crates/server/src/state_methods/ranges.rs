//! Pages of accounts, by ascending hashed key, in geth's shape.

use std::collections::BTreeMap;

use alloy_primitives::{Address, B256, Bytes, hex};
use base64::{Engine, prelude::BASE64_STANDARD};
use erastate_account_state::{Account, EMPTY_CODE_HASH, ListedAccount, ListedSlot, State};
use erastate_chain::{ChainHeader, StateDB};
use serde::Serialize;

use super::Context;
use crate::{
    Caller,
    block_ref::BlockRef,
    failure::{Failure, Result},
    methods::Methods,
    page::PageStart,
    params::Count,
};

/// The most JSON that an account takes, apart from its code and slots.
const ACCOUNT_BYTES: usize = 600;

/// The most JSON that one of its slots takes.
const SLOT_BYTES: usize = 136;

/// How many slots are read between two looks at the caller.
const SLOTS_AT_ONCE: usize = 4096;
/// Room for what surrounds a page in its reply.
const ENVELOPE_BYTES: usize = 512;

pub(super) fn register<H: ChainHeader>(methods: &mut Methods<Context<H>>) {
    methods.add_heavy("debug_accountRange", account_range);
}

#[derive(Serialize)]
struct AccountPage {
    root: String,
    accounts: BTreeMap<String, AccountEntry>,
    #[serde(skip_serializing_if = "Option::is_none")]
    next: Option<String>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct AccountEntry {
    balance: String,
    nonce: u64,
    root: B256,
    code_hash: B256,
    #[serde(skip_serializing_if = "Option::is_none")]
    code: Option<Bytes>,
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    storage: BTreeMap<B256, String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    address: Option<Address>,
    key: B256,
}

/// What is listed of accounts.
#[derive(Clone, Copy)]
struct Detail {
    code: bool,
    storage: bool,
    /// Whether accounts whose address is unknown are listed, or passed over.
    unnamed: bool,
}

type AccountRange = (Option<BlockRef>, Option<PageStart>, Option<Count>, Option<bool>, Option<bool>, Option<bool>);

fn account_range(
    context: &Context<impl ChainHeader>,
    (block, start, count, no_code, no_storage, incompletes): AccountRange,
    caller: &Caller,
) -> Result<AccountPage> {
    let PageStart(start) = start.unwrap_or_default();
    // As in geth, a count of zero here is no count.
    let count = context.limits.page(count.filter(|&Count(count)| count > 0));
    let detail =
        Detail { code: no_code != Some(true), storage: no_storage != Some(true), unnamed: incompletes == Some(true) };
    if !context.chain.settings().fat_db() && (detail.storage || !detail.unnamed) {
        return Err(Failure::refused(
            "the store was created without --fat-db, so it knows no addresses or slots: set nostorage and incompletes",
        ));
    }
    let budget = (context.limits.response_bytes as usize).saturating_sub(ENVELOPE_BYTES);
    context.query(block, |header, state| {
        let listing = state.accounts(start, count)?;
        let (mut accounts, mut next, mut room) = (BTreeMap::new(), listing.next, budget);
        for listed in listing.entries.iter().filter(|listed| listed.address.is_some() || detail.unnamed) {
            let name = listed.address.map_or_else(|| format!("pre({})", listed.key), |address| address.to_string());
            match describe(state, listed, detail, &mut room, caller)? {
                Entry::Whole(entry) => drop(accounts.insert(name, *entry)),
                Entry::TooLarge if !accounts.is_empty() => {
                    next = Some(listed.key);
                    break;
                }
                Entry::TooLarge => {
                    let message =
                        format!("{name} is too large for a reply: set nostorage, and use debug_storageRangeAt");
                    return Ok(Err(Failure::over_limit(message)));
                }
                Entry::Stopped(failure) => return Ok(Err(failure)),
                Entry::UnknownSlot(key) => {
                    let message = format!("the store does not know the slot of {name} with hash {key}: set nostorage");
                    return Ok(Err(Failure::refused(message)));
                }
            }
        }
        let next = next.map(|key| BASE64_STANDARD.encode(key));
        Ok(Ok(AccountPage { root: hex::encode(header.state_root()), accounts, next }))
    })?
}

enum Entry {
    Whole(Box<AccountEntry>),
    TooLarge,
    UnknownSlot(B256),
    /// The caller has left, or there is no memory.
    Stopped(Failure),
}

/// Takes the entry's size from `room`, and reads no more slots than fit.
fn describe(
    state: &State<StateDB>,
    listed: &ListedAccount,
    detail: Detail,
    room: &mut usize,
    caller: &Caller,
) -> erastate_chain::Result<Entry> {
    let Account { nonce, balance, storage_root: root, code_hash } = listed.account;
    let code = (detail.code && code_hash != EMPTY_CODE_HASH).then(|| state.code_by_hash(code_hash)).transpose()?;
    let (mut storage, mut next) = (BTreeMap::new(), detail.storage.then_some(B256::ZERO));
    let mut bytes = ACCOUNT_BYTES + 2 * code.as_ref().map_or(0, |code| code.len());
    loop {
        let Some(left) = room.checked_sub(bytes) else { return Ok(Entry::TooLarge) };
        *room = left;
        if let Err(failure) = caller.reserve(bytes) {
            return Ok(Entry::Stopped(failure));
        }
        let Some(start) = next else { break };
        let slots = state.listed_storage(listed, start, SLOTS_AT_ONCE.min(left / SLOT_BYTES + 1))?;
        (bytes, next) = (slots.entries.len() * SLOT_BYTES, slots.next);
        for ListedSlot { key, slot, value, .. } in slots.entries {
            let Some(slot) = slot else { return Ok(Entry::UnknownSlot(key)) };
            storage.insert(slot.into(), hex::encode(value.to_be_bytes_trimmed_vec()));
        }
    }
    let (balance, ListedAccount { address, key, .. }) = (balance.to_string(), *listed);
    Ok(Entry::Whole(Box::new(AccountEntry { balance, nonce, root, code_hash, code, storage, address, key })))
}
