//! `diff`.

use alloy_primitives::{Address, B256};
use anyhow::Result;
use erastate_account_state::{AccountDiff, AccountInfo, SlotDiff};
use erastate_client::BlockId;
use serde_json::{Map, Value, json};

use crate::{output::Format, store::Database, units};

pub(crate) fn run(database: Database, only: Option<Address>, block: BlockId, format: Format) -> Result<()> {
    let client = database.follow()?;
    let header = client.header(block)?;
    let mut accounts = client.diff(BlockId::Hash(header.hash()))?.accounts;
    accounts.retain(|address, _| only.is_none_or(|only| only == *address));

    let heading = match only {
        Some(address) if accounts.is_empty() => format!("Block {} did not change {address}.", header.number),
        Some(_) => format!("Block {} changed:", header.number),
        None => format!("Block {} changed {}.", header.number, units::counted(accounts.len() as u64, "account")),
    };
    let details = accounts.iter().flat_map(|(address, account)| lines(*address, account));
    let lines: Vec<_> = [heading].into_iter().chain(details).collect();
    let accounts: Map<_, _> = accounts.iter().map(|(address, diff)| (format!("{address:#x}"), json(diff))).collect();
    format.print(&lines, &json!({ "block": header.number, "hash": header.hash(), "accounts": accounts }))
}

fn lines(address: Address, account: &AccountDiff) -> Vec<String> {
    let mut lines = vec![match (account.before, account.after) {
        (None, _) => format!("{address} (created)"),
        (_, None) => format!("{address} (deleted)"),
        _ => address.to_string(),
    }];
    let fields = |info: Option<AccountInfo>| {
        let AccountInfo { nonce, balance, code_hash } = info.unwrap_or_default();
        [("balance", balance.to_string()), ("nonce", nonce.to_string()), ("code hash", code_hash.to_string())]
    };
    for ((name, before), (_, after)) in fields(account.before).into_iter().zip(fields(account.after)) {
        lines.extend((before != after).then(|| format!("  {name:9}  {before} -> {after}")));
    }
    lines.extend(account.storage_cleared.then(|| "  storage    cleared".into()));
    for (slot, SlotDiff { before, after }) in &account.storage {
        lines.push(format!("  slot       {slot:#x}: {before:#x} -> {after:#x}"));
    }
    lines
}

fn json(account: &AccountDiff) -> Value {
    let info = |info: AccountInfo| json!({ "balance": info.balance.to_string(), "nonce": info.nonce, "codeHash": info.code_hash });
    let storage = account.storage.iter().map(|(&slot, &SlotDiff { before, after })| {
        (B256::from(slot).to_string(), json!({ "before": B256::from(before), "after": B256::from(after) }))
    });
    json!({
        "before": account.before.map(info),
        "after": account.after.map(info),
        "code": account.code,
        "storageCleared": account.storage_cleared,
        "storage": storage.collect::<Map<_, _>>(),
    })
}
