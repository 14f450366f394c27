//! `proof` and `verify-proof`.

use std::path::Path;

use alloy_primitives::{Address, B256};
use anyhow::{Context, Result};
use erastate_account_state::{ProvenAccount, StorageKey};
use erastate_client::{BlockId, reply::ProofFile};
use serde_json::json;

use crate::{output::Format, store::Database, units};

pub(crate) fn prove(
    database: Database,
    address: Address,
    slots: &[StorageKey],
    block: BlockId,
    format: Format,
) -> Result<()> {
    format
        .print_document(&database.follow()?.query(block, |_, state| Ok(state.prove(address, slots.iter().copied())?))?)
}

pub(crate) fn verify(root: B256, file: &Path, format: Format) -> Result<()> {
    let name = || file.display().to_string();
    let proof = ProofFile::read(file).with_context(name)?;
    let ProvenAccount { address, account, storage, .. } = proof.verify(root).with_context(name)?;

    let mut lines = vec![format!("The proof holds under {root}.")];
    let mut json = json!({ "valid": true, "stateRoot": root, "address": address, "exists": account.is_some() });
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
            json["balance"] = json!(account.balance.to_string());
            json["nonce"] = json!(account.nonce);
            json["codeHash"] = json!(account.code_hash);
            json["storageRoot"] = json!(account.storage_root);
        }
    }
    lines.extend(storage.iter().map(|(slot, value)| format!("slot          {slot:#x} = {value:#x}")));
    let slots = storage.iter().map(|&(slot, value)| json!({ "slot": B256::from(slot), "value": B256::from(value) }));
    json["storage"] = slots.collect();
    format.print(&lines, &json)
}
