//! What Amsterdam asks of a block, beyond what revm does for each transaction. The figures are the EIPs'.

use alloy_consensus::{TxEip2930, TxLegacy};
use alloy_eips::{
    eip2930::AccessListItem,
    eip2935::HISTORY_STORAGE_ADDRESS,
    eip4788::BEACON_ROOTS_ADDRESS,
    eip4895::Withdrawal,
    eip7928::{AccountChanges, BalanceChange, BlockAccessIndex, CodeChange, NonceChange, SlotChanges, StorageChange},
    eip8282::{BUILDER_DEPOSIT_CONTRACT_ADDRESS as BUILDER_DEPOSITS, BUILDER_EXIT_CONTRACT_ADDRESS as BUILDER_EXITS},
};
use alloy_primitives::{Address, TxKind, U256, hex};
use erastate_evm::{BlockOutput, Fork, InvalidBlock};

use crate::{requests::prague, world::*};

/// EIP-8037's prices of a new slot and a new account.
const NEW_SLOT: u64 = 64 * 1_530;
const NEW_ACCOUNT: u64 = 120 * 1_530;

pub(crate) fn amsterdam() -> World {
    let mut world = prague().with_code(BUILDER_DEPOSITS, [0]).with_code(BUILDER_EXITS, [0]);
    world.chain = world.chain.with_forks_through(Fork::Amsterdam);
    world.header.slot_number = Some(5);
    world
}

fn entry(output: &BlockOutput, address: Address) -> Option<AccountChanges> {
    output.access_list.as_ref().unwrap().iter().find(|account| account.address == address).cloned()
}

fn at(index: u64) -> BlockAccessIndex {
    BlockAccessIndex::new(index)
}

#[test]
fn the_list_has_each_value_after_each_step_and_nothing_that_was_only_declared() {
    // Stores its input's length in slot 1, reads slot 2, and sets slot 3 and clears it again.
    let mut world = amsterdam().with_code(CONTRACT, hex!("36600155 600254 6001600355 5f600355"));
    let (declared, payee) = (Address::repeat_byte(0xdd), Address::repeat_byte(0xee));
    world.withdrawals = [(payee, 0), (ALICE, 1), (ALICE, 2)]
        .map(|(address, amount)| Withdrawal { address, amount, ..Withdrawal::default() })
        .into();
    let store = |nonce, length| {
        from_alice(TxLegacy { input: vec![1; length].into(), gas_limit: 300_000, ..call(nonce, CONTRACT) })
    };
    let access_list = vec![AccessListItem { address: declared, storage_keys: vec![Default::default()] }].into();
    let listing =
        TxEip2930 { chain_id: 1, nonce: 3, gas_limit: GAS, to: ALICE.into(), access_list, ..TxEip2930::default() };
    let output = world.execute(&[store(0, 7), store(1, 7), store(2, 0), from_alice(listing)]).unwrap();

    let writes = vec![StorageChange::new(at(1), U256::from(7)), StorageChange::new(at(3), U256::ZERO)];
    let contract = AccountChanges::new(CONTRACT).with_storage_change(SlotChanges::new(U256::ONE, writes));
    assert_eq!(entry(&output, CONTRACT), Some(contract.extend_storage_reads([U256::from(2), U256::from(3)])));
    let alice = (1..=4)
        .fold(AccountChanges::new(ALICE), |alice, step| alice.with_nonce_change(NonceChange::new(at(step), step)));
    let balance = BalanceChange::new(at(5), ether(1) + U256::from(3_000_000_000_u64));
    assert_eq!(entry(&output, ALICE), Some(alice.with_balance_change(balance)));
    for unchanged in [payee, MINER, BEACON_ROOTS_ADDRESS, HISTORY_STORAGE_ADDRESS, BUILDER_DEPOSITS, BUILDER_EXITS] {
        assert_eq!(entry(&output, unchanged), Some(AccountChanges::new(unchanged)));
    }
    // Those eight, and Prague's two request contracts.
    assert_eq!(output.access_list.unwrap().len(), 10);
}

#[test]
fn a_contract_has_its_code_in_the_list_unless_it_destroys_itself() {
    let create = |nonce, code: &[u8]| {
        from_alice(TxLegacy { input: code.to_vec().into(), gas_limit: 400_000, ..call(nonce, TxKind::Create) })
    };
    let output = amsterdam().execute(&[create(0, &hex!("60015ff3")), create(1, &hex!("6001600955 33ff"))]).unwrap();
    let created = AccountChanges::new(ALICE.create(0)).with_nonce_change(NonceChange::new(at(1), 1));
    assert_eq!(entry(&output, ALICE.create(0)), Some(created.with_code_change(CodeChange::new(at(1), [0].into()))));
    assert_eq!(
        entry(&output, ALICE.create(1)),
        Some(AccountChanges::new(ALICE.create(1)).with_storage_read(U256::from(9)))
    );
}

#[test]
fn the_gas_limit_bounds_the_list() {
    let mut world = amsterdam();
    world.header.gas_limit = 6 * 2_000;
    assert_eq!(world.execute(&[]).unwrap().access_list.unwrap().len(), 6);
    world.header.gas_limit -= 1;
    assert_eq!(world.refusal(&[]), InvalidBlock::AccessListTooLong { items: 6, limit: 5 });
}

#[test]
fn a_block_counts_execution_and_state_apart() {
    let pay = |nonce: u64, gas_limit| {
        from_alice(TxLegacy { value: U256::ONE, gas_limit, ..call(nonce, Address::repeat_byte(0x70 + nonce as u8)) })
    };
    let output = amsterdam().execute(&[pay(0, 300_000), pay(1, 300_000)]).unwrap();
    assert_eq!(output.gas_used, 2 * NEW_ACCOUNT);
    assert_eq!(output.receipts[1].cumulative_gas_used(), 2 * (NEW_ACCOUNT + 21_000));

    let left = 1_000_000 - NEW_ACCOUNT;
    amsterdam().execute(&[pay(0, 300_000), pay(1, left)]).unwrap();
    let refusal = amsterdam().refusal(&[pay(0, 300_000), pay(1, left + 1)]);
    assert_eq!(refusal, InvalidBlock::OutOfBlockGas { index: 1, wanted: left + 1, left });
}

#[test]
fn gas_above_the_cap_needs_room_only_for_state() {
    let mut world = amsterdam();
    world.header.gas_limit = 20_000_000;
    let transactions = [0, 1].map(|nonce| from_alice(TxLegacy { gas_limit: 20_000_000, ..call(nonce, ALICE) }));
    assert_eq!(world.execute(&transactions).unwrap().gas_used, 2 * 12_000);
}

#[test]
fn a_transactions_whole_gas_is_below_two_to_the_32() {
    let mut world = amsterdam();
    world.header.gas_limit = 1 << 33;
    let transactions =
        [0, 1].map(|nonce| from_alice(TxLegacy { gas_limit: (1 << 32) - 1 + nonce, ..call(nonce, ALICE) }));
    assert!(matches!(world.refusal(&transactions), InvalidBlock::Transaction { index: 1, .. }));
}

#[test]
fn a_system_call_pays_for_new_slots_from_gas_of_its_own() {
    // Returns what `GAS` leaves after it has made a slot.
    let mut world = amsterdam().with_code(BUILDER_EXITS, hex!("60015f55 5a5f5260205ff3"));
    let requests = world.execute(&[]).unwrap().requests.unwrap().take();
    let [request] = &requests[..] else { panic!("{requests:?}") };
    assert_eq!(request[0], 4);
    assert!((30_000_000 - NEW_SLOT..30_000_000).contains(&U256::from_be_slice(&request[1..]).to()));

    world.state.kill_account(BUILDER_DEPOSITS);
    assert_eq!(world.committed().refusal(&[]), InvalidBlock::MissingSystemContract(BUILDER_DEPOSITS));
}

#[test]
fn a_creation_that_meets_storage_pays_for_no_account() {
    let mut world = amsterdam();
    world.state.set_storage(ALICE.create(0), U256::ONE, U256::ONE).unwrap();
    let (mut world, gas_limit) = (world.committed(), 20_000_000);
    world.header.gas_limit = gas_limit;
    let output = world.execute(&[from_alice(TxLegacy { gas_limit, ..call(0, TxKind::Create) })]).unwrap();
    // All gas for execution is lost, and all of the rest comes back.
    assert_eq!((output.receipts[0].status(), output.receipts[0].cumulative_gas_used()), (false, 1 << 24));
}
