//! A store's content, from which each run makes a store of its own.

use std::sync::Arc;

use erastate_client::COLUMNS;
use erastate_kv::{DBTransaction, Store, in_memory};

pub(super) struct Record {
    pub(super) column: u32,
    pub(super) key: Vec<u8>,
    pub(super) value: Vec<u8>,
}

pub(super) struct Records(pub(super) Vec<Record>);

impl Records {
    pub(super) fn of(store: &dyn Store) -> Self {
        let records = |column| {
            store.iter(column).map(Result::unwrap).map(move |(key, value)| Record { column, key: key.to_vec(), value })
        };
        Self((0..COLUMNS).flat_map(records).collect())
    }

    pub(super) fn store(&self) -> Arc<dyn Store> {
        let (store, mut batch) = (in_memory(COLUMNS), DBTransaction::new());
        self.0.iter().for_each(|Record { column, key, value }| batch.put(*column, key, value));
        store.write(batch).unwrap();
        store
    }
}
