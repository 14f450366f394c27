//! A node for state-only chains to follow: blocks as plain maps of accounts, and each method's way to spell them.
#![allow(dead_code, reason = "each test target uses a part")]

pub(crate) mod node;
mod replies;
pub(crate) mod tracer;

use std::collections::{BTreeMap, BTreeSet};

use alloy_consensus::{
    Header, Sealed, TrieAccount,
    proofs::{state_root_unhashed, storage_root_unhashed},
};
use alloy_eips::eip4895::Withdrawal;
use alloy_primitives::{Address, B256, Bytes, U256, keccak256};
use erastate_chain::{COLUMNS, Chain, Genesis, GenesisAccount, Options, Settings, in_memory};

use crate::chains::CHAIN_ID;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Account {
    pub(crate) nonce: u64,
    pub(crate) balance: U256,
    pub(crate) code: Bytes,
    /// No value is zero.
    pub(crate) storage: BTreeMap<U256, U256>,
}

impl Account {
    pub(crate) fn slot(&self, slot: U256) -> U256 {
        self.storage.get(&slot).copied().unwrap_or_default()
    }

    pub(crate) fn set_slot(&mut self, slot: U256, value: U256) {
        if value.is_zero() {
            self.storage.remove(&slot)
        } else {
            self.storage.insert(slot, value)
        };
    }

    /// The slots that have other values in `after`, each with its old and its new one.
    pub(crate) fn changed_slots(&self, after: &Self) -> Vec<(U256, U256, U256)> {
        let slots = BTreeSet::from_iter(self.storage.keys().chain(after.storage.keys()).copied());
        slots
            .into_iter()
            .map(|slot| (slot, self.slot(slot), after.slot(slot)))
            .filter(|(_, old, new)| old != new)
            .collect()
    }
}

impl From<GenesisAccount> for Account {
    fn from(GenesisAccount { nonce, balance, code, storage, .. }: GenesisAccount) -> Self {
        Self { nonce, balance, code, storage: storage.into_iter().filter(|(_, value)| !value.is_zero()).collect() }
    }
}

pub(crate) type World = BTreeMap<Address, Account>;

/// Computed by alloy.
pub(crate) fn root(world: &World) -> B256 {
    state_root_unhashed(world.iter().map(|(&address, Account { nonce, balance, code, storage })| {
        let storage_root = storage_root_unhashed(storage.iter().map(|(&slot, &value)| (slot.into(), value)));
        (address, TrieAccount { nonce: *nonce, balance: *balance, storage_root, code_hash: keccak256(code) })
    }))
}

pub(crate) fn alloc(world: &World) -> impl Iterator<Item = (Address, GenesisAccount)> {
    world.clone().into_iter().map(|(address, Account { nonce, balance, code, storage })| {
        (address, GenesisAccount { nonce, balance, code, code_hash: None, storage: storage.into_iter().collect() })
    })
}

/// The accounts that a transaction or a block changed, each as it was before and after, if it existed.
pub(crate) type Step = BTreeMap<Address, (Option<Account>, Option<Account>)>;

pub(crate) fn step(before: &World, after: &World) -> Step {
    let changed = before.keys().chain(after.keys()).filter(|address| before.get(*address) != after.get(*address));
    changed.map(|address| (*address, (before.get(address).cloned(), after.get(address).cloned()))).collect()
}

#[derive(Clone)]
pub(crate) struct Block {
    pub(crate) header: Sealed<Header>,
    pub(crate) ommers: Vec<Header>,
    pub(crate) withdrawals: Vec<Withdrawal>,
    pub(crate) transactions: Vec<Step>,
    /// What the whole block changed.
    pub(crate) outcome: Step,
    pub(crate) access_list: Option<Bytes>,
    /// The state after it.
    pub(crate) world: World,
}

impl Block {
    /// One of which nothing is known but its header and its state.
    pub(crate) fn new(header: Header, world: World) -> Self {
        let (ommers, withdrawals, transactions, outcome, access_list) = Default::default();
        Self { header: Sealed::new(header), ommers, withdrawals, transactions, outcome, access_list, world }
    }
}

pub(crate) fn options() -> Options {
    Options::default().cache_bytes(8 << 20)
}

/// A state-only chain at this genesis.
pub(crate) fn store(genesis: &Block, settings: Settings) -> Chain {
    let first = Genesis::new(CHAIN_ID, |_| genesis.header.inner().clone()).state_only().settings(settings);
    Chain::init(in_memory(COLUMNS), first, alloc(&genesis.world), options()).unwrap()
}
