//! A block that comes with an access list, right or wrong, has the outcome of one that is executed in order.

use alloy_consensus::{SignableTransaction, TxLegacy, transaction::Recovered};
use alloy_eips::{
    eip4895::Withdrawal,
    eip7928::{AccountChanges, BlockAccessIndex},
};
use alloy_primitives::{Address, Bytes, Signature, TxKind, U256, hex};
use erastate_account_state::StateOptions;
use erastate_evm::{BlockAccessList, BlockInput, BlockOutput, InvalidBlock, Result, State, Transaction};
use fastrand::Rng;

use crate::{amsterdam::amsterdam, world::*};

const SENDERS: u8 = 5;
/// Adds the block's miner's balance and the next slot to the slot that its input's length names, and logs the sum.
const MIXER: [u8; 19] = hex!("3654 6001360154 01 4131 01 80 3655 5f52 595fa0");
/// Deploys code that clears slot 1, after it has set that slot.
const DEPLOYS: [u8; 16] = hex!("6007600155 635f600155 5f52 6004601c");
/// Sets a slot, and destroys itself in favour of its creator.
const VANISHES: [u8; 7] = hex!("6001600955 33ff");

fn sender(index: u8) -> Address {
    Address::repeat_byte(0x50 + index)
}

fn world() -> World {
    let mut world = amsterdam().with_code(CONTRACT, MIXER);
    (0..SENDERS).for_each(|index| world.state.add_balance(sender(index), ether(1)).unwrap());
    world.header.gas_limit = 100_000_000;
    world.withdrawals = vec![Withdrawal { address: sender(0), amount: 3, ..Withdrawal::default() }];
    world.committed()
}

/// Transactions that depend on each other through nonces, balances, slots and code.
fn random_transactions(rng: &mut Rng) -> Vec<Recovered<Transaction>> {
    let (mut nonces, count) = ([0; SENDERS as usize], [0, 1, 16, 17, 70][rng.usize(..5)]);
    let transaction = |_| {
        let from = rng.u8(..SENDERS);
        let nonce = &mut nonces[usize::from(from)];
        // It may be a contract, or become one later.
        let created = sender(rng.u8(..SENDERS)).create(rng.u64(..=*nonce + 1));
        let (to, input): (TxKind, Bytes) = match rng.u8(..8) {
            0 => (TxKind::Create, [&DEPLOYS[..], &[0xf3]].concat().into()),
            1 => (TxKind::Create, VANISHES.into()),
            2..5 => (created.into(), Bytes::new()),
            _ => (CONTRACT.into(), vec![0; rng.usize(..4)].into()),
        };
        let (value, gas_price) = (U256::from(rng.u8(..3)), rng.u128(..3));
        let unsigned = TxLegacy { input, value, gas_price, gas_limit: 600_000, ..call(*nonce, to) };
        *nonce += 1;
        Recovered::new_unchecked(unsigned.into_signed(Signature::new(U256::ONE, U256::ONE, false)).into(), sender(from))
    };
    (0..count).map(transaction).collect()
}

fn listed(world: &mut World, transactions: &[Recovered<Transaction>], list: &[AccountChanges]) -> Result<BlockOutput> {
    let (rules, block) =
        (world.rules(), BlockInput::new(&world.header, transactions).with_withdrawals(&world.withdrawals));
    world.factory.execute_listed_block(&mut world.state, &block_hash, rules, block, list)
}

/// Returns whether the list was used.
#[track_caller]
fn assert_same(
    new_world: impl Fn() -> World,
    transactions: &[Recovered<Transaction>],
    list: &[AccountChanges],
) -> bool {
    let (expected, mut world) = (new_world().execute(transactions).unwrap(), new_world());
    let found = listed(&mut world, transactions, list).unwrap();
    let outcome = |output: BlockOutput| {
        (output.state_root, output.receipts, output.gas_used, output.blob_gas_used, output.requests, output.access_list)
    };
    assert_eq!(world.state.root().unwrap(), expected.state_root);
    list.iter().for_each(|account| _ = world.state.code(account.address).unwrap());
    assert_eq!(outcome(found.clone()), outcome(expected));
    found.ran_in_parallel
}

fn list_of(mut world: World, transactions: &[Recovered<Transaction>]) -> BlockAccessList {
    world.execute(transactions).unwrap().access_list.unwrap()
}

fn falsify(list: &mut BlockAccessList, rng: &mut Rng) {
    let at = rng.usize(..list.len());
    let (other, account) = (list[rng.usize(..list.len())].clone(), &mut list[at]);
    let (step, slot) = (BlockAccessIndex::new(rng.u64(..80)), account.storage_changes.first_mut());
    match rng.u8(..12) {
        0 => drop(list.remove(at)),
        1 => list.insert(at, other),
        2 => list.push(AccountChanges::new(Address::repeat_byte(0xff))),
        3 => account.balance_changes.iter_mut().take(1).for_each(|change| change.post_balance += U256::ONE),
        4 => account.balance_changes.reverse(),
        5 => account.nonce_changes.iter_mut().take(1).for_each(|change| change.block_access_index = step),
        6 => account.code_changes.clear(),
        7 => account.storage_reads.push(U256::from(77)),
        8 => account.storage_reads.clear(),
        9 => slot.into_iter().for_each(|slot| slot.changes[0].new_value ^= U256::ONE),
        10 => slot.into_iter().for_each(|slot| _ = slot.changes.pop()),
        _ => account.storage_changes.clear(),
    }
}

#[test]
fn only_the_right_list_is_used_and_none_changes_the_outcome() {
    for seed in 0..40 {
        println!("seed {seed}");
        let rng = &mut Rng::with_seed(seed);
        let transactions = random_transactions(rng);
        let right = list_of(world(), &transactions);
        assert!(assert_same(world, &transactions, &right));
        for _ in 0..40 {
            let mut wrong = right.clone();
            falsify(&mut wrong, rng);
            assert!(wrong == right || !assert_same(world, &transactions, &wrong));
        }
    }
}

#[test]
fn what_no_list_shows_is_left_to_the_execution_in_order() {
    const ODD: Address = Address::repeat_byte(0x0d);
    let with_empty_account = || {
        let mut world = world();
        world.state.set_balance(ODD, U256::ZERO).unwrap();
        world.committed()
    };
    let with_uncommitted_change = || {
        let mut world = world();
        world.state.set_nonce(Address::repeat_byte(0x0e), 1).unwrap();
        world
    };
    let with_start_nonce = || {
        let mut world = world();
        world.state = State::with_options(world.state.backend().clone(), StateOptions::default().start_nonce(9));
        world.withdrawals[0].address = Address::repeat_byte(0x0e);
        world
    };
    let transactions = [from_alice(call(0, ODD))];
    for new_world in [&with_empty_account as &dyn Fn() -> World, &with_uncommitted_change, &with_start_nonce] {
        assert!(!assert_same(new_world, &transactions, &list_of(new_world(), &transactions)));
    }
}

#[test]
fn an_account_with_nothing_but_a_balance_and_storage_still_collides() {
    let new_world = || {
        let mut world = world();
        world.state.set_storage(ALICE.create(1), U256::ONE, U256::ONE).unwrap();
        world.state.set_balance(ALICE.create(1), U256::ONE).unwrap();
        world.committed()
    };
    let transactions = [
        TxLegacy { value: U256::ONE, ..call(0, ALICE.create(1)) },
        TxLegacy { input: VANISHES.into(), gas_limit: 600_000, ..call(1, TxKind::Create) },
    ]
    .map(from_alice);
    assert!(!new_world().execute(&transactions).unwrap().receipts[1].status());
    assert!(assert_same(new_world, &transactions, &list_of(new_world(), &transactions)));
}

#[test]
fn a_block_that_outgrows_its_gas_across_runs_is_refused_as_without_a_list() {
    let transactions = Vec::from_iter((0..40).map(|nonce| from_alice(call(nonce, ALICE))));
    let list = list_of(world(), &transactions);
    let tight = || {
        let mut world = world();
        world.header.gas_limit = GAS + 35 * 12_000;
        world
    };
    let refusal = tight().refusal(&transactions);
    assert!(matches!(refusal, InvalidBlock::OutOfBlockGas { index: 36, .. }));
    assert_eq!(listed(&mut tight(), &transactions, &list).unwrap_err().to_string(), refusal.to_string());
}
