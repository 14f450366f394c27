//! Nodes and code on disk, by their hashes.

use super::ForkError;
use alloy_primitives::{B256, Bytes};
use erastate_account_state::Result;
use erastate_keccak::keccak256;
use erastate_kv::{DBTransaction, Store};
use std::sync::Arc;

#[derive(Clone, Debug)]
pub(super) struct DiskCache {
    pub(super) store: Arc<dyn Store>,
    pub(super) column: u32,
}

impl DiskCache {
    pub(super) fn get(&self, hash: B256) -> Result<Option<Bytes>> {
        let entry =
            self.store.get(self.column, &hash[..]).map_err(|error| ForkError::Cache(error).into_state_error())?;
        if entry.as_ref().is_some_and(|entry| keccak256(entry) != hash) {
            tracing::warn!(%hash, "an entry in the cache of the forked state is damaged, and is fetched again");
            return Ok(None);
        }
        Ok(entry.map(Bytes::from))
    }

    pub(super) fn put(&self, entries: &[Bytes]) -> Result<()> {
        let mut batch = DBTransaction::new();
        entries.iter().for_each(|entry| batch.put(self.column, &keccak256(entry), entry));
        self.store.write(batch).map_err(|error| ForkError::Cache(error).into_state_error())
    }
}
