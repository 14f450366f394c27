//! What each kind of directory gives.

use std::fs;

use super::*;

#[test]
fn each_backend_reads_what_the_other_wrote() -> TestResult {
    let dir = tempfile::tempdir()?;
    let value = |turn: u8| [turn; 5000];
    for (turn, backend) in (0..6).zip(BACKENDS.into_iter().cycle()) {
        let store = backend.open(dir.path(), Access::Create)?;
        for col in 0..COLUMNS {
            for earlier in 0..turn {
                assert_eq!(store.get(col, &[earlier, 0])?.as_deref(), Some(&value(earlier)[..]));
                assert_eq!(store.get(col, &[earlier, 1])?.as_deref(), Some(&value(earlier)[..]));
            }
            ingest(&*store, col, &[turn, 0], &value(turn))?;
            put(&*store, col, &[turn, 1], &value(turn))?;
        }
    }
    Ok(())
}

#[test]
fn only_create_creates() -> TestResult {
    for backend in BACKENDS {
        let dir = tempfile::tempdir()?;
        let nested = dir.path().join("a/b");
        for access in [Access::Write, Access::Follow] {
            assert!(matches!(backend.open(&nested, access), Err(Error::Missing(_))));
            assert!(matches!(backend.open(dir.path(), access), Err(Error::Missing(_))));
        }
        assert_eq!(file_names(dir.path())?, [""; 0]);
        drop(backend.open(&nested, Access::Create)?);
        backend.open(&nested, Access::Write)?;
    }
    Ok(())
}

#[test]
fn a_second_writer_is_locked_out_however_it_spells_the_path() -> TestResult {
    for first in BACKENDS {
        let dir = tempfile::tempdir()?;
        let writer = first.open(dir.path(), Access::Create)?;
        for (second, access) in BACKENDS.into_iter().flat_map(|b| [(b, Access::Create), (b, Access::Write)]) {
            assert!(matches!(second.open(&dir.path().join("."), access), Err(Error::Locked(_))));
        }
        put(&*writer, 0, b"still", b"works")?;
    }
    Ok(())
}

#[test]
fn an_interrupted_creation_is_named_and_can_be_completed() -> TestResult {
    for backend in BACKENDS {
        let (before_the_manifest, between_columns) = (tempfile::tempdir()?, tempfile::tempdir()?);
        fs::write(before_the_manifest.path().join("LOCK"), "")?;
        drop(backend.open_with(between_columns.path(), &Options::new(1).access(Access::Create))?);
        for dir in [before_the_manifest, between_columns] {
            let files = file_names(dir.path())?;
            for access in [Access::Write, Access::Follow] {
                assert!(matches!(backend.open(dir.path(), access), Err(Error::Incomplete(_))));
            }
            assert_eq!(file_names(dir.path())?, files);
            put(&*backend.open(dir.path(), Access::Create)?, COLUMNS - 1, b"key", b"value")?;
        }
    }
    Ok(())
}

#[test]
fn data_that_has_lost_its_manifest_is_never_overwritten() -> TestResult {
    let dir = tempfile::tempdir()?;
    put(&*Backend::Rocks.open(dir.path(), Access::Create)?, 0, b"key", b"value")?;
    fs::remove_file(dir.path().join("CURRENT"))?;
    let files = file_names(dir.path())?;
    for backend in BACKENDS {
        for access in [Access::Create, Access::Write, Access::Follow] {
            assert!(matches!(backend.open(dir.path(), access), Err(Error::Damaged(_))));
        }
    }
    assert_eq!(file_names(dir.path())?, files);
    Ok(())
}

#[test]
fn a_missing_table_file_is_named() -> TestResult {
    assert_spoiled_table_is_named(|table| fs::remove_file(table))
}

#[test]
fn an_unreadable_table_file_is_named() -> TestResult {
    assert_spoiled_table_is_named(|table| fs::write(table, vec![0; fs::read(table)?.len()]))
}

fn assert_spoiled_table_is_named(spoil: fn(&Path) -> io::Result<()>) -> TestResult {
    let dir = tempfile::tempdir()?;
    put(&*Backend::Rocks.open(dir.path(), Access::Create)?, 0, b"key", b"value")?;
    let table = file_names(dir.path())?.into_iter().find(|name| name.ends_with(".sst")).ok_or("no table file")?;
    spoil(&dir.path().join(&table))?;
    for backend in BACKENDS {
        for access in [Access::Write, Access::Follow] {
            let message = backend.open(dir.path(), access).err().ok_or(format!("{backend:?} {access:?}"))?.to_string();
            assert!(message.contains(&table) && !message.contains('\n'), "{backend:?} {access:?}: {message}");
        }
    }
    Ok(())
}

#[test]
fn foreign_columns_and_senseless_options_are_refused() -> TestResult {
    let dir = tempfile::tempdir()?;
    drop(Backend::Rocks.open(dir.path(), Access::Create)?);
    for backend in BACKENDS {
        let refusal = |options: Options| backend.open_with(dir.path(), &options).err();
        assert!(matches!(refusal(Options::new(2)), Some(Error::UnknownColumn { name, .. }) if name == "col2"));
        assert!(matches!(refusal(Options::new(0)), Some(Error::InvalidOptions(_))));
        assert!(matches!(refusal(Options::new(3).column(3, Workload::Queue)), Some(Error::InvalidOptions(_))));
        assert!(matches!(backend.open(&dir.path().join("CURRENT"), Access::Write), Err(Error::Io { .. })));
    }
    Ok(())
}

#[test]
fn unfinished_bulk_writes_leave_no_files() -> TestResult {
    for backend in BACKENDS {
        let dir = tempfile::tempdir()?;
        let bulk_files = || file_names(dir.path()).map(|names| names.iter().filter(|n| n.contains("bulk")).count());
        let store = Backend::Rocks.open(dir.path(), Access::Create)?;
        let [dropped, crashed] = [(); 2].map(|()| -> io::Result<_> {
            let mut bulk = store.bulk_write(0)?;
            bulk.put(b"key", &vec![0; 5 << 20])?;
            Ok(bulk)
        });
        assert_eq!(bulk_files()?, 2);
        drop(dropped?);
        std::mem::forget(crashed?);
        drop(store);
        assert_eq!(bulk_files()?, 1);

        assert_eq!(backend.open(dir.path(), Access::Write)?.get(0, b"key")?, None);
        assert_eq!(bulk_files()?, 0);
    }
    Ok(())
}
