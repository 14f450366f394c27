//! Where a store is, and opening it there.

use std::{path::PathBuf, sync::Arc};

use erastate_chain::Options;
use erastate_kv::Store;
use erastate_kv_redb::{self as redb, RedbStore};

use crate::Result;

#[derive(Clone, Debug)]
pub(crate) enum Location {
    Memory,
    Folder(PathBuf),
    #[cfg(feature = "rocksdb")]
    RocksDb(PathBuf),
    #[cfg(feature = "postgres")]
    Postgres(erastate_kv_postgres::Address),
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Writer,
    Follower,
}

impl Role {
    /// A backend's name for this role.
    fn access<A>(self, create: A, follow: A) -> A {
        if self == Self::Writer { create } else { follow }
    }
}

impl Location {
    /// A folder that has a store is opened with the backend that made it.
    pub(crate) fn open(&self, role: Role, columns: u32, options: &Options) -> Result<Arc<dyn Store>> {
        match self {
            Self::Memory => Ok(erastate_kv::in_memory(columns)),
            Self::Folder(folder) => {
                let access = role.access(redb::Access::Create, redb::Access::Follow);
                let tuning = redb::Options::new(columns).cache_bytes(options.backend_cache_bytes());
                match RedbStore::open(folder, &tuning.access(access)) {
                    #[cfg(feature = "rocksdb")]
                    Err(redb::Error::RocksDb(folder)) => Self::RocksDb(folder).open(role, columns, options),
                    store => Ok(Arc::new(store?)),
                }
            }
            #[cfg(feature = "rocksdb")]
            Self::RocksDb(folder) if redb::holds_store(folder) => {
                Self::Folder(folder.clone()).open(role, columns, options)
            }
            #[cfg(feature = "rocksdb")]
            Self::RocksDb(folder) => {
                use erastate_kv_rocksdb::{Access, Options, RocksStore};
                let tuning = Options::new(columns).cache_bytes(options.backend_cache_bytes());
                let tuning = tuning.workloads(&options.current_columns().workloads());
                Ok(Arc::new(RocksStore::open(folder, &tuning.access(role.access(Access::Create, Access::Follow)))?))
            }
            #[cfg(feature = "postgres")]
            Self::Postgres(address) => {
                use erastate_kv_postgres::{Access, Options, PostgresStore};
                let access = role.access(Access::Create, Access::Follow);
                Ok(Arc::new(PostgresStore::open(address, &Options::new(columns).access(access))?))
            }
        }
    }
}
