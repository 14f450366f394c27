//! Tasks of rayon's pool may use a journal in any way. Nothing that holds its lock waits for the pool.

use crate::chain::*;
use erastate_journaldb::{CommitMethod, DBTransaction, JournalDB, Options, Result, TrieUpdate};
use std::sync::mpsc;
use std::time::Duration;

/// Enough changes for a commit and a replay to be split among threads.
const LARGE: u64 = 20_000;

/// Runs `work` while every thread of the global pool is blocked, as it would be by waiting for the journal's lock.
fn with_pool_blocked(work: impl FnOnce() -> Result<()> + Send + 'static) -> Result<()> {
    let (arrive, arrivals) = mpsc::channel();
    rayon::spawn_broadcast(move |_| {
        let (release, released) = mpsc::channel::<()>();
        arrive.send(release).unwrap();
        released.recv().unwrap_err();
    });
    let _blocked: Vec<_> = arrivals.iter().take(rayon::current_num_threads()).collect();
    let (finish, finished) = mpsc::channel();
    std::thread::spawn(move || finish.send(work()));
    // Only a deadlock takes this long.
    finished.recv_timeout(Duration::from_secs(120)).expect("the journal waits for the pool")
}

fn journaled(parent: &JournalDB, era: u64, value: u8) -> Result<(JournalDB, DBTransaction)> {
    let (mut db, mut batch) = (parent.clone(), DBTransaction::new());
    let mut update = TrieUpdate::new(db.top_trie());
    (0..LARGE).for_each(|key| update.insert(&trie_key(key)[..], &trie_value(value)));
    db.update(&[update], CommitMethod::Batch)?;
    db.journal_under(&mut batch, era, id(era)).map(|()| (db, batch))
}

#[test]
fn a_commit_a_catch_up_and_a_rewind_end_while_the_pool_is_blocked() -> Result<()> {
    let store = store();
    let (mut first, batch) = journaled(&JournalDB::open(store.clone(), archive())?, 0, 1)?;
    first.commit(batch)?;
    let follower = JournalDB::follow(store, Options::default())?;
    let (mut second, batch) = journaled(&first, 1, 2)?;
    with_pool_blocked(move || {
        second.commit(batch)?;
        follower.catch_up(1, id(1))?;
        assert_eq!(read(&follower.at(id(1))?, 7)?, 2);
        second.rewind(DBTransaction::new(), 1)?;
        assert_eq!(read(&second.at(id(1))?, LARGE - 1)?, 2);
        Ok(())
    })
}
