//! Opens the store that the options describe, as a [`Client`] or as a bare [`Chain`].

use std::{fs, path::Path, sync::Arc, time::Duration};

use alloy_consensus::{Header, Sealed};
use anyhow::{Context, Result};
use clap::ValueEnum;
use erastate_chain::{Chain, Columns, Manifest};
use erastate_client::{BlockId, COLUMNS, Client, CommitMethod, Error, Options, SyncPolicy, column};
use erastate_kv::Store;
use erastate_kv_postgres::{self as postgres, Address, PostgresStore};
use erastate_kv_redb::{self as redb, RedbStore};
use erastate_kv_rocksdb::{self as rocksdb, Access, RocksStore, StockStore};

use crate::{location::Location, typed};

const SCAN_CACHE_BYTES: usize = 16 << 20;

/// The parts that a store is run with. None of them changes what is stored.
#[derive(Clone, Copy, clap::Args)]
pub(crate) struct Stack {
    /// What keeps a store in a folder. A store that was made with redb always opens with redb
    #[arg(long, global = true, default_value = "rocksdb", ignore_case = true)]
    backend: Backend,
    /// How changes become a state root
    #[arg(long, global = true, default_value = "batch", ignore_case = true)]
    commit: Commit,
    /// The budget of all caches together, in MiB
    #[arg(long, global = true, value_name = "N", default_value = "1024", value_parser = typed::mebibytes)]
    cache_mib: usize,
    /// When blocks are made to survive a power loss: block, exit, or every so many seconds
    #[arg(long, global = true, value_name = "WHEN", default_value = "1", value_parser = sync_policy)]
    sync: SyncPolicy,
}

#[derive(Clone, Copy, ValueEnum)]
enum Backend {
    /// Tuned, with checksums and syncing
    Rocksdb,
    /// The kvdb-rocksdb crate as it comes
    KvdbRocksdb,
    /// One file, in pure Rust; slower on a large state
    Redb,
}

#[derive(Clone, Copy, ValueEnum)]
enum Commit {
    /// Sorted, vectorised and on all cores
    Batch,
    /// Key by key, through the trie-db crate
    TrieDb,
}

fn sync_policy(text: &str) -> Result<SyncPolicy, &'static str> {
    match text.to_ascii_lowercase().as_str() {
        "block" => Ok(SyncPolicy::EveryBlock),
        "exit" => Ok(SyncPolicy::OnClose),
        seconds => match typed::number(seconds) {
            Ok(seconds) => Ok(SyncPolicy::Interval(Duration::from_secs(seconds))),
            Err(_) => Err("expected block, exit or a number of seconds"),
        },
    }
}

impl Stack {
    pub(crate) fn is_default_backend(&self) -> bool {
        matches!(self.backend, Backend::Rocksdb)
    }

    fn is_stock_backend(&self) -> bool {
        matches!(self.backend, Backend::KvdbRocksdb)
    }

    pub(crate) fn with_tuned_backend(self) -> Self {
        if self.is_stock_backend() { Self { backend: Backend::Rocksdb, ..self } } else { self }
    }

    /// Why these options cannot be used together, or with a store at `location`.
    pub(crate) fn conflict(&self, location: &Location) -> Option<&'static str> {
        match (self.backend, location) {
            (Backend::KvdbRocksdb, Location::Postgres(_)) => {
                Some("--backend kvdb-rocksdb needs a folder, not a PostgreSQL URL")
            }
            (Backend::Redb, Location::Postgres(_)) => Some("--backend redb needs a folder, not a PostgreSQL URL"),
            (Backend::KvdbRocksdb, _) if self.sync == SyncPolicy::EveryBlock => {
                Some("--backend kvdb-rocksdb cannot sync, so --sync block needs the default backend")
            }
            _ => None,
        }
    }

    pub(crate) fn commit_method(&self) -> CommitMethod {
        match self.commit {
            Commit::Batch => CommitMethod::Batch,
            Commit::TrieDb => CommitMethod::TrieDb,
        }
    }

    fn client_options(&self) -> Options {
        Options::default().cache_bytes(self.cache_mib << 20).commit(self.commit_method()).sync(self.sync)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("there is no store at {0}; `erastate init` creates one")]
struct Missing(String);

#[derive(Clone, Copy)]
pub(crate) struct Database<'a> {
    pub(crate) location: &'a Location,
    pub(crate) stack: &'a Stack,
}

impl Database<'_> {
    /// Creates the store and does `work` on it. A failure removes the folder if it is new.
    pub(crate) fn create_store<T>(self, work: impl FnOnce(Arc<dyn Store>) -> Result<T>) -> Result<T> {
        let new_folder = self.location.folder().filter(|folder| folder.symlink_metadata().is_err());
        // Only the holder of the lock may remove the folder: another process may be creating a store in it.
        let store = self.open(Access::Create)?;
        let outcome = work(store.clone());
        if let (Err(_), Some(folder)) = (&outcome, new_folder) {
            // If this fails, the folder holds no chain, so a later `init` can still use it.
            let _ = fs::remove_dir_all(folder);
        }
        outcome
    }

    /// [Creates](Self::create_store) the store, has `init` open it, does `work` on it and closes it.
    pub(crate) fn create<T>(
        self,
        init: impl FnOnce(Arc<dyn Store>) -> Result<Client, Error>,
        work: impl FnOnce(&Client) -> Result<T>,
    ) -> Result<T> {
        self.create_store(|store| self.use_and_close(init(store), work))
    }

    /// What `store` says about its chain.
    pub(crate) fn manifest(self, store: &dyn Store) -> Result<Manifest> {
        let manifest = Manifest::read(store, Columns::DEFAULT).map_err(Error::from);
        manifest.and_then(|manifest| manifest.ok_or(Error::NotInitialized)).with_context(|| self.name())
    }

    /// As [`manifest`](Self::manifest), but `None` if there is no store yet, or only the start of one. It takes the lock.
    pub(crate) fn find_manifest(self) -> Result<Option<Manifest>> {
        match self.open(Access::Write) {
            Err(error)
                if error.is::<Missing>() || matches!(error.downcast_ref(), Some(rocksdb::Error::Incomplete(_))) =>
            {
                Ok(None)
            }
            store => self.named(Manifest::read(&*store?, Columns::DEFAULT)),
        }
    }

    /// Takes the store's lock, does `work` and closes the store, also if the work fails.
    pub(crate) fn write<T>(self, work: impl FnOnce(&Client) -> Result<T>) -> Result<T> {
        self.use_and_close(Client::open(self.open(Access::Write)?, self.stack.client_options()), work)
    }

    /// A read-only view, which needs no lock.
    pub(crate) fn follow(self) -> Result<Client> {
        Client::follow(self.open(Access::Follow)?, self.stack.client_options()).with_context(|| self.name())
    }

    /// As [`write`](Self::write), for work that needs no rules.
    pub(crate) fn write_chain<T>(self, work: impl FnOnce(&Chain) -> Result<T>) -> Result<T> {
        let chain = self.named(Chain::open(self.open(Access::Write)?, self.options()))?;
        let outcome = work(&chain);
        let closed = chain.close().with_context(|| format!("cannot close {}", self.name()));
        outcome.and_then(|value| closed.map(|()| value))
    }

    /// As [`follow`](Self::follow), for reads that need no rules.
    pub(crate) fn follow_chain(self) -> Result<Chain> {
        self.named(Chain::follow(self.open(Access::Follow)?, self.options()))
    }

    /// As [`follow_chain`](Self::follow_chain), for reading each value once, which no large cache would speed up.
    pub(crate) fn follow_for_scan(self) -> Result<Chain> {
        let options = self.options().cache_bytes((self.stack.cache_mib << 20).min(SCAN_CACHE_BYTES));
        self.named(Chain::follow(self.open_steady()?, options))
    }

    /// Words a chain's error for the command line, and names the store.
    pub(crate) fn named<T>(self, outcome: erastate_chain::Result<T>) -> Result<T> {
        outcome.map_err(Error::from).with_context(|| self.name())
    }

    /// A header, for which no state has to be loaded.
    pub(crate) fn header(self, block: BlockId) -> Result<Sealed<Header>> {
        Client::peek_header(self.open(Access::Follow)?, block).with_context(|| self.name())
    }

    pub(crate) fn use_and_close<T>(
        self,
        client: Result<Client, Error>,
        work: impl FnOnce(&Client) -> Result<T>,
    ) -> Result<T> {
        let client = client.with_context(|| self.name())?;
        let outcome = work(&client);
        let closed = client.close().with_context(|| format!("cannot close {}", self.name()));
        outcome.and_then(|value| closed.map(|()| value))
    }

    pub(crate) fn options(self) -> Options {
        self.stack.client_options()
    }

    pub(crate) fn open(self, access: Access) -> Result<Arc<dyn Store>> {
        match (self.location, access) {
            (Location::Folder(folder), _) => self.open_folder(folder, access),
            (Location::Postgres(address), Access::Create) => self.open_postgres(address, postgres::Access::Create),
            (Location::Postgres(address), Access::Write) => self.open_postgres(address, postgres::Access::Write),
            (Location::Postgres(address), _) => self.open_postgres(address, postgres::Access::Follow),
        }
    }

    /// A read-only store that stands still until it is told to catch up, as any follower on RocksDB does.
    pub(crate) fn open_steady(self) -> Result<Arc<dyn Store>> {
        match self.location {
            Location::Folder(folder) => self.open_folder(folder, Access::Follow),
            Location::Postgres(address) => self.open_postgres(address, postgres::Access::Steady),
        }
    }

    fn open_postgres(self, address: &Address, access: postgres::Access) -> Result<Arc<dyn Store>> {
        match PostgresStore::open(address, &postgres::Options::new(COLUMNS).access(access)) {
            Ok(store) => Ok(Arc::new(store)),
            Err(postgres::Error::Missing(_)) => Err(self.missing()),
            Err(error) => Err(error.into()),
        }
    }

    pub(crate) fn rocksdb_options(self) -> rocksdb::Options {
        rocksdb::Options::new(COLUMNS).cache_bytes(self.options().backend_cache_bytes()).workloads(&column::workloads())
    }

    pub(crate) fn redb_options(self) -> redb::Options {
        redb::Options::new(COLUMNS).cache_bytes(self.options().backend_cache_bytes())
    }

    pub(crate) fn is_in_redb(self) -> bool {
        matches!(self.stack.backend, Backend::Redb) || self.location.folder().is_some_and(redb::holds_store)
    }

    fn open_folder(self, folder: &Path, access: Access) -> Result<Arc<dyn Store>> {
        if self.is_in_redb() { self.open_redb(folder, access) } else { self.open_rocksdb(folder, access) }
    }

    fn open_redb(self, folder: &Path, access: Access) -> Result<Arc<dyn Store>> {
        let access = match access {
            Access::Create => redb::Access::Create,
            Access::Write => redb::Access::Write,
            _ => redb::Access::Follow,
        };
        match RedbStore::open(folder, &self.redb_options().access(access)) {
            Ok(store) => Ok(Arc::new(store)),
            Err(redb::Error::Missing(_)) => Err(self.missing()),
            Err(error) => Err(error.into()),
        }
    }

    fn open_rocksdb(self, folder: &Path, access: Access) -> Result<Arc<dyn Store>> {
        let options = self.rocksdb_options().access(access);
        let store = if self.stack.is_stock_backend() {
            StockStore::open(folder, &options).map(|store| Arc::new(store) as _)
        } else {
            RocksStore::open(folder, &options).map(|store| Arc::new(store) as _)
        };
        store.map_err(|error| match error {
            rocksdb::Error::Missing(_) => self.missing(),
            error => error.into(),
        })
    }

    fn missing(self) -> anyhow::Error {
        Missing(self.name()).into()
    }

    pub(crate) fn name(self) -> String {
        self.location.to_string()
    }
}
