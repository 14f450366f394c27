//! geth's `prestateTracer`, as `debug_traceBlockByHash` and `debug_traceBlockByNumber` give it.

use std::collections::BTreeMap;

use alloy_primitives::{Address, B256, Bytes, KECCAK256_EMPTY, U64, U256};
use erastate_chain::Change;
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::{Value, json, value::RawValue};

use super::Keys;
use crate::{
    block::parse,
    fault::{Fault, Kind},
};

pub(super) fn diff_options() -> Value {
    json!({ "tracer": "prestateTracer", "tracerConfig": { "diffMode": true } })
}

/// Without its diff mode, the tracer lists all that a transaction touched, changed or not.
pub(super) fn keys_options() -> Value {
    json!({ "tracer": "prestateTracer", "tracerConfig": { "includeEmpty": true, "disableCode": true } })
}

/// One transaction's entry in the reply.
#[derive(Deserialize)]
struct Trace<T> {
    result: Option<T>,
    error: Option<Value>,
}

/// `post` has only the fields that changed, and no slot that is zero. So a slot that only `pre` has was set to zero,
/// and an account that only `pre` has was removed.
#[derive(Deserialize)]
struct Diff {
    pre: Accounts,
    post: Accounts,
}

type Accounts = BTreeMap<Address, Account>;

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Account {
    balance: Option<U256>,
    nonce: Option<U64>,
    code: Option<Bytes>,
    code_hash: Option<B256>,
    storage: Option<BTreeMap<U256, U256>>,
}

impl Account {
    fn slots(&self) -> impl Iterator<Item = (U256, U256)> {
        self.storage.iter().flatten().map(|(&slot, &value)| (slot, value))
    }
}

pub(super) fn read(json: &RawValue) -> Result<Vec<Change>, Fault> {
    let mut changes = Vec::new();
    for Diff { pre, post } in results(json)? {
        for (&address, before) in &pre {
            match post.contains_key(&address) {
                // Those of these slots that are in `post` get their values below.
                true => {
                    changes.extend(before.slots().map(|(slot, _)| Change::Slot { address, slot, value: U256::ZERO }))
                }
                false => changes.push(Change::Delete(address)),
            }
        }
        for (address, after) in post {
            changes.extend(after.slots().map(|(slot, value)| Change::Slot { address, slot, value }));
            changes.extend(after.balance.map(|balance| Change::Balance(address, balance)));
            changes.extend(after.nonce.map(|nonce| Change::Nonce(address, nonce.to())));
            // Some versions show a cleared delegation (EIP-7702) only by its hash.
            let code = after.code.or_else(|| (after.code_hash == Some(KECCAK256_EMPTY)).then(Bytes::new));
            changes.extend(code.map(|code| Change::Code(address, code)));
        }
    }
    Ok(changes)
}

/// Reads the reply to a call with [`keys_options`].
pub(crate) fn read_keys(json: &RawValue) -> Result<Keys, Fault> {
    let mut keys = Keys::default();
    for (address, account) in results::<Accounts>(json)?.into_iter().flatten() {
        keys.add(address, account.slots().map(|(slot, _)| slot));
    }
    Ok(keys)
}

fn results<T: DeserializeOwned>(json: &RawValue) -> Result<Vec<T>, Fault> {
    let result = |(index, Trace { result, error })| {
        let failed = || format!("transaction {index} has no trace: {}", error.unwrap_or_default());
        result.ok_or_else(|| Fault::new(Kind::Transient, failed()))
    };
    parse::<Vec<Trace<T>>>(json)?.into_iter().enumerate().map(result).collect()
}
