//! The JSON of a range's accounts. As in snap/1's slim form, the hashes of no storage and of no code are left out.

use crate::{Account, EMPTY_CODE_HASH, EMPTY_ROOT};
use alloc::vec::Vec;
use alloy_primitives::{B256, U64, U256};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Slim {
    key: B256,
    nonce: U64,
    balance: U256,
    #[serde(skip_serializing_if = "Option::is_none")]
    storage_root: Option<B256>,
    #[serde(skip_serializing_if = "Option::is_none")]
    code_hash: Option<B256>,
}

pub(super) fn serialize<S: Serializer>(accounts: &[(B256, Account)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(accounts.iter().map(|&(key, account)| Slim {
        key,
        nonce: U64::from(account.nonce),
        balance: account.balance,
        storage_root: Some(account.storage_root).filter(|&root| root != EMPTY_ROOT),
        code_hash: Some(account.code_hash).filter(|&hash| hash != EMPTY_CODE_HASH),
    }))
}

pub(super) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<(B256, Account)>, D::Error> {
    let full = |Slim { key, nonce, balance, storage_root, code_hash }| {
        let (storage_root, code_hash) = (storage_root.unwrap_or(EMPTY_ROOT), code_hash.unwrap_or(EMPTY_CODE_HASH));
        (key, Account { nonce: nonce.to(), balance, storage_root, code_hash })
    };
    Ok(Vec::deserialize(deserializer)?.into_iter().map(full).collect())
}
