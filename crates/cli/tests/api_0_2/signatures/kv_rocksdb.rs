//! `erastate-kv-rocksdb`.

use erastate_kv_rocksdb::{BackupSize, Error, Options, backup, raise_open_file_limit};
use std::{fmt::Debug, path::Path, path::PathBuf};

use super::is;

implements!(BackupSize: Clone + Copy + Debug + Default + Eq + PartialEq + Send + Sync);
fn backup_size_linked_field(it: &mut BackupSize, value: u64) { it.linked = value }
fn backup_size_copied_field(it: &mut BackupSize, value: u64) { it.copied = value }

fn error_variants(it: Error) { match it {
    Error::UnfinishedBackup(a) => is::<PathBuf>(a),
    Error::Backup { folder, cause } => is::<(PathBuf, std::io::Error)>((folder, cause)),
    _ => {}
} }

fn call_backup(path: impl AsRef<Path>, folder: impl AsRef<Path>, options: &Options, progress: impl FnMut(u64, u64)) -> Result<BackupSize, Error> { backup(path, folder, options, progress) }

fn call_raise_open_file_limit() -> std::io::Result<()> { raise_open_file_limit() }
