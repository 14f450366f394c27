//! What a block does around its transactions.

use alloy_consensus::{
    Eip658Value, Header, SignableTransaction, TxLegacy, TxReceipt, crypto::secp256k1::sign_message,
    transaction::Recovered,
};
use alloy_eips::eip4895::Withdrawal;
use alloy_primitives::{Address, B256, Bloom, Signature, U256, address, hex};
use erastate_evm::{Changes, Engine, Fork, InvalidBlock};

use crate::world::*;

#[test]
fn the_dao_is_drained_before_the_transactions() {
    let dao = address!("0xbb9bc244d798123fde783fcc1c72d3bb8c189413");
    let refund = address!("0xbf4ed7b27f1d666546e30d74d50d173d20bca754");
    let mut world = World::new(Fork::Homestead);
    world.chain = world.chain.with_fork(Fork::Dao, 10);
    world.state.add_balance(dao, U256::from(100)).unwrap();
    world.execute(&[from_alice(TxLegacy { value: U256::from(7), ..call(0, dao) })]).unwrap();
    assert_eq!([dao, refund].map(|address| world.state.balance(address).unwrap()), [7, 100].map(U256::from));
}

#[test]
fn receipts_before_byzantium_hold_the_root_after_their_transaction() {
    let transactions = [0, 1].map(|nonce| from_alice(call(nonce, CONTRACT)));
    let receipts = World::new(Fork::Frontier).execute(&transactions).unwrap().receipts;
    let mut world = World::new(Fork::Frontier);
    for (transaction, receipt) in transactions.iter().zip(receipts) {
        world.vm().transact(transaction, Changes::Commit).unwrap();
        world = world.committed();
        assert_eq!(receipt.status_or_post_state(), Eip658Value::PostState(world.state.root().unwrap()));
    }
}

#[test]
fn miners_and_ommers_are_paid_by_fork_and_age() {
    let uncle = Address::repeat_byte(0x22);
    for (fork, reward) in [(Fork::Frontier, 5), (Fork::Byzantium, 3), (Fork::Petersburg, 2), (Fork::Paris, 0)] {
        let mut world = World::new(fork);
        world.ommers = vec![Header { number: 8, beneficiary: uncle, ..Header::default() }];
        world.execute(&[]).unwrap();
        assert_eq!(world.state.balance(MINER).unwrap(), ether(reward) * U256::from(33) / U256::from(32));
        assert_eq!(world.state.balance(uncle).unwrap(), ether(reward) * U256::from(6) / U256::from(8));
    }
}

#[test]
fn an_ommer_of_impossible_age_is_refused() {
    for number in [0, 3, 10, u64::MAX] {
        let mut world = World::new(Fork::London);
        world.ommers = vec![Header { number, ..Header::default() }];
        assert_eq!(world.refusal(&[]), InvalidBlock::OmmerNumber(number));
    }
}

#[test]
fn under_clique_the_signer_gets_the_fees_and_nobody_a_reward() {
    let signer = address!("0x7e5f4552091a69125d5dfcb7b8c2659029395bdf");
    let mut world = World::new(Fork::Berlin);
    world.chain = world.chain.with_engine(Engine::Clique);
    world.header.extra_data = [0; 32].into();
    assert_eq!(world.refusal(&[]), InvalidBlock::NoSigner);

    let seal = sign_message(B256::with_last_byte(1), world.header.hash_slow()).unwrap();
    world.header.extra_data = [&[0; 32][..], &seal.as_rsy()].concat().into();
    world.execute(&[from_alice(TxLegacy { gas_price: 2, ..call(0, CONTRACT) })]).unwrap();
    assert_eq!(world.state.balance(signer).unwrap(), U256::from(42_000));
    assert!(!world.state.exists(MINER).unwrap());
}

#[test]
fn a_withdrawal_of_nothing_removes_an_empty_account_and_creates_none() {
    let [empty, absent, paid] = [0xe1, 0xe2, 0xe3].map(Address::repeat_byte);
    let mut world = World::new(Fork::Shanghai);
    world.state.add_balance(empty, U256::ZERO).unwrap();
    let mut world = world.committed();
    assert!(world.state.exists(empty).unwrap());
    let withdrawal = |(address, amount)| Withdrawal { address, amount, ..Withdrawal::default() };
    world.withdrawals = [(empty, 0), (absent, 0), (paid, 3)].map(withdrawal).into();
    world.execute(&[]).unwrap();
    assert!(!world.state.exists(empty).unwrap() && !world.state.exists(absent).unwrap());
    assert_eq!(world.state.balance(paid).unwrap(), U256::from(3_000_000_000_u64));
}

#[test]
fn signatures_follow_their_fork() {
    let high_s = call(0, CONTRACT).into_signed(Signature::new(U256::ONE, U256::ONE << 255, false));
    let high_s = [Recovered::new_unchecked(high_s.into(), ALICE)];
    World::new(Fork::Frontier).execute(&high_s).unwrap();
    assert_eq!(World::new(Fork::Homestead).refusal(&high_s), InvalidBlock::HighS { index: 0 });

    let protected = |id| [from_alice(TxLegacy { chain_id: Some(id), ..call(0, CONTRACT) })];
    assert_eq!(
        World::new(Fork::TangerineWhistle).refusal(&protected(1)),
        InvalidBlock::EarlyReplayProtection { index: 0 }
    );
    World::new(Fork::Eip155).execute(&protected(1)).unwrap();
    assert!(matches!(World::new(Fork::Eip155).refusal(&protected(2)), InvalidBlock::Transaction { index: 0, .. }));
}

#[test]
fn a_transaction_must_fit_the_gas_that_is_left() {
    let mut world = World::new(Fork::London);
    world.header.gas_limit = GAS + 20_999;
    let transactions = [0, 1].map(|nonce| from_alice(call(nonce, CONTRACT)));
    assert_eq!(world.refusal(&transactions), InvalidBlock::OutOfBlockGas { index: 1, wanted: GAS, left: GAS - 1 });
}

#[test]
fn every_field_that_execution_decides_is_verified() {
    let mut world = crate::requests::prague().with_code(CONTRACT, hex!("5f5fa0"));
    let output = world.execute(&[from_alice(call(0, CONTRACT))]).unwrap();
    output.complete(&mut world.header);
    assert_eq!(output.verify(&world.header), Ok(()));
    let changes: [fn(&mut Header); 6] = [
        |header| header.gas_used += 1,
        |header| header.blob_gas_used = Some(1),
        |header| header.state_root.0[0] ^= 1,
        |header| header.receipts_root.0[0] ^= 1,
        |header| header.logs_bloom = Bloom::ZERO,
        |header| header.requests_hash = Some(B256::ZERO),
    ];
    for change in changes {
        let mut header = world.header.clone();
        change(&mut header);
        assert!(output.verify(&header).is_err());
    }
}
