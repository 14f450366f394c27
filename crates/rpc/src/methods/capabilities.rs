//! `eth_capabilities`: how far back each kind of data reaches.

use alloy_primitives::U64;
use erastate_chain::{Chain, Pruning};
use serde_json::{Value, json};

pub(super) fn of(chain: &Chain) -> Value {
    let (view, settings) = (chain.view(), *chain.manifest().settings());
    let states = (settings.pruning() != Pruning::Archive).then(|| settings.history().saturating_add(1));
    let bodies = settings.keep_blocks().map(u64::from);
    let (state, receipts) = (resource(Some(view.oldest_state()), states), resource(view.oldest_receipts(), bodies));
    json!({
        "head": { "number": U64::from(view.head().number()), "hash": view.head().hash() },
        "state": state,
        "stateproofs": state,
        "blocks": resource((!chain.manifest().is_state_only()).then(|| view.oldest_block()), bodies),
        "tx": receipts,
        "receipts": receipts,
        "logs": receipts,
    })
}

/// Data that is there from the `oldest` block on, if at all, and that only a `window` of the newest blocks may keep.
fn resource(oldest: Option<u64>, window: Option<u64>) -> Value {
    let Some(oldest) = oldest else { return json!({ "disabled": true }) };
    let mut resource = json!({ "disabled": false, "oldestBlock": U64::from(oldest) });
    if let Some(blocks) = window {
        resource["deleteStrategy"] = json!({ "type": "window", "retentionBlocks": U64::from(blocks) });
    }
    resource
}
