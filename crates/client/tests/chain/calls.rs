//! Calls at kept blocks. Expected amounts of gas are sums of the prices in the EIPs.

mod access_lists;
mod creations;
mod estimates;
mod limits;
mod overrides;
mod precompiles;

use std::{fmt::Debug, time::Duration};

use alloy_consensus::crypto::secp256k1::sign_message;
use alloy_eips::eip7702::{Authorization, SignedAuthorization};
use alloy_primitives::{Address, B256, Bytes, U256, bytes, hex};
use erastate_client::{
    BlockId, Client, Error, Settings,
    call::{AccountOverride, Budget, Call, CallError, Failure, TransactionRequest},
};
use erastate_evm::{ChainRules, Engine, Fork};

use crate::tree::*;

/// Has only the code that a call gives it.
const PROBE: Address = Address::repeat_byte(0xe1);
const OTHER: Address = Address::repeat_byte(0xe2);
const STRANGER: Address = Address::repeat_byte(0x55);

const GAS_CAP: u64 = 50_000_000;

fn budget() -> Budget {
    Budget::new(GAS_CAP, Duration::MAX)
}

/// A chain at `fork` whose blocks write 1, 2 and 3 to the register.
fn chain(fork: Fork) -> Client {
    let tree = Tree::new(fork);
    let (client, _) = tree.client(Settings::default());
    import_each(&client, &tree.branch(tree.genesis(), 1..=3));
    client
}

fn to(address: Address) -> TransactionRequest {
    TransactionRequest::default().to(address)
}

fn code(code: &str) -> AccountOverride {
    AccountOverride::default().with_code(hex::decode(code.replace(' ', "")).unwrap())
}

/// Code that returns the word which `opcodes` leave on the stack.
fn returning(opcodes: &str) -> AccountOverride {
    code(&format!("{opcodes} 600052 60206000f3"))
}

fn slot_and_value(slot: u8, value: u8) -> [(B256, B256); 1] {
    [(B256::with_last_byte(slot), B256::with_last_byte(value))]
}

fn probe(request: TransactionRequest, opcodes: &str) -> Call {
    Call::new(request.to(PROBE)).with_accounts([(PROBE, returning(opcodes))])
}

fn word_at(client: &Client, id: BlockId, call: &Call) -> U256 {
    U256::from_be_slice(&client.call(id, call, budget()).unwrap())
}

fn word(client: &Client, call: &Call) -> U256 {
    word_at(client, BlockId::Latest, call)
}

fn failure(result: Result<impl Debug, CallError>) -> Failure {
    match result {
        Err(CallError::Failed(failure)) => failure,
        other => panic!("expected the call to fail, got {other:?}"),
    }
}

fn failure_of(client: &Client, call: &Call) -> Failure {
    failure(client.call(BlockId::Latest, call, budget()))
}

/// The [`SENDER`]'s delegation to `address`, at its nonce in a [`chain`].
fn delegation(address: Address) -> SignedAuthorization {
    let authorization = Authorization { chain_id: U256::ONE, address, nonce: 3 };
    let signature = sign_message(B256::with_last_byte(1), authorization.signature_hash()).unwrap();
    authorization.into_signed(signature)
}

#[test]
fn a_call_sees_the_state_and_the_ancestors_of_its_own_block_on_any_fork() {
    let tree = Tree::new(Fork::Berlin);
    let main = tree.branch(tree.genesis(), 1..=5);
    let side = [&main[..1], &tree.branch(main[0].hash_slow(), 12..=14)].concat();
    let (client, _) = tree.client(Settings::default());
    import_each(&client, &main);
    import_each(&client, &side);
    assert_eq!(latest(&client), 5);

    let stored = Call::new(to(REGISTER)).with_accounts([(REGISTER, returning("600054"))]);
    for (blocks, value) in [(&main[..], 5_u64), (&main[..3], 3), (&side[..], 14)] {
        let id = BlockId::Hash(blocks.last().unwrap().hash_slow());
        assert_eq!(word_at(&client, id, &stored), value);
        let hash = |number: usize| B256::from(word_at(&client, id, &probe(to(PROBE), &format!("60{number:02x} 40"))));
        for (number, block) in blocks.iter().enumerate() {
            assert_eq!(hash(number), block.header.parent_hash);
        }
        assert_eq!(hash(blocks.len()), B256::ZERO);
    }
}

#[test]
fn a_call_runs_under_its_blocks_rules() {
    let rules = ChainRules::new(1).with_forks_through(Fork::Petersburg).with_fork(Fork::Istanbul, 2);
    let tree = Tree::with_rules(rules.with_engine(Engine::FixedDifficulty(U256::ONE)));
    let (client, _) = tree.client(Settings::default());
    import_each(&client, &tree.branch(tree.genesis(), 1..=2));

    let chain_id = probe(TransactionRequest { max_fee_per_gas: Some(9), ..to(PROBE) }, "46");
    assert!(matches!(failure(client.call(BlockId::Number(1), &chain_id, budget())), Failure::Halted(_)));
    assert_eq!(word_at(&client, BlockId::Number(2), &chain_id), 1);
}

#[test]
fn a_block_without_a_state_is_the_chains_error() {
    let tree = Tree::new(Fork::Cancun);
    let (client, _) = tree.client(Settings::default().with_history(2).with_reorg_depth(2));
    import_each(&client, &tree.branch(tree.genesis(), 1..=5));
    let at = |number| client.call(BlockId::Number(number), &Call::new(to(REGISTER)), budget());
    assert!(matches!(at(2), Err(CallError::Chain(Error::Pruned { oldest: 3, .. }))));
    assert!(matches!(at(6), Err(CallError::Chain(Error::BeyondHead { .. }))));
    assert_eq!(at(3).unwrap(), Bytes::new());
}

#[test]
fn fees_are_those_offered_and_an_offer_of_nothing_waives_the_base_fee() {
    let client = chain(Fork::Cancun);
    let base_fee = client.head().base_fee_per_gas.unwrap();
    assert!((2..20).contains(&base_fee));
    let free = to(PROBE).from(SENDER).gas_limit(100_000);
    let dynamic = |cap, tip| free.clone().max_fee_per_gas(cap).max_priority_fee_per_gas(tip);
    let funds = client.state(BlockId::Latest).unwrap().balance(SENDER).unwrap();
    for (request, seen_base_fee, price) in [
        (free.clone(), 0, 0),
        (free.clone().gas_price(0), 0, 0),
        (free.clone().gas_price(30), base_fee, 30),
        (dynamic(30, 4), base_fee, base_fee + 4),
        (dynamic(30, 30), base_fee, 30),
    ] {
        let seen = ["48", "3a", "3231"].map(|opcodes| word(&client, &probe(request.clone(), opcodes)));
        assert_eq!(seen, [U256::from(seen_base_fee), U256::from(price), funds - U256::from(100_000 * price)]);
    }
    assert_eq!(failure_of(&client, &Call::new(free.clone().gas_price(1))), Failure::BelowBaseFee);
    assert!(matches!(failure_of(&client, &Call::new(dynamic(30, 31))), Failure::Invalid(_)));
    let unfunded = Call::new(free.from(STRANGER).gas_price(30).value(U256::from(5)));
    let want = U256::from(3_000_005);
    assert_eq!(failure_of(&client, &unfunded), Failure::InsufficientFunds { have: U256::ZERO, want });
}

#[test]
fn neither_the_senders_nonce_nor_its_code_is_checked() {
    let client = chain(Fork::Prague);
    let caller = word(&client, &probe(to(PROBE).from(REGISTER).nonce(u64::MAX), "33"));
    assert_eq!(B256::from(caller), REGISTER.into_word());

    let own_address = bytes!("30 600052 60206000f3");
    let creation = Call::new(TransactionRequest::default().from(SENDER).nonce(77).input(own_address.into()));
    assert_eq!(B256::from(word(&client, &creation)), SENDER.create(3).into_word());
}

#[test]
fn blobs_and_authorizations_take_effect_from_their_forks_on() {
    let (shanghai, prague) = (chain(Fork::Shanghai), chain(Fork::Prague));
    let hash = B256::repeat_byte(1);
    let blobs = TransactionRequest { blob_versioned_hashes: Some(vec![hash]), ..to(PROBE) };
    assert_eq!(B256::from(word(&prague, &probe(blobs.clone(), "600049"))), hash);
    let paid = blobs.clone().from(SENDER).max_fee_per_blob_gas(5);
    for (request, blob_base_fee) in [(to(PROBE), 1_u64), (blobs.clone(), 0), (paid, 1)] {
        assert_eq!(word(&prague, &probe(request, "4a")), blob_base_fee);
    }

    let request = TransactionRequest { authorization_list: Some(vec![delegation(PROBE)]), ..to(SENDER) };
    let delegated = Call::new(request).with_accounts([(PROBE, returning("30"))]);
    assert_eq!(B256::from(word(&prague, &delegated)), SENDER.into_word());

    for call in [Call::new(blobs), delegated] {
        assert!(matches!(failure_of(&shanghai, &call), Failure::Invalid(_)));
    }
}

#[test]
fn fields_that_contradict_each_other_or_the_chain_are_refused() {
    let client = chain(Fork::Prague);
    let mut both_inputs = to(PROBE);
    (both_inputs.input.input, both_inputs.input.data) = (Some(bytes!("01")), Some(bytes!("02")));
    let authorized = TransactionRequest { authorization_list: Some(vec![delegation(PROBE)]), ..to(PROBE) };
    for (request, named) in [
        (both_inputs, "input and data"),
        (to(PROBE).gas_price(9).max_fee_per_gas(9), "gasPrice"),
        (TransactionRequest { chain_id: Some(2), ..to(PROBE) }, "chainId"),
        (TransactionRequest { to: None, ..authorized.clone() }, "cannot create"),
        (TransactionRequest { blob_versioned_hashes: Some(vec![B256::repeat_byte(1)]), ..authorized }, "both"),
    ] {
        let failure = failure_of(&client, &Call::new(request));
        assert!(matches!(&failure, Failure::Refused(why) if why.contains(named)), "{failure}");
    }
}

#[test]
fn a_revert_keeps_its_data_and_names_its_reason() {
    let client = chain(Fork::Cancun);
    let error = |length: &str| format!("08c379a0{:064x}{length:0>64}{:0<64}", 32, hex::encode("no way"));
    for (data, message) in [
        (error("6"), "execution reverted: no way"),
        (format!("4e487b71{:064x}", 0x12), "execution reverted: division or modulo by zero"),
        (error("ffffffffffff"), "execution reverted"),
        (hex::encode("plain text"), "execution reverted"),
        (String::new(), "execution reverted"),
    ] {
        let data = Bytes::from(hex::decode(data).unwrap());
        let reverts_with_input = code("366000600037 366000fd");
        let call = Call::new(to(PROBE).input(data.clone().into())).with_accounts([(PROBE, reverts_with_input)]);
        let failure = failure_of(&client, &call);
        assert_eq!(failure.to_string(), message);
        assert_eq!(failure, Failure::Reverted(data));
    }
}
