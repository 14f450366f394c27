//! Parity's `stateDiff`, as `trace_replayBlockTransactions` gives it.

use std::collections::BTreeMap;

use alloy_primitives::{Address, Bytes, U64, U256};
use erastate_chain::Change;
use serde::{Deserialize, de::IgnoredAny};
use serde_json::value::RawValue;

use crate::{block::parse, fault::Fault};

/// One transaction's entry in the reply.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Replay {
    state_diff: Option<BTreeMap<Address, Account>>,
}

#[derive(Deserialize)]
struct Account {
    balance: Delta<U256>,
    nonce: Delta<U64>,
    code: Delta<Bytes>,
    #[serde(default)]
    storage: BTreeMap<U256, Delta<U256>>,
}

#[derive(Deserialize)]
enum Delta<T> {
    #[serde(rename = "=")]
    Same,
    #[serde(rename = "+")]
    Added(T),
    #[serde(rename = "-")]
    Removed(IgnoredAny),
    /// Nethermind has written a removal as a change to `null`.
    #[serde(rename = "*")]
    Changed { to: Option<T> },
}

impl<T: Default> Delta<T> {
    fn is_removal(&self) -> bool {
        matches!(self, Self::Removed(_) | Self::Changed { to: None })
    }

    /// The new value, if there is one. What is removed becomes zero or empty.
    fn after(self) -> Option<T> {
        match self {
            Self::Same => None,
            Self::Added(value) | Self::Changed { to: Some(value) } => Some(value),
            Self::Removed(_) | Self::Changed { to: None } => Some(T::default()),
        }
    }
}

pub(super) fn read(json: &RawValue) -> Result<Vec<Change>, Fault> {
    let mut changes = Vec::new();
    let accounts = parse::<Vec<Replay>>(json)?.into_iter().flat_map(|replay| replay.state_diff.unwrap_or_default());
    for (address, Account { balance, nonce, code, storage }) in accounts {
        if balance.is_removal() {
            changes.push(Change::Delete(address));
            continue;
        }
        changes.extend(balance.after().map(|balance| Change::Balance(address, balance)));
        changes.extend(nonce.after().map(|nonce| Change::Nonce(address, nonce.to())));
        changes.extend(code.after().map(|code| Change::Code(address, code)));
        let slots = storage.into_iter().filter_map(|(slot, delta)| Some((slot, delta.after()?)));
        changes.extend(slots.map(|(slot, value)| Change::Slot { address, slot, value }));
    }
    Ok(changes)
}
