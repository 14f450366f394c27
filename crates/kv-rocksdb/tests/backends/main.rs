//! Both stores, as writers and as followers.

#[cfg(unix)]
mod backups;
mod following;
mod logs;
mod opening;
#[cfg(unix)]
mod table_files;

use std::io;
use std::path::Path;

use erastate_kv::suite::{COLUMNS, Check};
use erastate_kv::{DBTransaction, Store, store_suite};
use erastate_kv_rocksdb::{Access, Error, Options, RocksStore, StockStore, Workload};

type TestResult = Result<(), Box<dyn std::error::Error>>;

#[derive(Clone, Copy, Debug)]
enum Backend {
    Rocks,
    Stock,
}

const BACKENDS: [Backend; 2] = [Backend::Rocks, Backend::Stock];

impl Backend {
    /// Opens a store with one column of each workload.
    fn open(self, path: &Path, access: Access) -> Result<Box<dyn Store>, Error> {
        let options = Options::new(COLUMNS).column(0, Workload::PointReads).column(1, Workload::Queue);
        self.open_with(path, &options.cache_bytes(8 << 20).access(access))
    }

    fn open_with(self, path: &Path, options: &Options) -> Result<Box<dyn Store>, Error> {
        Ok(match self {
            Self::Rocks => Box::new(RocksStore::open(path, options)?),
            Self::Stock => Box::new(StockStore::open(path, options)?),
        })
    }

    fn run(self, check: Check) -> io::Result<()> {
        let dir = tempfile::tempdir()?;
        check(&*self.open(dir.path(), Access::Create).map_err(io::Error::other)?)
    }
}

fn put(store: &dyn Store, col: u32, key: &[u8], value: &[u8]) -> io::Result<()> {
    let mut batch = DBTransaction::new();
    batch.put(col, key, value);
    store.write(batch)
}

/// Sets `key` in a bulk write that is large enough to become a table file. The key must sort before `padding`.
fn ingest(store: &dyn Store, col: u32, key: &[u8], value: &[u8]) -> io::Result<()> {
    let mut bulk = store.bulk_write(col)?;
    bulk.put(key, value)?;
    bulk.put(b"padding", &vec![0; 4 << 20])?;
    bulk.finish()
}

fn file_names(dir: &Path) -> io::Result<Vec<String>> {
    let names = std::fs::read_dir(dir)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned()));
    let mut names = names.collect::<io::Result<Vec<_>>>()?;
    names.sort();
    Ok(names)
}

mod tuned {
    use super::*;

    store_suite!(|check| Backend::Rocks.run(check));

    #[test]
    fn a_flipped_bit_is_an_error() -> TestResult {
        let dir = tempfile::tempdir()?;
        ingest(&*Backend::Rocks.open(dir.path(), Access::Create)?, 0, b"key", b"a value to damage")?;
        let table = file_names(dir.path())?.into_iter().find(|name| name.ends_with(".sst")).ok_or("no table file")?;
        let mut bytes = std::fs::read(dir.path().join(&table))?;
        let at = bytes.windows(6).position(|window| window == b"damage").ok_or("the value is compressed")?;
        bytes[at] ^= 1;
        std::fs::write(dir.path().join(&table), bytes)?;

        for access in [Access::Write, Access::Follow] {
            let store = Backend::Rocks.open(dir.path(), access)?;
            let errors = [
                store.get(0, b"key").err(),
                store.get_pinned(0, b"key").err(),
                store.get_many(0, &[b"key"]).err(),
                store.iter(0).find_map(Result::err),
            ];
            assert_eq!(errors.map(|error| error.map(|error| error.kind())), [Some(io::ErrorKind::InvalidData); 4]);
        }
        Ok(())
    }

    #[test]
    fn the_log_stays_bounded_and_is_empty_after_closing() -> TestResult {
        let dir = tempfile::tempdir()?;
        let log_bytes = || -> io::Result<u64> {
            let logs = file_names(dir.path())?.into_iter().filter(|name| name.ends_with(".log"));
            Ok(logs.filter_map(|name| std::fs::metadata(dir.path().join(name)).ok()).map(|log| log.len()).sum())
        };
        let store = Backend::Rocks.open(dir.path(), Access::Create)?;
        put(&*store, 2, b"written once", b"and so never worth a flush of its own")?;
        let record = vec![7; 1 << 20];
        for n in 0..300u32 {
            let mut batch = DBTransaction::new();
            batch.put(1, &n.to_be_bytes(), &record);
            batch.delete(1, &n.wrapping_sub(4).to_be_bytes());
            store.write(batch)?;
            assert!(log_bytes()? < 200 << 20);
        }
        drop(store);
        assert_eq!(log_bytes()?, 0);
        Ok(())
    }
}

mod stock {
    use super::*;

    store_suite!(|check| Backend::Stock.run(check));
}
