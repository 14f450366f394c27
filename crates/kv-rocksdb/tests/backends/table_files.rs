//! The number of table files follows the size of the data.

use std::process::{self, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use super::*;

/// Level 0 holds up to 8 files of columns 0 and 1 and 4 of column 2, and each column has a few below it.
const FEW: usize = 36;

fn tables(dir: &Path) -> io::Result<Vec<String>> {
    Ok(file_names(dir)?.into_iter().filter(|name| name.ends_with(".sst")).collect())
}

/// Writes a key to each column that sorts after all earlier ones.
fn append(store: &dyn Store, n: u32) -> io::Result<()> {
    (0..COLUMNS).try_for_each(|col| put(store, col, &n.to_be_bytes(), &n.to_le_bytes()))
}

fn assert_appended(store: &dyn Store, col: u32, count: u32) -> TestResult {
    let found = store.range(col, &[], Some(&[1])).map(|entry| entry.map(|(key, value)| (key.to_vec(), value)));
    let expected = (0..count).map(|n| (n.to_be_bytes().to_vec(), n.to_le_bytes().to_vec()));
    assert_eq!(found.collect::<io::Result<Vec<_>>>()?, Vec::from_iter(expected));
    Ok(())
}

#[test]
fn short_runs_leave_few_files_and_do_not_rewrite_a_large_one() -> TestResult {
    for backend in BACKENDS {
        let dir = tempfile::tempdir()?;
        let store = Backend::Rocks.open(dir.path(), Access::Create)?;
        let mut bulk = store.bulk_write(0)?;
        bulk.put(b"large", &vec![0; 20 << 20])?;
        bulk.finish()?;
        drop(store);
        let large = tables(dir.path())?.pop().ok_or("no table file")?;

        for run in 0..50 {
            append(&*backend.open(dir.path(), Access::Write)?, run)?;
            let tables = tables(dir.path())?;
            assert!(tables.len() <= FEW && tables.contains(&large), "{backend:?}, run {run}: {tables:?}");
        }
        let follower = backend.open(dir.path(), Access::Follow)?;
        (0..COLUMNS).try_for_each(|col| assert_appended(&*follower, col, 50))?;
    }
    Ok(())
}

#[test]
fn runs_that_never_close_the_store_leave_few_files() -> TestResult {
    const DIR: &str = "ERASTATE_TEST_UNCLOSED_DIR";
    if let Some(dir) = env::var_os(DIR) {
        let store = Backend::Rocks.open(dir.as_ref(), Access::Create)?;
        append(&*store, store.iter(0).count() as u32)?;
        Command::new("sh").args(["-c", &format!("kill -9 {}", process::id())]).status()?;
        return Err("it was not killed".into());
    }
    let dir = tempfile::tempdir()?;
    for run in 0..50 {
        let mut this_test = Command::new(env::current_exe()?);
        this_test.arg("runs_that_never_close_the_store_leave_few_files").env(DIR, dir.path());
        assert_eq!(this_test.stdout(Stdio::null()).status()?.code(), None);
        assert!(tables(dir.path())?.len() <= 2 * FEW, "run {run}: {:?}", tables(dir.path())?);
    }
    assert_appended(&*Backend::Rocks.open(dir.path(), Access::Follow)?, 2, 50)
}

#[test]
fn a_writer_that_flushes_often_merges_while_it_runs() -> TestResult {
    let dir = tempfile::tempdir()?;
    let store = Backend::Rocks.open(dir.path(), Access::Create)?;
    for n in 0..64 {
        append(&*store, n)?;
        // Ingesting a key that is in the write buffer flushes every column.
        put(&*store, 2, b"key", b"buffered")?;
        ingest(&*store, 2, b"key", b"ingested")?;
    }
    let deadline = Instant::now() + Duration::from_secs(60);
    while tables(dir.path())?.len() > FEW {
        assert!(Instant::now() < deadline, "never merged: {:?}", tables(dir.path())?);
        thread::sleep(Duration::from_millis(20));
    }
    (0..COLUMNS).try_for_each(|col| assert_appended(&*store, col, 64))
}

#[test]
fn a_writer_removes_the_folder_that_a_killed_follower_left() -> TestResult {
    let dir = tempfile::tempdir()?;
    drop(Backend::Rocks.open(dir.path(), Access::Create)?);
    let scratch = dir.path().join("erastate-scratch-left");
    fs::create_dir(&scratch).and_then(|()| fs::write(scratch.join("LOG"), ""))?;
    drop(Backend::Rocks.open(dir.path(), Access::Write)?);
    assert!(!scratch.exists());
    Ok(())
}

/// Makes one table file for each of `count` keys in column 2, as release 0.1 did in as many runs.
fn with_unmerged_files(dir: &Path, count: u32) -> TestResult {
    drop(Backend::Rocks.open(dir, Access::Create)?);
    let db = rocksdb::DB::open_cf(&rocksdb::Options::default(), dir, ["col0", "col1", "col2"])?;
    let family = db.cf_handle("col2").ok_or("no column")?;
    for n in 0..count {
        db.put_cf(family, n.to_be_bytes(), n.to_le_bytes())?;
        db.flush_cf(family)?;
    }
    assert_eq!(tables(dir)?.len(), count as usize);
    Ok(())
}

#[test]
fn more_files_than_may_be_open_are_read_followed_and_merged() -> TestResult {
    const DIRS: &str = "ERASTATE_TEST_UNMERGED_DIRS";
    const FILES: u32 = 150;
    let Some(dirs) = env::var_os(DIRS) else {
        let dirs = tempfile::tempdir()?;
        BACKENDS
            .iter()
            .try_for_each(|backend| with_unmerged_files(&dirs.path().join(format!("{backend:?}")), FILES))?;
        let mut this_test = Command::new("sh");
        this_test.args(["-c", r#"ulimit -n 100 && exec "$0" more_files_than_may_be_open"#]).arg(env::current_exe()?);
        let output = this_test.env(DIRS, dirs.path()).output()?;
        assert!(String::from_utf8_lossy(&output.stdout).contains("1 passed"), "{output:?}");
        return Ok(());
    };
    for backend in BACKENDS {
        let dir = Path::new(&dirs).join(format!("{backend:?}"));
        let follower = backend.open(&dir, Access::Follow)?;
        assert_appended(&*follower, 2, FILES)?;
        let keys: Vec<_> = (0..FILES).map(u32::to_be_bytes).collect();
        let values = follower.get_many(2, &keys.iter().map(|key| &key[..]).collect::<Vec<_>>())?;
        assert!((0..FILES).zip(values).all(|(n, value)| value.as_deref() == Some(&n.to_le_bytes()[..])));

        let writer = backend.open(&dir, Access::Write)?;
        assert!(tables(&dir)?.len() <= FEW, "{backend:?}: {:?}", tables(&dir)?);
        // A file that was merged away gives an error, and never "absent".
        for n in 0..FILES {
            assert!(follower.get(2, &n.to_be_bytes()).map_or(true, |value| value == Some(n.to_le_bytes().into())));
        }
        append(&*writer, FILES)?;
        follower.catch_up()?;
        assert_appended(&*follower, 2, FILES + 1)?;
    }
    Ok(())
}
