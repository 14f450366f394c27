//! The writer strikes in the middle of a read or a flush.

use crate::chain::*;
use erastate_journaldb::{Error, JournalDB, Options, Result, columns::PAGES};
use erastate_kv::{Adapter, DBKeyValue, DBTransaction, KeyValueDB, Store};
use parking_lot::Mutex;
use std::io;
use std::sync::{Arc, Barrier};

type Entries<'a> = Box<dyn Iterator<Item = io::Result<DBKeyValue>> + 'a>;

struct Ambush {
    /// The starts and ends of reads to let pass.
    moments: usize,
    strike: Box<dyn FnOnce() + Send>,
}

/// A store that lets an ambush strike just before or just after a read.
struct Ambushed {
    inner: Arc<dyn Store>,
    ambush: Arc<Mutex<Option<Ambush>>>,
}

impl Ambushed {
    fn pass_moment(&self) {
        let due = self
            .ambush
            .lock()
            .take_if(|ambush| ambush.moments.checked_sub(1).map(|left| ambush.moments = left).is_none());
        if let Some(ambush) = due {
            (ambush.strike)();
        }
    }
}

impl KeyValueDB for Ambushed {
    fn get(&self, column: u32, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        self.pass_moment();
        self.inner.get(column, key).inspect(|_| self.pass_moment())
    }

    fn get_by_prefix(&self, column: u32, prefix: &[u8]) -> io::Result<Option<Vec<u8>>> {
        self.inner.get_by_prefix(column, prefix)
    }

    fn write(&self, batch: DBTransaction) -> io::Result<()> {
        self.inner.write(batch)
    }

    fn iter(&self, column: u32) -> Entries<'_> {
        self.pass_moment();
        self.inner.iter(column)
    }

    fn iter_with_prefix<'a>(&'a self, column: u32, prefix: &'a [u8]) -> Entries<'a> {
        self.pass_moment();
        self.inner.iter_with_prefix(column, prefix)
    }
}

/// Checks the state of `era`, in a journal flushed at era 3, with `strike` at each of its first reads in turn.
fn ambush(options: Options, era: u64, strike: fn(&JournalDB) -> Result<()>, judge: fn(Result<()>)) -> Result<()> {
    for moments in 0..8 {
        let ambush = Arc::default();
        let store = Arc::new(Adapter::new(Ambushed { inner: store(), ambush: Arc::clone(&ambush) }));
        let db = JournalDB::open(store, options.cache_bytes(0))?;
        grow(&db, 3).and_then(|()| db.flush())?;
        let reader = db.at(id(era))?;
        *ambush.lock() = Some(Ambush { moments, strike: Box::new(move || strike(&db).unwrap()) });
        judge(check(&reader, era));
        assert!(ambush.lock().is_none());
    }
    Ok(())
}

fn rewrite_every_page(db: &JournalDB) -> Result<()> {
    grow(db, 11).and_then(|()| db.flush())
}

#[test]
fn a_flush_during_a_read_does_not_show() -> Result<()> {
    [2, 3].into_iter().try_for_each(|era| ambush(archive(), era, rewrite_every_page, Result::unwrap))
}

#[test]
fn pruning_during_a_read_is_reported() -> Result<()> {
    let judge = |outcome| assert!(matches!(outcome, Err(Error::Pruned { .. })));
    [2, 3].into_iter().try_for_each(|era| ambush(fast(1), era, rewrite_every_page, judge))
}

#[test]
fn a_rewind_during_a_read_is_reported() -> Result<()> {
    let rewind = |db: &JournalDB| db.rewind(DBTransaction::new(), 0);
    let judge = |outcome| assert!(matches!(outcome, Err(Error::Stale)));
    [2, 3].into_iter().try_for_each(|era| ambush(archive(), era, rewind, judge))
}

#[test]
fn a_slow_flush_writes_its_own_era_though_that_is_pruned_meanwhile() -> Result<()> {
    let (ambush, meeting) = (Arc::default(), Arc::new(Barrier::new(2)));
    let store = Arc::new(Adapter::new(Ambushed { inner: store(), ambush: Arc::clone(&ambush) }));
    let mut db = JournalDB::open(store.clone(), fast(0).flush_every(12))?;
    grow(&db, 12)?;
    let stall = Arc::clone(&meeting);
    *ambush.lock() = Some(Ambush { moments: 0, strike: Box::new(move || (0..2).for_each(|_| _ = stall.wait())) });

    // Any commit starts the flush that is due. It stalls at its first read until eleven more eras are in.
    db.commit(DBTransaction::new())?;
    meeting.wait();
    let grown = grow(&db, 23);
    meeting.wait();
    drop(db);
    grown?;

    let flushed = entries(&*store, PAGES);
    let unhurried = erastate_kv::in_memory(erastate_journaldb::COLUMNS);
    let db = JournalDB::open(unhurried.clone(), fast(0))?;
    grow(&db, 12).and_then(|()| db.flush())?;
    assert!(flushed == entries(&*unhurried, PAGES));
    check(&JournalDB::open(store, fast(0))?, 23)
}

#[test]
fn a_follower_keeps_a_change_that_is_later_than_a_slow_flush() -> Result<()> {
    let (ambush, meeting, disk) = (Arc::default(), Arc::new(Barrier::new(2)), store());
    let store = Arc::new(Adapter::new(Ambushed { inner: disk.clone(), ambush: Arc::clone(&ambush) }));
    let mut db = child(&JournalDB::open(store, fast(0).flush_every(3))?, id(0), &[(1, 1)])?;
    for era in 1..=3 {
        child(&db.at(id(era - 1))?, id(era), &[]).and_then(|_| mark(&db, era, id(era)))?;
    }
    let follower = JournalDB::follow(disk.clone(), Options::default().cache_bytes(0))?;
    let stall = Arc::clone(&meeting);
    *ambush.lock() = Some(Ambush { moments: 0, strike: Box::new(move || (0..2).for_each(|_| _ = stall.wait())) });
    db.commit(DBTransaction::new())?;
    meeting.wait();

    // While the flush to era 3 stalls, era 4 changes the page, and so does a rival of era 5 that then loses.
    let overtaken = (|| {
        let four = child(&db.at(id(3))?, id(4), &[(1, 2)])?;
        mark(&db, 4, id(4))?;
        child(&four, rival(5), &[(1, 40)])?;
        child(&four, id(5), &[])?;
        follower.catch_up(5, rival(5))?;
        mark(&db, 5, id(5))?;
        follower.catch_up(5, id(5))
    })();
    meeting.wait();
    drop(db);
    overtaken?;
    follower.catch_up(5, id(5))?;
    assert_eq!(read(&follower.at(id(5))?, 1)?, 2);
    Ok(())
}
