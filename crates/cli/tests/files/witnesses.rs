//! Witnesses with entries that their block does not need.

use alloy_primitives::Bytes;
use erastate_testkit::generate::write_blocks;
use serde_json::{Value, json};

use crate::{generated, save};

/// Verifies the third block on its witness as `change` leaves it. That is given the four headers of the chain too.
fn verifies_after(change: impl Fn(&mut Value, [Bytes; 4])) {
    let ((sandbox, chain), mut all) = (generated(), Vec::new());
    write_blocks(&chain.blocks, &mut all).unwrap();
    save(&sandbox, "all.rlp", all);
    save(&sandbox, "third.rlp", alloy_rlp::encode(chain.blocks[2].inner()));
    sandbox.succeeds(&["init", "genesis.json"]);
    sandbox.succeeds(&["import", "all.rlp"]);
    let mut witness = sandbox.json(&["witness", "--block", "3"]);
    change(&mut witness, [0, 1, 2, 3].map(|index| alloy_rlp::encode(&chain.blocks[index].header).into()));
    save(&sandbox, "witness.json", witness.to_string());
    for file in ["third.rlp", "all.rlp"] {
        let result = sandbox.json(&["verify-block", "--genesis", "genesis.json", "--witness", "witness.json", file]);
        assert_eq!(result["hash"], json!(chain.blocks[2].hash()));
        assert_eq!(result["parentHash"], json!(chain.blocks[1].hash()));
    }
}

#[test]
fn every_list_may_have_entries_of_any_content() {
    let long = format!("0x{}", "c0".repeat(600));
    for list in ["state", "codes", "keys", "headers"] {
        verifies_after(|witness, _| {
            let spare = ["0x80", "0x8199", "0x", "0xc0", "0xef01", &long].map(Value::from);
            witness[list] = [&spare[..], witness[list].as_array().unwrap(), &spare].concat().into();
        });
    }
}

#[test]
fn headers_may_repeat_and_be_of_other_blocks() {
    verifies_after(|witness, [_, parent, ..]| witness["headers"] = json!(vec![parent; 300]));
    verifies_after(|witness, [first, parent, own, next]| witness["headers"] = json!([own, parent, next, first]));
}
