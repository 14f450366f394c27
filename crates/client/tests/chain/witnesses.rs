//! Witnesses, stateless validation and diffs.

use std::fs;

use alloy_consensus::Header;
use alloy_primitives::{B256, Bytes, U256, keccak256};
use alloy_rlp::encode;
use erastate_account_state::SlotDiff;
use erastate_client::{
    BlockId, BlockTemplate, COLUMNS, Client, Error, ExecutionWitness, Pruning, Result, Settings, verify_block,
};
use erastate_evm::Fork;
use erastate_kv::{FailingStore, in_memory};
use erastate_reply as reply;
use fastrand::Rng;
use serde_json::json;

use crate::tree::*;

/// A client at `fork` with three blocks that each call the [`REGISTER`], and the last of those.
fn three_blocks(fork: Fork) -> (Tree, Client, Block) {
    let tree = Tree::new(fork);
    let (mut blocks, (client, _)) = (tree.branch(tree.genesis(), [5, 6, 0]), tree.client(Settings::default()));
    import_each(&client, &blocks);
    (tree, client, blocks.remove(2))
}

fn verify(tree: &Tree, block: &Block, witness: &ExecutionWitness) -> Result<B256> {
    Ok(verify_block(&tree.spec.rules, &encode(block), witness)?.hash())
}

/// A chain whose fifth block deploys a contract with the hash of its second block as code.
fn looking_back() -> (Tree, Block, ExecutionWitness) {
    let (tree, client, third) = three_blocks(Fork::Cancun);
    let fourth = tree.call(third.hash_slow(), REGISTER, 1);
    let input = alloy_primitives::hex!("600240" "600055").into();
    let create = sign(alloy_consensus::TxLegacy { nonce: 4, gas_limit: 200_000, input, ..Default::default() });
    let fifth = tree.draft(fourth.hash_slow(), BlockTemplate::default().transactions([create]));
    import_each(&client, &[fourth, fifth.clone()]);
    (tree, fifth, client.witness(BlockId::Latest).unwrap())
}

#[track_caller]
fn assert_says<T: std::fmt::Debug>(result: Result<T>, words: &[&str]) {
    let message = result.unwrap_err().to_string();
    assert!(words.iter().all(|word| message.contains(word)), "{message}");
}

#[test]
fn blocks_of_every_age_and_fork_verify_from_their_witnesses() {
    for fork in [Fork::Homestead, Fork::London, Fork::Prague] {
        let tree = Tree::new(fork);
        let blocks = tree.branch(tree.genesis(), [1, 0, 2, 0, 3, 4]);
        let side = tree.branch(blocks[3].hash_slow(), [9]);
        let (client, store) = tree.client(Settings::default().with_pruning(Pruning::Archive).with_reorg_depth(2));
        import_each(&client, &[&blocks[..5], &side, &blocks[5..]].concat());
        client.close().unwrap();
        let client = Client::follow(store, options()).unwrap();
        for block in blocks.iter().chain(&side) {
            let witness = client.witness(BlockId::Hash(block.hash_slow())).unwrap();
            assert_eq!(verify(&tree, block, &witness).unwrap(), block.hash_slow());
        }
    }
}

#[test]
fn a_witness_needs_the_parents_state() {
    let tree = Tree::new(Fork::London);
    let (client, _) = tree.client(Settings::default().with_history(1));
    import_each(&client, &tree.branch(tree.genesis(), [1, 2, 3]));
    client.witness(BlockId::Number(3)).unwrap();
    assert!(matches!(client.witness(BlockId::Number(2)), Err(Error::Pruned { number: 1, oldest: 2 })));
    assert!(matches!(client.witness(BlockId::Number(0)), Err(Error::GenesisNotExecuted)));
}

#[test]
fn fault_24_a_missing_header_or_code_is_an_incomplete_witness() {
    let (tree, block, witness) = looking_back();
    assert_eq!(witness.headers.len(), 3);
    for index in 0..3 {
        let mut less = witness.clone();
        less.headers.remove(index);
        assert_says(verify(&tree, &block, &less), &["incomplete witness", "headers", &format!("block {}", index + 2)]);
    }

    let (tree, client, block) = three_blocks(Fork::Cancun);
    let witness = client.witness(BlockId::Latest).unwrap();
    let code_hash = keccak256(&witness.codes[0]).to_string();
    let mut without_code = witness.clone();
    without_code.codes.clear();
    assert_says(verify(&tree, &block, &without_code), &["incomplete witness", &code_hash]);
    for index in 0..witness.state.len() {
        let mut less = witness.clone();
        let hash = keccak256(less.state.remove(index)).to_string();
        assert_says(verify(&tree, &block, &less), &["incomplete witness", &hash]);
    }
}

#[test]
fn a_damaged_entry_that_is_needed_is_named() {
    let (tree, block, witness) = looking_back();
    type Fault = fn(&mut ExecutionWitness);
    let faults: [(&str, Fault); 3] = [
        ("headers[1] is not a header", |witness| witness.headers[1].truncate(100)),
        ("state[1]", |witness| witness.state[1].truncate(20)),
        ("state[0]", |witness| witness.state[0] = encode(vec![Bytes::from([0x20]), vec![1; 600].into()]).into()),
    ];
    for (words, fault) in faults {
        let mut witness = witness.clone();
        fault(&mut witness);
        assert_says(verify(&tree, &block, &witness), &["witness", words]);
    }
}

#[test]
fn headers_are_found_in_any_order_among_spare_entries() {
    let (tree, block, mut witness) = looking_back();
    witness.headers.extend([witness.headers[1].clone(), encode(&block.header).into(), [0x81, 0x99].into()]);
    witness.headers.resize(300, Bytes::new());
    for seed in 0..10 {
        Rng::with_seed(seed).shuffle(&mut witness.headers);
        assert_eq!(verify(&tree, &block, &witness).unwrap(), block.hash_slow());
    }
}

#[test]
fn an_entry_that_is_reached_and_is_not_of_its_kind_makes_the_witness_invalid() {
    let (tree, client, mut block) = three_blocks(Fork::Cancun);
    let parent = client.header(BlockId::Number(2)).unwrap().into_inner();
    for entry in [Bytes::from([0x81, 0x99]), Bytes::new(), [0xc0].into(), vec![0xc0; 600].into()] {
        let forged = Header { state_root: keccak256(&entry), ..parent.clone() };
        let entries = vec![encode(&forged).into(), entry.clone()];
        let witness = ExecutionWitness::new(entries.clone(), Vec::new()).with_headers(entries);
        block.header.parent_hash = forged.hash_slow();
        assert_says(verify(&tree, &block, &witness), &["invalid witness", "state[1]", "malformed"]);
        block.header.parent_hash = keccak256(entry);
        assert_says(verify(&tree, &block, &witness), &["invalid witness", "headers[1] is not a header"]);
    }
}

#[test]
fn no_changed_byte_of_a_witness_is_accepted_or_blamed_on_the_block() {
    let (tree, client, block) = three_blocks(Fork::Prague);
    let (witness, rng) = (client.witness(BlockId::Latest).unwrap(), &mut Rng::with_seed(1));
    for _ in 0..3_000 {
        let mut changed = witness.clone();
        let list = rng.choice([&mut changed.state, &mut changed.codes, &mut changed.headers]).unwrap();
        let entry = rng.choice(list.iter_mut()).unwrap();
        let mut bytes = entry.to_vec();
        bytes[rng.usize(..entry.len())] ^= rng.u8(1..);
        *entry = bytes.into();
        let result = verify(&tree, &block, &changed);
        assert!(matches!(result, Err(Error::IncompleteWitness(_) | Error::InvalidWitness(_))), "{result:?}");
    }
}

#[test]
fn the_block_is_checked_against_its_parent_and_its_outcome() {
    let (tree, client, block) = three_blocks(Fork::Cancun);
    let witness = client.witness(BlockId::Latest).unwrap();
    type Fault = fn(&mut Header);
    let faults: [(&str, Fault); 4] = [
        ("state root", |header| header.state_root = B256::ZERO),
        ("timestamp", |header| header.timestamp = 1),
        ("gas limit", |header| header.gas_limit *= 2),
        ("lacks the parent", |header| header.parent_hash = B256::ZERO),
    ];
    for (words, fault) in faults {
        let mut block = block.clone();
        fault(&mut block.header);
        assert_says(verify(&tree, &block, &witness), &[words]);
    }
}

#[test]
fn a_parent_with_extreme_fields_never_panics() {
    for fork in [Fork::Byzantium, Fork::London, Fork::Cancun, Fork::Osaka] {
        let (tree, client, block) = three_blocks(fork);
        let (witness, rng) = (client.witness(BlockId::Latest).unwrap(), &mut Rng::with_seed(1));
        for _ in 0..500 {
            let (mut parent, mut block) = (client.header(BlockId::Number(2)).unwrap().into_inner(), block.clone());
            let extreme = rng.choice([0, 1, i64::MAX as u64, u64::MAX - 1, u64::MAX]).unwrap();
            for header in [&mut parent, &mut block.header] {
                let Header { number, gas_limit, gas_used, timestamp, .. } = header;
                let optional = [&mut header.base_fee_per_gas, &mut header.excess_blob_gas, &mut header.blob_gas_used];
                let fields = [number, gas_limit, gas_used, timestamp].into_iter().chain(optional.into_iter().flatten());
                fields.filter(|_| rng.u8(..6) == 0).for_each(|field| *field = extreme);
            }
            (block.header.parent_hash, block.header.number) = (parent.hash_slow(), parent.number.wrapping_add(1));
            let witness = witness.clone().with_headers(vec![encode(&parent).into()]);
            assert!(verify(&tree, &block, &witness).ok().is_none_or(|hash| hash == block.hash_slow()));
        }
    }
}

#[test]
fn an_ommer_is_checked_against_the_headers_back_to_its_parent() {
    let (tree, client, third) = three_blocks(Fork::London);
    let ommer = tree.call(client.header(BlockId::Number(1)).unwrap().hash(), REGISTER, 9).header;
    let with = |ommer| tree.draft(third.hash_slow(), BlockTemplate::default().ommers([ommer]));
    let block = with(ommer.clone());
    import(&client, &block).unwrap();
    let mut witness = client.witness(BlockId::Latest).unwrap();
    verify(&tree, &block, &witness).unwrap();
    assert_says(verify(&tree, &with(Header { timestamp: 0, ..ommer }), &witness), &["ommer", "timestamp"]);
    witness.headers.remove(0);
    assert_says(verify(&tree, &block, &witness), &["incomplete witness", "block 1"]);
}

#[test]
fn a_witness_in_geths_shape_verifies() {
    let (tree, block, witness) = looking_back();
    let headers = witness.headers.iter().rev().map(|rlp| {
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
            "requestsHash": null, "hash": header.hash_slow(),
        })
    });
    let (headers, spare) =
        (headers.collect::<Vec<_>>(), three_blocks(Fork::London).1.witness(BlockId::Latest).unwrap());
    let nodes = [witness.state.clone(), spare.state, vec![[0x80].into()], witness.state].concat();
    let by_hash: std::collections::BTreeMap<_, _> = nodes.iter().map(|node| (keccak256(node), node)).collect();
    let file = tempfile::NamedTempFile::new().unwrap();
    for result in [
        json!({ "headers": headers, "codes": ["0x", "0x00"], "state": nodes, "keys": null }),
        json!({ "headers": headers, "codes": {}, "state": by_hash }),
    ] {
        fs::write(&file, json!({ "jsonrpc": "2.0", "id": 1, "result": result }).to_string()).unwrap();
        verify(&tree, &block, &reply::read_witness(&file).unwrap()).unwrap();
    }
}

/// No tree of JSON values may be so deep, which shows that none is built.
#[test]
fn a_witness_file_is_read_without_building_what_it_does_not_need() {
    let (file, deep) = (tempfile::NamedTempFile::new().unwrap(), "[".repeat(5_000) + &"]".repeat(5_000));
    let read = |fields: &str| {
        fs::write(&file, format!(r#"{{"codes": [], {}}}"#, fields.replace("DEEP", &deep))).unwrap();
        reply::read_witness(&file).map_err(|error| error.to_string())
    };
    assert_eq!(read(r#""state": ["0x80"], "headers": [], "spare": DEEP"#).unwrap().state, [Bytes::from([0x80])]);
    for (fields, words) in [
        (r#""state": ["0x80", "0xzz"], "headers": []"#, "state[1] is malformed"),
        (r#""state": [], "headers": ["0x", DEEP]"#, "headers[1] is malformed"),
        (r#""state": [], "headers": [{"spare": DEEP}]"#, "headers[0].parentHash is malformed"),
        (r#""state": [], "state": [], "headers": []"#, "duplicate field `state`"),
        (r#""error": {"message": "pruned", "data": DEEP}"#, r#"replied with an error: "pruned""#),
        (r#""error": DEEP"#, "replied with an error: [[["),
    ] {
        let message = read(fields).unwrap_err();
        assert!(message.contains(words) && message.len() < 300, "{message}");
    }
}

#[test]
fn making_a_witness_leaves_the_shared_caches_alone() {
    let tree = Tree::new(Fork::Cancun);
    let (client, store) = tree.client(Settings::default().with_reorg_depth(0));
    import_each(&client, &tree.branch(tree.genesis(), [1, 2]));
    let caches = |client: &Client| (client.cache_stats(), client.state(BlockId::Latest).unwrap().backend().mem_used());
    let warm = caches(&client);
    let witness = client.witness(BlockId::Latest).unwrap();
    assert_eq!(caches(&client), warm);

    client.close().unwrap();
    let client = Client::follow(store, options()).unwrap();
    let cold = caches(&client);
    assert_eq!(client.witness(BlockId::Latest).unwrap(), witness);
    assert_eq!(caches(&client), cold);
}

#[test]
fn a_disk_fault_never_gives_another_witness() {
    let (tree, store) = (Tree::new(Fork::Cancun), std::sync::Arc::new(FailingStore::new(in_memory(COLUMNS))));
    let client = Client::init(store.clone(), &tree.spec, Settings::default().with_reorg_depth(0), options()).unwrap();
    import_each(&client, &tree.branch(tree.genesis(), [1, 0]));
    client.close().unwrap();
    let client = Client::follow(store.clone(), options()).unwrap();
    let before = store.operations();
    let witness = client.witness(BlockId::Latest).unwrap();
    for operation in 0..store.operations() - before {
        store.fail_at(operation);
        assert_eq!(client.witness(BlockId::Latest).unwrap(), witness);
    }
}

#[test]
fn a_diff_holds_what_one_block_changed() {
    let (_, client, _) = three_blocks(Fork::Homestead);
    let diff = client.diff(BlockId::Number(2)).unwrap();
    assert_eq!(diff.accounts.len(), 3, "the sender, the contract and the miner");
    let [before, after] = [5, 6].map(U256::from);
    assert_eq!(diff.accounts[&REGISTER].storage[&U256::ZERO], SlotDiff { before, after });

    let mut state = client.state(BlockId::Number(1)).unwrap();
    state.apply_diff(&diff).unwrap();
    let root = state.commit(erastate_account_state::EmptyAccounts::Keep).unwrap();
    assert_eq!(root, client.header(BlockId::Number(2)).unwrap().state_root);
}
