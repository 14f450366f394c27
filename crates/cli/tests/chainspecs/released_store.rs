//! A new schedule for the archive that release 0.1 wrote. The `format_1` tests check the states that it starts with.

use std::fs;

use erastate_client::{BlockTemplate, COLUMNS, Client, block_file::BlockFile, in_memory};
use serde_json::{Value, json};

use crate::{sandbox::Sandbox, spec};

const HEAD: u64 = 14;
/// Called with no input, this contract of the chain has no requests.
const CONTRACT: &str = "0x000000000000000000000000000000000000c0de";

fn kept(name: &str) -> String {
    format!("{}/tests/format_1/data/{name}", env!("CARGO_MANIFEST_DIR"))
}

/// A copy, since opening a store changes its files.
fn archive() -> Sandbox {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("db")).unwrap();
    for file in fs::read_dir(kept("archive")).unwrap().map(Result::unwrap) {
        fs::write(sandbox.path("db").join(file.file_name()), fs::read(file.path()).unwrap()).unwrap();
    }
    sandbox
}

/// The archive's genesis file, with every fork from London to Amsterdam right after its kept blocks.
fn upgraded() -> Value {
    let mut genesis: Value = serde_json::from_slice(&fs::read(kept("genesis.json")).unwrap()).unwrap();
    let config = genesis["config"].as_object_mut().unwrap();
    config.retain(|key, _| !key.starts_with("bpo") && key != "arrowGlacierBlock" && key != "grayGlacierBlock");
    config.extend([("londonBlock".into(), json!(17)), ("amsterdamTime".into(), json!(50_012))]);
    config.extend(["shanghai", "cancun", "prague", "osaka"].map(|fork| (format!("{fork}Time"), json!(50_000))));
    let contracts = ["withdrawal", "consolidation", "builderDeposit", "builderExit"];
    config.extend(contracts.map(|name| (format!("{name}RequestContractAddress"), json!(CONTRACT))));
    genesis
}

/// The kept blocks, and three more of which the last two are Amsterdam's.
fn longer_chain(genesis: &Value) -> Client {
    let client = Client::init(in_memory(COLUMNS), &spec(genesis), Default::default(), Default::default()).unwrap();
    let mut importer = client.importer().unwrap();
    for block in BlockFile::open(kept("chain.rlp")).unwrap() {
        importer.import(&block.unwrap().rlp).unwrap();
    }
    for time in [50_000, 50_012, 50_024] {
        let block = client.build_block(client.head().hash(), BlockTemplate::default().timestamp(time)).unwrap();
        importer.import(&alloy_rlp::encode(block.inner())).unwrap();
    }
    drop(importer);
    client
}

#[test]
fn the_archive_takes_amsterdam_and_keeps_its_history() {
    let (sandbox, genesis) = (archive(), upgraded());
    let longer = longer_chain(&genesis);
    assert!(longer.head().block_access_list_hash.is_some());
    longer.export(1..=19, fs::File::create(sandbox.path("longer.rlp")).unwrap()).unwrap();
    fs::write(sandbox.path("upgraded.json"), genesis.to_string()).unwrap();
    let states = || Vec::from_iter((0..=HEAD).map(|block| sandbox.json(&["dump", "--block", &block.to_string()])));
    let before = states();

    let changes = sandbox.json(&["init", "upgraded.json"])["changes"].take();
    let amsterdam = json!({ "name": "Amsterdam", "before": null, "after": "time 50012" });
    assert!(changes.as_array().unwrap().contains(&amsterdam), "{changes}");
    assert_eq!(sandbox.json(&["import", "longer.rlp"])["hash"], json!(longer.head().hash()));
    assert_eq!(sandbox.json(&["verify"])["findings"], json!([]));
    assert_eq!(states(), before);
}
