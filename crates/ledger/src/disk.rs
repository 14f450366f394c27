//! Reading the final ledger as of one slot while later ones are written, on a store that may have no snapshots.
//!
//! Before a slot is written, what it will overwrite is appended to a chain of [`Undo`]s. A reader holds the link at
//! which it began. It reads the store first and the chain afterwards, so whatever it saw of a later slot has its undo
//! in the chain by then. No one takes a lock, and a link is freed with the last reader that began at or before it.

use crate::columns::ENTRIES;
use crate::format::without_checksum;
use crate::{Error, Result, Value};
use erastate_kv::{DBKey, DBKeyValue, Entries, Pinned, Store};
use std::collections::BTreeMap;
use std::io;
use std::iter::{self, Peekable};
use std::ops::{Bound, Range};
use std::sync::{Arc, OnceLock};

/// From this many keys on, one multi-get is as quick on RocksDB as a pinned get for each, or quicker.
const MULTI_GET_FROM: usize = 2;

/// What the keys that a slot writes held before it, as stored.
pub(crate) type Undo = BTreeMap<DBKey, Option<Vec<u8>>>;

/// The point between two finalizations.
#[derive(Default)]
struct Link(OnceLock<(Undo, Arc<Link>)>);

impl Drop for Link {
    /// A loop, because the chain behind an old reader can be longer than the stack is deep.
    fn drop(&mut self) {
        let mut next = self.0.take();
        while let Some((_, link)) = next {
            next = Arc::into_inner(link).and_then(|mut link| link.0.take());
        }
    }
}

/// The ledger's column as it was at one final slot.
#[derive(Clone)]
pub(crate) struct Disk {
    store: Arc<dyn Store>,
    link: Arc<Link>,
}

impl Disk {
    pub(crate) fn new(store: Arc<dyn Store>) -> Self {
        Self { store, link: Arc::default() }
    }

    /// Announces a write, which must not have begun, and returns the column as it will be afterwards.
    /// Only the one writer may call this.
    pub(crate) fn before_write(&self, undo: Undo) -> Self {
        let last = self.later().last().map_or(&self.link, |(_, link)| link);
        let (_, link) = last.0.get_or_init(|| (undo, Arc::default()));
        Self { store: self.store.clone(), link: link.clone() }
    }

    /// The writes announced since, oldest first.
    fn later(&self) -> impl Iterator<Item = &(Undo, Arc<Link>)> {
        iter::successors(self.link.0.get(), |(_, link)| link.0.get())
    }

    pub(crate) fn get<A>(&self, key: &[u8]) -> Result<Option<Value<'_>>, A> {
        self.settle(key, self.store.get_pinned(ENTRIES, key)?)
    }

    pub(crate) fn get_many<A>(&self, keys: &[DBKey]) -> Result<Vec<Option<Value<'_>>>, A> {
        let stored = read_many(&*self.store, keys)?;
        keys.iter().zip(stored).map(|(key, stored)| self.settle(key, stored)).collect()
    }

    /// The value of `key`, given what the store has just answered.
    fn settle<'a, A>(&'a self, key: &[u8], stored: Option<Pinned<'a>>) -> Result<Option<Value<'a>>, A> {
        let value = match self.later().find_map(|(undo, _)| undo.get(key)) {
            Some(old) => old.as_ref().map(|old| without_checksum(key, old).map(Value::borrowed)),
            None => stored.map(|stored| Value::verified(key, stored)),
        };
        value.map(|value| value.ok_or_else(|| Error::damaged(key))).transpose()
    }

    /// The keys in a range that is not empty, ascending, with their values.
    pub(crate) fn scan<A>(&self, keys: Range<DBKey>) -> impl Iterator<Item = Result<DBKeyValue, A>> {
        let stored = self.store.range(ENTRIES, &keys.start, Some(&keys.end)).peekable();
        Scan { disk: self, stored, from: Bound::Included(keys.start), end: keys.end }.map(|entry| {
            let (key, mut value) = entry?;
            value.truncate(without_checksum(&key, &value).ok_or_else(|| Error::damaged(&key))?.len());
            Ok((key, value))
        })
    }
}

/// What the store holds at `keys` now, by the quickest way.
pub(crate) fn read_many<'a>(store: &'a dyn Store, keys: &[DBKey]) -> io::Result<Vec<Option<Pinned<'a>>>> {
    if keys.len() < MULTI_GET_FROM {
        keys.iter().map(|key| store.get_pinned(ENTRIES, key)).collect()
    } else {
        store.get_many(ENTRIES, &keys.iter().map(|key| &key[..]).collect::<Vec<_>>())
    }
}

/// A scan of the store, with later slots undone as it goes. It never has to start again.
struct Scan<'a> {
    disk: &'a Disk,
    stored: Peekable<Entries<'a>>,
    from: Bound<DBKey>,
    end: DBKey,
}

impl Iterator for Scan<'_> {
    type Item = io::Result<DBKeyValue>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let stored = match self.stored.peek() {
                Some(Err(_)) => return self.stored.next(),
                Some(Ok((key, _))) => Some(key),
                None => None,
            };
            // Of equal keys `min_by_key` takes the first, which is the oldest undo's.
            let rest = (self.from.as_ref(), Bound::Excluded(&self.end));
            let undone = self.disk.later().filter_map(|(undo, _)| undo.range::<DBKey, _>(rest).next());
            let undone = undone.min_by_key(|&(key, _)| key).filter(|&(key, _)| stored.is_none_or(|next| key <= next));
            let (key, value) = match undone {
                Some((key, old)) => {
                    self.stored.next_if(|entry| entry.as_ref().is_ok_and(|(stored, _)| stored == key));
                    (key.clone(), old.clone())
                }
                None => match self.stored.next()? {
                    Ok((key, value)) => (key, Some(value)),
                    fault => return Some(fault),
                },
            };
            self.from = Bound::Excluded(key.clone());
            if let Some(value) = value {
                return Some(Ok((key, value)));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::{Arc, Disk, Undo};

    #[test]
    fn an_old_reader_frees_a_chain_of_any_length() {
        let old = Disk::new(erastate_kv::in_memory(crate::COLUMNS));
        let second = old.before_write(Undo::new());
        let watched = Arc::downgrade(&second.link);
        let _newest = (0..200_000).fold(second, |disk, _| disk.before_write(Undo::new()));
        assert!(watched.upgrade().is_some());
        drop(old);
        assert!(watched.upgrade().is_none());
    }
}
