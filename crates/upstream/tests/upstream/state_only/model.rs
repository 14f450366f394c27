//! Seeded chains whose transactions are arbitrary changes to a plain map.

use std::collections::BTreeMap;

use alloy_consensus::{EMPTY_ROOT_HASH, Header, proofs::calculate_ommers_root};
use alloy_eips::{
    eip4895::Withdrawal,
    eip7928::{AccountChanges, BalanceChange, BlockAccessIndex, CodeChange, NonceChange, SlotChanges, StorageChange},
};
use alloy_primitives::{Address, B256, Bytes, U256, address, keccak256};
use fastrand::Rng;

use crate::simulated::{Account, Block, Step, World, root, step};

pub(super) const SENDER: Address = Address::repeat_byte(0x5e);
pub(super) const CONTRACT: Address = Address::repeat_byte(0xc0);
pub(super) const DELEGATOR: Address = Address::repeat_byte(0xde);

const SEQUENCER_VAULT: Address = address!("0x4200000000000000000000000000000000000011");
const HIDDEN_VAULTS: [Address; 3] = [
    address!("0x4200000000000000000000000000000000000019"),
    address!("0x420000000000000000000000000000000000001A"),
    address!("0x420000000000000000000000000000000000001B"),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Era {
    /// Rewards, ommers and self-destructs.
    ProofOfWork,
    /// Withdrawals and delegations.
    Prague,
    /// The same, with access lists.
    Amsterdam,
    /// Fees that no trace shows.
    OpStack,
}

/// One transaction.
pub(super) type Action = Box<dyn FnOnce(&mut World)>;

pub(super) fn genesis() -> Vec<Block> {
    let storage = (1..4).map(|slot| (U256::from(slot), U256::from(7))).collect();
    let world = World::from([
        (SENDER, Account { balance: U256::from(1), ..Account::default() }),
        (CONTRACT, Account { nonce: 1, code: [0xff].into(), storage, ..Account::default() }),
        (DELEGATOR, Account { nonce: 1, code: delegation(CONTRACT), ..Account::default() }),
    ]);
    vec![Block::new(Header { state_root: root(&world), ..Header::default() }, world)]
}

fn delegation(target: Address) -> Bytes {
    [&[0xef, 1, 0], target.as_slice()].concat().into()
}

/// `base` and `length` more blocks.
pub(super) fn extend(base: &[Block], length: usize, era: Era, seed: u64) -> Vec<Block> {
    let (mut chain, mut rng) = (base.to_vec(), Rng::with_seed(seed));
    for _ in 0..length {
        let actions = (0..rng.usize(..8)).map(|_| random_action(era, rng.fork())).collect();
        chain = push(chain, era, rng.u64(..), actions);
    }
    chain
}

/// Few addresses and slots, so that transactions meet each other's.
fn some_address(rng: &mut Rng) -> Address {
    Address::repeat_byte(rng.u8(0xbe..0xc3))
}

pub(super) fn pay(world: &mut World, address: Address, amount: u64) {
    world.entry(address).or_default().balance += U256::from(amount);
}

fn random_action(era: Era, mut rng: Rng) -> Action {
    Box::new(move |world| {
        let address = some_address(&mut rng);
        let account = world.entry(address).or_default();
        match rng.u8(..6) {
            0 => account.balance += U256::from(rng.u64(1..)),
            _ if account.code.is_empty() => (account.nonce, account.code) = (1, vec![0x60; rng.usize(1..4)].into()),
            1 if era == Era::ProofOfWork => {
                world.remove(&address);
                return;
            }
            1 => {
                let delegator = world.get_mut(&DELEGATOR).unwrap();
                delegator.nonce += 1;
                delegator.code = if rng.bool() { delegation(address) } else { Bytes::new() };
                return;
            }
            _ => {}
        }
        for _ in 0..3 * usize::from(!account.code.is_empty()) {
            account.set_slot(U256::from(rng.u8(..6)), U256::from(rng.u8(..3)));
        }
    })
}

/// Adds a block with these transactions.
pub(super) fn push(mut chain: Vec<Block>, era: Era, seed: u64, actions: Vec<Action>) -> Vec<Block> {
    let (parent, mut rng) = (chain.last().unwrap(), Rng::with_seed(seed));
    let beneficiary = if era == Era::OpStack { SEQUENCER_VAULT } else { some_address(&mut rng) };
    let (mut world, mut transactions) = (parent.world.clone(), Vec::new());
    for action in actions {
        let before = world.clone();
        world.get_mut(&SENDER).unwrap().nonce += 1;
        action(&mut world);
        transactions.push(step(&before, &world));
    }

    let (number, parent_hash) = (parent.header.number + 1, parent.header.hash());
    let mut header = Header { number, parent_hash, beneficiary, timestamp: rng.u64(..), ..Header::default() };
    let (mut ommers, mut withdrawals, after_transactions) = (Vec::new(), Vec::new(), world.clone());
    match era {
        Era::ProofOfWork => {
            let ommer = |_| Header { beneficiary: some_address(&mut Rng::with_seed(rng.u64(..))), ..Header::default() };
            ommers.extend((0..seed % 3).map(ommer));
            ommers.iter().for_each(|ommer| pay(&mut world, ommer.beneficiary, 4));
            pay(&mut world, beneficiary, 5);
            (header.difficulty, header.ommers_hash) = (U256::ONE, calculate_ommers_root(&ommers));
        }
        Era::OpStack => HIDDEN_VAULTS.into_iter().for_each(|vault| pay(&mut world, vault, rng.u64(1..))),
        Era::Prague | Era::Amsterdam => {
            for index in 0..seed % 4 {
                let (address, amount) = (some_address(&mut rng), rng.u64(..3));
                withdrawals.push(Withdrawal { index, validator_index: 0, address, amount });
                if amount > 0 {
                    pay(&mut world, address, amount * 1_000_000_000);
                }
            }
        }
    }
    if era != Era::ProofOfWork {
        (header.base_fee_per_gas, header.blob_gas_used, header.excess_blob_gas) = (Some(7), Some(0), Some(0));
        header.withdrawals_root = Some(EMPTY_ROOT_HASH);
        (header.parent_beacon_block_root, header.requests_hash) = (Some(B256::repeat_byte(1)), Some(B256::ZERO));
    }
    let steps = [&transactions[..], &[step(&after_transactions, &world)]].concat();
    let access_list = (era == Era::Amsterdam).then(|| access_list(&steps));
    header.block_access_list_hash = access_list.as_ref().map(keccak256);
    header.slot_number = access_list.as_ref().map(|_| number);
    header.state_root = root(&world);
    let outcome = step(&parent.world, &world);
    chain.push(Block { ommers, withdrawals, transactions, outcome, access_list, ..Block::new(header, world) });
    chain
}

fn access_list(steps: &[Step]) -> Bytes {
    let mut list = BTreeMap::new();
    for (index, step) in (1..).map(BlockAccessIndex::new).zip(steps) {
        for (&address, (before, after)) in step {
            let (old, new) = (before.clone().unwrap_or_default(), after.as_ref().unwrap());
            let entry = list.entry(address).or_insert(AccountChanges::new(address));
            entry.balance_changes.extend((old.balance != new.balance).then(|| BalanceChange::new(index, new.balance)));
            entry.nonce_changes.extend((old.nonce != new.nonce).then(|| NonceChange::new(index, new.nonce)));
            entry.code_changes.extend((old.code != new.code).then(|| CodeChange::new(index, new.code.clone())));
            for (slot, _, value) in old.changed_slots(new) {
                match entry.storage_changes.iter_mut().find(|changes| changes.slot == slot) {
                    Some(changes) => changes.push(StorageChange::new(index, value)),
                    None => entry.storage_changes.push(SlotChanges::new(slot, vec![StorageChange::new(index, value)])),
                }
            }
            entry.sort();
        }
    }
    alloy_rlp::encode(Vec::from_iter(list.into_values())).into()
}
