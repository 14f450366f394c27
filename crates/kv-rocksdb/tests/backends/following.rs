//! Followers beside a writer.

use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use super::*;

#[test]
fn a_follower_moves_only_when_told_and_touches_nothing() -> TestResult {
    for (leader, backend) in BACKENDS.into_iter().flat_map(|leader| BACKENDS.map(|backend| (leader, backend))) {
        let dir = tempfile::tempdir()?;
        let writer = leader.open(dir.path(), Access::Create)?;
        put(&*writer, 1, b"key", &[0])?;
        let files = file_names(dir.path())?;

        let follower = backend.open(dir.path(), Access::Follow)?;
        for n in 1..4 {
            put(&*writer, 1, b"key", &[n])?;
            assert_eq!(follower.get(1, b"key")?, Some(vec![n - 1]));
            follower.catch_up()?;
            assert_eq!(follower.get_many(1, &[b"key"])?[0].as_deref(), Some(&[n][..]));
        }
        assert!(put(&*follower, 1, b"key", b"value").is_err() && follower.bulk_write(0).is_err());
        drop(follower);
        assert_eq!(file_names(dir.path())?, files);
    }
    Ok(())
}

#[test]
fn a_logged_value_does_not_hide_the_table_file_that_replaces_it() -> TestResult {
    for backend in BACKENDS {
        let dir = tempfile::tempdir()?;
        let writer = Backend::Rocks.open(dir.path(), Access::Create)?;
        put(&*writer, 0, b"key", b"logged")?;
        let follower = backend.open(dir.path(), Access::Follow)?;
        ingest(&*writer, 0, b"key", b"ingested")?;
        follower.catch_up()?;
        assert_eq!(follower.get(0, b"key")?.as_deref(), Some(&b"ingested"[..]));
    }
    Ok(())
}

#[test]
fn scans_and_snapshots_outlast_catch_ups_and_the_writers_files() -> TestResult {
    for backend in BACKENDS {
        let dir = tempfile::tempdir()?;
        let writer = Backend::Rocks.open(dir.path(), Access::Create)?;
        ingest(&*writer, 0, b"key", b"old")?;
        let follower = backend.open(dir.path(), Access::Follow)?;
        let (snapshot, mut scan) = (follower.snapshot()?, follower.range(0, b"ka", Some(b"kz")));
        let old_table = file_names(dir.path())?.into_iter().find(|name| name.ends_with(".sst")).ok_or("no table")?;

        put(&*writer, 0, b"key", b"new")?;
        follower.catch_up()?;
        assert_eq!(follower.get(0, b"key")?.as_deref(), Some(&b"new"[..]));
        for round in 0.. {
            assert!(round < 200, "no compaction removed {old_table}");
            ingest(&*writer, 0, b"key", b"newer")?;
            if !dir.path().join(&old_table).exists() {
                break;
            }
        }
        follower.catch_up()?;

        assert_eq!(snapshot.get(0, b"key")?.as_deref(), Some(&b"old"[..]));
        assert_eq!(scan.next().transpose()?.map(|(_, value)| value), Some(b"old".to_vec()));
    }
    Ok(())
}

/// Names the directory in which [`writer_process`] is to work.
const WRITER_DIR: &str = "ERASTATE_TEST_WRITER_DIR";
const STEPS: u32 = 600;

/// Counts to [`STEPS`], writing each number to column 0, then 1, then 2, with flushes, ingestions, compactions and
/// reopenings on the way.
fn writer_process(dir: &Path) -> TestResult {
    let mut store = Backend::Rocks.open(dir, Access::Write)?;
    for step in 1..=STEPS {
        let count = step.to_be_bytes();
        if step % 20 == 0 {
            ingest(&*store, 0, b"count", &count)?;
        } else {
            put(&*store, 0, b"count", &count)?;
        }
        put(&*store, 1, b"count", &count)?;
        put(&*store, 2, b"count", &count)?;
        if step % 130 == 0 {
            drop(store);
            store = BACKENDS[step as usize / 130 % 2].open(dir, Access::Write)?;
        }
        thread::sleep(Duration::from_millis(3));
    }
    Ok(())
}

struct KillOnDrop(Child);

impl Drop for KillOnDrop {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn counts(store: &dyn Store) -> Result<[u32; 3], Box<dyn std::error::Error>> {
    let mut counts = [0; 3];
    for (col, count) in (0..).zip(&mut counts) {
        if let Some(bytes) = store.get(col, b"count")? {
            *count = u32::from_be_bytes(bytes[..].try_into()?);
        }
    }
    Ok(counts)
}

#[test]
fn followers_see_a_prefix_of_another_process_writes() -> TestResult {
    if let Some(dir) = env::var_os(WRITER_DIR) {
        return writer_process(dir.as_ref());
    }
    let dir = tempfile::tempdir()?;
    drop(Backend::Rocks.open(dir.path(), Access::Create)?);
    let mut this_test = Command::new(env::current_exe()?);
    this_test.arg("followers_see_a_prefix_of_another_process_writes").env(WRITER_DIR, dir.path());
    let mut writer = KillOnDrop(this_test.stdout(Stdio::null()).spawn()?);

    let mut followers =
        [Backend::Rocks.open(dir.path(), Access::Follow)?, Backend::Stock.open(dir.path(), Access::Follow)?];
    let (start, mut latest) = (Instant::now(), [0; 3]);
    for round in 0.. {
        let exit = writer.0.try_wait()?;
        for (backend, follower) in BACKENDS.iter().zip(&mut followers) {
            if round % 64 == 0 {
                *follower = backend.open(dir.path(), Access::Follow)?;
            } else {
                follower.catch_up()?;
            }
            let seen @ [first, second, third] = counts(&**follower)?;
            assert!(first >= second && second >= third && third + 1 >= first, "a write was skipped: {seen:?}");
            assert!(seen >= latest, "went back from {latest:?} to {seen:?}");
            latest = seen;
        }
        if let Some(exit) = exit {
            assert!(exit.success());
            break;
        }
        assert!(start.elapsed() < Duration::from_secs(300), "the writer is stuck");
    }
    assert_eq!(latest, [STEPS; 3]);
    Ok(())
}

#[test]
fn a_writer_in_another_process_is_locked_out() -> TestResult {
    if let Some(dir) = env::var_os(WRITER_DIR) {
        assert!(BACKENDS.iter().all(|b| matches!(b.open(dir.as_ref(), Access::Write), Err(Error::Locked(_)))));
        return Ok(());
    }
    let dir = tempfile::tempdir()?;
    let _writer = Backend::Rocks.open(dir.path(), Access::Create)?;
    let mut this_test = Command::new(env::current_exe()?);
    let output = this_test.arg("a_writer_in_another_process_is_locked_out").env(WRITER_DIR, dir.path()).output()?;
    assert!(String::from_utf8(output.stdout)?.contains("1 passed"));
    Ok(())
}
