//! `verify` and `repair` on RocksDB.

use std::{fs, io::Write, process::Stdio};

use erastate_client::{COLUMNS, column};
use erastate_kv::{DBTransaction, KeyValueDB};
use erastate_kv_rocksdb::{self as rocksdb, Access, RocksStore};
use erastate_testkit::generate::Options;
use serde_json::{Value, json};

use crate::{
    encoded,
    sandbox::{STOCK, Sandbox, TUNED},
    summary, with_files, with_store,
};

fn options() -> Options {
    Options::default().senders(100).holders(100)
}

fn delete(sandbox: &Sandbox, column: u32, key: &[u8]) {
    let store = RocksStore::open(sandbox.path("db"), &rocksdb::Options::new(COLUMNS).access(Access::Write)).unwrap();
    assert!(store.has_key(column, key).unwrap());
    let mut batch = DBTransaction::new();
    batch.delete(column, key);
    store.write(batch).unwrap();
}

/// The standard output of a command that must end with status 1.
#[track_caller]
fn fails(sandbox: &Sandbox, args: &[&str]) -> String {
    let output = sandbox.command(args).output().unwrap();
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn a_lost_index_page_is_named_and_mended() {
    for stack in [TUNED, STOCK] {
        let (sandbox, chain) = with_store(options());
        let with = |args: &[&'static str]| [args, stack].concat();
        sandbox.succeeds(&["import", "chain.rlp"]);
        assert!(sandbox.succeeds(&with(&["verify"])).ends_with("Nothing is wrong.\n"));

        delete(&sandbox, column::PAGES, &[1, 0]);
        fails(&sandbox, &with(&["import", "chain.rlp"]));
        let report: Value = serde_json::from_str(&fails(&sandbox, &with(&["verify", "--json"]))).unwrap();
        let message = "page 0x of the top trie is missing, in the state of block 0";
        let finding = json!({ "part": "pages", "message": message, "block": 0, "owner": null, "path": "0x" });
        assert_eq!((&report["sound"], &report["findings"]), (&json!(false), &json!([finding])));

        assert_eq!(sandbox.json(&with(&["repair"]))["mended"], json!([finding]));
        assert_eq!(sandbox.json(&with(&["verify"]))["sound"], true);
        sandbox.succeeds(&with(&["import", "chain.rlp"]));
        assert_eq!(sandbox.json(&["head"]), summary(chain.blocks.last().unwrap()));
    }
}

#[test]
fn lost_values_are_said_to_be_lost() {
    let (sandbox, _) = with_store(options());
    delete(&sandbox, column::PAGES, &[1, 1, 0x70]);
    let said = fails(&sandbox, &["repair"]);
    for words in ["not mended [pages] page 0x7 of the top trie is missing", "Lost: the accounts", "snapshot import"] {
        assert!(said.contains(words), "{said}");
    }
}

#[test]
fn a_flipped_byte_in_a_table_file_is_a_finding() {
    let (sandbox, _) = with_store(Options::default().holders(3000).blocks(0));
    let files = fs::read_dir(sandbox.path("db")).unwrap().map(|file| file.unwrap().path());
    let tables = files.filter(|path| path.extension().is_some_and(|extension| extension == "sst"));
    let largest = tables.max_by_key(|path| path.metadata().unwrap().len()).unwrap();
    let mut bytes = fs::read(&largest).unwrap();
    let middle = bytes.len() / 2;
    bytes[middle] ^= 1;
    fs::write(largest, bytes).unwrap();
    let said = fails(&sandbox, &["verify"]);
    assert!(said.contains("[pages] page ") && said.contains("is not what was written"), "{said}");
}

#[test]
fn a_folder_with_no_store_is_refused() {
    let (sandbox, _) = with_files(Options::default().blocks(0));
    ["verify", "repair"].into_iter().for_each(|command| sandbox.refuses(&[command], &["no store"]));
}

#[cfg(unix)]
#[test]
fn verify_runs_during_an_import_and_repair_does_not() {
    let (sandbox, chain) = with_store(options().blocks(200).transactions_per_block(1));
    let import = sandbox.command(&["import", "/dev/stdin"]).stdin(Stdio::piped()).spawn().unwrap();
    for blocks in chain.blocks.chunks(25) {
        import.stdin.as_ref().unwrap().write_all(&encoded(blocks)).unwrap();
        assert_eq!(sandbox.json(&["verify"])["findings"], json!([]));
    }
    while sandbox.json(&["head"])["number"] == 0 {}
    sandbox.refuses(&["repair"], &["locked"]);
    assert!(import.wait_with_output().unwrap().status.success());
}
