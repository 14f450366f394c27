//! Changes, as the clients spell them.

use alloy_primitives::{B256, Bytes, U64, U256, keccak256};
use serde_json::{Map, Value, json};

use super::{Account, Block, Step};

/// geth's `prestateTracer` in its diff mode. It cannot tell an empty account from a missing one.
pub(super) fn prestate_diff(step: &Step) -> Value {
    let (mut pre, mut post, missing) = (Map::new(), Map::new(), Account::default());
    for (address, (before, after)) in step {
        let (old, new) = (before.as_ref().unwrap_or(&missing), after.as_ref().unwrap_or(&missing));
        if old == new {
            continue;
        }
        let [mut was, mut is] = [json!({ "balance": old.balance, "nonce": old.nonce, "code": old.code }), json!({})];
        for (name, old, new) in [
            ("balance", json!(old.balance), json!(new.balance)),
            ("nonce", json!(old.nonce), json!(new.nonce)),
            ("code", json!(old.code), json!(new.code)),
            ("codeHash", json!(keccak256(&old.code)), json!(keccak256(&new.code))),
        ] {
            if old != new {
                is[name] = new;
            }
        }
        // The tracer knows only the slots that were touched, and a self-destruct touches none.
        for (slot, old, new) in old.changed_slots(new).into_iter().filter(|_| after.is_some()) {
            for (side, value) in [(&mut was, old), (&mut is, new)].into_iter().filter(|(_, value)| !value.is_zero()) {
                side["storage"][B256::from(slot).to_string()] = json!(B256::from(value));
            }
        }
        pre.extend(before.as_ref().map(|_| (format!("{address:#x}"), was)));
        post.extend(after.as_ref().map(|_| (format!("{address:#x}"), is)));
    }
    json!({ "txHash": B256::ZERO, "result": { "pre": pre, "post": post } })
}

/// The same tracer in its plain mode, which lists what was touched.
pub(super) fn prestate(step: &Step) -> Value {
    let mut touched = json!({});
    for (address, (before, after)) in step {
        let old = before.clone().unwrap_or_default();
        let slots = after.iter().flat_map(|new| old.changed_slots(new));
        let storage =
            Map::from_iter(slots.map(|(slot, old, _)| (B256::from(slot).to_string(), json!(B256::from(old)))));
        touched[format!("{address:#x}")] = json!({ "balance": old.balance, "storage": storage });
    }
    json!({ "txHash": B256::ZERO, "result": touched })
}

/// Parity's `stateDiff`.
pub(super) fn state_diff(step: &Step) -> Value {
    let mut accounts = json!({});
    for (address, (before, after)) in step {
        let delta = |field: &dyn Fn(&Account) -> Value| match (before.as_ref().map(field), after.as_ref().map(field)) {
            (None, new) => json!({ "+": new }),
            (old, None) => json!({ "-": old }),
            (old, new) if old == new => json!("="),
            (old, new) => json!({ "*": { "from": old, "to": new } }),
        };
        let slots = after.iter().flat_map(|new| before.clone().unwrap_or_default().changed_slots(new));
        let slot = |(slot, ..): (U256, U256, U256)| {
            (B256::from(slot).to_string(), delta(&|account| json!(B256::from(account.slot(slot)))))
        };
        accounts[format!("{address:#x}")] = json!({
            "balance": delta(&|account| json!(account.balance)),
            "nonce": delta(&|account| json!(U64::from(account.nonce))),
            "code": delta(&|account| json!(account.code)),
            "storage": Map::from_iter(slots.map(slot)),
        });
    }
    json!({ "output": "0x", "stateDiff": accounts, "trace": [], "vmTrace": null, "transactionHash": B256::ZERO })
}

/// reth's `ExecutionOutcome`.
pub(super) fn execution_outcome(block: &Block) -> Value {
    let (mut state, mut contracts) = (json!({}), json!({}));
    let info = |account: &Account| json!({ "balance": account.balance, "nonce": account.nonce, "code_hash": keccak256(&account.code), "code": null });
    // An account that was destroyed and created again may have ended as it began.
    for (address, (before, after)) in &block.outcome {
        let was_destroyed = block.transactions.iter().any(|step| matches!(step.get(address), Some((_, None))));
        let old = before.clone().filter(|_| !was_destroyed).unwrap_or_default();
        let slots = after.iter().flat_map(|new| old.changed_slots(new));
        let slot = |(slot, old, new)| {
            (format!("{slot:#x}"), json!({ "previous_or_original_value": old, "present_value": new }))
        };
        state[format!("{address:#x}")] = json!({
            "info": after.as_ref().map(info),
            "original_info": before.as_ref().map(info),
            "storage": Map::from_iter(slots.map(slot)),
            "status": match after {
                None => "Destroyed",
                Some(_) if was_destroyed => "DestroyedChanged",
                Some(_) => "Changed",
            },
        });
        for new in after.iter().filter(|new| new.code != old.code && !new.code.is_empty()) {
            contracts[keccak256(&new.code).to_string()] = bytecode(&new.code);
        }
    }
    let bundle = json!({ "state": state, "contracts": contracts, "reverts": [[]], "state_size": 0, "reverts_size": 0 });
    json!({ "bundle": bundle, "receipts": [[]], "first_block": block.header.number, "requests": [[]] })
}

fn bytecode(code: &Bytes) -> Value {
    match code.strip_prefix(&[0xef, 1, 0]) {
        Some(address) => json!({ "Eip7702": { "delegated_address": Bytes::copy_from_slice(address) } }),
        None => {
            let padded = Bytes::from([code, &[0; 33][..]].concat());
            json!({ "LegacyAnalyzed": { "bytecode": padded, "original_len": code.len(), "jump_table": { "bits": 0 } } })
        }
    }
}
