//! What a slot's changes come to in the store and in the trie.

use crate::columns::ENTRIES;
use crate::disk::{Undo, read_many};
use crate::format::{Prefix, digest, with_checksum};
use crate::{Address, Change, Changes, Field, Value};
use erastate_kv::{DBKey, DBTransaction, Pinned, Store};
use erastate_trie::TrieUpdate;
use std::collections::BTreeMap;
use std::io;

/// The keys that a slot writes, with their new and their old values.
#[derive(Default)]
pub(crate) struct Writes<'a> {
    new: BTreeMap<DBKey, Option<Value<'a>>>,
    old: Undo,
}

impl<'a> Writes<'a> {
    /// Nothing else may write to the ledger's column until the result is written.
    pub(crate) fn plan<A: Address>(store: &dyn Store, changes: &'a Changes<A>) -> io::Result<Self> {
        let balances: Vec<_> = changes.iter().map(|(address, _)| Prefix::of(address).key(Field::Balance)).collect();
        let mut writes = Self::default();
        for ((address, change), balance) in changes.iter().zip(read_many(store, &balances)?) {
            let prefix = Prefix::of(address);
            match (balance, change) {
                (Some(_), Change::Set(_) | Change::Delete) => writes.erase(store, &prefix)?,
                (None, Change::Update(_)) => {
                    writes
                        .new
                        .extend([Field::Balance, Field::Bytecode].map(|field| (prefix.key(field), field.initial())));
                }
                _ => {}
            }
            writes.set(&prefix, change);
        }
        let unread: Vec<_> = writes.new.keys().filter(|&key| !writes.old.contains_key(key)).cloned().collect();
        let olds = read_many(store, &unread)?.into_iter().map(|old| old.map(Pinned::into_vec));
        writes.old.extend(unread.into_iter().zip(olds));
        Ok(writes)
    }

    /// Deletes key by key: the trie needs each one, and a range deletion would slow every later read.
    fn erase(&mut self, store: &dyn Store, prefix: &Prefix) -> io::Result<()> {
        let keys = prefix.entry();
        for stored in store.range(ENTRIES, &keys.start, Some(&keys.end)) {
            let (key, old) = stored?;
            self.new.insert(key.clone(), None);
            self.old.insert(key, Some(old));
        }
        Ok(())
    }

    fn set(&mut self, prefix: &Prefix, change: &'a Change) {
        let mut write = |field, value| self.new.insert(prefix.key(field), value);
        if let Some(balance) = change.balance() {
            write(Field::Balance, Some(Value::balance(balance)));
        }
        if let Some(bytecode) = change.bytecode() {
            write(Field::Bytecode, Some(Value::borrowed(bytecode)));
        }
        for (key, value) in change.data(&[], None) {
            write(Field::Data(key), value.map(|value| Value::borrowed(value)));
        }
    }

    /// Adds the writes to `batch` and to `trie`, and returns what they replace.
    pub(crate) fn stage(mut self, batch: &mut DBTransaction, trie: &mut TrieUpdate) -> Undo {
        for (key, value) in self.new {
            let checksummed = value.as_ref().map(|value| with_checksum(&key, value));
            match (value, checksummed) {
                (_, checksummed) if self.old.get(&key) == Some(&checksummed) => drop(self.old.remove(&key)),
                (Some(value), Some(checksummed)) => {
                    trie.insert(&digest(&key)[..], &digest(&value)[..]);
                    batch.put_vec(ENTRIES, &key, checksummed);
                }
                _ => {
                    trie.remove(&digest(&key)[..]);
                    batch.delete(ENTRIES, &key);
                }
            }
        }
        self.old
    }
}
