//! Published chains and test suites, through the real binary.

#[path = "conformance/joining.rs"]
mod joining;
mod published;
#[allow(dead_code, reason = "the other test target uses the rest")]
mod sandbox;
#[path = "sandbox/served.rs"]
mod served;
#[path = "conformance/witnesses.rs"]
mod witnesses;

use std::{collections::BTreeMap, fs, process::Command};

use alloy_primitives::U256;
use serde_json::{Value, json};

use crate::{
    published::{Published, fixture},
    sandbox::{STOCK, Sandbox, TUNED},
};

const HOODI: &str = "0xbbe312868b376a3001692a646dd2d7d1e4406380dfd86b98aa8a34d1557c971b";

/// Imports with `first` as far as a cut in the file, and the rest in a new process with `second`.
fn import_in_two(chain: &Published, pruning: &str, first: &[&str], second: &[&str]) {
    let sandbox = Sandbox::new();
    sandbox.succeeds(&[&["init", &chain.genesis, "--pruning", pruning], first].concat());
    let file = fs::read(&chain.blocks).unwrap();
    fs::write(sandbox.path("part"), &file[..file.len() / 2]).unwrap();
    sandbox.refuses(&[&["import", "part"], first].concat(), &["part", "cut short"]);

    let reached = sandbox.json(&[&["head"], second].concat())["number"].as_u64().unwrap();
    let last = chain.head["number"].as_u64().unwrap();
    assert!(0 < reached && reached < last);
    assert_eq!(sandbox.json(&[&["import", &chain.blocks], second].concat())["imported"], last - reached);
    assert_eq!(sandbox.json(&[&["head"], first].concat()), chain.head);
}

fn reaches_its_published_head(name: &str) {
    let chain = Published::chain(name);
    for (pruning, swapped) in [("fast", [TUNED, STOCK]), ("archive", [STOCK, TUNED])] {
        for stack in [TUNED, STOCK] {
            let sandbox = Sandbox::new();
            sandbox.succeeds(&[&["init", &chain.genesis, "--pruning", pruning], stack].concat());
            assert_eq!(sandbox.json(&[&["import", &chain.blocks], stack].concat())["transactions"], chain.transactions);
            assert_eq!(sandbox.json(&[&["head"], stack].concat()), chain.head);
            import_in_two(&chain, pruning, stack, stack);
        }
        import_in_two(&chain, pruning, swapped[0], swapped[1]);
    }
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn mainnet() {
    reaches_its_published_head("mainnet");
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn all_forks() {
    reaches_its_published_head("all-forks");
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn prague() {
    reaches_its_published_head("prague");
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn byzantium() {
    reaches_its_published_head("byzantium");
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn frontier() {
    reaches_its_published_head("frontier");
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn every_spelling_of_a_genesis_gives_the_published_hash_and_the_same_rules() {
    let hoodi = ["genesis/hoodi-geth.json", "genesis/hoodi-besu.json", "genesis/hoodi-parity.json"];
    let mainnet = ["chains/mainnet/genesis.json", "genesis/mainnet-parity.json"];
    for (files, hash) in
        [(&hoodi[..], HOODI), (&mainnet[..], "0xd4e56740f876aef8c010b86a40d5f56745a118d0906a34e69aec8c0db1cb8fa3")]
    {
        let rules = |file| erastate_client::genesis::ChainSpec::from_file(fixture(file)).unwrap().rules;
        for file in files {
            assert_eq!(Sandbox::new().json(&["init", &fixture(file)])["hash"], hash, "{file}");
            assert_eq!(rules(file), rules(files[0]), "{file}");
        }
    }
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn queries_agree_with_geths_dump() {
    let (sandbox, chain) = (Sandbox::new(), Published::chain("prague"));
    sandbox.succeeds(&["init", &chain.genesis]);
    sandbox.succeeds(&["import", &chain.blocks]);
    let dump: Value = serde_json::from_slice(&fs::read(fixture("chains/prague/headstate.json")).unwrap()).unwrap();
    let accounts = dump["accounts"].as_object().unwrap().iter().filter(|(address, _)| address.starts_with("0x"));
    let contracts: Vec<_> = accounts.filter(|(_, account)| account.get("storage").is_some()).take(5).collect();
    assert_eq!(contracts.len(), 5);
    for (address, expected) in contracts {
        let found = sandbox.json(&["account", address]);
        for (ours, geths) in
            [("balance", "balance"), ("nonce", "nonce"), ("codeHash", "codeHash"), ("storageRoot", "root")]
        {
            assert_eq!(found[ours], expected[geths], "{address}");
        }
        let (slot, value) = expected["storage"].as_object().unwrap().iter().next().unwrap();
        assert_eq!(sandbox.succeeds(&["storage", address, slot]), format!("0x{:0>64}\n", value.as_str().unwrap()));
    }
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn our_dump_is_geths_and_loading_it_gives_its_root() {
    let (sandbox, chain) = (Sandbox::new(), Published::chain("prague"));
    let file = fixture("chains/prague/headstate.json");
    sandbox.succeeds(&["init", &chain.genesis, "--fat-db"]);
    sandbox.succeeds(&["import", &chain.blocks]);
    let geths: Value = serde_json::from_slice(&fs::read(&file).unwrap()).unwrap();
    assert_eq!(sandbox.json(&["dump"]), geths);

    let loaded = sandbox.json(&["init", "--db", "loaded", &chain.genesis, "--alloc", &file, "--fat-db"]);
    assert_eq!(loaded["stateRoot"], chain.head["stateRoot"]);
    assert_eq!(sandbox.json(&["dump", "--db", "loaded"]), geths);
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn a_dump_without_preimages_loads_to_the_published_root() {
    let (sandbox, chain) = (Sandbox::new(), Published::chain("byzantium"));
    sandbox.succeeds(&["init", &chain.genesis]);
    sandbox.succeeds(&["import", &chain.blocks]);
    let lines = sandbox.succeeds(&["dump", "--lines"]);
    // Without the line that states the root, the accounts alone must give it.
    fs::write(sandbox.path("state.jsonl"), lines.split_once('\n').unwrap().1).unwrap();
    let loaded = sandbox.json(&["init", "--db", "loaded", &chain.genesis, "--alloc", "state.jsonl"]);
    assert_eq!(loaded["stateRoot"], chain.head["stateRoot"]);
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn a_genesis_with_short_and_bare_spellings_gives_the_published_hash() {
    let sandbox = Sandbox::new();
    let mut genesis: Value = serde_json::from_slice(&fs::read(fixture("genesis/hoodi-geth.json")).unwrap()).unwrap();
    let number = |text: &str| text.parse::<U256>().unwrap();
    let mut accounts = Vec::new();
    for (index, (address, account)) in genesis["alloc"].take().as_object().unwrap().iter().enumerate() {
        let address = format!("{}{}", ["", "0x"][index % 2], address.trim_start_matches("0x").to_uppercase());
        let balance = number(account["balance"].as_str().unwrap());
        let balance = [format!("{balance}"), format!("\"{balance}\""), format!("\"{balance:#x}\"")];
        let mut storage = json!({ "0xdead": "0x0" });
        for (slot, value) in account["storage"].as_object().into_iter().flatten() {
            storage[format!("{:#x}", number(slot))] = format!("{:#x}", number(value.as_str().unwrap())).into();
        }
        let (balance, nonce, code) = (&balance[index % 3], &account["nonce"], &account["code"]);
        accounts.push(format!(
            r#""{address}": {{"balance": {balance}, "nonce": {nonce}, "code": {code}, "storage": {storage}}}"#
        ));
    }
    let text = genesis.to_string().replace(r#""alloc":null"#, &format!(r#""alloc": {{{}}}"#, accounts.join(",\r\n")));
    fs::write(sandbox.path("genesis.json"), text).unwrap();
    assert_eq!(sandbox.json(&["init", "genesis.json"])["hash"], HOODI);
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn the_blockchain_tests_pass() {
    let summary = Sandbox::new().json(&["blocktest", "--verbose", &fixture("blockchain-tests.tar.xz")]);
    assert_eq!(["passed", "failed", "skipped"].map(|key| &summary[key]), [12_084, 0, 1_155]);

    let mut skipped = BTreeMap::new();
    for case in summary["cases"].as_array().unwrap() {
        let cause = match case["name"].as_str().unwrap() {
            name if name.ends_with("_Constantinople") => "EIP-1283",
            name if name.starts_with("nonceWrong") || name.starts_with("wrongMixHash") => "Ethash seal",
            _ => panic!("nothing explains why this was skipped: {case}"),
        };
        assert!(case["reason"].as_str().unwrap().contains(cause), "{case}");
        *skipped.entry(cause).or_insert(0) += 1;
    }
    assert_eq!(skipped, BTreeMap::from([("EIP-1283", 1_143), ("Ethash seal", 12)]));
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn the_execution_spec_tests_all_pass_in_a_store_and_on_their_witnesses() {
    let summary = Sandbox::new().json(&["blocktest", "--stateless", &fixture("execution-spec-tests.tar.xz")]);
    assert_eq!(summary, json!({ "passed": 17_079, "failed": 0, "skipped": 0, "cases": [] }));
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn real_blocks_verify_on_other_programs_witnesses() {
    let sandbox = Sandbox::new();
    let mut unpack = Command::new("tar");
    unpack.args(["--strip-components=1", "-xf", &fixture("witnessed-blocks.tar.xz")]).current_dir(sandbox.path(""));
    assert!(unpack.status().unwrap().success());

    let table = fs::read_to_string(sandbox.path("expected.tsv")).unwrap();
    let rows: Vec<Vec<_>> = table.lines().skip(1).map(|row| row.split('\t').collect()).collect();
    assert_eq!(rows.len(), 32);
    for row in rows {
        let [name, _fork, _transactions, _gas, hash, root, _source] = row[..] else { panic!("{row:?}") };
        let (network, number) = name.split_once('-').unwrap();
        let (genesis, witness) = (format!("genesis/{network}.json"), format!("{name}/witness.json"));
        let found =
            sandbox.json(&["verify-block", "--genesis", &genesis, "--witness", &witness, &format!("{name}/block.rlp")]);
        let expected = [json!(true), json!(number.parse::<u64>().unwrap()), json!(hash), json!(root)];
        assert_eq!(["valid", "number", "hash", "stateRoot"].map(|key| found[key].clone()), expected, "{name}");
    }
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn a_snapshot_from_mid_chain_restores_verifies_and_leads_to_the_published_head() {
    for (name, block) in [("all-forks", "5"), ("prague", "333"), ("mainnet", "4000")] {
        let (chain, source, target) = (Published::chain(name), Sandbox::new(), Sandbox::new());
        let file = source.path("state.snap").to_str().unwrap().to_owned();
        source.succeeds(&["init", &chain.genesis, "--pruning", "archive"]);
        source.succeeds(&["import", &chain.blocks]);
        source.succeeds(&["snapshot", "export", "--block", block, &file]);

        target.succeeds(&["init", &chain.genesis]);
        target.succeeds(&["snapshot", "import", &file]);
        target.succeeds(&["verify"]);
        let rest = chain.head["number"].as_u64().unwrap() - block.parse::<u64>().unwrap();
        assert_eq!(target.json(&["import", &chain.blocks])["imported"], rest);
        assert_eq!(target.json(&["head"]), chain.head);
    }
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn a_network_brings_its_forks_to_a_store_of_any_dialect_or_to_a_new_one() {
    for (network, file) in [
        ("hoodi", "genesis/hoodi-geth.json"),
        ("hoodi", "genesis/hoodi-besu.json"),
        ("hoodi", "genesis/hoodi-parity.json"),
        ("mainnet", "chains/mainnet/genesis.json"),
        ("mainnet", "genesis/mainnet-parity.json"),
    ] {
        let (old, new, file) = (Sandbox::new(), Sandbox::new(), fixture(file));
        let hash = old.json(&["init", &file])["hash"].take();
        old.succeeds(&["init", "--chain", network]);
        assert_eq!(new.json(&["init", "--chain", network, &file])["hash"], hash);
        for store in [&old, &new] {
            assert_eq!(store.json(&["init", "--chain", network])["changes"], Value::Null, "{file}");
        }
        // The file is from before Amsterdam.
        let dropped = old.succeeds(&["init", &file]).contains("Amsterdam at time 1797361944 is dropped");
        assert_eq!(dropped, network == "hoodi", "{file}");
    }
}
