//! `proof`, `verify-proof`, `witness`, `verify-block`, `export` and `diff`.

use std::fs;

use erastate_testkit::generate::{Chain, Options};
use serde_json::{Value, json};

use crate::{encoded, sandbox::Sandbox, with_store};

fn imported() -> (Sandbox, Chain) {
    let (sandbox, chain) = with_store(Options::default().blocks(4));
    sandbox.succeeds(&["import", "chain.rlp"]);
    (sandbox, chain)
}

fn save(sandbox: &Sandbox, name: &str, contents: impl AsRef<[u8]>) {
    fs::write(sandbox.path(name), contents).unwrap();
}

#[test]
fn a_proof_verifies_bare_or_in_a_reply_and_only_under_its_root() {
    let (sandbox, chain) = imported();
    let (holder, whole) = (chain.holders[0].to_string(), format!("0x{:064x}", 5));
    let [root, other] = [1, 2].map(|index| chain.blocks[index].header.state_root.to_string());
    let text = sandbox.succeeds(&["proof", &holder, "0x05", &whole, "--block", "2"]);
    let proof: Value = serde_json::from_str(&text).unwrap();
    assert_eq!([0, 1].map(|index| &proof["storageProof"][index]["key"]), ["0x5", &whole]);

    let reply = json!({ "jsonrpc": "2.0", "id": 1, "result": proof });
    let utf16: Vec<u8> = format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let balance = &sandbox.json(&["account", &holder, "--block", "2"])["balance"];
    let mut pasted = proof.clone();
    pasted["address"] = format!(" {holder}\n").into();
    let [batch, reply, pasted] = [json!([reply]), reply, pasted].map(|json| json.to_string().into_bytes());
    for contents in [text.into_bytes(), utf16, reply, batch, pasted] {
        save(&sandbox, "proof.json", contents);
        assert_eq!(&sandbox.json(&["verify-proof", "--root", &root, "proof.json"])["balance"], balance);
    }
    sandbox.refuses(&["verify-proof", "--root", &other, "proof.json"], &["proof.json", "accountProof[0]", &other]);
}

#[test]
fn a_bad_proof_file_is_refused_by_field() {
    let (sandbox, chain) = imported();
    let (proof, root) =
        (sandbox.json(&["proof", &chain.holders[0].to_string(), "1"]), chain.blocks[3].header.state_root);
    let with = |pointer: &str, value: Value| {
        let mut proof = proof.clone();
        *proof.pointer_mut(pointer).unwrap() = value;
        proof.to_string()
    };
    for (contents, words) in [
        (with("/balance", json!("0x1")), "balance is 0x1"),
        (with("/accountProof/1", json!("0xzz")), "accountProof[1]"),
        (with("/storageProof/0/key", json!(format!("0x{:066x}", 1))), "storageProof[0].key"),
        (proof.to_string().replacen('{', r#"{"nonce":"0x99","#, 1), "duplicate field `nonce`"),
        (proof.to_string()[..300].into(), "not JSON"),
        (json!({ "exists": false, "proof": proof }).to_string(), "exists"),
        (json!({ "jsonrpc": "2.0", "error": { "message": "missing trie node" } }).to_string(), "missing trie node"),
        (json!({ "jsonrpc": "2.0", "result": null }).to_string(), "no result"),
        ("[".repeat(100_000), "not JSON"),
    ] {
        save(&sandbox, "proof.json", contents);
        sandbox.refuses(&["verify-proof", "--root", &root.to_string(), "proof.json"], &["proof.json", words]);
    }
}

#[test]
fn a_block_verifies_from_its_witness_with_no_store() {
    let (sandbox, chain) = imported();
    let mut witness = sandbox.json(&["witness", "--block", "3"]);
    save(&sandbox, "witness.json", witness.to_string());
    sandbox.succeeds(&["export", "--from", "3", "--to", "3", "third.rlp"]);
    sandbox.succeeds(&["export", "--from", "4", "fourth.rlp"]);
    fs::remove_dir_all(sandbox.path("db")).unwrap();

    let verify = |file| ["verify-block", "--genesis", "genesis.json", "--witness", "witness.json", file];
    for file in ["third.rlp", "chain.rlp"] {
        assert_eq!(sandbox.json(&verify(file))["stateRoot"], json!(chain.blocks[2].header.state_root));
    }
    sandbox.refuses(&verify("fourth.rlp"), &["incomplete witness", "parent"]);
    witness["state"].as_array_mut().unwrap().pop();
    save(&sandbox, "witness.json", witness.to_string());
    sandbox.refuses(&verify("third.rlp"), &["incomplete witness", "node"]);
}

#[test]
fn an_export_is_what_was_imported_and_a_refused_one_leaves_the_file_alone() {
    let (sandbox, chain) = imported();
    assert_eq!(sandbox.json(&["export", "out.rlp"]), json!({ "from": 1, "to": 4, "blocks": 4 }));
    sandbox.refuses(&["export", "--to", "5", "out.rlp"], &["no block 5"]);
    sandbox.refuses(&["export", "--from", "3", "--to", "2", "out.rlp"], &["comes after"]);
    sandbox.refuses(&["export", "nowhere/out.rlp"], &["nowhere/out.rlp"]);
    assert_eq!(fs::read(sandbox.path("out.rlp")).unwrap(), encoded(&chain.blocks));

    sandbox.succeeds(&["export", "--from", "0", "out.rlp.gz"]);
    assert!(fs::read(sandbox.path("out.rlp.gz")).unwrap().starts_with(&[0x1f, 0x8b]));
    sandbox.succeeds(&["init", "genesis.json", "--db", "copy"]);
    assert_eq!(sandbox.json(&["import", "out.rlp.gz", "--db", "copy"])["imported"], 4);
}

#[test]
#[cfg(target_os = "linux")]
fn an_export_names_the_file_that_is_full() {
    imported().0.refuses(&["export", "/dev/full"], &["cannot write /dev/full"]);
}

#[test]
fn a_dash_writes_to_standard_output_and_keeps_what_is_there() {
    let (sandbox, chain) = imported();
    save(&sandbox, "out.rlp", encoded(&chain.blocks[..2]));
    let appended = fs::File::options().append(true).open(sandbox.path("out.rlp")).unwrap();
    let output = sandbox.command(&["export", "--from", "3", "-", "--json"]).stdout(appended).output().unwrap();
    assert_eq!(serde_json::from_slice::<Value>(&output.stderr).unwrap()["blocks"], 2);
    assert_eq!(fs::read(sandbox.path("out.rlp")).unwrap(), encoded(&chain.blocks));
}

#[test]
fn a_diff_agrees_with_queries_before_and_after_the_block() {
    let (sandbox, _) = imported();
    let diff = sandbox.json(&["diff", "--block", "3"]);
    let accounts = diff["accounts"].as_object().unwrap();
    let (address, account) =
        accounts.iter().find(|(_, account)| account["before"]["nonce"] != account["after"]["nonce"]).unwrap();
    for (side, block) in [("before", "2"), ("after", "3")] {
        assert_eq!(account[side]["balance"], sandbox.json(&["account", address, "--block", block])["balance"]);
    }
    assert_eq!(sandbox.json(&["diff", "--block", "3", address])["accounts"], json!({ address: account }));
    assert!(sandbox.succeeds(&["diff", "0xdead"]).contains("did not change"));
    sandbox.refuses(&["diff", "--block", "0"], &["genesis"]);
}
