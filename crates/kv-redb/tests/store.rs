//! The suite, and what is particular to a store in one file.

use std::{fs, io, path::Path};

use erastate_kv::suite::{COLUMNS, Check};
use erastate_kv_redb::{Access, DBTransaction, Error, KeyValueDB, Options, RedbStore, Store, backup};
use tempfile::tempdir;

erastate_kv::store_suite!(|check: Check| {
    let dir = tempdir()?;
    check(&open(dir.path(), Access::Create).unwrap())
});

fn open(folder: &Path, access: Access) -> Result<RedbStore, Error> {
    RedbStore::open(folder, &Options::new(COLUMNS).access(access))
}

type Contents = Vec<(Vec<u8>, Vec<u8>)>;

/// Values from a few bytes to several pages.
fn sample(seed: u64) -> Contents {
    let mut rng = fastrand::Rng::with_seed(seed);
    (0..200u32).map(|n| (n.to_be_bytes().to_vec(), vec![rng.u8(..); 1 << rng.u8(..15)])).collect()
}

fn write(store: &RedbStore, contents: &Contents) {
    let mut batch = DBTransaction::new();
    contents.iter().for_each(|(key, value)| batch.put(COLUMNS - 1, key, value));
    store.write(batch).unwrap();
}

fn read(folder: &Path, access: Access) -> Result<Contents, Error> {
    Ok(listed(&open(folder, access)?)?)
}

fn listed(store: &RedbStore) -> io::Result<Contents> {
    store.iter(COLUMNS - 1).map(|entry| entry.map(|(key, value)| (key.to_vec(), value))).collect()
}

#[test]
fn only_one_writer_opens_and_only_create_creates() {
    let dir = tempdir().unwrap();
    for access in [Access::Write, Access::Follow] {
        assert!(matches!(open(dir.path(), access), Err(Error::Missing(_))));
    }
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 0);
    let writer = open(dir.path(), Access::Create).unwrap();
    assert!(matches!(open(dir.path(), Access::Write), Err(Error::Locked(_))));
    assert!(open(dir.path(), Access::Follow).unwrap().write(DBTransaction::new()).is_err());
    drop(writer);

    let wider = Options::new(COLUMNS + 1);
    assert!(RedbStore::open(&dir, &wider).unwrap_err().to_string().contains("col3"));
    assert_eq!(RedbStore::open(&dir, &wider.access(Access::Create)).unwrap().get(COLUMNS, b"").unwrap(), None);
}

#[test]
fn no_store_is_created_beside_one_of_rocksdb() {
    let dir = tempdir().unwrap();
    fs::write(dir.path().join("CURRENT"), "MANIFEST-000005\n").unwrap();
    assert!(matches!(open(dir.path(), Access::Create), Err(Error::RocksDb(_))));
}

#[test]
fn a_follower_stands_still_while_the_writer_uses_its_space_again() {
    let dir = tempdir().unwrap();
    let writer = open(dir.path(), Access::Create).unwrap();
    write(&writer, &sample(0));
    let follower = open(dir.path(), Access::Follow).unwrap();
    (1..=10).for_each(|seed| write(&writer, &sample(seed)));
    assert!(listed(&follower).unwrap() == sample(0));
    follower.catch_up().unwrap();
    assert!(listed(&follower).unwrap() == sample(10));
}

#[test]
fn the_file_of_a_crashed_writer_opens_for_either_role() {
    let dir = tempdir().unwrap();
    let writer = open(dir.path(), Access::Create).unwrap();
    write(&writer, &sample(0));
    for access in [Access::Follow, Access::Write] {
        let crashed = tempdir().unwrap();
        fs::copy(dir.path().join("store.redb"), crashed.path().join("store.redb")).unwrap();
        assert!(read(crashed.path(), access).unwrap() == sample(0));
    }
}

#[test]
fn damage_is_named_or_changes_nothing() {
    let (dir, mut rng) = (tempdir().unwrap(), fastrand::Rng::with_seed(1));
    write(&open(dir.path(), Access::Create).unwrap(), &sample(0));
    let path = dir.path().join("store.redb");
    let original = fs::read(&path).unwrap();
    let used: Vec<_> = (0..original.len()).filter(|&at| original[at] != 0).collect();
    let mut refused = 0;
    for trial in 0..120 {
        let mut bytes = original.clone();
        match trial / 2 {
            0..10 => bytes[rng.usize(..512)] ^= 1 << rng.u8(..8),
            10..15 => bytes.truncate([0, 100, 4096, 10_000, bytes.len() / 2][trial / 2 - 10]),
            _ => bytes[*rng.choice(&used).unwrap()] ^= 1 << rng.u8(..8),
        }
        fs::write(&path, bytes).unwrap();
        match read(dir.path(), [Access::Follow, Access::Write][trial % 2]) {
            Ok(contents) => assert!(trial >= 20 && contents == sample(0), "trial {trial}"),
            Err(error) => {
                assert!(error.to_string().contains("store.redb"), "trial {trial}: {error}");
                refused += 1;
            }
        }
    }
    assert!(refused > 100, "{refused}");
}

#[test]
fn a_backup_has_every_column_and_overwrites_nothing() {
    let (dir, target) = (tempdir().unwrap(), tempdir().unwrap());
    let writer = open(dir.path(), Access::Create).unwrap();
    write(&writer, &sample(0));
    fs::write(target.path().join("store.redb.draft-left"), "by a kill").unwrap();

    backup(&dir, &target, &Options::new(1), |_| ()).unwrap();
    write(&writer, &sample(1));
    assert!(matches!(backup(&dir, &target, &Options::new(1), |_| ()), Err(Error::NotEmpty(_))));
    assert!(read(target.path(), Access::Write).unwrap() == sample(0));
    assert_eq!(fs::read_dir(&target).unwrap().count(), 1);
}
