//! What release 0.2 stores and release 0.1 did not, which every later release must open whole. `README.md` says how it was made.

mod own_chain;
#[allow(dead_code, reason = "other tests use more of it")]
#[path = "../sandbox/mod.rs"]
mod sandbox;

use std::{
    fs,
    ops::RangeInclusive,
    path::{Path, PathBuf},
};

use alloy_eips::Encodable2718;
use erastate::{
    Address, B256, BlockId, Builder, Bytes, Client, U256,
    client::logs::{LogFilter, LogSearch},
};
use serde_json::{Value, json};

use crate::sandbox::Sandbox;

const SENDER: &str = "0x7e5f4552091a69125d5dfcb7b8c2659029395bdf";
const COUNTER: &str = "0x000000000000000000000000000000000000c0de";

fn kept(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stores_0_2/data").join(name)
}

fn path(name: &str) -> String {
    kept(name).to_str().unwrap().into()
}

fn expected(number: u64) -> Value {
    serde_json::from_slice::<Value>(&fs::read(kept("expected.json")).unwrap()).unwrap()[number as usize].take()
}

/// A sandbox whose store is a copy, since opening a store changes its files.
fn copy(name: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("db")).unwrap();
    for file in kept(name).read_dir().unwrap().map(Result::unwrap) {
        fs::write(sandbox.path("db").join(file.file_name()), fs::read(file.path()).unwrap()).unwrap();
    }
    sandbox
}

/// Checks that exactly these states are kept, with py-evm's roots and values. `verify` ties all else to the roots.
fn check_states(sandbox: &Sandbox, numbers: RangeInclusive<u64>) {
    assert_eq!(sandbox.json(&["verify"])["findings"], json!([]));
    let chain = Builder::folder(sandbox.path("db")).follow().unwrap();
    assert_eq!(chain.view().oldest_state()..=chain.head().number, numbers);
    for number in numbers {
        let found = chain.query(BlockId::Number(number), |header, state| {
            let (balance, counter) =
                (state.balance(SENDER.parse().unwrap())?, state.storage(COUNTER.parse().unwrap(), U256::ZERO)?);
            Ok(json!([header.hash(), state.root()?, balance.to_string(), counter.to::<u64>()]))
        });
        let block = expected(number);
        assert_eq!(found.unwrap(), json!([block["hash"], block["stateRoot"], block["balance"], block["counter"]]));
    }
}

/// Checks that exactly these blocks have their receipts, and that the index finds their transactions and logs.
fn check_receipts(sandbox: &Sandbox, numbers: RangeInclusive<u64>) {
    let client = Builder::folder(sandbox.path("db")).follow_client().unwrap();
    assert_eq!(client.chain().view().oldest_receipts().unwrap().max(1), *numbers.start());
    for number in numbers.clone() {
        let receipts = client.receipts(BlockId::Number(number)).unwrap().into_iter();
        let encoded: Value =
            receipts.map(|receipt| json!(Bytes::from(receipt.into_envelope().encoded_2718()))).collect();
        assert_eq!(encoded, expected(number)["receipts"]);
        for (index, hash) in
            serde_json::from_value::<Vec<B256>>(expected(number)["transactions"].take()).unwrap().iter().enumerate()
        {
            let place = client.find_transaction(*hash).unwrap().unwrap();
            assert_eq!((place.block.number(), place.index), (number, index));
        }
    }
    // Each call of the counter logs once.
    let calls = |number| expected(number)["counter"].as_u64().unwrap();
    assert_eq!(count_logs(&client, numbers.clone()) as u64, calls(*numbers.end()) - calls(numbers.start() - 1));
}

fn count_logs(client: &Client, numbers: RangeInclusive<u64>) -> usize {
    let filter =
        LogFilter::default().addresses([COUNTER.parse::<Address>().unwrap()]).next_topic([B256::with_last_byte(7)]);
    let view = client.chain().view();
    let mut search = LogSearch::new(&view, &filter, numbers).unwrap();
    std::iter::from_fn(|| search.step().unwrap()).map(|logs| logs.len()).sum()
}

#[test]
fn the_rescheduled_store_has_its_rules_and_receipts_and_goes_on() {
    let sandbox = copy("rescheduled");
    check_states(&sandbox, 4..=8);
    check_receipts(&sandbox, 5..=8);
    assert_eq!(sandbox.json(&["init", &path("genesis.json.gz")])["changes"][0], Value::Null);
    sandbox.refuses(&["init", &path("old.json.gz")], &[]);
    sandbox.refuses(&["export", "--from", "1", "out.rlp"], &[]);
    let client = Builder::folder(sandbox.path("db")).follow_client().unwrap();
    let rules = client.rules();
    assert_eq!((rules.netsplit_block(), rules.parameters().max_code_size), (Some(5000), 30_000));
    assert_eq!(Vec::from_iter(rules.unknown_forks().map(|fork| fork.name)), ["atlantisTime"]);

    // This flushes the block that wipes a trie.
    sandbox.succeeds(&["import", &path("chain.rlp")]);
    check_states(&sandbox, 6..=10);
    check_receipts(&sandbox, 5..=10);
}

#[test]
fn the_archive_on_redb_has_every_state_and_receipt_and_goes_on() {
    let sandbox = copy("redb");
    check_states(&sandbox, 0..=8);
    check_receipts(&sandbox, 1..=8);
    sandbox.succeeds(&["rewind", "--block", "6"]);
    sandbox.succeeds(&["import", &path("chain.rlp")]);
    check_states(&sandbox, 0..=10);
    check_receipts(&sandbox, 1..=10);
}

#[test]
fn the_state_only_store_and_its_snapshot_go_on() {
    let node = copy("redb");
    node.succeeds(&["import", &path("chain.rlp")]);
    let client = Builder::folder(node.path("db")).follow_client().unwrap();
    let server = erastate::rpc::Server::start(
        client.into(),
        erastate::rpc::Config::default().listen(([127, 0, 0, 1], 0).into()),
    );
    let (server, joined, waiting) = (server.unwrap(), copy("state-only"), copy("waiting"));
    check_states(&joined, 8..=9);
    waiting.refuses(&["head"], &[]);
    waiting.succeeds(&["snapshot", "import", &path("state-only.snap")]);
    for (sandbox, oldest) in [(joined, 8), (waiting, 9)] {
        assert_eq!(sandbox.json(&["stats"])["stateOnly"], true);
        sandbox.succeeds(&["import", "--rpc", &server.url()]);
        check_states(&sandbox, oldest..=10);
    }
}
