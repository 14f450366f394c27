//! The real binary, on files as other programs write them and as people save them.

mod anvil;
mod ere;
mod hex;
#[allow(dead_code, reason = "other test targets use the rest")]
#[path = "../sandbox/mod.rs"]
mod sandbox;
mod witnesses;

use std::{
    fs::{self, File},
    io::Write,
    process::Stdio,
    thread,
};

use erastate_testkit::generate::{Chain, Options};
use flate2::{Compression, write::GzEncoder};
use serde_json::{Value, json};

use crate::sandbox::Sandbox;

fn data(name: &str) -> String {
    format!("{}/tests/files/data/{name}", env!("CARGO_MANIFEST_DIR"))
}

/// A sandbox with `genesis.json` and no store, and a chain of four blocks from before the merge.
fn generated() -> (Sandbox, Chain) {
    let (sandbox, chain) = (Sandbox::new(), Chain::generate(&Options::default().blocks(4)).unwrap());
    chain.write_genesis(File::create(sandbox.path("genesis.json")).unwrap()).unwrap();
    (sandbox, chain)
}

fn save(sandbox: &Sandbox, name: &str, contents: impl AsRef<[u8]>) {
    let path = sandbox.path(name);
    fs::create_dir_all(path.parent().unwrap()).and_then(|()| fs::write(path, contents)).unwrap();
}

/// The hash of the head once `path` is imported into a new store.
#[track_caller]
fn head_after(sandbox: &Sandbox, genesis: &str, path: &str) -> Value {
    let store = tempfile::tempdir().unwrap();
    let store = store.path().to_str().unwrap();
    sandbox.succeeds(&["init", genesis, "--db", store]);
    sandbox.json(&["import", path, "--db", store])["hash"].take()
}

/// The result of a command that reads `input` from a pipe.
#[track_caller]
fn piped(sandbox: &Sandbox, args: &[&str], input: &[u8]) -> Value {
    let mut child = sandbox.command(args).arg("--json").stdin(Stdio::piped()).spawn().unwrap();
    let mut pipe = child.stdin.take().unwrap();
    let output = thread::scope(|scope| {
        scope.spawn(move || pipe.write_all(input).ok());
        child.wait_with_output().unwrap()
    });
    assert!(output.status.success(), "{args:?}: {output:?}");
    serde_json::from_slice(&output.stdout).unwrap()
}

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes.as_ref()).and_then(|()| encoder.finish()).unwrap()
}

/// As PowerShell redirects output.
fn utf16(text: &str) -> Vec<u8> {
    format!("\u{feff}{text}\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// As `xxd -p` breaks lines.
fn wrapped(digits: &str) -> Vec<u8> {
    digits.as_bytes().chunks(60).flat_map(|line| [line, b"\n"].concat()).collect()
}

fn reply(result: &str) -> Value {
    json!({ "jsonrpc": "2.0", "id": 1, "result": result })
}
