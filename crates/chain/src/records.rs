//! Reading and writing the chain's records. They end in the journal's checksum, so that damage is found on any backend.

use erastate_journaldb::checksum;
pub(crate) use erastate_journaldb::checksum::verified;
use erastate_kv::{DBTransaction, Store};

use crate::{Error, Result};

pub(crate) fn put(batch: &mut DBTransaction, column: u32, key: &[u8], body: Vec<u8>) {
    batch.put_vec(column, key, checksum::appended(key, body));
}

/// A record, as `parse` reads it. `name` is for the error if it is damaged.
pub(crate) fn get<T>(
    store: &dyn Store,
    column: u32,
    key: &[u8],
    name: impl FnOnce() -> String,
    parse: impl FnOnce(&[u8]) -> Option<T>,
) -> Result<Option<T>> {
    let Some(stored) = store.get_pinned(column, key)? else { return Ok(None) };
    let record = verified(key, &stored).and_then(parse);
    record.map(Some).ok_or_else(|| Error::Corrupt(format!("{} is not what was written", name())))
}

/// As [`get`], for a record that must be there.
pub(crate) fn require<T>(
    store: &dyn Store,
    column: u32,
    key: &[u8],
    name: impl Fn() -> String,
    parse: impl FnOnce(&[u8]) -> Option<T>,
) -> Result<T> {
    get(store, column, key, &name, parse)?.ok_or_else(|| Error::Corrupt(format!("{} is missing", name())))
}
