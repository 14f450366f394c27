//! The model-written requests in `tests/reports`, each on its own genesis. The expected results are from geth's source.

use std::{fs, path::Path};

use alloy_primitives::{B256, address, keccak256};
use erastate_client::{COLUMNS, Client, Options, Settings, genesis::ChainSpec, in_memory};
use serde_json::{Value, json};

use crate::harness::Node;

fn result(report: &str) -> Value {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/reports").join(report);
    let spec = ChainSpec::from_file(folder.join("genesis.json")).unwrap();
    let node = Node::start(Client::init(in_memory(COLUMNS), &spec, Settings::default(), Options::default()).unwrap());
    let reply = node.post(&fs::read_to_string(folder.join("request.json")).unwrap());
    reply.get("result").unwrap_or_else(|| panic!("{reply}")).clone()
}

#[test]
fn precompile_override() {
    assert_eq!(result("precompile-override"), json!(B256::with_last_byte(42)));
}

#[test]
fn precompile_move() {
    assert_eq!(result("precompile-move"), "0x1234");
}

#[test]
fn override_case() {
    assert_eq!(result("override-case"), json!(B256::with_last_byte(16)));
}

#[test]
fn page_size() {
    let name = format!("pre({})", keccak256(address!("0x0965B8A0C3081ff9b5A7efA0a3e67d481aCA924C")));
    assert_eq!(result("page-size")["accounts"][name]["balance"], "1000000000000000000000");
}
