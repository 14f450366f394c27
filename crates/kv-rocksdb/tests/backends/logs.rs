//! What a crash leaves of a log is recovered, and damage is refused.

use std::fs;
use std::path::PathBuf;

use erastate_kv_rocksdb::{Access, Error};
use tempfile::TempDir;

use crate::{BACKENDS, Backend, TestResult, file_names, put};

/// They fill more than one of the log's blocks.
const WRITES: u8 = 40;

/// The files of an open store, as a kill leaves them.
struct Killed {
    dir: TempDir,
    log: PathBuf,
    /// The log's length after each write.
    ends: Vec<usize>,
}

impl Killed {
    fn with_log(change: impl FnOnce(&mut Vec<u8>, &[usize])) -> Result<Self, Box<dyn std::error::Error>> {
        let (live, dir) = (tempfile::tempdir()?, tempfile::tempdir()?);
        let store = Backend::Rocks.open(live.path(), Access::Create)?;
        let name = file_names(live.path())?.into_iter().rfind(|name| name.ends_with(".log")).ok_or("no log")?;
        let mut ends = Vec::new();
        for key in 0..WRITES {
            put(&*store, 0, &[key], &[7; 1000])?;
            ends.push(fs::metadata(live.path().join(&name))?.len() as usize);
        }
        for name in file_names(live.path())? {
            fs::copy(live.path().join(&name), dir.path().join(name))?;
        }
        let log = dir.path().canonicalize()?.join(name);
        let mut bytes = fs::read(&log)?;
        change(&mut bytes, &ends);
        fs::write(&log, bytes)?;
        Ok(Self { dir, log, ends })
    }

    /// Checks that a follower, and then a writer, see just the writes that end within `length` bytes of the log.
    fn assert_holds(&self, length: usize) -> TestResult {
        for access in [Access::Follow, Access::Write] {
            let store = Backend::Rocks.open(self.dir.path(), access)?;
            let keys = store.iter(0).map(|entry| Ok(entry?.0[0])).collect::<std::io::Result<Vec<_>>>()?;
            let whole = self.ends.partition_point(|&end| end <= length) as u8;
            assert_eq!(keys, Vec::from_iter(0..whole), "{access:?}, {length} bytes");
        }
        Ok(())
    }
}

#[test]
fn a_log_that_is_cut_short_keeps_its_whole_writes() -> TestResult {
    for length in [3, 5000, 32 << 10, (32 << 10) + 9] {
        Killed::with_log(|log, _| log.truncate(length))?.assert_holds(length)?;
    }
    Ok(())
}

#[test]
fn a_log_that_lost_pages_to_a_power_cut_keeps_the_writes_before_them() -> TestResult {
    // The last is a page that was synced when half full, and not again.
    let tenth = Killed::with_log(|_, _| ())?.ends[9];
    for lost in [8192..12288, 8192..40_000, tenth..12288] {
        let killed = Killed::with_log(|log, _| log[lost.clone()].fill(0))?;
        assert!(matches!(Backend::Rocks.open(killed.dir.path(), Access::Follow), Err(Error::NeedsRecovery(_))));
        drop(Backend::Rocks.open(killed.dir.path(), Access::Write)?);
        killed.assert_holds(lost.start)?;
    }
    Ok(())
}

#[test]
fn a_flip_in_any_field_of_a_record_is_refused_until_the_log_is_cut() -> TestResult {
    for (write, field) in [(5, 0), (5, 4), (5, 6), (5, 500), (38, 5), (38, 1000)] {
        let killed = Killed::with_log(|log, ends| log[ends[write] + field] ^= 4 | 8)?;
        let start = killed.ends[write];
        for (backend, access) in BACKENDS.into_iter().flat_map(|one| [(one, Access::Follow), (one, Access::Write)]) {
            let Err(Error::DamagedLog { file, offset }) = backend.open(killed.dir.path(), access) else {
                panic!("{backend:?}, {access:?}: byte {field} after write {write} was not refused");
            };
            assert_eq!((&file, offset), (&killed.log, start as u64));
        }
        fs::File::options().write(true).open(&killed.log)?.set_len(start as u64)?;
        killed.assert_holds(start)?;
    }
    Ok(())
}

#[test]
fn a_closed_store_whose_manifest_has_lost_its_end_is_refused() -> TestResult {
    let dir = tempfile::tempdir()?;
    put(&*Backend::Rocks.open(dir.path(), Access::Create)?, 0, b"key", b"value")?;
    let manifest = dir.path().join(fs::read_to_string(dir.path().join("CURRENT"))?.trim_end());
    let whole = fs::read(&manifest)?;
    for (kept, length) in (1..whole.len()).step_by(7).flat_map(|kept| [(kept, kept), (kept, whole.len())]) {
        let mut damaged = whole[..kept].to_vec();
        damaged.resize(length, 0);
        fs::write(&manifest, &damaged)?;
        for access in [Access::Follow, Access::Write].into_iter().filter(|_| damaged != whole) {
            let opened = Backend::Rocks.open(dir.path(), access);
            assert!(matches!(opened, Err(Error::DamagedManifest { .. })), "{kept} of {length} bytes");
        }
    }
    // RocksDB reads only the manifest that is in use.
    fs::write(&manifest, whole)?;
    fs::write(dir.path().join("MANIFEST-000001"), [1; 1000])?;
    assert!(Backend::Rocks.open(dir.path(), Access::Write)?.has_key(0, b"key")?);
    Ok(())
}
