//! Joining a published chain from a second erastate.

use std::{
    io::{BufRead, BufReader},
    process::Child,
};

use serde_json::Value;

use crate::{published::Published, sandbox::Sandbox};

/// As in the header of block 300 of `prague`.
const ROOT: &str = "0x3223ad04cf675fa197ecf36289db8a47181442ff0a593bd6bf5959f306c8f451";

/// A running `serve`, which ends with the test.
struct Served(Child);

impl Drop for Served {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn prague_is_joined_at_block_300_and_goes_on_to_its_published_head() {
    let (sandbox, chain) = (Sandbox::new(), Published::chain("prague"));
    sandbox.succeeds(&["init", &chain.genesis, "--db", "peer", "--pruning", "archive"]);
    sandbox.succeeds(&["import", &chain.blocks, "--db", "peer"]);
    let mut peer =
        Served(sandbox.command(&["serve", "--db", "peer", "--listen", "127.0.0.1:0", "--json"]).spawn().unwrap());
    let line = BufReader::new(peer.0.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let started: Value = serde_json::from_str(&line).unwrap();
    let url = started["url"].as_str().unwrap();

    sandbox.succeeds(&["init", &chain.genesis]);
    assert_eq!(sandbox.json(&["snapshot", "import", "--rpc", url, "--block", "300"])["stateRoot"], ROOT);
    sandbox.succeeds(&["verify"]);
    assert_eq!(sandbox.json(&["import", "--rpc", url])["imported"], chain.head["number"].as_u64().unwrap() - 300);
    assert_eq!(sandbox.json(&["head"]), chain.head);
    sandbox.succeeds(&["verify"]);
}
