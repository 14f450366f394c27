//! `dump`, and `init --alloc`.

use std::{
    fs,
    io::{Read, Write},
    process::Stdio,
};

use alloy_primitives::keccak256;
use erastate_testkit::generate::{Options, token};
use serde_json::Value;

use crate::{sandbox::STOCK, with_files, with_store};

#[test]
fn a_dump_of_any_kept_block_starts_a_new_chain() {
    let (sandbox, chain) = with_store(Options::default());
    sandbox.succeeds(&["import", "chain.rlp"]);
    let forms: [(&str, &[&str]); 3] = [("indented", &[]), ("compact", &["--json"]), ("lines", &["--iterative"])];
    for (name, form) in forms {
        fs::write(sandbox.path("state"), sandbox.succeeds(&[&["dump", "--block", "4"], form].concat())).unwrap();
        let stack = if name == "lines" { STOCK } else { &[] };
        let genesis = sandbox.json(&[&["init", "--db", name, "genesis.json", "--alloc", "state"], stack].concat());
        assert_eq!(genesis["stateRoot"], chain.blocks[3].header.state_root.to_string());
    }
}

#[cfg(unix)]
#[test]
fn a_dump_comes_through_a_pipe_and_replaces_the_genesis_files_accounts_aloud() {
    let (sandbox, chain) = with_store(Options::default());
    sandbox.succeeds(&["import", "chain.rlp"]);
    let mut command = sandbox.command(&["init", "--db", "new", "genesis.json", "--alloc", "-"]);
    let init = command.stdin(Stdio::piped()).spawn().unwrap();
    init.stdin.as_ref().unwrap().write_all(sandbox.succeeds(&["dump", "--lines"]).as_bytes()).unwrap();
    let output = init.wait_with_output().unwrap();
    assert!(String::from_utf8_lossy(&output.stdout).contains(&chain.blocks[9].header.state_root.to_string()));
    assert!(String::from_utf8_lossy(&output.stderr).contains("warning: genesis.json: alloc: not used"), "{output:?}");
}

#[test]
fn options_choose_the_accounts_and_their_parts() {
    let (sandbox, chain) = with_files(Options::default());
    sandbox.succeeds(&["init", "genesis.json", "--fat-db"]);
    let token = token::ADDRESS.to_string();
    let only_token = |options: &[&str]| -> Value {
        let dump = sandbox.json(&[&["dump", "--start", &token, "--limit", "1"], options].concat());
        assert_eq!(dump["accounts"].as_object().unwrap().len(), 1);
        dump["accounts"][&token].clone()
    };
    let whole = only_token(&[]);
    assert_eq!(whole["key"], keccak256(token::ADDRESS).to_string());
    assert!(whole["code"].is_string());
    let (no_code, no_storage) = (only_token(&["--no-code"]), only_token(&["--no-storage"]));
    assert_eq!((&no_code["code"], no_code["storage"].as_object().unwrap().len()), (&Value::Null, chain.holders.len()));
    assert_eq!((&no_storage["code"], &no_storage["storage"]), (&whole["code"], &Value::Null));
    assert_eq!(sandbox.json(&["dump", "--limit", "0"]), sandbox.json(&["dump"]));
    sandbox.refuses(&["dump", "--block", "1"], &["no block 1"]);
}

#[test]
fn a_reader_that_leaves_early_is_no_failure() {
    // Far more than a pipe holds.
    let (sandbox, _) = with_store(Options::default().blocks(0).holders(5000));
    let mut dump = sandbox.command(&["dump"]).spawn().unwrap();
    dump.stdout.take().unwrap().read_exact(&mut [0; 10]).unwrap();
    let output = dump.wait_with_output().unwrap();
    assert!(output.status.success() && !String::from_utf8_lossy(&output.stderr).contains("Wrote"), "{output:?}");
}

#[test]
fn a_refused_dump_is_named_and_leaves_no_store() {
    let (sandbox, _) = with_store(Options::default());
    fs::write(sandbox.path("rules.json"), r#"{"config": {"chainId": 1}, "gasLimit": 5000, "difficulty": 1}"#).unwrap();
    let cases: [(&[&str], &[&str], &[&str]); 3] = [
        (&["--limit", "2"], &[], &["state: root: ", "partial"]),
        (&["--nocode"], &[], &["state: accounts.pre(0x", ".code: missing"]),
        (&[], &["--fat-db"], &["state: pre(0x", "--fat-db"]),
    ];
    for (dump, init, words) in cases {
        fs::write(sandbox.path("state"), sandbox.succeeds(&[&["dump"], dump].concat())).unwrap();
        sandbox.refuses(&[&["init", "--db", "new", "rules.json", "--alloc", "state"], init].concat(), words);
        assert!(!sandbox.path("new").exists());
    }
    sandbox.refuses(&["init", "--db", "new", "rules.json", "--alloc", "chain.rlp"], &["chain.rlp: not a state dump"]);
}
