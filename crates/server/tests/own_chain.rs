//! The server on a chain that has a header of its own, no rules and no EVM.

use alloy_primitives::keccak256;
use alloy_rlp::{RlpDecodable, RlpEncodable};
use alloy_trie::{Nibbles, TrieAccount, proof::verify_proof, root::state_root_unhashed};
use erastate_chain::{
    Address, B256, BlockId, Bytes, COLUMNS, Chain, ChainHeader, Change, EmptyAccounts, Genesis, Options, U256,
    fork_choice, in_memory,
};
use erastate_server::{BlockRef, Config, Failure, Methods, Server};
use serde_json::{Value, json};

const ALICE: Address = Address::repeat_byte(0xa1);

#[derive(Clone, Debug, PartialEq, RlpEncodable, RlpDecodable)]
struct Link {
    height: u64,
    previous: B256,
    root: B256,
}

impl ChainHeader for Link {
    fn number(&self) -> u64 {
        self.height
    }

    fn parent_hash(&self) -> B256 {
        self.previous
    }

    fn state_root(&self) -> B256 {
        self.root
    }
}

fn account(balance: u64) -> TrieAccount {
    TrieAccount { balance: U256::from(balance), ..TrieAccount::default() }
}

/// Seals a child of block `parent` in which Alice has `balance`, as the head.
fn seal(chain: &Chain<Link>, parent: u64, balance: u64) -> B256 {
    let previous = chain.header(BlockId::Number(parent)).unwrap().hash();
    let header = Link { height: parent + 1, previous, root: state_root_unhashed([(ALICE, account(balance))]) };
    let changes = vec![Change::Balance(ALICE, U256::from(balance))];
    chain.writer().unwrap().seal_changes(changes, EmptyAccounts::Keep, header, fork_choice::always).unwrap().hash
}

fn serve(add: impl FnOnce(&mut Methods<Chain<Link>>)) -> (Chain<Link>, Server) {
    let genesis = Genesis::new(7, |root| Link { height: 0, previous: B256::ZERO, root });
    let chain = Chain::init(in_memory(COLUMNS), genesis, [], Options::default()).unwrap();
    let mut methods = Methods::new(chain.clone());
    add(&mut methods);
    let config = Config::default().listen("127.0.0.1:0".parse().unwrap());
    (chain.clone(), Server::start_with(chain, config, methods).unwrap())
}

fn ask(server: &Server, method: &str, params: Value) -> Value {
    let request = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params });
    let mut reply = ureq::post(server.url()).content_type("application/json").send(request.to_string()).unwrap();
    serde_json::from_str(&reply.body_mut().read_to_string().unwrap()).unwrap()
}

#[test]
fn states_are_served_by_number_and_hash_through_a_reorg() {
    let (chain, server) = serve(|_| ());
    seal(&chain, 0, 1);
    let lost = seal(&chain, 1, 2);
    seal(&chain, 1, 3);

    let balance = |block: Value| ask(&server, "eth_getBalance", json!([ALICE, block]));
    assert_eq!(balance(json!("latest"))["result"], "0x3");
    assert_eq!(balance(json!("0x1"))["result"], "0x1");
    assert_eq!(balance(json!({ "blockHash": lost }))["result"], "0x2");
    assert!(balance(json!({ "blockHash": lost, "requireCanonical": true }))["error"].is_object());
    assert!(balance(json!("0x3"))["error"].is_object());
    assert_eq!(ask(&server, "eth_chainId", json!([]))["result"], "0x7");
    assert_eq!(ask(&server, "eth_blockNumber", json!([]))["result"], "0x2");
}

#[test]
fn an_old_proof_passes_an_independent_verifier() {
    let (chain, server) = serve(|_| ());
    seal(&chain, 0, 5);
    seal(&chain, 1, 6);

    let mut reply = ask(&server, "eth_getProof", json!([ALICE, [], "0x1"]));
    let nodes: Vec<Bytes> = serde_json::from_value(reply["result"]["accountProof"].take()).unwrap();
    let root = state_root_unhashed([(ALICE, account(5))]);
    verify_proof(root, Nibbles::unpack(keccak256(ALICE)), Some(alloy_rlp::encode(account(5))), &nodes).unwrap();
}

#[test]
fn a_program_adds_methods_and_those_of_an_evm_are_absent() {
    let (chain, server) = serve(|methods| {
        methods.add("my_root", |chain, (block,): (BlockRef,)| Ok(chain.header(block.id(chain)?)?.root));
        methods.add("my_refusal", |_, (): ()| Err::<(), _>(Failure::new(-39_000, "no")));
    });
    seal(&chain, 0, 9);

    assert_eq!(ask(&server, "my_root", json!(["latest"]))["result"], json!(state_root_unhashed([(ALICE, account(9))])));
    assert_eq!(ask(&server, "my_root", json!([]))["error"]["code"], -32602);
    assert_eq!(ask(&server, "my_refusal", json!([]))["error"], json!({ "code": -39_000, "message": "no" }));
    assert_eq!(ask(&server, "eth_call", json!([{}]))["error"]["code"], -32601);
}
