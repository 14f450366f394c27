//! Proofs, witnesses and access lists on published data.

use std::{
    env, fs,
    path::{Path, PathBuf},
    sync::atomic::{AtomicU64, Ordering},
};

use alloy_eips::eip7928::BlockAccessList;
use alloy_primitives::{Address, B256, Bytes, hex, keccak256};
use alloy_trie::{Nibbles, TrieAccount, proof::verify_proof};
use erastate_account_state::{AccountProof, StorageKey};
use erastate_chain::{EmptyAccounts, NewBlock, fork_choice};
use erastate_client::{
    Block, BlockId, COLUMNS, ChainRules, Client, Fork, Options, Pruning, Settings, Transaction, block_file::BlockFile,
    genesis::ChainSpec, verify_block,
};
use erastate_reply::ProofFile;
use erastate_testkit::blocktest;
use serde::Deserialize;
use serde_json::{Value, value::RawValue};

fn fixture(name: &str) -> PathBuf {
    let folder = env::var_os("ERASTATE_FIXTURES").expect("ERASTATE_FIXTURES must name the folder of public test data");
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(folder).join(name)
}

fn files(folder: &str) -> Vec<PathBuf> {
    let files: Vec<_> = fs::read_dir(fixture(folder)).unwrap().map(|entry| entry.unwrap().path()).collect();
    assert!(!files.is_empty());
    files
}

/// A reopened archive, so that all but the last few states come from history.
fn archive(chain: &str) -> Client {
    let spec = ChainSpec::from_file(fixture(&format!("chains/{chain}/genesis.json"))).unwrap();
    let (store, settings) = (erastate_kv::in_memory(COLUMNS), Settings::default().with_pruning(Pruning::Archive));
    let client = Client::init(store.clone(), &spec, settings.with_reorg_depth(4), Options::default()).unwrap();
    for block in BlockFile::open(fixture(&format!("chains/{chain}/chain.rlp"))).unwrap() {
        client.importer().unwrap().import(&block.unwrap().rlp).unwrap();
    }
    client.close().unwrap();
    Client::follow(store, Options::default()).unwrap()
}

fn verify_with_alloy(root: B256, proof: &AccountProof) {
    let AccountProof { nonce, balance, storage_hash: storage_root, code_hash, .. } = *proof;
    let account = (!code_hash.is_zero()).then_some(TrieAccount { nonce, balance, storage_root, code_hash });
    verify_proof(root, Nibbles::unpack(keccak256(proof.address)), account.map(alloy_rlp::encode), &proof.account_proof)
        .unwrap();
    for slot in &proof.storage_proof {
        let (key, value) = (keccak256(B256::from(slot.key.slot())), Some(slot.value).filter(|value| !value.is_zero()));
        let root = account.unwrap_or_default().storage_root;
        verify_proof(root, Nibbles::unpack(key), value.map(alloy_rlp::encode), &slot.proof).unwrap();
    }
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn proofs_of_public_nodes_verify() {
    for path in files("proofs") {
        let json: Value = serde_json::from_slice(&fs::read(&path).unwrap()).unwrap();
        let (file, root) = (ProofFile::read(&path).unwrap(), json["stateRoot"].as_str().unwrap().parse().unwrap());
        assert_eq!(json["exists"], file.verify(root).unwrap().account.is_some(), "{path:?}");
        assert_eq!(serde_json::to_value(file.proof()).unwrap(), json["proof"], "{path:?}");
    }
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn our_proofs_are_geths() {
    let state = archive("all-forks").state(BlockId::Latest).unwrap();
    for path in files("chains/all-forks/rpc/eth_getProof") {
        let text = fs::read_to_string(&path).unwrap();
        let [request, reply]: [Value; 2] = [">>", "<<"]
            .map(|mark| serde_json::from_str(text.lines().find_map(|line| line.strip_prefix(mark)).unwrap()).unwrap());
        let address: Address = serde_json::from_value(request["params"][0].clone()).unwrap();
        let slots: Vec<StorageKey> = serde_json::from_value(request["params"][1].clone()).unwrap();
        assert_eq!(serde_json::to_value(state.prove(address, slots).unwrap()).unwrap(), reply["result"], "{path:?}");
    }
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn every_block_of_the_chains_verifies_from_its_witness_and_its_changes_can_be_proven() {
    for (chain, blocks) in [("all-forks", 54), ("prague", 600), ("frontier", 32)] {
        let client = archive(chain);
        assert_eq!(client.head().number, blocks);
        for number in 1..=blocks {
            let [parent, id] = [number - 1, number].map(BlockId::Number);
            let verified = verify_block(client.rules(), &client.block_rlp(id).unwrap(), &client.witness(id).unwrap());
            assert_eq!(verified.map_err(|error| error.to_string()), Ok(client.header(id).unwrap()), "{chain} {number}");

            // Before the block, what it creates is absent.
            let accounts = client.diff(id).unwrap().accounts;
            for at in [parent, id] {
                let (root, state) = (client.header(at).unwrap().state_root, client.state(at).unwrap());
                for (&address, diff) in &accounts {
                    verify_with_alloy(root, &state.prove(address, diff.storage.keys().copied()).unwrap());
                }
            }
        }
    }
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn every_good_block_of_the_blockchain_tests_verifies_from_its_witness() {
    let options = blocktest::Options::default().stateless(true);
    let summary = blocktest::run(&[fixture("blockchain-tests.tar.xz")], options, |case| {
        if matches!(case.verdict, blocktest::Verdict::Failed(_)) {
            println!("{case:?}");
        }
    });
    println!("{summary}");
    assert_eq!((summary.passed, summary.failed, summary.skipped), (12_084, 0, 1_155));
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn every_list_of_the_amsterdam_drafts_has_its_headers_hash_and_gives_its_root() {
    #[derive(Deserialize)]
    struct Case {
        #[serde(rename = "genesisRLP")]
        genesis: Bytes,
        pre: Box<RawValue>,
        blocks: Vec<CaseBlock>,
    }
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct CaseBlock {
        rlp: String,
        expect_exception: Option<String>,
        block_access_list: Option<BlockAccessList>,
    }
    let lists = AtomicU64::new(0);
    let check = |json: &str| -> Result<(), Box<dyn std::error::Error>> {
        let case: Case = serde_json::from_str(json)?;
        let header = alloy_rlp::decode_exact::<Block<Transaction>>(&case.genesis)?.header;
        let file = format!(r#"{{ "config": {{}}, "alloc": {} }}"#, case.pre);
        let spec = ChainSpec::new(
            ChainRules::new(1).with_forks_through(Fork::Bpo2),
            header,
            ChainSpec::from_json(file.as_bytes())?.alloc.to_vec()?,
        );
        let options = Options::default().cache_bytes(32 << 20);
        let client = Client::init(erastate_kv::in_memory(COLUMNS), &spec, Settings::default(), options)?;
        for block in case.blocks.into_iter().filter(|block| block.expect_exception.is_none()) {
            let rlp = hex::decode(block.rlp)?;
            // A block from before the fork has no list, and is executed.
            let Some(list) = block.block_access_list else {
                client.importer()?.import(&rlp)?;
                continue;
            };
            let header = alloy_rlp::decode_exact::<Block<Transaction>>(&rlp)?.header;
            // Sealing checks both the list's hash and the root.
            let (changes, block) =
                (erastate_chain::listed_changes(&list), NewBlock::new(header).access_list(alloy_rlp::encode(list)));
            client.chain().writer()?.seal_changes(changes, EmptyAccounts::Remove, block, fork_choice::always)?;
            lists.fetch_add(1, Ordering::Relaxed);
        }
        Ok(())
    };
    blocktest::read_cases(&[fixture("amsterdam-draft-tests.tar.xz")], |_, name, json| {
        check(json.unwrap()).unwrap_or_else(|error| panic!("{name}: {error}"));
    });
    assert_eq!(lists.into_inner(), 6_988);
}
