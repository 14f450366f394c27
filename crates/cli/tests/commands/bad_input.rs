//! Bad input gets one line and status 1, and every good block before it stays imported.

use std::fs;

use alloy_primitives::B256;
use erastate_testkit::generate::{Chain, Options};

use crate::{encoded, summary, with_files, with_store};

#[test]
fn a_missing_file() {
    let (sandbox, chain) = with_store(Options::default());
    sandbox.refuses(&["import", "chain.rlp", "absent.rlp"], &["absent.rlp"]);
    assert_eq!(sandbox.json(&["head"]), summary(&chain.blocks[9]));
}

#[test]
fn a_cut_file() {
    let (sandbox, chain) = with_store(Options::default());
    let whole = encoded(&chain.blocks[..4]).len();
    fs::write(sandbox.path("cut.rlp"), &encoded(&chain.blocks)[..whole + 100]).unwrap();
    sandbox.refuses(&["import", "cut.rlp"], &["cut.rlp", &format!("byte offset {whole}")]);
    assert_eq!(sandbox.json(&["head"]), summary(&chain.blocks[3]));
}

#[test]
fn a_file_of_another_kind() {
    let (sandbox, _) = with_store(Options::default());
    sandbox.refuses(&["import", "genesis.json"], &["genesis.json is not a block file"]);
    sandbox.refuses(&["init", "--db", "other", "chain.rlp"], &["chain.rlp", "not a genesis file"]);
}

#[test]
fn a_block_of_another_chain() {
    let (sandbox, _) = with_store(Options::default());
    let other = Chain::generate(&Options::default().seed(1)).unwrap();
    fs::write(sandbox.path("other.rlp"), encoded(&other.blocks)).unwrap();
    sandbox.refuses(&["import", "other.rlp"], &["other.rlp", "block 1", "another chain"]);
    assert_eq!(sandbox.json(&["head"])["number"], 0);
}

#[test]
fn a_gap() {
    let (sandbox, chain) = with_store(Options::default());
    fs::write(sandbox.path("gap.rlp"), [encoded(&chain.blocks[..3]), encoded(&chain.blocks[6..])].concat()).unwrap();
    sandbox.refuses(&["import", "gap.rlp"], &["gap.rlp", "gap before block 7"]);
    assert_eq!(sandbox.json(&["head"]), summary(&chain.blocks[2]));
}

#[test]
fn a_wrong_root() {
    let (sandbox, chain) = with_store(Options::default());
    let mut wrong = chain.blocks[5].inner().clone();
    let computed = std::mem::replace(&mut wrong.header.state_root, B256::repeat_byte(7));
    fs::write(sandbox.path("wrong.rlp"), [encoded(&chain.blocks[..5]), alloy_rlp::encode(&wrong)].concat()).unwrap();
    sandbox
        .refuses(&["import", "wrong.rlp"], &["block 6", &wrong.header.state_root.to_string(), &computed.to_string()]);
    assert_eq!(sandbox.json(&["head"]), summary(&chain.blocks[4]));
    assert_eq!(sandbox.json(&["import", "chain.rlp"])["imported"], 5);
}

#[test]
fn a_store_of_another_genesis() {
    let (sandbox, chain) = with_store(Options::default());
    sandbox.succeeds(&["import", "chain.rlp"]);
    let (other, _) = with_files(Options::default().seed(1));
    let genesis = other.path("genesis.json");
    sandbox
        .refuses(&["init", genesis.to_str().unwrap()], &["genesis", &chain.blocks[0].header.parent_hash.to_string()]);
    sandbox.refuses(&["init", "genesis.json", "--pruning", "archive"], &["archive"]);
    assert_eq!(sandbox.json(&["head"]), summary(&chain.blocks[9]));
}

#[test]
fn a_folder_that_is_no_store_stays_as_it_is() {
    let (sandbox, _) = with_files(Options::default());
    fs::create_dir(sandbox.path("empty")).unwrap();
    let commands: [&[&str]; 5] =
        [&["head"], &["account", "1"], &["storage", "1", "1"], &["import", "chain.rlp"], &["rewind", "--block", "0"]];
    for command in commands {
        for (folder, backend) in [("db", "rocksdb"), ("empty", "rocksdb"), ("empty", "kvdb-rocksdb")] {
            sandbox.refuses(&[command, &["--db", folder, "--backend", backend]].concat(), &[folder, "erastate init"]);
        }
    }
    assert!(!sandbox.path("db").exists());
    assert_eq!(sandbox.path("empty").read_dir().unwrap().count(), 0);
}

#[test]
fn a_failed_init_can_be_tried_again() {
    let (sandbox, _) = with_files(Options::default());
    fs::write(sandbox.path("bad.json"), r#"{"alloc": {}}"#).unwrap();
    sandbox.refuses(&["init", "bad.json"], &["bad.json: config: missing"]);
    sandbox.refuses(&["init", "absent.json"], &["absent.json"]);
    assert!(!sandbox.path("db").exists());

    // An `init` that is killed early leaves a database with no chain in it.
    let empty = erastate_kv_rocksdb::Options::new(erastate_client::COLUMNS).access(erastate_kv_rocksdb::Access::Create);
    drop(erastate_kv_rocksdb::RocksStore::open(sandbox.path("db"), &empty).unwrap());
    sandbox.refuses(&["import", "chain.rlp"], &["init"]);
    sandbox.succeeds(&["init", "genesis.json"]);
    sandbox.succeeds(&["import", "chain.rlp"]);
}

#[test]
fn control_characters_never_reach_the_terminal() {
    let (sandbox, _) = with_store(Options::default());
    sandbox.refuses(&["import", "a\n\x1b[2Jb"], &[r"a\n\u{1b}[2Jb"]);
}

#[test]
fn a_blockchain_test_that_cannot_be_read_is_a_failure() {
    let (sandbox, _) = with_files(Options::default());
    for path in ["genesis.json", "absent.json"] {
        let output = sandbox.command(&["blocktest", path]).output().unwrap();
        let stdout = String::from_utf8(output.stdout).unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert!(stdout.contains(path) && stdout.lines().last().unwrap().starts_with("0 passed, "), "{stdout}");
    }
}
