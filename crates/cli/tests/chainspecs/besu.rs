//! Besu's settings for private chains, in built blocks, imports, witnesses and calls.

use std::fs;

use alloy_primitives::{Address, TxKind, U256, hex};
use erastate_client::{BlockId, BlockTemplate};
use serde_json::json;

use crate::{Chain, SENDER, geth, is_marked, leaving, marker, signed, with};

#[test]
fn a_free_chain_builds_blocks_with_no_fee_and_takes_any() {
    let chain = Chain::new(&geth(json!({ "cancunTime": 0, "zeroBaseFee": true })));
    assert_eq!(chain.client.head().base_fee_per_gas, Some(1_000_000_000));
    assert_eq!(chain.client.next_base_fee(&chain.client.head()), Some(0));
    assert_eq!(chain.add(BlockTemplate::default()).header.base_fee_per_gas, Some(0));
    // Returns BLOBBASEFEE.
    assert_eq!(U256::from_be_slice(&chain.create(hex!("4a5f5260205ff3")).unwrap()), U256::ZERO);

    let mut block = chain.build(BlockTemplate::default()).unwrap();
    block.header.base_fee_per_gas = Some(5);
    chain.accepts(&block);
}

#[test]
fn a_fixed_base_fee_is_the_one_that_the_block_states() {
    let chain = Chain::new(&geth(json!({ "londonBlock": 0, "fixedBaseFee": true })));
    let mut block = chain.build(BlockTemplate::default()).unwrap();
    block.header.base_fee_per_gas = Some(1_000);
    chain.accepts(&block);
    assert_eq!(chain.add(BlockTemplate::default()).header.base_fee_per_gas, Some(1_000));
}

#[test]
fn the_limit_on_code_is_exact_and_leaves_that_on_initcode() {
    for limit in [100, 30_000] {
        let chain = Chain::new(&geth(json!({ "shanghaiTime": 0, "contractSizeLimit": limit })));
        let creations = [0, 1].map(|extra| signed(extra.into(), TxKind::Create, 10_000_000, leaving(limit + extra)));
        chain.add(BlockTemplate::default().transactions(creations));
        let state = chain.client.state(BlockId::Latest).unwrap();
        assert_eq!([0, 1].map(|nonce| state.has_code(SENDER.create(nonce)).unwrap()), [true, false]);

        assert_eq!([limit, limit + 1].map(|size| chain.create(leaving(size)).is_ok()), [true, false]);
        assert_eq!([49_152, 49_153].map(|size| chain.create(vec![0; size]).is_ok()), [true, false]);
    }
}

#[test]
fn the_request_contracts_are_called_where_the_file_puts_them() {
    let contracts = [Address::repeat_byte(0x71), Address::repeat_byte(0x72)];
    let genesis = geth(json!({
        "pragueTime": 0,
        "withdrawalRequestContractAddress": contracts[0],
        "consolidationRequestContractAddress": contracts[1],
    }));
    let alloc = json!({ contracts[0].to_string(): marker(), contracts[1].to_string(): marker() });
    let chain = Chain::new(&with(genesis, json!({ "alloc": alloc })));
    chain.add(BlockTemplate::default());
    assert_eq!(contracts.map(|contract| is_marked(&chain, contract)), [true; 2]);
}

#[test]
fn a_fixed_difficulty_may_have_an_object_of_its_own() {
    let chain = Chain::new(&geth(json!({ "fixeddifficulty": { "fixeddifficulty": 100 } })));
    assert_eq!(chain.add(BlockTemplate::default()).header.difficulty, U256::from(100));
}

#[test]
fn a_chain_may_merge_before_london() {
    let chain = Chain::new(&geth(json!({ "berlinBlock": 0, "terminalTotalDifficulty": 0 })));
    let header = chain.add(BlockTemplate::default().transactions([signed(0, SENDER, 21_000, [])])).header;
    assert_eq!((header.difficulty, header.base_fee_per_gas), (U256::ZERO, None));
}

#[test]
fn a_store_refuses_the_same_genesis_with_other_settings() {
    let chain = Chain::new(&geth(json!({ "berlinBlock": 0 })));
    let other = geth(json!({ "berlinBlock": 0, "contractSizeLimit": 30_000 }));
    fs::write(chain.sandbox.path("other.json"), other.to_string()).unwrap();
    let output = chain.sandbox.command(&["init", "other.json"]).output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success() && message.contains("limit on code changes from 24576 to 30000"), "{output:?}");
}
