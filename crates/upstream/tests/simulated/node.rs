//! A node on loopback that has headers, the methods that a test gives it, and nothing else.

use std::{collections::BTreeSet, sync::Arc};

use alloy_primitives::{Address, B256, U64, U256};
use erastate_account_state::{MemoryBackend, State};
use parking_lot::{Mutex, MutexGuard};
use serde_json::{Value, from_value, json};

use super::{Block, alloc, replies};
use crate::{
    chains::CHAIN_ID,
    mock::{Mock, Response, error, header_json},
};

pub(crate) const ACCESS_LIST: &str = "debug_getRawBlockAccessList";
pub(crate) const OUTCOME: &str = "reth_getBlockExecutionOutcome";
pub(crate) const PRESTATE: &str = "debug_traceBlockByHash";
pub(crate) const PRESTATE_BY_NUMBER: &str = "debug_traceBlockByNumber";
pub(crate) const STATE_DIFF: &str = "trace_replayBlockTransactions";
pub(crate) const SOURCES: [&str; 5] = [ACCESS_LIST, OUTCOME, PRESTATE, PRESTATE_BY_NUMBER, STATE_DIFF];

/// What it takes to learn the rewards of a block.
pub(crate) const REWARDS: [&str; 2] = ["eth_getBalance", "eth_getUncleByBlockHashAndIndex"];

/// What it takes to read accounts, but for their proofs.
pub(crate) const READS: [&str; 4] = ["eth_getBalance", "eth_getTransactionCount", "eth_getCode", "eth_getStorageAt"];

/// Is given a call's method, the number of the block that it is about, and its honest reply.
type Edit = dyn FnMut(&str, Option<u64>, &mut Value) + Send;

#[derive(Default)]
pub(crate) struct Scene {
    /// Consecutive blocks. The node has expired any before them.
    pub(crate) chain: Vec<Block>,
    /// The node goes over to this chain just before it first answers this method.
    pub(crate) reorg: Option<(&'static str, Vec<Block>)>,
    pub(crate) safe: Option<u64>,
    pub(crate) finalized: Option<u64>,
    pub(crate) offered: Vec<&'static str>,
    pub(crate) edit: Option<Box<Edit>>,
    /// The method of every call so far.
    pub(crate) asked: Vec<String>,
}

impl Scene {
    fn reply(&mut self, request: &Value) -> Value {
        if let Some(batch) = request.as_array() {
            return batch.iter().map(|call| self.reply(call)).collect();
        }
        let (id, method, params) = (&request["id"], request["method"].as_str().unwrap(), &request["params"]);
        let is_header = method == "eth_getBlockByNumber" && params[1] == false;
        self.asked.push(if is_header { "a header".into() } else { method.into() });
        if let Some((_, chain)) = self.reorg.take_if(|(trigger, _)| *trigger == method) {
            self.chain = chain;
        }
        let (number, result) = match method {
            "eth_chainId" => (None, json!(U64::from(CHAIN_ID))),
            _ if !is_header && !self.offered.contains(&method) => {
                return error(id, -32601, &format!("the method {method} does not exist/is not available"));
            }
            _ => {
                let block = self.block(match method {
                    "eth_getStorageAt" | "eth_getProof" => &params[2]["blockHash"],
                    _ if READS.contains(&method) => &params[1]["blockHash"],
                    _ => &params[0],
                });
                (block.map(|block| block.header.number), json!(block.map(|block| answer(block, method, params))))
            }
        };
        let mut reply = json!({ "jsonrpc": "2.0", "id": id, "result": result });
        self.edit.iter_mut().for_each(|edit| edit(method, number, &mut reply));
        reply
    }

    fn block(&self, name: &Value) -> Option<&Block> {
        let number = match name.as_str().unwrap() {
            "latest" => return self.chain.last(),
            "safe" => self.safe?,
            "finalized" => self.finalized?,
            hash if hash.len() == 66 => {
                let hash: B256 = hash.parse().unwrap();
                return self.chain.iter().find(|block| block.header.hash() == hash);
            }
            number => number.parse::<U64>().unwrap().to(),
        };
        self.chain.get(number.checked_sub(self.chain[0].header.number)? as usize)
    }
}

fn answer(block: &Block, method: &str, params: &Value) -> Value {
    let address = || from_value::<Address>(params[0].clone()).unwrap();
    let account = || block.world.get(&address()).cloned().unwrap_or_default();
    let traces = |trace| block.transactions.iter().map(trace).collect();
    match method {
        "eth_getBlockByNumber" => {
            let mut json = header_json(&block.header);
            json["transactions"] = json!(vec![B256::ZERO; block.transactions.len()]);
            json["uncles"] = block.ommers.iter().map(|ommer| json!(ommer.hash_slow())).collect();
            json["withdrawals"] = json!(block.header.withdrawals_root.map(|_| &block.withdrawals));
            json
        }
        "eth_getUncleByBlockHashAndIndex" => {
            header_json(&block.ommers[from_value::<U64>(params[1].clone()).unwrap().to::<usize>()])
        }
        ACCESS_LIST => json!(block.access_list),
        OUTCOME => replies::execution_outcome(block),
        PRESTATE | PRESTATE_BY_NUMBER => {
            assert_eq!(params[1]["tracer"], "prestateTracer");
            let is_diff = params[1]["tracerConfig"]["diffMode"] == true;
            traces(if is_diff { replies::prestate_diff as fn(&_) -> _ } else { replies::prestate })
        }
        STATE_DIFF => traces(replies::state_diff),
        "eth_getBalance" => json!(account().balance),
        "eth_getTransactionCount" => json!(U64::from(account().nonce)),
        "eth_getCode" => json!(account().code),
        "eth_getStorageAt" => json!(B256::from(account().slot(from_value::<U256>(params[1].clone()).unwrap()))),
        "eth_getProof" => {
            let mut state = State::new(MemoryBackend::new());
            state.commit_genesis(alloc(&block.world)).unwrap();
            json!(state.prove(address(), [U256::ZERO; 0]).unwrap())
        }
        _ => panic!("{method} cannot be offered"),
    }
}

pub(crate) struct Node {
    pub(crate) url: String,
    scene: Arc<Mutex<Scene>>,
}

impl Node {
    pub(crate) fn new(chain: &[Block], offered: &[&[&'static str]]) -> Self {
        let scene =
            Arc::new(Mutex::new(Scene { chain: chain.to_vec(), offered: offered.concat(), ..Scene::default() }));
        let served = scene.clone();
        let mock = Mock::scripted(&[], move |mock, request| {
            mock.requests.clear();
            Response::Json(served.lock().reply(request))
        });
        Self { url: mock.url, scene }
    }

    pub(crate) fn scene(&self) -> MutexGuard<'_, Scene> {
        self.scene.lock()
    }

    pub(crate) fn edit(&self, edit: impl FnMut(&str, Option<u64>, &mut Value) + Send + 'static) {
        self.scene().edit = Some(Box::new(edit));
    }

    pub(crate) fn calls_of(&self, method: &str) -> usize {
        self.scene().asked.iter().filter(|asked| *asked == method).count()
    }

    /// Checks that it was asked for nothing but its chain id, headers, sources of changes, and what it offers.
    #[track_caller]
    pub(crate) fn assert_modest(&self) {
        let scene = self.scene();
        let allowed = [&["eth_chainId", "a header"][..], &SOURCES, &scene.offered].concat();
        let others = BTreeSet::from_iter(scene.asked.iter().filter(|asked| !allowed.contains(&asked.as_str())));
        assert!(others.is_empty(), "{others:?}");
    }
}
