//! `proof` and `verify-proof`.

use std::path::Path;

use alloy_primitives::{Address, B256};
use anyhow::{Context, Result};
use erastate_account_state::{EMPTY_ROOT, ProvenAccount, StorageKey};
use erastate_client::BlockId;
use erastate_reply::ProofFile;
use serde_json::{Value, json};

use crate::{output::Format, store::Database, units};

pub(crate) fn prove(
    database: Database,
    address: Address,
    slots: &[StorageKey],
    block: BlockId,
    format: Format,
) -> Result<()> {
    format.print_document(
        &database.follow_chain()?.query(block, |_, state| Ok(state.prove(address, slots.iter().copied())?))?,
    )
}

pub(crate) fn verify(root: B256, file: &Path, format: Format) -> Result<()> {
    let name = || file.display().to_string();
    let proof = ProofFile::read(file).with_context(name)?;
    let ProvenAccount { address, account, storage, .. } = proof.verify(root).with_context(name)?;

    let mut lines = vec![format!("The proof holds under {root}.")];
    match account {
        None => lines.push(format!("address       {address} (no such account)")),
        Some(account) => {
            lines.extend([
                format!("address       {address}"),
                format!("balance       {} wei ({} ether)", account.balance, units::coins(account.balance)),
                format!("nonce         {}", account.nonce),
                format!("code hash     {}", account.code_hash),
                format!("storage root  {}", account.storage_root),
            ]);
        }
    }
    lines.extend(storage.iter().map(|(slot, value)| format!("slot          {slot:#x} = {value:#x}")));
    let slots = storage.iter().map(|&(slot, value)| json!({ "slot": B256::from(slot), "value": B256::from(value) }));
    // An absent account reads as an empty one, as in `erastate account`.
    let info = account.map(|account| account.info()).unwrap_or_default();
    let json = json!({
        "valid": true,
        "stateRoot": root,
        "address": address,
        "exists": account.is_some(),
        "balance": info.balance.to_string(),
        "nonce": info.nonce,
        "codeHash": info.code_hash,
        "storageRoot": account.map_or(EMPTY_ROOT, |account| account.storage_root),
        "storage": slots.collect::<Value>(),
    });
    format.print(&lines, &json)
}
