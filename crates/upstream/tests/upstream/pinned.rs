//! A forked state on a real server, behind a node that hides methods, fails and lies.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use alloy_primitives::{Address, U256};
use erastate_account_state::{EmptyAccounts, State};
use erastate_client::{BlockId, COLUMNS, Client, Settings, in_memory};
use erastate_evm::BlockHashes;
use erastate_rpc::{Config, Server};
use erastate_testkit::generate::{self, Chain, token};
use erastate_upstream::{ForkOptions, PinnedBlock, Upstream, WitnessError};
use serde_json::{Value, json};

use crate::{
    hasty,
    mock::{Mock, Response, error},
};

struct Served {
    chain: Chain,
    client: Arc<Client>,
    server: Server,
}

impl Served {
    fn new() -> Self {
        let shape = generate::Options::default().blocks(3).holders(300).transactions_per_block(10).token_percent(80);
        let chain = Chain::generate(&shape).unwrap();
        let client = Client::init(in_memory(COLUMNS), &chain.spec, Settings::default(), Default::default()).unwrap();
        chain
            .blocks
            .iter()
            .for_each(|block| _ = client.importer().unwrap().import(&alloy_rlp::encode(block.inner())).unwrap());
        let client = Arc::new(client);
        let server = Server::start(client.clone(), Config::default().listen("127.0.0.1:0".parse().unwrap())).unwrap();
        Self { chain, client, server }
    }

    /// A node that passes each call on, and lets `edit` see its method and change its reply.
    fn relay(&self, mut edit: impl FnMut(&str, &mut Value) + Send + 'static) -> Mock {
        let url = self.server.url();
        let mut forward = move |call: &Value| {
            let mut reply = ureq::post(&url).content_type("application/json").send(call.to_string()).unwrap();
            let mut reply = serde_json::from_str(&reply.body_mut().read_to_string().unwrap()).unwrap();
            edit(call["method"].as_str().unwrap(), &mut reply);
            reply
        };
        Mock::scripted(&[], move |_, request| {
            Response::Json(
                request
                    .as_array()
                    .map(|calls| calls.iter().map(&mut forward).collect())
                    .unwrap_or_else(|| forward(request)),
            )
        })
    }
}

fn only_standard(method: &str, reply: &mut Value) {
    if !method.starts_with("eth_") {
        *reply = error(&reply["id"], -32601, "no such method");
    }
}

fn pin(node: &Mock) -> PinnedBlock {
    Upstream::new(node.url.parse().unwrap(), hasty()).pin(BlockId::Latest, |_| ()).unwrap()
}

#[test]
fn deletions_give_the_full_nodes_root_by_a_search_or_by_ranges_and_otherwise_an_error() {
    let served = Served::new();
    let slots = Vec::from_iter(served.chain.holders[..100].iter().map(|&holder| token::balance_slot(holder)));
    fn delete(
        mut state: State<impl erastate_account_state::Backend>,
        served: &Served,
        slots: &[U256],
    ) -> Result<String, String> {
        state.prefetch_storage(token::ADDRESS, slots).unwrap();
        slots.iter().for_each(|&slot| state.set_storage(token::ADDRESS, slot, U256::ZERO).unwrap());
        served.chain.holders[..20].iter().for_each(|&holder| state.kill_account(holder));
        state.commit(EmptyAccounts::Remove).map(|root| root.to_string()).map_err(|error| error.to_string())
    }
    let expected = delete(served.client.state(BlockId::Latest).unwrap(), &served, &slots);
    let forked = |node: &Mock, nibbles| {
        delete(State::new(pin(node).fork(ForkOptions::default().search_nibbles(nibbles))), &served, &slots)
    };
    let (standard, full) = (served.relay(only_standard), served.relay(|_, _| ()));
    assert!(expected.is_ok());
    assert_eq!(forked(&standard, 8), expected);
    assert_eq!(forked(&full, 0), expected);
    let mut ranges = 0;
    let flaky = served.relay(move |method, reply| {
        ranges += usize::from(method.starts_with("erastate_"));
        if method.starts_with("erastate_") && ranges % 2 == 1 {
            *reply = json!({ "message": "bad gateway" });
        }
    });
    assert_eq!(forked(&flaky, 0), expected);
    assert!(forked(&standard, 0).unwrap_err().contains("the node cannot supply it"));
}

#[test]
fn requests_are_batched_and_a_false_proof_is_asked_for_again() {
    let (served, mut proofs, retries) = (Served::new(), 0, Arc::new(AtomicUsize::new(0)));
    let node = served.relay(move |method, reply| {
        proofs += usize::from(method == "eth_getProof");
        if proofs == 30 {
            reply["result"]["balance"] = json!("0x1234");
        }
    });
    let counted = retries.clone();
    let upstream = Upstream::new(node.url.parse().unwrap(), hasty());
    let block = upstream.pin(BlockId::Number(2), move |_| _ = counted.fetch_add(1, Relaxed)).unwrap();
    let (state, full) =
        (State::new(block.fork(ForkOptions::default())), served.client.state(BlockId::Number(2)).unwrap());

    let addresses = [&served.chain.holders[..100], &[Address::ZERO]].concat();
    state.prefetch(&addresses).unwrap();
    addresses.iter().for_each(|&address| assert_eq!(state.account(address).unwrap(), full.account(address).unwrap()));
    assert_eq!(retries.load(Relaxed), 1);
    assert!(node.node().requests.len() < 20);
    assert_eq!(block.block_hash(0).unwrap(), served.client.genesis_hash());
    assert!(block.block_hash(3).is_err());
}

#[test]
fn a_witness_is_the_stores_own_and_a_pruned_state_or_another_chain_is_named() {
    let served = Served::new();
    let (node, rules) = (served.relay(only_standard), &served.chain.spec.rules);
    assert_eq!(
        pin(&node).witness(rules, ForkOptions::default()).unwrap(),
        served.client.witness(BlockId::Latest).unwrap()
    );
    let other = erastate_client::ChainRules::new(rules.chain_id() + 1);
    assert!(matches!(pin(&node).witness(&other, ForkOptions::default()), Err(WitnessError::OtherChainId { .. })));

    let pruned = served.relay(|method, reply| {
        if method == "eth_getProof" {
            *reply = error(&reply["id"], -32000, "missing trie node 0x12");
        }
    });
    let message = pin(&pruned).witness(rules, ForkOptions::default()).unwrap_err().to_string();
    assert!(message.contains("missing trie node") && !message.contains("gave up"), "{message}");
}
