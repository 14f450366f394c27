//! What flushed eras replaced.
//!
//! A flush writes one entry for each value that it changes, under the value's key and the era of the
//! last change. It holds the value then, and the patches that undo each change since the flush before.
//! So the first entry after (key, era) answers for that era, however old it is; and if there is none,
//! the value has not changed since. An index lists the keys filed under each era. An era without any has an
//! empty one, so that the loss of an index shows.
//!
//! A value that changed often gets several entries, as if there had been more flushes, so that no read has
//! more than a few patches to apply.

use crate::checksum;
use crate::columns::HISTORY;
use crate::encoding::{Reader, parse_stored, push_bytes, push_number};
use crate::key::{BOOKKEEPING, Value, bytes_of, era_in, value_of, with_era};
use crate::{Error, Result, patch};
use erastate_kv::{BulkWrite, DBTransaction, Entries, Store};
use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

pub(crate) const INDEX: &[u8] = &[BOOKKEEPING];
/// An entry ends with the patch that reaches this many bytes.
const UNDO_BYTES: usize = 4096;
/// Once this many entries are due to be pruned, they are deleted in a write of their own, which bounds the memory.
const MOST_PRUNED_AT_ONCE: usize = 1 << 20;
/// A rewind writes once it has restored this many bytes. Only a wiped trie gives one era more, except in the simulation.
const RESTORED_BYTES_AT_ONCE: usize = if cfg!(test) { 1 << 10 } else { 32 << 20 };

pub(crate) fn entry_key(key: &[u8], era: u64) -> Vec<u8> {
    with_era(key, era, None)
}

pub(crate) fn index_key(era: u64) -> Vec<u8> {
    with_era(INDEX, era, None)
}

/// Encodes the eras and patches that end an entry, newest first.
pub(crate) fn encode_undos<'a>(undos: impl Iterator<Item = (u64, &'a [u8])>) -> Vec<u8> {
    let mut out = Vec::new();
    for (era, patch) in undos {
        push_number(&mut out, era);
        push_bytes(&mut out, patch);
    }
    out
}

fn encode_entry(entry_key: &[u8], value: &[u8], undos: &[u8]) -> Vec<u8> {
    let mut body = Vec::with_capacity(value.len() + undos.len() + 16);
    push_bytes(&mut body, value);
    body.extend_from_slice(undos);
    checksum::appended(entry_key, body)
}

/// What one entry holds of a value's changes.
struct Run<'a> {
    last_change: u64,
    value: Value,
    undos: &'a [u8],
}

/// Cuts the changes that led to `newest` into runs, newest first.
fn runs<'a>(newest: &[u8], undos: &'a [u8]) -> Option<Vec<Run<'a>>> {
    let (mut runs, mut value, mut rest) = (Vec::new(), value_of(newest), Reader(undos));
    while !rest.0.is_empty() {
        let (start, last_change, mut patches) = (rest.0, { rest }.number()?, Vec::new());
        while !rest.0.is_empty() && start.len() - rest.0.len() < UNDO_BYTES {
            rest.number()?;
            patches.push(rest.bytes()?);
        }
        let older = patch::applied(bytes_of(&value), patches)?;
        let undos = &start[..start.len() - rest.0.len()];
        runs.push(Run { last_change, value: std::mem::replace(&mut value, older), undos });
    }
    Some(runs)
}

/// An entry taken back to some era.
pub(crate) struct Undone<'a> {
    pub(crate) value: Value,
    /// The changes at or before that era.
    older: Reader<'a>,
}

pub(crate) fn undo<'a>(entry_key: &[u8], stored: &'a [u8], era: u64) -> Result<Undone<'a>> {
    parse_stored("the history entry", entry_key, stored, |mut body| {
        let (newest, mut patches) = (body.bytes()?, Vec::new());
        while !body.0.is_empty() && { body }.number()? > era {
            body.number()?;
            patches.push(body.bytes()?);
        }
        Some(Undone { value: patch::applied(newest, patches)?, older: body })
    })
}

/// The key that an entry is filed for, and every value that the entry tells of, newest first.
pub(crate) fn versions<'a>(entry_key: &'a [u8], stored: &[u8]) -> Result<(&'a [u8], Vec<Value>)> {
    parse_stored("the history entry", entry_key, stored, |mut body| {
        let mut versions = vec![value_of(body.bytes()?)];
        while !body.0.is_empty() {
            body.number()?;
            versions.push(patch::applied(bytes_of(versions.last()?), [body.bytes()?])?);
        }
        Some((entry_key.split_last_chunk::<8>()?.0, versions))
    })
}

/// The value of `key` at `era`, if a flushed era has changed it since.
pub(crate) fn read(store: &dyn Store, key: &[u8], era: u64) -> Result<Option<Value>> {
    let (start, end) = (entry_key(key, era.saturating_add(1)), entry_key(key, u64::MAX));
    let Some((entry_key, stored)) = store.range(HISTORY, &start, Some(&end)).next().transpose()? else {
        return Ok(None);
    };
    Ok(Some(undo(&entry_key, &stored, era)?.value))
}

pub(crate) fn decode_index<'a>(index_key: &[u8], stored: &'a [u8]) -> Result<Vec<&'a [u8]>> {
    parse_stored("the history's index", index_key, stored, |body| body.all(Reader::bytes))
}

fn indexes(store: &dyn Store, eras: RangeInclusive<u64>) -> Entries<'_> {
    store.range(HISTORY, &index_key(*eras.start()), Some(&index_key(eras.end().saturating_add(1))))
}

fn era_of(index_key: &[u8]) -> Result<u64> {
    era_in(index_key, INDEX.len()).ok_or_else(|| Error::damaged("the history's index", index_key))
}

/// Those of `eras` that have an index, oldest first.
pub(crate) fn indexed_eras(store: &dyn Store, eras: RangeInclusive<u64>) -> Result<Vec<u64>> {
    indexes(store, eras).map(|index| era_of(&index?.0)).collect()
}

/// For each of `eras` that has any, the keys of its entries and then of its index.
pub(crate) fn keys_of(store: &dyn Store, eras: RangeInclusive<u64>) -> impl Iterator<Item = Result<Vec<Vec<u8>>>> {
    indexes(store, eras).map(|index| {
        let (index_key, stored) = index?;
        let era = era_of(&index_key)?;
        let entries = decode_index(&index_key, &stored)?.into_iter().map(|key| entry_key(key, era));
        Ok(entries.chain([index_key.to_vec()]).collect())
    })
}

/// Adds a flush's entries and deletes those that no kept era needs, in one atomic write.
pub(crate) struct HistoryWriter<'a> {
    out: Box<dyn BulkWrite + 'a>,
    /// Descending, so that the next is the last.
    pruned: Vec<Vec<u8>>,
    index: BTreeMap<u64, Vec<u8>>,
    is_needed: bool,
}

impl<'a> HistoryWriter<'a> {
    pub(crate) fn new(store: &'a dyn Store, earliest: u64, eras: impl Iterator<Item = u64>) -> Result<Self> {
        let mut pruned = Vec::new();
        for keys in keys_of(store, 0..=earliest) {
            if pruned.len() >= MOST_PRUNED_AT_ONCE {
                Self::deleting(store, std::mem::take(&mut pruned))?.finish()?;
            }
            pruned.extend(keys?);
        }
        let index = eras.filter(|&era| era > earliest).map(|era| (era, Vec::new())).collect();
        Ok(Self { index, ..Self::deleting(store, pruned)? })
    }

    fn deleting(store: &'a dyn Store, mut pruned: Vec<Vec<u8>>) -> Result<Self> {
        pruned.sort_unstable_by(|a, b| b.cmp(a));
        Ok(Self { out: store.bulk_write(HISTORY)?, is_needed: !pruned.is_empty(), pruned, index: BTreeMap::new() })
    }

    /// Keys must ascend.
    pub(crate) fn add(&mut self, key: &[u8], last_change: u64, value: &[u8], undos: &[u8]) -> Result<()> {
        if undos.len() <= UNDO_BYTES {
            return self.add_entry(key, last_change, value, undos);
        }
        let runs = runs(value, undos).expect(patch::FITS);
        runs.iter().rev().try_for_each(|run| self.add_entry(key, run.last_change, bytes_of(&run.value), run.undos))
    }

    fn add_entry(&mut self, key: &[u8], last_change: u64, value: &[u8], undos: &[u8]) -> Result<()> {
        push_bytes(self.index.entry(last_change).or_default(), key);
        let key = entry_key(key, last_change);
        self.put(&key, &encode_entry(&key, value, undos))
    }

    pub(crate) fn finish(mut self) -> Result<()> {
        for (era, keys) in std::mem::take(&mut self.index) {
            self.put(&index_key(era), &checksum::appended(&index_key(era), keys))?;
        }
        self.pruned.iter().rev().try_for_each(|key| self.out.delete(key))?;
        if self.is_needed { Ok(self.out.finish()?) } else { Ok(()) }
    }

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        while let Some(pruned) = self.pruned.pop_if(|pruned| pruned[..] < *key) {
            self.out.delete(&pruned)?;
        }
        self.is_needed = true;
        Ok(self.out.put(key, value)?)
    }
}

/// Deletes the entries that no era from `earliest` on needs.
pub(crate) fn prune(store: &dyn Store, earliest: u64) -> Result<()> {
    HistoryWriter::new(store, earliest, std::iter::empty())?.finish()
}

/// Fails unless all is there that [`restore`] needs for `era`.
pub(crate) fn check_restorable(store: &dyn Store, era: u64, target: u64) -> Result<()> {
    let missing = || Error::Corrupt(format!("the history's index of block {era} is missing"));
    let index = store.get(HISTORY, &index_key(era))?.ok_or_else(missing)?;
    let mut refiled_under = BTreeSet::new();
    for key in decode_index(&index_key(era), &index)?.into_iter().map(|key| entry_key(key, era)) {
        let stored = store.get_pinned(HISTORY, &key)?;
        refiled_under.extend(undo(&key, stored.as_deref().unwrap_or_default(), target)?.older.number());
    }
    for key in refiled_under.into_iter().map(index_key) {
        store.get_pinned(HISTORY, &key)?.map(|index| decode_index(&key, &index).map(drop)).transpose()?;
    }
    Ok(())
}

/// Takes the pages whose entries are filed under `era` back to `target`. Each write takes its keys out of the index.
///
/// Doing so for each era after `target`, newest first, restores that state. Doing it twice does nothing.
pub(crate) fn restore(store: &dyn Store, pages: u32, era: u64, target: u64) -> Result<()> {
    let Some(index) = store.get(HISTORY, &index_key(era))? else { return Ok(()) };
    let mut keys = decode_index(&index_key(era), &index)?.into_iter();
    restore_some(store, pages, era, target, &mut keys)?;
    while keys.len() > 0 {
        restore_some(store, pages, era, target, &mut keys)?;
    }
    Ok(())
}

/// Restores the first of `keys`, which are all that the index of `era` has, in one atomic write.
fn restore_some(
    store: &dyn Store,
    pages: u32,
    era: u64,
    target: u64,
    keys: &mut std::vec::IntoIter<&[u8]>,
) -> Result<()> {
    let (mut batch, mut refiled, mut bytes) = (DBTransaction::new(), BTreeMap::<u64, Vec<u8>>::new(), 0);
    while bytes < RESTORED_BYTES_AT_ONCE
        && let Some(key) = keys.next()
    {
        let old_key = entry_key(key, era);
        let stored = store.get(HISTORY, &old_key)?.unwrap_or_default();
        let Undone { value, older } = undo(&old_key, &stored, target)?;
        bytes += stored.len();
        batch.delete(HISTORY, &old_key);
        if let Some(last_change) = { older }.number() {
            let new_key = entry_key(key, last_change);
            batch.put_vec(HISTORY, &new_key, encode_entry(&new_key, bytes_of(&value), older.0));
            push_bytes(refiled.entry(last_change).or_default(), key);
        }
        match value {
            None => batch.delete(pages, key),
            Some(value) => batch.put_vec(pages, key, checksum::appended(key, value.to_vec())),
        }
    }
    let mut rest = Vec::new();
    keys.as_slice().iter().for_each(|key| push_bytes(&mut rest, key));
    if rest.is_empty() {
        batch.delete(HISTORY, &index_key(era));
    } else {
        batch.put_vec(HISTORY, &index_key(era), checksum::appended(&index_key(era), rest));
    }
    for (era, mut keys) in refiled {
        let index_key = index_key(era);
        if let Some(stored) = store.get(HISTORY, &index_key)? {
            decode_index(&index_key, &stored)?.iter().for_each(|key| push_bytes(&mut keys, key));
        }
        batch.put_vec(HISTORY, &index_key, checksum::appended(&index_key, keys));
    }
    Ok(store.write(batch)?)
}
