//! The runner of blockchain tests must notice each way in which a case can be wrong.

use std::fs;

use alloy_primitives::{B256, hex};
use erastate_client::{BlockId, CommitMethod, Settings};
use erastate_evm::Fork;
use erastate_testkit::blocktest::{self, Summary};
use serde_json::{Map, Value, json};

use crate::tree::*;

/// A case as the execution specs write it, with one good block and one bad.
fn case() -> Value {
    let tree = Tree::new(Fork::Osaka);
    let good = tree.call(tree.genesis(), REGISTER, 5);
    let mut bad = tree.call(good.hash_slow(), REGISTER, 6);
    bad.header.state_root = B256::ZERO;
    let (client, _) = tree.client(Settings::default().with_fat_db(true));
    import(&client, &good).unwrap();
    let accounts = |number| -> Map<_, _> {
        let state = client.state(BlockId::Number(number)).unwrap();
        let addresses =
            tree.spec.alloc.to_vec().unwrap().into_iter().map(|(address, _)| address).chain([good.beneficiary]);
        let describe = |address| {
            let account = state.account(address).unwrap()?;
            let slot = |slot: u8| state.storage(address, slot.try_into().unwrap()).unwrap();
            let (nonce, code) = (format!("{:#x}", account.nonce), state.code(address).unwrap());
            let storage = json!({ "0x00": slot(0), "0x01": slot(1) });
            Some((
                address.to_string(),
                json!({ "nonce": nonce, "balance": account.balance, "code": code, "storage": storage }),
            ))
        };
        addresses.filter_map(describe).collect()
    };
    json!({
        "network": "OsakaToBPO1AtTime15k",
        "config": {
            "chainid": "0x01",
            "blobSchedule": { "BPO1": { "target": "0x0a", "max": "0x0f", "baseFeeUpdateFraction": "0x7f5a51" } },
        },
        "genesisRLP": client.block_rlp(BlockId::Number(0)).unwrap(),
        "pre": accounts(0),
        "blocks": [
            { "rlp": hex::encode_prefixed(alloy_rlp::encode(&good)), "blockHeader": {} },
            { "rlp": hex::encode_prefixed(alloy_rlp::encode(&bad)), "expectException": "BlockException.INVALID_STATE_ROOT" },
        ],
        "lastblockhash": good.hash_slow(),
        "postState": accounts(1),
    })
}

fn run(contents: &str) -> Summary {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("case.json"), contents).unwrap();
    fs::create_dir(folder.path().join(".meta")).unwrap();
    fs::write(folder.path().join(".meta/index.json"), "[]").unwrap();
    let options = blocktest::Options::default().stateless(true);
    let run = |commit| blocktest::run(&[folder.path().to_owned()], options.commit(commit), |case| println!("{case:?}"));
    let summary = run(CommitMethod::Batch);
    assert_eq!(run(CommitMethod::TrieDb), summary);
    summary
}

#[test]
fn a_right_case_passes_and_each_wrong_one_fails() {
    let (right, register) = (case(), &REGISTER.to_string());
    let changed = |change: &dyn Fn(&mut Value)| {
        let mut case = right.clone();
        change(&mut case);
        run(&json!({ "case": case }).to_string())
    };
    assert_eq!(changed(&|_| {}), Summary { passed: 1, ..Summary::default() });
    assert_eq!(
        changed(&|case| case["network"] = json!("Constantinople")),
        Summary { skipped: 1, ..Summary::default() }
    );
    let changes: [&dyn Fn(&mut Value); 8] = [
        &|case| case["network"] = json!("Atlantis"),
        &|case| case["lastblockhash"] = json!(B256::ZERO),
        &|case| case["pre"][register]["balance"] = json!("0x01"),
        &|case| case["postState"][register]["storage"]["0x00"] = json!("0x06"),
        &|case| case["postState"][register]["storage"] = json!({}),
        &|case| case["postState"] = Value::Null,
        &|case| case["blocks"][0]["expectException"] = json!("any"),
        &|case| case["blocks"][1] = json!({ "rlp": case["blocks"][1]["rlp"], "blockHeader": {} }),
    ];
    for change in changes {
        assert_eq!(changed(change), Summary { failed: 1, ..Summary::default() });
    }
}

#[test]
fn what_cannot_be_read_is_a_failure() {
    for contents in ["", "{}", "[1]", r#"{ "case": {} }"#] {
        assert_eq!(run(contents), Summary { failed: 1, ..Summary::default() });
    }
    let folder = tempfile::tempdir().unwrap();
    let paths = ["", "missing.json", "missing.tar.xz"].map(|name| folder.path().join(name));
    assert_eq!(blocktest::run(&paths, Default::default(), |_| {}), Summary { failed: 3, ..Summary::default() });
}
