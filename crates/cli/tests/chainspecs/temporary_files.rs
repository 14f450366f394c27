//! The accounts of a large genesis wait beside the store, and not in `TMPDIR`.

use std::fs;

use alloy_primitives::{Address, hex};
use erastate_client::{BlockTemplate, genesis::ChainSpec};
use serde_json::{Value, json};

use crate::{Chain, geth, sandbox::Sandbox, with};

/// Its code alone, which does not compress, is more than is kept in memory.
fn large_genesis() -> Value {
    let account = |byte: u8| {
        let mut code = vec![0; 20_000];
        fastrand::Rng::with_seed(byte.into()).fill(&mut code[1..]);
        (Address::repeat_byte(byte).to_string(), json!({ "code": hex::encode(code) }))
    };
    with(geth(json!({ "berlinBlock": 0 })), json!({ "alloc": (1..=100).map(account).collect::<Value>() }))
}

#[track_caller]
fn succeeds_without_tmpdir(sandbox: &Sandbox, args: &[&str]) {
    let output = sandbox.command(args).env("TMPDIR", sandbox.path("missing")).output().unwrap();
    assert!(output.status.success(), "{args:?}: {output:?}");
}

#[test]
fn init_needs_no_tmpdir_and_leaves_only_the_store() {
    let (sandbox, genesis) = (Sandbox::new(), large_genesis());
    fs::write(sandbox.path("genesis.json"), genesis.to_string()).unwrap();
    fs::write(sandbox.path("dump.json"), genesis["alloc"].to_string()).unwrap();
    // The second time the folder is there.
    for _ in 0..2 {
        succeeds_without_tmpdir(&sandbox, &["init", "genesis.json"]);
    }
    succeeds_without_tmpdir(&sandbox, &["init", "genesis.json", "--alloc", "dump.json", "--db", "new/deep/db"]);
    let mut left: Vec<_> = fs::read_dir(sandbox.path("")).unwrap().map(|entry| entry.unwrap().file_name()).collect();
    left.sort();
    assert_eq!(left, ["db", "dump.json", "genesis.json", "new"]);
}

#[test]
fn verify_block_keeps_no_accounts() {
    let chain = Chain::new(&large_genesis());
    chain.add(BlockTemplate::default());
    let args = ["verify-block", "--genesis", "genesis.json", "--witness", "witness.json", "block.rlp"];
    succeeds_without_tmpdir(&chain.sandbox, &args);
}

#[test]
fn a_folder_that_cannot_take_them_is_named() {
    let missing = Sandbox::new().path("missing");
    let error = ChainSpec::from_reader_in(large_genesis().to_string().as_bytes(), &missing).unwrap_err();
    assert!(error.to_string().contains(missing.to_str().unwrap()), "{error}");
}
