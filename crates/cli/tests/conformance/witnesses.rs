//! `witness --rpc` on published chains, against `serve` behind a relay that has only standard methods.

use std::fs;

use erastate_client::{ExecutionWitness, block_file::BlockFile, genesis::ChainSpec, verify_block};
use erastate_rpc::{Chain, Config, Failure, Methods};
use erastate_server::{Params, Server};
use rayon::prelude::*;
use serde_json::{Value, json, value::RawValue};

use crate::{published::Published, sandbox::Sandbox, served::Served};

const STANDARD: [&str; 6] = [
    "eth_chainId",
    "eth_getBlockByHash",
    "eth_getBlockByNumber",
    "eth_getCode",
    "eth_getProof",
    "eth_getUncleByBlockHashAndIndex",
];

/// Of the methods that every server has, those that could show a sibling.
const HIDDEN: [&str; 3] = ["erastate_getAccountRange", "erastate_getStorageRanges", "eth_getMultiProof"];

struct AnyParams(Vec<Box<RawValue>>);

impl Params for AnyParams {
    fn from_list(list: &[&RawValue]) -> Result<Self, Failure> {
        Ok(Self(list.iter().map(|&json| json.to_owned()).collect()))
    }
}

/// Its own chain is an empty one.
fn relay(url: String) -> Server {
    let mut methods = Methods::new((url, ureq::agent()));
    for method in STANDARD {
        methods.add(method, move |(url, agent), AnyParams(params)| {
            let call = json!({ "jsonrpc": "2.0", "id": 1, "method": method, "params": params });
            let mut reply = agent.post(url).content_type("application/json").send(call.to_string()).unwrap();
            let mut reply: Value = serde_json::from_reader(reply.body_mut().as_reader()).unwrap();
            reply.get_mut("result").map(Value::take).ok_or_else(|| Failure::internal(reply))
        });
    }
    for method in HIDDEN {
        methods.add(method, |_, AnyParams(_)| Err::<Value, _>(Failure::new(-32601, "no such method")));
    }
    let chain: Chain = erastate::Builder::memory().open().unwrap();
    Server::start_with(chain, Config::default().listen("127.0.0.1:0".parse().unwrap()), methods).unwrap()
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn every_block_verifies_on_its_witness_from_standard_methods() {
    for name in ["all-forks", "prague"] {
        let (sandbox, chain) = (Sandbox::new(), Published::chain(name));
        sandbox.succeeds(&["init", &chain.genesis, "--pruning", "archive"]);
        sandbox.succeeds(&["import", &chain.blocks]);
        let served = Served::start(&sandbox, &[]);
        let (relay, rules) = (relay(served.url.clone()), ChainSpec::from_file(&chain.genesis).unwrap().rules);
        let blocks = Vec::from_iter(BlockFile::open(&chain.blocks).unwrap().map(|block| block.unwrap().rlp));
        assert_eq!(chain.head["number"], blocks.len());

        let (no_store, url) = (Sandbox::new(), relay.url());
        let witness = |block: &str| {
            no_store.succeeds(&["witness", "--rpc", &url, "--genesis", &chain.genesis, "--block", block, "--json"])
        };
        blocks.par_iter().enumerate().for_each(|(index, rlp)| {
            let witness: ExecutionWitness = serde_json::from_str(&witness(&(index + 1).to_string())).unwrap();
            assert_eq!(verify_block(&rules, rlp, &witness).unwrap().number, index as u64 + 1);
        });
        assert_eq!(witness("latest"), sandbox.succeeds(&["witness", "--json"]));
        for (block, words) in [("0", "is the genesis"), ("9999", "no such block")] {
            let output = no_store
                .command(&["witness", "--rpc", &url, "--genesis", &chain.genesis, "--block", block])
                .output()
                .unwrap();
            assert!(
                output.status.code() == Some(1) && String::from_utf8_lossy(&output.stderr).contains(words),
                "{output:?}"
            );
        }
        assert_eq!(fs::read_dir(no_store.path("")).unwrap().count(), 0);
    }
}
