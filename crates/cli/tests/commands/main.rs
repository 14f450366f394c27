//! The real binary, on generated chains.

mod backups;
mod bad_input;
mod configuring;
mod dumps;
mod following;
mod forwarding;
mod joining;
mod joining_a_peer;
mod proofs;
mod queries;
mod receipts;
mod running_import;
#[path = "../sandbox/mod.rs"]
mod sandbox;
#[path = "../sandbox/served.rs"]
mod served;
mod service;
mod serving;
mod snapshots;
mod upkeep;
mod usage;

use std::fs::File;

use alloy_consensus::{Block, Sealed};
use erastate_evm::Transaction;
use erastate_testkit::generate::{Chain, Options, write_blocks};
use serde_json::{Value, json};

use crate::sandbox::Sandbox;

/// A sandbox with `genesis.json`, `chain.rlp` and `fork.rlp`, and no store yet.
fn with_files(options: Options) -> (Sandbox, Chain) {
    let (sandbox, chain) = (Sandbox::new(), Chain::generate(&options).unwrap());
    let file = |name| File::create(sandbox.path(name)).unwrap();
    chain.write_genesis(file("genesis.json")).unwrap();
    write_blocks(&chain.blocks, file("chain.rlp")).unwrap();
    write_blocks(&chain.side_fork, file("fork.rlp")).unwrap();
    (sandbox, chain)
}

/// The same, with a store at the genesis.
fn with_store(options: Options) -> (Sandbox, Chain) {
    let (sandbox, chain) = with_files(options);
    sandbox.succeeds(&["init", "genesis.json"]);
    (sandbox, chain)
}

fn encoded(blocks: &[Sealed<Block<Transaction>>]) -> Vec<u8> {
    let mut bytes = Vec::new();
    write_blocks(blocks, &mut bytes).unwrap();
    bytes
}

/// What `head --json` must say of a block.
fn summary(block: &Sealed<Block<Transaction>>) -> Value {
    json!({ "number": block.header.number, "hash": block.hash(), "stateRoot": block.header.state_root })
}
