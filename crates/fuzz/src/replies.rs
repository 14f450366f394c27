//! A node's replies: headers, forks, each source of changes, proofs, ranges and anchors.

use std::sync::{Arc, LazyLock, atomic::AtomicBool};

use alloy_primitives::{B256, U64, keccak256};
use erastate_chain::{
    COLUMNS, Chain, Genesis, Header, Settings, Store, WaitingStore, audit::Auditor, in_memory, snapshot::Join,
};
use erastate_client::{BlockId, Client, verify_block};
use erastate_upstream::{AnchorAt, Endpoint, ForkOptions, Options, Upstream, join::Plan};
use serde_json::{Map, Value, json};

use crate::{
    Verdict,
    chain::{CHAINS, alloc, options},
    node::{self, Exchange, Script},
};

/// A use of a node. It tells whether it has succeeded, and panics if it has taken anything false.
struct Scenario {
    work: fn(Endpoint, Options) -> bool,
    lacks: &'static [&'static str],
}

const SCENARIOS: [Scenario; 8] = [
    Scenario { work: apply_changes, lacks: &[] },
    Scenario { work: apply_changes, lacks: &["reth_"] },
    Scenario { work: apply_changes, lacks: &["reth_", "debug_"] },
    Scenario { work: execute, lacks: &[] },
    Scenario { work: witness, lacks: &[] },
    Scenario { work: anchor, lacks: &[] },
    Scenario { work: join, lacks: &[] },
    Scenario { work: forward, lacks: &[] },
];

/// The calls that each scenario makes of an honest node, with their replies.
static HONEST: LazyLock<[Vec<Exchange>; 8]> = LazyLock::new(|| {
    SCENARIOS.map(|Scenario { work, lacks }| {
        let (succeeds, Script { mut heard, .. }) = node::with(Script { lacks, ..Script::default() }, work);
        assert!(succeeds, "{:?}", heard.last().map(|(call, reply)| (call, String::from_utf8_lossy(reply))));
        heard.sort();
        heard.dedup();
        heard
    })
});

static GO_ON: AtomicBool = AtomicBool::new(false);

/// The first two bytes pick a scenario and one of its calls. The rest follows the id in that call's reply.
pub(super) fn run(input: &[u8]) -> Verdict {
    let [scenario, call, text @ ..] = input else { return Verdict::Refused };
    let index = usize::from(*scenario) % SCENARIOS.len();
    let (Scenario { work, lacks }, calls) = (&SCENARIOS[index], &HONEST[index]);
    let edit = Some((calls[usize::from(*call) % calls.len()].0.clone(), text.to_vec()));
    Verdict::of(node::with(Script { lacks, edit, ..Script::default() }, work).0)
}

/// Checks that the head is a true block with its true state, and tells whether it is the last.
fn has_caught_up(store: Arc<dyn Store>) -> bool {
    let Ok(head) = Chain::<Header>::peek_header(store.clone(), BlockId::Latest, options()) else { return false };
    assert_eq!(head, CHAINS[1].client.header(BlockId::Number(head.number)).unwrap());
    assert!(Auditor::<Header>::new(store, options()).verify(|_, _| ()).unwrap().is_sound());
    head == CHAINS[1].client.head()
}

fn apply_changes(node: Endpoint, requests: Options) -> bool {
    let (store, header) = (in_memory(COLUMNS), CHAINS[1].client.header(BlockId::Number(0)).unwrap().into_inner());
    let chain = Chain::init(store.clone(), Genesis::new(1, |_| header).state_only(), alloc(), options()).unwrap();
    let outcome = Upstream::new(node, requests).sync_state(&chain, &GO_ON, |_| ());
    has_caught_up(store) && outcome.is_ok()
}

fn execute(node: Endpoint, requests: Options) -> bool {
    let store = in_memory(COLUMNS);
    let client = Client::init(store.clone(), &CHAINS[1].spec, Settings::default(), options()).unwrap();
    let outcome = Upstream::new(node, requests).sync(&client, &GO_ON, |_| ());
    has_caught_up(store) && outcome.is_ok()
}

fn witness(node: Endpoint, requests: Options) -> bool {
    let (block, rules) = (&CHAINS[1].blocks[2], &CHAINS[1].spec.rules);
    let Ok(pinned) = Upstream::new(node, requests).pin(BlockId::Hash(block.header.hash_slow()), |_| ()) else {
        return false;
    };
    let witness = pinned.witness(rules, ForkOptions::default());
    witness.map(|witness| verify_block(rules, &alloy_rlp::encode(block), &witness).unwrap()).is_ok()
}

fn anchor(node: Endpoint, requests: Options) -> bool {
    let (manifest, header) = (CHAINS[1].client.chain().manifest(), &CHAINS[1].blocks[3].header);
    let anchor =
        Upstream::new(node, requests).anchor(&manifest, AnchorAt::StateRoot(header.state_root), &GO_ON, |_| ());
    let truth = |number| CHAINS[1].client.header(BlockId::Number(number)).map(|it| (it.hash(), it.state_root));
    anchor.map(|anchor| assert_eq!(truth(anchor.number()).unwrap(), (anchor.hash(), header.state_root))).is_ok()
}

fn join(node: Endpoint, requests: Options) -> bool {
    join_through(tempfile::tempdir().unwrap().path(), node, requests)
}

/// Joins at the last block, with `folder` for staging.
pub(super) fn join_through(folder: &std::path::Path, node: Endpoint, requests: Options) -> bool {
    let store = in_memory(COLUMNS);
    let download = plan(folder, node, requests).begin(waiting(store.clone()), &GO_ON, |_| ());
    let outcome = download.and_then(|download| download.finish(&GO_ON, |_| ()));
    has_caught_up(store) && outcome.is_ok()
}

pub(super) fn plan(folder: &std::path::Path, node: Endpoint, requests: Options) -> Plan {
    Plan::new(node, requests, folder).hash(CHAINS[1].client.head().hash())
}

pub(super) fn waiting(store: Arc<dyn Store>) -> Join {
    WaitingStore::<Header>::state_only(1).create(store.clone(), options()).unwrap();
    Join::begin(store, options()).unwrap()
}

fn forward(node: Endpoint, requests: Options) -> bool {
    let upstream = Upstream::new(node, requests);
    upstream.forward("eth_unknown", &[]).is_err() & upstream.forward("eth_chainId", &[]).is_ok()
}

/// The results of the methods for changes that erastate does not serve.
pub(super) fn other_clients(method: &str, params: &Value) -> Option<Value> {
    let client = &CHAINS[1].client;
    let id = match method {
        "reth_getBlockExecutionOutcome" => BlockId::Hash(params[0].as_str()?.parse().ok()?),
        "trace_replayBlockTransactions" => BlockId::Number(params[0].as_str()?.parse::<U64>().ok()?.to()),
        _ => return None,
    };
    let (mut outcome, mut replay, diff, state) =
        (Map::new(), Map::new(), client.diff(id).ok()?, client.state(id).ok()?);
    for (address, account) in &diff.accounts {
        let (info, code) = (account.after?, state.code(*address).ok()?);
        let slots = |spell: fn(B256) -> Value| {
            Map::from_iter(
                account.storage.iter().map(|(slot, value)| (B256::from(*slot).to_string(), spell(value.after.into()))),
            )
        };
        let bytecode = json!({ "LegacyAnalyzed": { "bytecode": code, "original_len": code.len() } });
        let bundled = json!({
            "info": { "balance": info.balance, "nonce": info.nonce, "code_hash": keccak256(&code), "code": bytecode },
            "original_info": null, "status": "Changed", "storage": slots(|value| json!({ "present_value": value })),
        });
        let deltas = json!({
            "balance": { "*": { "to": info.balance } }, "nonce": { "+": U64::from(info.nonce) },
            "code": if code.is_empty() { json!("=") } else { json!({ "+": code }) }, "storage": slots(|value| json!({ "+": value })),
        });
        outcome.insert(address.to_string(), bundled);
        replay.insert(address.to_string(), deltas);
    }
    Some(if method.starts_with("reth") {
        json!({ "bundle": { "state": outcome } })
    } else {
        json!([{ "stateDiff": replay }])
    })
}

/// The longest reply of each method in each scenario.
pub(super) fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (scenario, calls) in (0..).zip(&*HONEST) {
        let numbered = Vec::from_iter((0..=u8::MAX).zip(calls));
        for same in numbered.chunk_by(|(_, a), (_, b)| a.0.split('[').next() == b.0.split('[').next()) {
            let (call, (_, reply)) = same.iter().max_by_key(|(_, (_, reply))| reply.len()).unwrap();
            seeds.push([&[scenario, *call], &reply[..]].concat());
        }
    }
    seeds
}
