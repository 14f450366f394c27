//! System calls and requests.

use alloy_consensus::TxLegacy;
use alloy_eips::{
    eip2935::{HISTORY_STORAGE_ADDRESS, HISTORY_STORAGE_CODE},
    eip4788::BEACON_ROOTS_ADDRESS,
    eip7002::WITHDRAWAL_REQUEST_PREDEPLOY_ADDRESS as WITHDRAWALS,
    eip7251::CONSOLIDATION_REQUEST_PREDEPLOY_ADDRESS as CONSOLIDATIONS,
};
use alloy_primitives::{B256, U256, hex, keccak256};
use erastate_evm::{Fork, InvalidBlock};

use crate::world::*;

/// A Prague chain whose request contracts have no requests.
pub(crate) fn prague() -> World {
    World::new(Fork::Prague).with_code(WITHDRAWALS, [0]).with_code(CONSOLIDATIONS, [0])
}

#[test]
fn the_request_contracts_must_exist_and_succeed() {
    let mut world = World::new(Fork::Prague).with_code(WITHDRAWALS, [0]);
    assert_eq!(world.refusal(&[]), InvalidBlock::MissingSystemContract(CONSOLIDATIONS));
    let mut world = prague().with_code(WITHDRAWALS, hex!("5f5ffd"));
    assert_eq!(world.refusal(&[]), InvalidBlock::SystemCallFailed(WITHDRAWALS));
}

#[test]
fn the_other_system_contracts_may_be_missing_or_fail() {
    let mut world = prague().with_code(BEACON_ROOTS_ADDRESS, [0xfe]);
    world.execute(&[]).unwrap();
    assert!(!world.state.exists(HISTORY_STORAGE_ADDRESS).unwrap());
}

#[test]
fn the_parents_hash_is_recorded() {
    let mut world = prague().with_code(HISTORY_STORAGE_ADDRESS, HISTORY_STORAGE_CODE.clone());
    world.header.parent_hash = B256::with_last_byte(42);
    world.execute(&[]).unwrap();
    assert_eq!(world.slot(HISTORY_STORAGE_ADDRESS, 9), U256::from(42));
}

#[test]
fn a_system_call_has_thirty_million_gas() {
    for fork in [Fork::Prague, Fork::Osaka] {
        // Returns what `GAS`, which costs 2, leaves.
        let mut world = prague().with_code(CONSOLIDATIONS, hex!("5a5f5260205ff3"));
        world.chain = world.chain.with_forks_through(fork);
        let requests = world.execute(&[]).unwrap().requests.unwrap();
        assert_eq!(requests.take(), [[&[2][..], &U256::from(29_999_998).to_be_bytes::<32>()].concat()]);
    }
}

/// The log of a deposit whose five fields are filled with 1 to 5, laid out as EIP-6110 gives it.
fn deposit_log() -> Vec<u8> {
    let mut data = vec![0; 576];
    for (index, (offset, length)) in [(160, 48), (256, 32), (320, 8), (384, 96), (512, 8)].into_iter().enumerate() {
        data[index * 32..][..32].copy_from_slice(&U256::from(offset).to_be_bytes::<32>());
        data[offset + 31] = length as u8;
        data[offset + 32..][..length].fill(index as u8 + 1);
    }
    data
}

/// A chain whose deposit contract logs its input as a deposit.
fn depositing() -> World {
    let topic = keccak256("DepositEvent(bytes,bytes,bytes,bytes,bytes)");
    let mut world = prague().with_code(CONTRACT, [&hex!("365f5f377f")[..], &topic[..], &hex!("365fa1")].concat());
    world.chain = world.chain.with_deposit_contract(CONTRACT);
    world
}

#[test]
fn a_deposit_log_becomes_a_request() {
    let deposit = from_alice(TxLegacy { input: deposit_log().into(), ..call(0, CONTRACT) });
    let requests = depositing().execute(&[deposit]).unwrap().requests.unwrap();
    assert_eq!(requests.take(), [[&[0][..], &[1; 48], &[2; 32], &[3; 8], &[4; 96], &[5; 8]].concat()]);
}

#[test]
fn a_deposit_log_of_another_layout_is_refused() {
    let changes: [fn(&mut Vec<u8>); 4] =
        [|log| log.push(0), |log| log.clear(), |log| log[31] += 32, |log| log[191] -= 1];
    for change in changes {
        let mut log = deposit_log();
        change(&mut log);
        let deposit = from_alice(TxLegacy { input: log.into(), ..call(0, CONTRACT) });
        assert_eq!(depositing().refusal(&[deposit]), InvalidBlock::DepositLayout);
    }
}
