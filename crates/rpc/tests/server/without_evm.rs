//! A chain that has no rules: state-only, or executed by another program.

use alloy_primitives::{Address, B256, Bytes, U256};
use alloy_rpc_types_eth::Block;
use erastate_account_state::AccountProof;
use erastate_chain::{COLUMNS, Chain, Genesis, GenesisAccount, Header, Options, in_memory};
use erastate_rpc::{Config, Server};
use serde_json::{Value, from_value, json};

use crate::{
    harness::{Node, assert_error, request},
    small,
};

const ALICE: Address = Address::repeat_byte(0xa);

/// Serves a genesis with `header`, and gives the reply to each call.
fn serve(header: Header, is_state_only: bool) -> (Header, impl Fn(&str, Value) -> Value) {
    let genesis = Genesis::new(7, |state_root| Header { state_root, ..header });
    let genesis = if is_state_only { genesis.state_only() } else { genesis };
    let alloc = [(ALICE, GenesisAccount { balance: U256::from(5), ..GenesisAccount::default() })];
    let chain = Chain::init(in_memory(COLUMNS), genesis, alloc, Options::default()).unwrap();
    let header = chain.head().into_inner();
    let server = Server::start_without_evm(chain, Config::default().listen(([127, 0, 0, 1], 0).into())).unwrap();
    let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).build().into();
    (header, move |method: &str, params| {
        let post = agent.post(server.url()).content_type("application/json");
        serde_json::from_reader(post.send(request(method, params).to_string()).unwrap().into_body().into_reader())
            .unwrap()
    })
}

#[test]
fn a_proof_can_be_checked_against_the_header_that_is_served() {
    for is_state_only in [true, false] {
        let (header, call) = serve(Header { base_fee_per_gas: Some(9), ..Header::default() }, is_state_only);
        let result = |method, params| call(method, params)["result"].take();
        for (method, name) in
            [("eth_getBlockByNumber", json!("latest")), ("eth_getBlockByHash", json!(header.hash_slow()))]
        {
            let block: Block = from_value(result(method, json!([name, false]))).unwrap();
            assert_eq!((&block.header.inner, block.header.hash), (&header, header.hash_slow()));
        }
        assert_eq!(result("debug_getRawHeader", json!(["0x0"])), json!(Bytes::from(alloy_rlp::encode(&header))));
        assert_eq!(call("eth_getBlockByNumber", json!(["0x1", false])).get("result"), Some(&Value::Null));

        let proof: AccountProof = from_value(result("eth_getProof", json!([ALICE, [], "latest"]))).unwrap();
        assert_eq!(proof.verify(header.state_root).unwrap().account.unwrap().balance, U256::from(5));
    }
}

#[test]
fn a_list_is_shown_only_if_the_header_says_that_it_is_empty() {
    let empty = Header::default().transactions_root;
    let shanghai = Header { base_fee_per_gas: Some(9), withdrawals_root: Some(empty), ..Header::default() };
    let some = B256::repeat_byte(1);
    let full = Header { transactions_root: some, ommers_hash: some, withdrawals_root: Some(some), ..shanghai.clone() };
    for (header, expected) in [(shanghai, Some(json!([]))), (full, None)] {
        let block = serve(header, true).1("eth_getBlockByNumber", json!(["latest", false]))["result"].take();
        for list in ["transactions", "uncles", "withdrawals"] {
            assert_eq!(block.get(list), expected.as_ref(), "{list}");
        }
        assert!(from_value::<Block>(block).is_ok());
    }
}

#[test]
fn a_method_that_needs_more_than_the_state_says_what() {
    let call = serve(Header::default(), true).1;
    let reply = call("eth_call", json!([{ "to": ALICE }, "latest"]));
    assert_error(&reply, -32000, "eth_call needs an EVM, and this store is state-only");
    assert_error(&call("debug_getRawBlock", json!(["latest"])), -32000, "needs block bodies");
    assert_error(&call("eth_getBlockByNumber", json!(["latest", true])), -32000, "needs block bodies");
    assert_error(&call("eth_noSuchThing", json!([])), -32601, "not found");
    assert_error(&serve(Header::default(), false).1("eth_config", json!([])), -32000, "without Ethereum's rules");
}

#[test]
fn no_method_of_a_full_store_is_unknown() {
    // The metrics have a series for each method.
    let (metrics, call) = (Node::start(small().0).get("/metrics").1, serve(Header::default(), true).1);
    let methods =
        Vec::from_iter(metrics.split("rpc_errors_total{method=\"").skip(1).filter_map(|rest| rest.split('"').next()));
    assert!(methods.contains(&"eth_estimateGas"));
    for method in methods {
        assert_ne!(call(method, json!([]))["error"]["code"], -32601, "{method}");
    }
}
