//! The ledger's rules on one plain ordered map.

use crate::chain::Name;
use alloy_primitives::{B256, keccak256};
use alloy_trie::{HashBuilder, Nibbles};
use std::collections::BTreeMap;

const BYTE: u64 = 100_000;
const ENTRY: u64 = 1_000_000;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Part {
    Balance,
    Bytecode,
    Data(Vec<u8>),
}

/// An operation returns `None` to refuse, and may be half done then.
#[derive(Clone, Debug, Default)]
pub(crate) struct Plain(pub(crate) BTreeMap<(Name, Part), Vec<u8>>);

impl Plain {
    pub(crate) fn get(&self, name: Name, part: Part) -> Option<&[u8]> {
        self.0.get(&(name, part)).map(|value| &value[..])
    }

    pub(crate) fn balance(&self, name: Name) -> Option<u64> {
        self.get(name, Part::Balance).map(|bytes| u64::from_be_bytes(bytes.try_into().unwrap()))
    }

    pub(crate) fn set_balance(&mut self, name: Name, balance: u64) {
        self.0.insert((name, Part::Balance), balance.to_be_bytes().to_vec());
        self.0.entry((name, Part::Bytecode)).or_default();
    }

    pub(crate) fn datastore(&self, name: Name) -> impl Iterator<Item = (&[u8], &[u8])> {
        self.0.iter().filter_map(move |(key, value)| match key {
            (owner, Part::Data(key)) if *owner == name => Some((&key[..], &value[..])),
            _ => None,
        })
    }

    pub(crate) fn remove(&mut self, name: Name) {
        self.0.retain(|(owner, _), _| *owner != name);
    }

    pub(crate) fn transfer(&mut self, from: Option<Name>, to: Option<Name>, amount: u64) -> Option<()> {
        if let Some(from) = from {
            self.set_balance(from, self.balance(from)?.checked_sub(amount)?);
        }
        match to.map(|to| (to, self.balance(to))) {
            Some((to, Some(balance))) => self.set_balance(to, balance.checked_add(amount)?),
            Some((to, None)) if to.0.starts_with('#') => return None,
            Some((to, None)) => self.set_balance(to, amount.checked_sub(ENTRY)?),
            None => {}
        }
        Some(())
    }

    pub(crate) fn create(&mut self, creator: Name, name: Name, code: &[u8]) -> Option<()> {
        self.balance(name).is_none().then_some(())?;
        self.transfer(Some(creator), None, ENTRY + BYTE * code.len() as u64)?;
        self.set_balance(name, 0);
        self.0.insert((name, Part::Bytecode), code.to_vec());
        Some(())
    }

    /// Sets or deletes bytecode or data.
    pub(crate) fn write(&mut self, caller: Name, name: Name, part: Part, value: Option<&[u8]>) -> Option<()> {
        self.balance(name)?;
        let overhead = match &part {
            Part::Data(key) => (1..=255).contains(&key.len()).then_some(4 + key.len())?,
            _ => 0,
        };
        let cost = |value: Option<&[u8]>| value.map_or(0, |value| BYTE * (overhead + value.len()) as u64);
        let old = match value {
            Some(value) => self.0.insert((name, part), value.to_vec()),
            None => Some(self.0.remove(&(name, part))?),
        };
        match (cost(old.as_deref()), cost(value)) {
            (old, new) if new > old => self.transfer(Some(caller), None, new - old),
            (old, new) if new < old => self.transfer(None, Some(caller), old - new),
            _ => Some(()),
        }
    }

    /// The root as the manual defines it, by `alloy-trie`.
    pub(crate) fn root(&self) -> B256 {
        let leaves = self.0.iter().map(|((name, part), value)| {
            let (tag, key) = match part {
                Part::Balance => (0, &[][..]),
                Part::Bytecode => (1, &[][..]),
                Part::Data(key) => (2, &key[..]),
            };
            (keccak256([&[1, name.0.len() as u8], name.0.as_bytes(), &[tag], key].concat()), keccak256(value))
        });
        let mut builder = HashBuilder::default();
        for (key, value) in leaves.collect::<BTreeMap<_, _>>() {
            builder.add_leaf(Nibbles::unpack(key), &value[..]);
        }
        builder.root()
    }
}
