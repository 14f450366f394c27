//! `make demo`: what `erastate demo` shows, on redb, so that no C++ has to be compiled first.

use std::sync::{Arc, atomic::AtomicBool};

use erastate_client::{COLUMNS, Options};
use erastate_evm::BoxError;
use erastate_kv_redb::{self as redb, Access, RedbStore};
use erastate_testkit::demo::Demo;

fn main() -> Result<(), BoxError> {
    eprintln!("Generating and signing a chain with a side fork...");
    let (demo, folder) = (Demo::generate(1)?, tempfile::tempdir()?);
    let store = RedbStore::open(&folder, &redb::Options::new(COLUMNS).access(Access::Create))?;
    let story = demo.play(Arc::new(store), Options::default(), &AtomicBool::new(false))?;
    println!("{}", story.lines("redb").join("\n"));
    Ok(())
}
