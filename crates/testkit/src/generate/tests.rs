use std::collections::HashMap;

use alloy_consensus::{Transaction as _, transaction::SignerRecoverable};

use alloy_primitives::U256;

use super::*;
use erastate_client::BlockId;

#[test]
fn the_seed_decides_the_chain() {
    let head = |seed| Chain::generate(&Options::default().seed(seed)).unwrap().blocks[9].hash();
    assert_eq!(head(1), head(1));
    assert_ne!(head(1), head(2));
}

#[test]
fn the_genesis_file_reads_back_as_the_spec() {
    for (fork, block) in [(Fork::London, 0), (Fork::Cancun, 3), (Fork::Amsterdam, 0), (Fork::Amsterdam, 3)] {
        let chain = Chain::generate(&Options::default().blocks(0).fork(fork, block)).unwrap();
        let mut file = Vec::new();
        chain.write_genesis(&mut file).unwrap();
        let read = ChainSpec::from_json(&file).unwrap();
        assert_eq!(read.alloc.to_vec().unwrap(), chain.spec.alloc.to_vec().unwrap());
        assert_eq!((read.rules, read.header), (chain.spec.rules, chain.spec.header));
        assert_eq!(read.warnings, [""; 0]);
    }
}

#[test]
fn token_balances_after_the_side_fork_are_the_sums_of_its_calls() {
    check_token_balances(Options::default());
    check_token_balances(Options::default().fork(Fork::Amsterdam, 4));
}

fn check_token_balances(options: Options) {
    let chain = Chain::generate(&options.token_percent(100).fork_depth(3)).unwrap();
    let store = erastate_kv::in_memory(COLUMNS);
    let client = Client::init(store, &chain.spec, Settings::default(), erastate_client::Options::default()).unwrap();
    for block in chain.blocks.iter().chain(&chain.side_fork) {
        client.importer().unwrap().import(&alloy_rlp::encode(block.inner())).unwrap();
    }
    assert_eq!(client.head().hash(), chain.side_fork[3].hash());

    let mut balances: HashMap<_, _> = chain.holders.iter().map(|&holder| (holder, U256::from(ENDOWMENT))).collect();
    for call in chain.blocks[..7].iter().chain(&chain.side_fork).flat_map(|block| &block.body.transactions) {
        let amount = U256::from_be_slice(&call.input()[36..]);
        *balances.get_mut(&call.recover_signer().unwrap()).unwrap() -= amount;
        *balances.get_mut(&Address::from_slice(&call.input()[16..36])).unwrap() += amount;
    }
    let state = client.state(BlockId::Latest).unwrap();
    for (holder, balance) in balances {
        assert_eq!(state.storage(token::ADDRESS, token::balance_slot(holder)).unwrap(), balance);
    }
}
