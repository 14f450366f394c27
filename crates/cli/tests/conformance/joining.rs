//! Joining a published chain in its middle: from geth's exports, and from a second erastate.

use std::{fs, fs::File, io};

use flate2::{Compression, write::GzEncoder};

use crate::{
    published::{Published, fixture},
    sandbox::Sandbox,
    served::Served,
};

/// As in the header of block 300 of `prague`.
const ROOT: &str = "0x3223ad04cf675fa197ecf36289db8a47181442ff0a593bd6bf5959f306c8f451";

fn exports() -> [String; 3] {
    ["snapshot-dump.jsonl", "db-export-snapshot.rlp", "db-export-code.rlp"]
        .map(|name| fixture(&format!("state-exports/{name}")))
}

/// An archive of the whole chain, as the store `node`.
fn node(sandbox: &Sandbox, chain: &Published) -> Served {
    sandbox.succeeds(&["init", &chain.genesis, "--db", "node", "--pruning", "archive"]);
    sandbox.succeeds(&["import", &chain.blocks, "--db", "node"]);
    Served::start(sandbox, &["--db", "node"])
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn prague_is_joined_at_block_300_and_goes_on_to_its_published_head() {
    let (sandbox, chain, [dump, snapshot, code]) = (Sandbox::new(), Published::chain("prague"), exports());
    let node = node(&sandbox, &chain);
    let mut gzip = GzEncoder::new(File::create(sandbox.path("zipped")).unwrap(), Compression::fast());
    io::copy(&mut File::open(&snapshot).unwrap(), &mut gzip).and_then(|_| gzip.finish()).unwrap();
    let hash = sandbox.json(&["head", "--db", "node", "--block", "300"])["hash"].as_str().unwrap().to_owned();

    let ways: [&[&str]; 8] = [
        &[&dump, "--rpc", &node.url],
        &[&dump, "--blocks", &chain.blocks, "--block", "300"],
        &[&snapshot, &code, "--rpc", &node.url],
        &[&snapshot, &code, "--rpc", &node.url, "--hash", &hash],
        &[&code, &snapshot, "--blocks", &chain.blocks],
        &[&code, "zipped", "--blocks", &chain.blocks, "--hash", &hash],
        &[&code, "-", "--rpc", &node.url, "--block", "300"],
        &["--rpc", &node.url, "--block", "300"],
    ];
    for way in ways {
        sandbox.succeeds(&["init", &chain.genesis]);
        let mut import = sandbox.command(&[&["snapshot", "import"], way].concat());
        let output = import.stdin(File::open(sandbox.path("zipped")).unwrap()).output().unwrap();
        assert!(output.status.success(), "{way:?}: {output:?}");
        assert_eq!(sandbox.json(&["head"])["stateRoot"], ROOT);
        sandbox.succeeds(&["verify"]);
        assert_eq!(sandbox.json(&["import", "--rpc", &node.url])["imported"], 300);
        assert_eq!(sandbox.json(&["head"]), chain.head);
        sandbox.succeeds(&["verify"]);
        fs::remove_dir_all(sandbox.path("db")).unwrap();
    }
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn an_export_that_is_not_whole_or_not_the_blocks_leaves_the_old_head() {
    let (sandbox, chain, [dump, snapshot, code]) = (Sandbox::new(), Published::chain("prague"), exports());
    let genesis = sandbox.json(&["init", &chain.genesis])["hash"].clone();
    let refuses = |args: &[&str], words: &[&str]| {
        sandbox.refuses(&[&["snapshot", "import", "--blocks", &chain.blocks], args].concat(), words);
        assert_eq!(sandbox.json(&["head"])["hash"], genesis);
    };
    refuses(&[&snapshot], &["code", "missing"]);
    refuses(&[&snapshot, &code, "--block", "301"], &[ROOT, "block 301"]);
    refuses(&[&dump, "--block", "299"], &[ROOT, "block 299"]);

    let (bytes, text) = (fs::read(&snapshot).unwrap(), fs::read_to_string(&dump).unwrap());
    fs::write(sandbox.path("cut.rlp"), &bytes[..bytes.len() / 2]).unwrap();
    refuses(&["cut.rlp", &code], &["cut.rlp", "cut short"]);
    fs::write(sandbox.path("cut.jsonl"), &text[..text.len() / 2]).unwrap();
    refuses(&["cut.jsonl"], &["cut.jsonl", "cut short"]);
    fs::write(sandbox.path("lines.jsonl"), Vec::from_iter(text.lines().take(50)).join("\n")).unwrap();
    refuses(&["lines.jsonl"], &["lines.jsonl", "partial"]);
    sandbox.succeeds(&["verify"]);
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn mainnet_is_joined_with_no_genesis_file() {
    let (sandbox, chain) = (Sandbox::new(), Published::chain("mainnet"));
    let node = node(&sandbox, &chain);
    fs::write(sandbox.path("state"), sandbox.succeeds(&["dump", "--db", "node", "--block", "8000", "--lines"]))
        .unwrap();
    assert_eq!(sandbox.json(&["init", "--chain", "mainnet"])["awaitsState"], true);

    // The chain has yet to merge, and the node does not tell how far it is.
    sandbox.refuses(&["snapshot", "import", "state", "--rpc", &node.url], &["total difficulty"]);
    assert_eq!(sandbox.json(&["snapshot", "import", "state", "--blocks", &chain.blocks])["number"], 8000);
    sandbox.succeeds(&["import", "--rpc", &node.url]);
    assert_eq!(sandbox.json(&["head"]), chain.head);
    sandbox.succeeds(&["verify"]);
}
