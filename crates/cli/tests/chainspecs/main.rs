//! A field of a genesis file that changes the rules is honoured or refused.
//!
//! The genesis files under `data` are model-written, and their blocks were built with py-evm.

mod besu;
mod eip1283;
mod nethermind;
mod refusals;
mod released_store;
mod reports;
#[allow(dead_code, reason = "the other test targets use the rest")]
#[path = "../sandbox/mod.rs"]
mod sandbox;
mod schedules;
mod temporary_files;

use std::{fs, time::Duration};

use alloy_consensus::{SignableTransaction, TxLegacy, crypto::secp256k1::sign_message};
use alloy_primitives::{Address, B256, Bytes, TxKind, address, b256};
use erastate_client::{
    Block, BlockId, BlockTemplate, COLUMNS, Client, Options, Recovered, Sealed, Settings, Transaction,
    call::{Budget, Call, CallError, TransactionRequest},
    genesis::ChainSpec,
    in_memory,
};
use serde_json::{Value, json};

use crate::sandbox::Sandbox;

/// The key and the address of geth's test account.
const KEY: B256 = b256!("b71c71a67e1177ad4e901695e1b4b9ee17ae16c6668d313eac2f96dbcda3f291");
const SENDER: Address = address!("71562b71999873db5b286df957af199ec94617f7");

const GAS_LIMIT: u64 = 30_000_000;

fn data(name: &str) -> String {
    format!("{}/tests/chainspecs/data/{name}", env!("CARGO_MANIFEST_DIR"))
}

/// `base`, with the members of `more` added to each of its objects.
fn with(mut base: Value, more: Value) -> Value {
    match more {
        Value::Object(members) if base.is_object() => {
            for (key, value) in members {
                base[&key] = with(base[&key].take(), value);
            }
            base
        }
        other => other,
    }
}

/// A chain in the spelling of geth and Besu, in which [`SENDER`] is rich.
fn geth(config: Value) -> Value {
    json!({
        "config": with(json!({ "chainId": 7 }), config),
        "difficulty": 131_072,
        "gasLimit": GAS_LIMIT,
        "alloc": { SENDER.to_string(): { "balance": "1000000000000000000000" } },
    })
}

/// The same in Nethermind's. It is mined, and has every fork up to Berlin from its start.
fn nethermind(params: Value) -> Value {
    let eips = [140, 211, 214, 658, 145, 1014, 1052, 1344, 1884, 2028, 2929, 2930];
    let forks: Value = eips.iter().map(|eip| (format!("eip{eip}Transition"), 0)).collect();
    json!({
        "engine": { "Ethash": { "params": {} } },
        "params": with(with(forks, json!({ "chainID": 7 })), params),
        "genesis": { "difficulty": 131_072, "gasLimit": GAS_LIMIT },
        "accounts": { SENDER.to_string(): { "balance": "1000000000000000000000" } },
    })
}

fn spec(genesis: &Value) -> ChainSpec {
    ChainSpec::from_json(genesis.to_string().as_bytes()).unwrap()
}

fn signed(nonce: u64, to: impl Into<TxKind>, gas_limit: u64, input: impl Into<Bytes>) -> Recovered<Transaction> {
    let (to, input) = (to.into(), input.into());
    let transaction = TxLegacy { nonce, to, gas_limit, input, gas_price: 2_000_000_000, ..TxLegacy::default() };
    let signature = sign_message(KEY, transaction.signature_hash()).unwrap();
    Recovered::new_unchecked(transaction.into_signed(signature).into(), SENDER)
}

/// One chain twice: in memory, where blocks are built and calls run, and in a store of the binary's.
struct Chain {
    client: Client,
    sandbox: Sandbox,
}

impl Chain {
    fn new(genesis: &Value) -> Self {
        let sandbox = Sandbox::new();
        fs::write(sandbox.path("genesis.json"), genesis.to_string()).unwrap();
        sandbox.succeeds(&["init", "genesis.json"]);
        let options = Options::default().cache_bytes(1 << 20);
        Self {
            client: Client::init(in_memory(COLUMNS), &spec(genesis), Settings::default(), options).unwrap(),
            sandbox,
        }
    }

    fn build(&self, template: BlockTemplate) -> erastate_client::Result<Block<Transaction>> {
        self.client.build_block(self.client.head().hash(), template).map(Sealed::into_inner)
    }

    /// Builds the next block and accepts it.
    #[track_caller]
    fn add(&self, template: BlockTemplate) -> Block<Transaction> {
        let block = self.build(template).unwrap();
        self.accepts(&block);
        block
    }

    /// Imports a block on both sides, and checks it again from its witness.
    #[track_caller]
    fn accepts(&self, block: &Block<Transaction>) {
        self.client.importer().unwrap().import(&self.save(block)).unwrap();
        self.sandbox.succeeds(&["import", "block.rlp"]);
        assert_eq!(verified(&self.sandbox, "genesis.json", "block.rlp"), json!(block.header.hash_slow()));
    }

    #[track_caller]
    fn refuses(&self, block: &Block<Transaction>, words: &[&str]) {
        self.save(block);
        self.sandbox.refuses(&["import", "block.rlp"], words);
    }

    fn save(&self, block: &Block<Transaction>) -> Vec<u8> {
        let rlp = alloy_rlp::encode(block);
        fs::write(self.sandbox.path("block.rlp"), &rlp).unwrap();
        rlp
    }

    /// Runs `initcode` as a call at the head, and returns the code that it leaves.
    fn create(&self, initcode: impl Into<Bytes>) -> Result<Bytes, CallError> {
        let call = Call::new(TransactionRequest::default().input(initcode.into().into()));
        self.client.call(BlockId::Latest, &call, Budget::new(GAS_LIMIT, Duration::from_secs(600)))
    }
}

/// The hash that `verify-block` gives for the head of the store.
#[track_caller]
fn verified(sandbox: &Sandbox, genesis: &str, blocks: &str) -> Value {
    fs::write(sandbox.path("witness.json"), sandbox.succeeds(&["witness", "--block", "latest"])).unwrap();
    sandbox.json(&["verify-block", "--genesis", genesis, "--witness", "witness.json", blocks])["hash"].take()
}

/// Initcode that leaves `size` zeros as code.
fn leaving(size: u32) -> Vec<u8> {
    [&[0x63][..], &size.to_be_bytes(), &[0x60, 0, 0xf3]].concat()
}

/// A contract that stores 1 in slot 0 whenever it is called.
fn marker() -> Value {
    json!({ "code": "0x600160005500", "balance": 0 })
}

fn is_marked(chain: &Chain, contract: Address) -> bool {
    !chain.client.state(BlockId::Latest).unwrap().storage(contract, Default::default()).unwrap().is_zero()
}
