//! Seeded transactions that write, clear, create, destroy, create again, revert and touch.

use alloy_consensus::{TxLegacy, transaction::Recovered};
use alloy_primitives::{Address, B256, TxKind, U256, hex};
use erastate_evm::{Fork, Transaction};
use fastrand::Rng;

use crate::world::{CONTRACT, World, call, from_alice};

/// With no input it destroys itself. Otherwise it sets slot `input[0]` to `input[1]`.
const STORE: [u8; 20] = hex!("3660065733ff 5b 600035 8060011a 9060001a 55 00");
/// Returns [`STORE`] as its code, after setting slot 9.
const CREATE_STORE: [u8; 16] = hex!("6001600955 6014 80 6010 6000 39 6000 f3");
/// Runs its input as init code with `CREATE2`, so a contract that was destroyed comes back at its address.
const FACTORY_CODE: [u8; 14] = hex!("36 6000 6000 37 6000 36 6000 6000 f5");
const FACTORY: Address = Address::repeat_byte(0xfa);
const REVERTER: Address = Address::repeat_byte(0xee);
const EMPTY: Address = Address::repeat_byte(0xe0);

pub(crate) fn world(fork: Fork) -> World {
    let mut world = World::new(fork).with_code(CONTRACT, STORE).with_code(FACTORY, FACTORY_CODE);
    world = world.with_code(REVERTER, hex!("6001600155 fe")).with_code(EMPTY, []);
    (0..6).for_each(|slot| world.state.set_storage(CONTRACT, U256::from(slot), U256::from(7)).unwrap());
    for (_, contract) in world.rules().request_contracts() {
        world = world.with_code(contract, [0]);
    }
    (world.header.gas_limit, world.header.slot_number) = (1_000_000_000, Some(1));
    world.committed()
}

pub(crate) fn transactions(rng: &mut Rng, count: u64) -> Vec<Recovered<Transaction>> {
    let init_code = [&CREATE_STORE[..], &STORE].concat();
    let stores = [CONTRACT, FACTORY.create2_from_code(B256::ZERO, &init_code)];
    let transaction = |nonce| {
        let (store, fresh) = (stores[rng.usize(..2)], Address::repeat_byte(rng.u8(0x20..0x24)));
        let (to, input) = match rng.u8(..16) {
            0 => (store.into(), Vec::new()),
            1 | 2 => (FACTORY.into(), init_code.clone()),
            3 => (TxKind::Create, [init_code.clone(), Vec::new(), hex!("33ff").into()][rng.usize(..3)].clone()),
            4 => (REVERTER.into(), Vec::new()),
            5 | 6 => ([EMPTY, fresh][rng.usize(..2)].into(), Vec::new()),
            _ => (store.into(), vec![rng.u8(..10), rng.u8(..3)]),
        };
        let value = U256::from(rng.u8(..4) / 3);
        from_alice(TxLegacy { input: input.into(), value, gas_limit: 2_000_000, ..call(nonce, to) })
    };
    (0..count).map(transaction).collect()
}
