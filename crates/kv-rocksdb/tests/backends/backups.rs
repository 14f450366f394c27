//! Backups beside a writer.

use std::os::unix::fs::MetadataExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::{fs, path::Path, thread};

use erastate_kv::suite::COLUMNS;
use erastate_kv_rocksdb::{Access, Error, Options, Store, backup};

use crate::{BACKENDS, Backend, TestResult, put};

/// Writes `round` to column 1, then a table file of it to column 0, and then to column 2.
fn write_round(store: &dyn Store, round: u64) -> std::io::Result<()> {
    put(store, 1, b"round", &round.to_be_bytes())?;
    let mut table = store.bulk_write(0)?;
    (0..80_u8).try_for_each(|key| table.put(&[key], &round.to_be_bytes().repeat(8 << 10)))?;
    table.finish()?;
    put(store, 2, b"round", &round.to_be_bytes())
}

/// The last whole round of a store that has all writes up to some point, and none after it.
fn last_round(store: &dyn Store) -> u64 {
    let round = |col, key: &[u8]| u64::from_be_bytes(*store.get(col, key).unwrap().unwrap().first_chunk().unwrap());
    let [first, table, last] = [round(1, b"round"), round(0, &[0]), round(2, b"round")];
    assert!(last <= table && table <= first && first <= last + 1, "{first} {table} {last}");
    assert!((1..80).all(|key| round(0, &[key]) == table));
    last
}

/// Every folder is made on the store's file system, and on another one if there is any.
fn parents(beside: &Path) -> Vec<tempfile::TempDir> {
    [beside, Path::new("/dev/shm")].into_iter().filter_map(|parent| tempfile::tempdir_in(parent).ok()).collect()
}

#[test]
fn each_backup_is_the_store_at_one_moment_and_outlives_it() -> TestResult {
    let dir = tempfile::tempdir()?;
    let (path, done) = (dir.path().join("store"), AtomicU64::new(0));
    let writer = Backend::Rocks.open(&path, Access::Create)?;
    write_round(&*writer, 0)?;
    let (parents, mut backups) = (parents(dir.path()), Vec::new());
    thread::scope(|scope| -> TestResult {
        let writing = scope
            .spawn(|| (1..24).try_for_each(|round| write_round(&*writer, round).map(|()| done.store(round, SeqCst))));
        while backups.len() < 2 || (!writing.is_finished() && backups.len() < 4) {
            let (parent, at_least) = (parents[backups.len() % parents.len()].path(), done.load(SeqCst));
            let folder = parent.join(backups.len().to_string());
            let size = backup(&path, &folder, &Options::new(COLUMNS), |_, _| ())?;
            assert_eq!(size.linked > 0, fs::metadata(parent)?.dev() == fs::metadata(&path)?.dev());
            backups.push((folder, at_least));
        }
        Ok(writing.join().unwrap()?)
    })?;
    // A writer of a backup does not disturb the store that it shares files with.
    write_round(&*Backend::Rocks.open(&backups.remove(0).0, Access::Write)?, 99)?;
    assert_eq!(last_round(&*writer), 23);
    drop(writer);
    fs::remove_dir_all(path)?;
    for (folder, at_least) in backups {
        for backend in BACKENDS {
            assert!(last_round(&*backend.open(&folder, Access::Write)?) >= at_least);
        }
    }
    Ok(())
}

#[test]
fn an_interrupted_backup_is_refused_and_can_be_made_again() -> TestResult {
    let dir = tempfile::tempdir()?;
    let (path, folder, options) = (dir.path().join("store"), dir.path().join("backup"), Options::new(COLUMNS));
    write_round(&*Backend::Rocks.open(&path, Access::Create)?, 5)?;
    assert!(catch_unwind(AssertUnwindSafe(|| backup(&path, &folder, &options, |_, _| panic!("killed")))).is_err());
    for access in [Access::Follow, Access::Write, Access::Create] {
        assert!(matches!(Backend::Rocks.open(&folder, access), Err(Error::UnfinishedBackup(_))));
    }
    backup(&path, &folder, &options, |_, _| ())?;
    assert_eq!(last_round(&*Backend::Rocks.open(&folder, Access::Follow)?), 5);

    for (folder, reason) in [(folder, "not empty"), (path.clone(), "inside"), (path.join("new/deeper"), "inside")] {
        assert!(backup(&path, folder, &options, |_, _| ()).unwrap_err().to_string().contains(reason));
    }
    assert!(!path.join("new").exists());
    Ok(())
}
