//! A state as plain maps, with roots from `alloy-trie`.

use alloy_primitives::keccak256;
use alloy_trie::TrieAccount;
use alloy_trie::root::{state_root_unhashed, storage_root_unhashed};
use erastate_account_state::*;
use erastate_state_db::StateDB;
use std::collections::BTreeMap;

pub(crate) const A: Address = Address::with_last_byte(0xa);
pub(crate) const B: Address = Address::with_last_byte(0xb);
pub(crate) const C: Address = Address::with_last_byte(0xc);
pub(crate) const D: Address = Address::with_last_byte(0xd);

pub(crate) fn n(number: u64) -> U256 {
    U256::from(number)
}

/// A change to one account.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Write {
    Balance(Address, u64),
    Slot(Address, u64, u64),
    /// Sets code of this length.
    Code(Address, usize),
    Create(Address),
    Kill(Address),
}

pub(crate) fn code(len: usize) -> Bytes {
    vec![0x5b; len].into()
}

impl Write {
    pub(crate) fn apply(self, state: &mut State<StateDB>) -> Result<()> {
        match self {
            Self::Balance(address, balance) => state.set_balance(address, n(balance))?,
            Self::Slot(address, slot, value) => state.set_storage(address, n(slot), n(value))?,
            Self::Code(address, len) => state.set_code(address, code(len))?,
            Self::Create(address) => state.create_contract(address, 1)?,
            Self::Kill(address) => state.kill_account(address),
        }
        Ok(())
    }
}

#[derive(Clone, Default)]
struct Plain {
    nonce: u64,
    balance: U256,
    code: Bytes,
    storage: BTreeMap<u64, u64>,
}

impl Plain {
    fn info(&self) -> AccountInfo {
        AccountInfo { nonce: self.nonce, balance: self.balance, code_hash: keccak256(&self.code) }
    }
}

#[derive(Clone, Default)]
pub(crate) struct World(BTreeMap<Address, Plain>);

impl World {
    pub(crate) fn apply(&mut self, write: Write) {
        match write {
            Write::Balance(address, balance) => self.entry(address).balance = n(balance),
            Write::Slot(address, slot, 0) => _ = self.entry(address).storage.remove(&slot),
            Write::Slot(address, slot, value) => _ = self.entry(address).storage.insert(slot, value),
            Write::Code(address, len) => self.entry(address).code = code(len),
            Write::Create(address) => {
                let plain = self.entry(address);
                *plain = Plain { nonce: 1, balance: plain.balance, ..Plain::default() };
            }
            Write::Kill(address) => _ = self.0.remove(&address),
        }
    }

    fn entry(&mut self, address: Address) -> &mut Plain {
        self.0.entry(address).or_default()
    }

    pub(crate) fn root(&self) -> B256 {
        state_root_unhashed(self.0.iter().map(|(&address, plain)| {
            let AccountInfo { nonce, balance, code_hash } = plain.info();
            let slots = plain.storage.iter().map(|(&slot, &value)| (n(slot).into(), n(value)));
            (address, TrieAccount { nonce, balance, storage_root: storage_root_unhashed(slots), code_hash })
        }))
    }

    /// Panics if `state` has another account, code or slot than this world. Faults are the caller's to judge.
    pub(crate) fn check(&self, state: &State<StateDB>, address: Address, slots: &[u64]) -> Result<()> {
        let plain = self.0.get(&address);
        assert_eq!(state.account(address)?, plain.map(Plain::info), "{address}");
        assert_eq!(state.code(address)?, plain.map(|plain| plain.code.clone()).unwrap_or_default(), "{address}");
        let value = |slot| n(plain.and_then(|plain| plain.storage.get(slot)).copied().unwrap_or(0));
        let (keys, values): (Vec<_>, Vec<_>) = slots.iter().map(|slot| (n(*slot), value(slot))).unzip();
        if let [slot] = keys[..] {
            assert_eq!(state.storage(address, slot)?, values[0], "slot {slot} of {address}");
        }
        assert_eq!(state.storage_many(address, &keys)?, values, "slots {slots:?} of {address}");
        Ok(())
    }

    /// As [`check`](Self::check), by listing every trie.
    pub(crate) fn check_listing(&self, state: &State<StateDB>) -> Result<()> {
        assert_eq!(state.accounts(B256::ZERO, usize::MAX)?.entries.len(), self.0.len());
        for (&address, plain) in &self.0 {
            let listed = state.dump_storage(address)?.into_iter().map(|slot| (slot.key, slot.value));
            let slots = plain.storage.iter().map(|(&slot, &value)| (keccak256(B256::from(n(slot))), n(value)));
            assert_eq!(listed.collect::<Vec<_>>(), Vec::from_iter(slots.collect::<BTreeMap<_, _>>()));
        }
        Ok(())
    }
}
