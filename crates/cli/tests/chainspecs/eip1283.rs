//! Blocks between Constantinople and Petersburg. Those that EIP-1283 prices differently cannot be judged.

use std::fs;

use alloy_consensus::{proofs::calculate_transaction_root, transaction::SignerRecoverable};
use alloy_primitives::{Address, B256};
use erastate_client::{Block, BlockId, BlockTemplate, Error, Transaction, verify_block};
use serde_json::{Value, json};

use crate::{Chain, GAS_LIMIT, data, geth, nethermind, signed, with};

const CONTRACT: Address = Address::repeat_byte(0xc0);

/// A chain with `code` at [`CONTRACT`], whose slot 0 holds 7.
fn chain(petersburg: u64, code: &str) -> Chain {
    let genesis = geth(json!({ "constantinopleBlock": 0, "petersburgBlock": petersburg }));
    Chain::new(&with(genesis, json!({ "alloc": contract(code) })))
}

fn contract(code: &str) -> Value {
    json!({ CONTRACT.to_string(): { "code": code, "storage": { "0x0": "0x7" } } })
}

fn calling(gas_limit: u64) -> BlockTemplate {
    BlockTemplate::default().transactions([signed(0, CONTRACT, gas_limit, [])])
}

#[track_caller]
fn cannot_judge(chain: &Chain, block: &Block<Transaction>) {
    chain.refuses(block, &["block 1", "EIP-1283"]);
    let error = chain.client.importer().unwrap().import(&alloy_rlp::encode(block)).unwrap_err();
    assert!(!error.is_bad_block() && !error.to_string().contains("invalid"), "{error}");
}

#[test]
fn a_block_with_its_prices_is_refused_by_name() {
    let genesis: Value = serde_json::from_slice(&fs::read(data("eip1283/genesis.json")).unwrap()).unwrap();
    let rlp = fs::read(data("eip1283/chain.rlp")).unwrap();
    let (chain, block) = (Chain::new(&genesis), alloy_rlp::decode_exact::<Block<Transaction>>(&rlp).unwrap());
    cannot_judge(&chain, &block);

    // The same transactions read the same state under Petersburg, where the block is plainly invalid.
    let petersburg = Chain::new(&with(genesis, json!({ "config": { "petersburgBlock": 0 } })));
    petersburg.refuses(&block, &["invalid", "gas used"]);
    let recover = |transaction: &Transaction| transaction.clone().try_into_recovered().unwrap();
    let template = BlockTemplate::default().transactions(block.body.transactions.iter().map(recover));
    let template = template.beneficiary(block.header.beneficiary);
    petersburg.add(template.clone());
    let witness = petersburg.client.witness(BlockId::Latest).unwrap();
    assert!(matches!(verify_block(chain.client.rules(), &rlp, &witness), Err(Error::NeedsEip1283 { number: 1 })));
    assert!(matches!(chain.build(template), Err(Error::NeedsEip1283 { number: 1 })));
}

#[test]
fn a_store_that_changes_nothing_or_changes_a_slot_again_is_noticed() {
    // The last has too little gas for Petersburg's price, and enough for the other.
    for (code, gas) in
        [("6007600055", 50_000), ("6000600155", 50_000), ("60016000556007600055", 50_000), ("6007600055", 22_000)]
    {
        let mut block = chain(0, code).build(calling(gas)).unwrap();
        block.header.state_root = B256::ZERO;
        cannot_judge(&chain(2, code), &block);
    }
}

#[test]
fn a_later_transaction_that_no_longer_fits_does_not_make_the_block_invalid() {
    let mut block = chain(0, "6007600055").build(calling(50_000)).unwrap();
    // Under EIP-1283 the first transaction uses 21,000 + 3 + 3 + 200 gas.
    block.body.transactions.push(signed(1, CONTRACT, GAS_LIMIT - 21_206, []).into_inner());
    block.header.transactions_root = calculate_transaction_root(&block.body.transactions);
    cannot_judge(&chain(2, "6007600055"), &block);
}

#[test]
fn other_blocks_are_judged_as_ever() {
    // Clears one slot and fills another, each once.
    let once = chain(2, "60006000556001600155");
    let mut block = once.build(calling(60_000)).unwrap();
    let root = std::mem::take(&mut block.header.state_root);
    once.refuses(&block, &["invalid", "state root"]);
    block.header.state_root = root;
    once.accepts(&block);

    // The invalid opcode takes all the gas, at either price.
    chain(2, "6007600055fe").accepts(&chain(0, "6007600055fe").build(calling(50_000)).unwrap());
}

#[test]
fn a_chainspec_that_never_turns_it_off_keeps_it() {
    let mut genesis = with(nethermind(json!({})), json!({ "accounts": contract("6007600055") }));
    genesis["params"] = json!({ "chainID": 7, "byzantium": 0, "eip145Transition": 0, "eip1014Transition": 0,
        "eip1052Transition": 0, "eip1283Transition": 0 });
    let mut block = chain(0, "6007600055").build(calling(50_000)).unwrap();
    block.header.gas_used = 21_206;
    cannot_judge(&Chain::new(&genesis), &block);
}
