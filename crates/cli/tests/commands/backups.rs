//! `backup`.
#![cfg(unix)]

use std::{fs, io::Write, thread};

use erastate_testkit::generate::Options;

use crate::{
    encoded,
    running_import::{FED, start},
    sandbox::{STOCK, TUNED},
    summary, with_files, with_store,
};

#[test]
fn one_taken_during_an_import_verifies_answers_and_imports_on_without_the_original() {
    const REDB: &[&str] = &["--backend", "redb"];
    for stack in [TUNED, STOCK, REDB] {
        let (sandbox, chain) = with_files(Options::default().blocks(600).senders(1).transactions_per_block(1));
        sandbox.succeeds(&[&["init", "genesis.json", "--pruning", "archive", "--reorg-depth", "4"], stack].concat());
        fs::write(sandbox.path("first.rlp"), encoded(&chain.blocks[..100])).unwrap();
        sandbox.succeeds(&["import", "first.rlp"]);
        let import = start(&sandbox, &chain, stack);
        let made = thread::scope(|scope| {
            let mut pipe = import.stdin.as_ref().unwrap();
            let more = encoded(&chain.blocks[FED..500]);
            scope.spawn(move || pipe.write_all(&more).unwrap());
            sandbox.json(&["backup", "saved/copy"])
        });
        assert!(import.wait_with_output().unwrap().status.success());
        fs::remove_dir_all(sandbox.path("db")).unwrap();
        fs::rename(sandbox.path("saved/copy"), sandbox.path("db")).unwrap();

        let head = made["number"].as_u64().unwrap() as usize;
        assert!(head >= FED && (made["linkedBytes"] == 0) == (stack == REDB), "{made}");
        assert_eq!(sandbox.json(&["head"]), summary(&chain.blocks[head - 1]));
        sandbox.succeeds(&["verify"]);
        for block in [1, 50, FED] {
            let account = sandbox.json(&["account", &chain.holders[0].to_string(), "--block", &block.to_string()]);
            assert_eq!(account["nonce"], block);
        }
        assert_eq!(sandbox.json(&[&["import", "chain.rlp"], stack].concat())["imported"], 600 - head);
        sandbox.succeeds(&["verify"]);
    }
}

#[test]
fn what_cannot_be_backed_up_says_why() {
    let (sandbox, _) = with_store(Options::default());
    sandbox.refuses(&["backup", "copy", "--backend", "redb"], &["is in RocksDB"]);
    sandbox.refuses(&["backup", "."], &["not empty"]);
    sandbox.refuses(&["backup", "db/inner"], &["inside the store"]);
    sandbox.refuses(&["backup", "genesis.json"], &["cannot write a backup"]);
    sandbox.refuses(&["backup", "copy", "--db", "missing"], &["no store"]);
    sandbox.refuses(&["backup", "copy", "--db", "postgres://me:secret@127.0.0.1:1/db"], &["pg_dump"]);
    assert!(!sandbox.path("copy").exists());
}
