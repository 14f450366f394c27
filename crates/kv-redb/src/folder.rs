//! A store's folder. The file is written under another name and then renamed, so it is either whole or absent.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use erastate_kv::DBOp;
use redb::{Builder, ConcurrencyMode, Database};

use crate::{Access, Error, Options, RedbStore, checked_file::CheckedFile, error::Faults, tables};

const FILE: &str = "store.redb";
const DRAFT_PREFIX: &str = "store.redb.draft-";
/// How much of a backup is written in one transaction.
const BACKUP_BATCH_BYTES: usize = 32 << 20;

pub(crate) fn file_in(folder: &Path) -> PathBuf {
    folder.join(FILE)
}

/// Whether `folder` holds a store of this backend.
pub fn holds_store(folder: impl AsRef<Path>) -> bool {
    file_in(folder.as_ref()).symlink_metadata().is_ok()
}

pub(crate) fn builder(options: &Options) -> Builder {
    let mut builder = Builder::new();
    builder.set_cache_size(options.cache_bytes).set_concurrency_mode(ConcurrencyMode::SingleWriter);
    builder
}

/// Creates the store with what `fill` writes. The error is `AlreadyExists` if another process was first.
pub(crate) fn create(
    folder: &Path,
    options: &Options,
    fill: impl FnOnce(&Database, &Faults) -> io::Result<()>,
) -> io::Result<()> {
    let faults = Faults::new(&file_in(folder));
    let named = |error| faults.explain(redb::Error::Io(error));
    fs::create_dir_all(folder).and_then(|()| remove_drafts(folder)).map_err(named)?;
    let draft = tempfile::Builder::new().prefix(DRAFT_PREFIX).make_in(folder, |path| File::create_new(path));
    let (file, draft) = draft.map_err(named)?.into_parts();

    let database = builder(options).create_with_backend(CheckedFile::new(file, faults.clone()));
    let database = database.map_err(|error| faults.explain(error))?;
    tables::write(&database, options.columns, &[]).map_err(|error| faults.explain(error))?;
    fill(&database, &faults)?;
    database.close().map_err(|error| faults.explain(error))?;

    draft.persist_noclobber(file_in(folder)).map_err(|refused| named(refused.error))?;
    // Only Unix can open a folder, and only there is this needed.
    if cfg!(unix) { File::open(folder).and_then(|folder| folder.sync_all()).map_err(named) } else { Ok(()) }
}

fn is_draft(entry: &fs::DirEntry) -> bool {
    entry.file_name().to_string_lossy().starts_with(DRAFT_PREFIX)
}

/// Removes what a crash has left.
fn remove_drafts(folder: &Path) -> io::Result<()> {
    let entries = fs::read_dir(folder)?.collect::<io::Result<Vec<_>>>()?;
    entries.iter().filter(|entry| is_draft(entry)).try_for_each(|entry| fs::remove_file(entry.path()))
}

/// Makes `target` a store with all that the one in `folder` has now, and returns the size of its file.
///
/// Another process may write to the store meanwhile. `target` must be new or empty, or hold a backup that was
/// interrupted. `progress` is told how many bytes of keys and values are copied. The copy has no free space in it.
pub fn backup(
    folder: impl AsRef<Path>,
    target: impl AsRef<Path>,
    options: &Options,
    mut progress: impl FnMut(u64),
) -> Result<u64, Error> {
    let target = target.as_ref();
    let source = RedbStore::open(folder, &options.clone().access(Access::Follow))?;
    if fs::read_dir(target).is_ok_and(|entries| entries.flatten().any(|entry| !is_draft(&entry))) {
        return Err(Error::NotEmpty(target.to_owned()));
    }
    let (columns, tables) = source.all_tables()?;
    create(target, &Options { columns, ..options.clone() }, |database, faults| {
        let (mut batch, mut batch_bytes, mut copied) = (Vec::new(), 0, 0);
        let write = |batch: &[DBOp]| tables::write(database, columns, batch).map_err(|error| faults.explain(error));
        for col in 0..columns {
            for entry in tables.entries(col, &[], None) {
                let (key, value) = entry?;
                batch_bytes += size_of::<DBOp>() + key.len() + value.len();
                copied += (key.len() + value.len()) as u64;
                batch.push(DBOp::Insert { col, key, value });
                if batch_bytes >= BACKUP_BATCH_BYTES {
                    write(&std::mem::take(&mut batch))?;
                    batch_bytes = 0;
                    progress(copied);
                }
            }
        }
        write(&batch)
    })?;
    Ok(fs::metadata(file_in(target))?.len())
}
