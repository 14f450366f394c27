//! `erastate-kv-redb`.

use erastate_kv::Store;
use erastate_kv_redb::{
    Access, Error, Options, RedbStore, backup, holds_store, DBTransaction as _, KeyValueDB as _, Store as _,
};
use std::{fmt::Debug, fmt::Display, path::Path, path::PathBuf};

use super::is;

implements!(Access: Clone + Copy + Debug + Default + Eq + PartialEq + Send + Sync);
fn access_variants(it: Access) { match it {
    Access::Create => {}
    Access::Write => {}
    Access::Follow => {}
    _ => {}
} }

implements!(Error: Debug + Display + std::error::Error + Send + Sync);
fn error_variants(it: Error) { match it {
    Error::Missing(a) => is::<PathBuf>(a),
    Error::Locked(a) => is::<PathBuf>(a),
    Error::RocksDb(a) => is::<PathBuf>(a),
    Error::NotEmpty(a) => is::<PathBuf>(a),
    Error::Io(a) => is::<std::io::Error>(a),
    _ => {}
} }

implements!(Options: Clone + Debug + Send + Sync);
fn options_new(columns: u32) -> Options { Options::new(columns) }
fn options_cache_bytes(it: Options, cache_bytes: usize) -> Options { Options::cache_bytes(it, cache_bytes) }
fn options_access(it: Options, access: Access) -> Options { Options::access(it, access) }

implements!(RedbStore: Debug + Send + Store + Sync);
fn redb_store_open(folder: impl AsRef<Path>, options: &Options) -> Result<RedbStore, Error> { RedbStore::open(folder, options) }

fn call_backup(folder: impl AsRef<Path>, target: impl AsRef<Path>, options: &Options, progress: impl FnMut(u64)) -> Result<u64, Error> { backup(folder, target, options, progress) }

fn call_holds_store(folder: impl AsRef<Path>) -> bool { holds_store(folder) }
