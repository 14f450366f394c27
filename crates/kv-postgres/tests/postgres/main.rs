//! The store on real servers. Run these through `scripts/with-postgres`.

mod connecting;
mod faults;
mod pooling;
mod proxy;
mod reading;
mod servers;

use std::fmt::Display;
use std::io;

use erastate_kv::{DBTransaction, KeyValueDB, suite};
use erastate_kv_postgres::{Access, Error, Options, PostgresStore};

use crate::servers::Schema;

fn options(access: Access) -> Options {
    Options::new(suite::COLUMNS).access(access)
}

fn open(url: &str, access: Access) -> Result<PostgresStore, Error> {
    PostgresStore::open(&url.parse()?, &options(access))
}

fn put(store: &PostgresStore, key: &[u8], value: &[u8]) -> io::Result<()> {
    let mut batch = DBTransaction::new();
    batch.put(0, key, value);
    store.write(batch)
}

#[track_caller]
fn assert_fails<T>(outcome: Result<T, impl Display>, words: &str) {
    let message = outcome.err().expect("it must fail").to_string();
    assert!(message.contains(words), "{words:?} is not in: {message}");
    assert!(!message.contains(&servers::password()), "{message}");
}

fn with_store(check: suite::Check) -> io::Result<()> {
    let schema = Schema::new();
    check(&open(&schema.primary, Access::Create).unwrap())
}

erastate_kv::store_suite!(
    #[ignore = "needs scripts/with-postgres"]
    with_store
);
