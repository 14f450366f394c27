//! The store that the benchmarks of an import begin with.

use std::{path::Path, sync::Arc};

use anyhow::Result;
use erastate_client::{COLUMNS, Client, Options, Settings, column};
use erastate_kv_rocksdb::{self as rocksdb, RocksStore};
use erastate_testkit::generate::Chain;

/// A client at the genesis, with cold caches.
pub(crate) fn new_client(path: &Path, chain: &Chain, settings: Settings) -> Result<Client> {
    let options = Options::default();
    let tuning =
        rocksdb::Options::new(COLUMNS).cache_bytes(options.backend_cache_bytes()).workloads(&column::workloads());
    let store = Arc::new(RocksStore::open(path, &tuning.access(rocksdb::Access::Create))?);
    Client::init(store.clone(), &chain.spec, settings, options)?.close()?;
    Ok(Client::open(store, options)?)
}
