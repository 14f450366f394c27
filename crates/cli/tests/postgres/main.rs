//! The real binary on PostgreSQL. Run these through `scripts/with-postgres`.
#![cfg(unix)]

#[allow(dead_code, reason = "the load test uses the rest")]
#[path = "../../examples/load/callers.rs"]
mod callers;
mod commands;
mod environment;
#[allow(dead_code, reason = "the backend's tests use the rest")]
#[path = "../../../kv-postgres/tests/postgres/proxy.rs"]
mod proxy;
#[path = "../published/mod.rs"]
mod published;
mod replicas;
mod requests;
#[allow(dead_code, reason = "the other test targets use the rest")]
#[path = "../sandbox/mod.rs"]
mod sandbox;
#[path = "../sandbox/served.rs"]
mod served;
#[path = "../../../kv-postgres/tests/postgres/servers.rs"]
mod servers;
mod upkeep;
mod urls;

use std::fs::File;

use erastate_testkit::generate::{Chain, Options, write_blocks};

use crate::sandbox::Sandbox;

/// A sandbox with `genesis.json`, `chain.rlp` and `fork.rlp`.
fn with_files(options: Options) -> (Sandbox, Chain) {
    let (sandbox, chain) = (Sandbox::new(), Chain::generate(&options).unwrap());
    let file = |name| File::create(sandbox.path(name)).unwrap();
    chain.write_genesis(file("genesis.json")).unwrap();
    write_blocks(&chain.blocks, file("chain.rlp")).unwrap();
    write_blocks(&chain.side_fork, file("fork.rlp")).unwrap();
    (sandbox, chain)
}

fn on<'a>(store: &'a str, args: &[&'a str]) -> Vec<&'a str> {
    [args, &["--db", store]].concat()
}
