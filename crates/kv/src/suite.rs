//! The checks that every [`Store`] must pass. [`store_suite!`](crate::store_suite) turns them all into tests.
//!
//! Each takes an empty store of [`COLUMNS`] columns and panics if it finds a fault. They compare every kind of read and
//! write with a plain map, and try unknown columns, bulk writes, snapshots and a reader beside a writer. A later
//! release may check the same promises in more ways.
//!
//! ```
//! mod my_store {
//!     use erastate_kv::suite::{COLUMNS, Check};
//!
//!     erastate_kv::store_suite!(|check: Check| check(&*erastate_kv::in_memory(COLUMNS)));
//! }
//! ```

use std::collections::BTreeMap;
use std::{io, thread};

use fastrand::Rng;

use crate::{DBTransaction, Entries, Pinned, Store};

/// How many columns the store under test must have.
pub const COLUMNS: u32 = 3;

/// Defines one test for each check of the [`suite`](crate::suite).
///
/// The argument is a function that opens an empty store and passes it to the check that it is given. An attribute
/// before it, such as `#[ignore]`, goes on each test.
#[macro_export]
macro_rules! store_suite {
    (#[$attribute:meta] $with_store:expr) => {
        $crate::store_suite!(
            @each #[$attribute] $with_store;
            agrees_with_a_map,
            lists_long_ranges,
            refuses_unknown_columns,
            bulk_writes_are_all_or_nothing,
            bulk_writes_refuse_unsorted_keys,
            snapshots_stand_still,
            readers_never_see_half_a_write
        );
    };
    (@each #[$attribute:meta] $with_store:expr; $($check:ident),*) => {$(
        #[test]
        #[$attribute]
        fn $check() -> ::std::io::Result<()> {
            ($with_store)($crate::suite::$check)
        }
    )*};
    ($with_store:expr) => {
        $crate::store_suite!(#[cfg(test)] $with_store);
    };
}

/// The signature of every check.
pub type Check = fn(&dyn Store) -> io::Result<()>;

type Model = BTreeMap<Vec<u8>, Vec<u8>>;

/// Random writes of every kind leave what they leave in a plain map, as seen by every kind of read.
pub fn agrees_with_a_map(store: &dyn Store) -> io::Result<()> {
    let mut rng = Rng::with_seed(1);
    let mut models = vec![Model::new(); COLUMNS as usize];
    for _ in 0..400 {
        let mut batch = DBTransaction::new();
        for _ in 0..rng.u8(..12) {
            let (col, key) = (rng.u32(..COLUMNS), awkward_key(&mut rng));
            let model = &mut models[col as usize];
            match rng.u8(..20) {
                0 => {
                    batch.delete_prefix(col, &key);
                    model.retain(|other, _| !other.starts_with(&key));
                }
                1..5 => {
                    batch.delete(col, &key);
                    model.remove(&key);
                }
                _ => {
                    let value = vec![rng.u8(..); rng.usize(..40)];
                    batch.put(col, &key, &value);
                    model.insert(key, value);
                }
            }
        }
        store.write(batch)?;
        let col = rng.u32(..COLUMNS);
        compare_reads(store, col, &models[col as usize], &mut rng)?;
    }
    store.sync()?;
    store.catch_up()
}

/// Short keys from few bytes, so that they collide, prefix each other and sit at both ends of the key space.
fn awkward_key(rng: &mut Rng) -> Vec<u8> {
    let mut key = vec![0xff; if rng.u8(..10) == 0 { rng.usize(14..19) } else { 0 }];
    key.extend((0..rng.u8(..4)).map(|_| [0, 1, 0xfe, 0xff][rng.usize(..4)]));
    key
}

fn compare_reads(store: &dyn Store, col: u32, model: &Model, rng: &mut Rng) -> io::Result<()> {
    let matching = |wanted: &dyn Fn(&[u8]) -> bool| -> Vec<_> {
        model.iter().filter(|(key, _)| wanted(key)).map(|(key, value)| (key.clone(), value.clone())).collect()
    };
    assert_eq!(listed(store.iter(col))?, matching(&|_| true));

    let keys: Vec<_> = (0..rng.u8(..8)).map(|_| awkward_key(rng)).collect();
    let values = store.get_many(col, &keys.iter().map(Vec::as_slice).collect::<Vec<_>>())?;
    assert_eq!(owned(values), keys.iter().map(|key| model.get(key).cloned()).collect::<Vec<_>>());

    for key in &keys {
        assert_eq!(store.get(col, key)?.as_ref(), model.get(key), "get {key:?}");
        assert_eq!(store.get_pinned(col, key)?.as_deref(), model.get(key).map(Vec::as_slice), "pin {key:?}");
        assert_eq!(store.has_key(col, key)?, model.contains_key(key), "has {key:?}");

        let prefixed = matching(&|other| other.starts_with(key));
        assert_eq!(store.get_by_prefix(col, key)?.as_ref(), prefixed.first().map(|(_, value)| value));
        assert_eq!(listed(store.iter_with_prefix(col, key))?, prefixed, "prefix {key:?}");

        let end = (rng.u8(..4) > 0).then(|| awkward_key(rng));
        let between = matching(&|other| other >= &key[..] && end.as_deref().is_none_or(|end| other < end));
        assert_eq!(listed(store.range(col, key, end.as_deref()))?, between, "range {key:?}..{end:?}");
    }
    Ok(())
}

/// A range of any length has each of its keys once.
pub fn lists_long_ranges(store: &dyn Store) -> io::Result<()> {
    let key = |n: u32| n.to_be_bytes();
    let mut batch = DBTransaction::new();
    (0..2000).for_each(|n| batch.put(0, &key(n), &n.to_le_bytes()));
    store.write(batch)?;
    for len in [0, 1, 63, 64, 65, 320, 321, 1900] {
        let expected: Vec<_> = (7..7 + len).map(|n| (key(n).to_vec(), n.to_le_bytes().to_vec())).collect();
        assert_eq!(listed(store.range(0, &key(7), Some(&key(7 + len))))?, expected);
    }
    Ok(())
}

/// Every use of a column that is not there is an error, and a transaction that names one writes nothing.
pub fn refuses_unknown_columns(store: &dyn Store) -> io::Result<()> {
    assert!(store.get(COLUMNS, b"key").is_err());
    assert!(store.get_pinned(COLUMNS, b"key").is_err());
    assert!(store.get_many(COLUMNS, &[b"key"]).is_err());
    assert!(store.get_by_prefix(COLUMNS, b"key").is_err());
    assert!(listed(store.iter(COLUMNS)).is_err());
    assert!(listed(store.range(COLUMNS, b"ka", Some(b"kz"))).is_err());
    assert!(store.bulk_write(COLUMNS).and_then(|mut bulk| bulk.put(b"key", b"value").and(bulk.finish())).is_err());

    let mut batch = DBTransaction::new();
    batch.put(0, b"key", b"value");
    batch.put(COLUMNS, b"key", b"value");
    assert!(store.write(batch).is_err());
    assert_eq!(store.get(0, b"key")?, None);
    Ok(())
}

/// A bulk write, empty, small or of many megabytes, shows nothing until it is finished, and then takes its place
/// between the writes before and after.
pub fn bulk_writes_are_all_or_nothing(store: &dyn Store) -> io::Result<()> {
    let mut rng = Rng::with_seed(2);
    let mut model = Model::new();
    for (keys, finished) in [(0, true), (50, true), (50, false), (6000, true), (6000, false), (6000, true)] {
        let mut bulk = store.bulk_write(0)?;
        put(store, 0, &7u32.to_be_bytes(), b"before")?;
        model.insert(7u32.to_be_bytes().to_vec(), b"before".to_vec());

        let mut changed = model.clone();
        for key in (0..keys).map(u32::to_be_bytes) {
            if rng.u8(..5) == 0 {
                bulk.delete(&key)?;
                changed.remove(&key[..]);
            } else {
                let value = vec![rng.u8(..); rng.usize(..4000)];
                bulk.put(&key, &value)?;
                changed.insert(key.to_vec(), value);
            }
        }
        assert!(Model::from_iter(listed(store.iter(0))?) == model, "an unfinished write of {keys} keys shows");
        if finished {
            bulk.finish()?;
            model = changed;
        } else {
            drop(bulk);
        }

        put(store, 0, &9u32.to_be_bytes(), b"after")?;
        model.insert(9u32.to_be_bytes().to_vec(), b"after".to_vec());
        assert!(Model::from_iter(listed(store.iter(0))?) == model, "wrong contents after a write of {keys} keys");
    }
    assert_eq!(store.iter(1).count(), 0);
    Ok(())
}

/// A bulk write takes the empty key first, but no key twice and none out of order.
pub fn bulk_writes_refuse_unsorted_keys(store: &dyn Store) -> io::Result<()> {
    for key in [&b"b"[..], b"a", b""] {
        let mut bulk = store.bulk_write(0)?;
        bulk.put(b"", b"value")?;
        bulk.put(b"b", b"value")?;
        assert_eq!(bulk.put(key, b"value").map_err(|error| error.kind()), Err(io::ErrorKind::InvalidInput));
        assert_eq!(bulk.delete(key).map_err(|error| error.kind()), Err(io::ErrorKind::InvalidInput));
    }
    assert_eq!(store.iter(0).count(), 0);
    Ok(())
}

/// A snapshot ignores later writes of both kinds. A store without snapshots says so.
pub fn snapshots_stand_still(store: &dyn Store) -> io::Result<()> {
    if !store.abilities().snapshots {
        assert_eq!(store.snapshot().err().map(|error| error.kind()), Some(io::ErrorKind::Unsupported));
        return Ok(());
    }
    put(store, 0, b"a", b"old")?;
    put(store, 1, b"b", b"old")?;
    let snapshot = store.snapshot()?;
    put(store, 1, b"b", b"new")?;
    let mut bulk = store.bulk_write(0)?;
    bulk.delete(b"a")?;
    bulk.put(b"c", &vec![1; 8 << 20])?;
    bulk.finish()?;

    assert_eq!(snapshot.get(1, b"b")?.as_deref(), Some(&b"old"[..]));
    assert_eq!(owned(snapshot.get_many(0, &[b"c", b"a"])?), [None, Some(b"old".to_vec())]);
    assert_eq!(listed(snapshot.range(0, b"", None))?, [(b"a".to_vec(), b"old".to_vec())]);
    assert!(snapshot.get(COLUMNS, b"a").is_err());
    assert_eq!(store.get(0, b"a")?, None);
    Ok(())
}

/// A reader that has seen one part of a transaction sees the other parts too.
pub fn readers_never_see_half_a_write(store: &dyn Store) -> io::Result<()> {
    thread::scope(|scope| {
        let writer = scope.spawn(|| {
            (0..2000u32).try_for_each(|n| {
                let mut batch = DBTransaction::new();
                (0..COLUMNS).for_each(|col| batch.put(col, b"count", &n.to_be_bytes()));
                store.write(batch)
            })
        });
        while !writer.is_finished() {
            let counts = [0, COLUMNS - 1, 0].map(|col| store.get(col, b"count"));
            assert!(counts.into_iter().collect::<io::Result<Vec<_>>>()?.is_sorted());
        }
        writer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

fn put(store: &dyn Store, col: u32, key: &[u8], value: &[u8]) -> io::Result<()> {
    let mut batch = DBTransaction::new();
    batch.put(col, key, value);
    store.write(batch)
}

fn listed(entries: Entries<'_>) -> io::Result<Vec<(Vec<u8>, Vec<u8>)>> {
    entries.map(|entry| entry.map(|(key, value)| (key.to_vec(), value))).collect()
}

fn owned(values: Vec<Option<Pinned<'_>>>) -> Vec<Option<Vec<u8>>> {
    values.into_iter().map(|value| value.map(Pinned::into_vec)).collect()
}
