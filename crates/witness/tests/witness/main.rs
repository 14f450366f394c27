//! Partial and recorded states against a whole one.

mod fork;
mod partial;
mod recording;
mod tracked;

use erastate_account_state::{Address, Backend, Bytes, GenesisAccount, MemoryBackend, State, U256};

const CONTRACT: Address = Address::repeat_byte(0xc0);
const CODE: Bytes = Bytes::from_static(b"\x60\x00\x54");
const USERS: u8 = 60;

fn n(number: u64) -> U256 {
    U256::from(number)
}

fn user(number: u8) -> Address {
    Address::with_last_byte(number)
}

/// Each user has 100 wei, and each of the contract's `slots` holds 7.
fn fill<B: Backend>(backend: B, slots: impl IntoIterator<Item = U256>) -> State<B> {
    let storage = slots.into_iter().map(|slot| (slot, n(7))).collect();
    let contract = GenesisAccount { code: CODE, storage, ..GenesisAccount::default() };
    let users = (0..USERS).map(|number| (user(number), GenesisAccount { balance: n(100), ..Default::default() }));
    let mut state = State::new(backend);
    state.commit_genesis(users.chain([(CONTRACT, contract)])).unwrap();
    state
}

fn whole(slots: impl IntoIterator<Item = U256>) -> State<MemoryBackend> {
    fill(MemoryBackend::new(), slots)
}
