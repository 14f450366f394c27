//! Witnesses: as a file for a true block, and as the forged past of a forged block.

use alloy_consensus::Header;
use alloy_primitives::Bytes;
use erastate_client::{BlockId, Error, ExecutionWitness, verify_block};
use erastate_consensus::claimed_parent;
use erastate_reply::witness_from_reader;
use serde_json::json;

use crate::{
    Verdict,
    chain::{self, CHAINS, Chain},
    template::{self, Expanded, literal},
};

/// After the byte that picks the chain comes a file, or a block whose preimages are its headers, nodes and code.
pub(super) fn run(input: &[u8]) -> Verdict {
    let (chain, input) = Chain::picked_by(input);
    let Expanded { parts, preimages } = template::expand(input);
    Verdict::of(if preimages.is_empty() {
        check_file(chain, &parts[0])
    } else {
        check_forgery(chain, &parts[0], preimages)
    })
}

/// No witness makes a valid block look invalid.
fn check_file(chain: &Chain, text: &[u8]) -> bool {
    let Ok(witness) = witness_from_reader(text).map_err(|error| error.to_string()) else { return false };
    assert_eq!(witness_from_reader(&serde_json::to_vec(&witness).unwrap()[..]).unwrap(), witness);
    let block = &chain.blocks[2];
    match verify_block(chain.client.rules(), &alloy_rlp::encode(block), &witness) {
        // Among several headers, a forged one can pass for the parent's.
        Ok(_) => assert!(claimed_parent(&witness).unwrap() == block.header.parent_hash || witness.headers.len() > 1),
        Err(Error::IncompleteWitness(_) | Error::InvalidWitness(_)) => return false,
        Err(error) => panic!("{error}"),
    }
    true
}

/// Every refusal blames the block or the witness, as there is nothing else to blame.
fn check_forgery(chain: &Chain, block: &[u8], entries: Vec<Bytes>) -> bool {
    let Some(block) = chain::resealed(block) else { return false };
    // Gas is what bounds execution, and a forged parent allows any amount.
    let gas = block.body.transactions.iter().map(alloy_consensus::Transaction::gas_limit);
    if gas.max() > Some(chain::GAS_LIMIT) {
        return false;
    }
    // Every list has every entry, so most of each are spare, and a read can reach anything.
    let witness = ExecutionWitness::new(entries.clone(), entries.clone()).with_headers(entries);
    match verify_block(chain.client.rules(), &alloy_rlp::encode(&block), &witness) {
        Ok(header) => assert_eq!(header.hash(), block.header.hash_slow()),
        Err(Error::IncompleteWitness(_) | Error::InvalidWitness(_) | Error::GenesisNotExecuted) => return false,
        Err(error) if error.is_bad_block() => return false,
        Err(error) => panic!("{error}"),
    }
    true
}

/// A header as geth lists it.
fn spelled_out(rlp: &Bytes) -> serde_json::Value {
    let header: Header = alloy_rlp::decode_exact(rlp).unwrap();
    let hex = |number: u64| format!("{number:#x}");
    json!({
        "parentHash": header.parent_hash, "sha3Uncles": header.ommers_hash, "miner": header.beneficiary,
        "stateRoot": header.state_root, "transactionsRoot": header.transactions_root,
        "receiptsRoot": header.receipts_root, "logsBloom": header.logs_bloom, "difficulty": header.difficulty,
        "number": hex(header.number), "gasLimit": hex(header.gas_limit), "gasUsed": hex(header.gas_used),
        "timestamp": hex(header.timestamp), "extraData": header.extra_data, "mixHash": header.mix_hash,
        "nonce": header.nonce, "baseFeePerGas": header.base_fee_per_gas.map(hex),
        "withdrawalsRoot": header.withdrawals_root, "blobGasUsed": header.blob_gas_used.map(hex),
        "excessBlobGas": header.excess_blob_gas.map(hex), "parentBeaconBlockRoot": header.parent_beacon_block_root,
        "requestsHash": header.requests_hash,
    })
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (choice, chain) in (0..).zip(&*CHAINS) {
        let witness = chain.client.witness(BlockId::Number(3)).unwrap();
        let headers: Vec<_> = witness.headers.iter().rev().map(spelled_out).collect();
        let codes: serde_json::Map<_, _> = witness.codes.iter().map(|code| (code.to_string(), json!(code))).collect();
        let result = json!({ "headers": headers, "codes": codes, "state": witness.state, "keys": null });
        let files = [json!(witness), json!({ "jsonrpc": "2.0", "id": 1, "result": result })];
        let forgeries = [3, 4, 5].map(|number| {
            let ExecutionWitness { state, codes, headers, .. } = chain.client.witness(BlockId::Number(number)).unwrap();
            template::of_rlp(&alloy_rlp::encode(&chain.blocks[number as usize - 1]), &[state, codes, headers].concat())
        });
        let templates = files.map(|file| literal(file.to_string().as_bytes())).into_iter().chain(forgeries);
        seeds.extend(templates.map(|template| [vec![choice], template].concat()));
    }
    seeds
}
