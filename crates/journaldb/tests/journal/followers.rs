//! Read-only journals on a store that is being written.

use crate::chain::*;
use erastate_journaldb::{COLUMNS, Error, JournalDB, Options, Result};
use erastate_kv::DBTransaction;

#[track_caller]
fn assert_right_or_outrun(outcome: Result<()>) {
    if let Err(error) = outcome {
        assert!(matches!(error, Error::Stale | Error::Pruned { .. } | Error::UnknownBlock(_)), "{error}");
    }
}

#[test]
fn a_follower_reads_what_was_there_and_writes_nothing() -> Result<()> {
    let store = store();
    let db = JournalDB::open(store.clone(), archive())?;
    grow(&db, 3).and_then(|()| db.flush()).and_then(|()| grow(&db, 5))?;
    let follower = JournalDB::follow(store, Options::default().cache_bytes(0))?;
    grow(&db, 6)?;
    check_eras(&follower, 0..=5)?;
    assert!(!follower.has_block(id(6))?);
    assert!(matches!(child(&follower, rival(6), &[]), Err(Error::ReadOnly)));
    assert!(matches!(follower.rewind(DBTransaction::new(), 1), Err(Error::ReadOnly)));
    db.flush()?;
    assert!(matches!(check_eras(&follower, [0]), Err(Error::Stale)));
    Ok(())
}

#[test]
fn a_follower_does_not_take_a_block_after_a_rewind_for_the_one_it_knew() -> Result<()> {
    let store = store();
    let db = child(&JournalDB::open(store.clone(), archive())?, id(0), &[(1, 1)])?;
    for era in 1..=2 {
        child(&db.at(id(era - 1))?, id(era), &[(1, 2)])?;
        mark(&db, era, id(era))?;
    }
    let follower = JournalDB::follow(store, Options::default())?;
    db.rewind(DBTransaction::new(), 0)?;
    child(&db.at(id(0))?, rival(1), &[(1, 3)])?;
    mark(&db, 1, rival(1))?;
    assert_right_or_outrun(follower.at(rival(1)).and_then(|db| read(&db, 1)).map(|value| assert_eq!(value, 3)));
    Ok(())
}

#[test]
fn a_follower_does_not_take_a_block_on_the_winning_fork_for_the_loser_with_its_id() -> Result<()> {
    for (last, value) in [(2, 2), (2, 4), (3, 4)] {
        let store = store();
        let db = child(&JournalDB::open(store.clone(), archive())?, id(0), &[(1, 1)])?;
        child(&child(&db, id(1), &[(1, 2)])?, id(2), &[])?;
        let follower = JournalDB::follow(store.clone(), Options::default())?;
        let winner = child(&db, rival(1), &[(1, 3)])?;
        mark(&db, 1, rival(1))?;
        child(&child(&winner, id(2), &[(1, value)])?, id(3), &[(2, 5)])?;
        (2..=last).try_for_each(|era| mark(&db, era, id(era)))?;

        assert!(matches!(follower.catch_up(last, id(last)), Err(Error::Stale)));
        assert!(follower.store().write(DBTransaction::new()).is_err());
        assert_eq!(read(&JournalDB::follow(store, Options::default())?.at(rival(1))?, 1)?, 3);
    }
    Ok(())
}

#[test]
fn followers_of_a_busy_writer_are_right_or_outrun() -> Result<()> {
    let (store, rng) = (store(), &mut fastrand::Rng::with_seed(1));
    let db = JournalDB::open(store.clone(), fast(6).flush_every(3))?;
    grow(&db, 0)?;
    let writer = std::thread::spawn(move || {
        (5..300)
            .step_by(5)
            .try_for_each(|last| grow(&db, last).and_then(|()| db.rewind(DBTransaction::new(), last - 3)))
    });
    while !writer.is_finished() {
        let options = Options::default().cache_bytes(if rng.bool() { 0 } else { 1 << 20 });
        assert_right_or_outrun(JournalDB::follow(store.clone(), options).and_then(|follower| {
            let kept = follower.earliest_era().unwrap()..=follower.canonical_era().unwrap();
            check_eras(&follower, [(); 3].map(|()| rng.u64(kept.clone())))
        }));
    }
    writer.join().unwrap()?;
    check_eras(&JournalDB::follow(store, Options::default())?, 289..=292)
}

#[test]
fn a_follower_keeps_up_through_forks_flushes_and_pruning_without_starting_again() -> Result<()> {
    for (seed, options) in (0..).zip([fast(0), fast(3), archive(), fast(0), fast(3), archive()]) {
        let (store, rng) = (store(), &mut fastrand::Rng::with_seed(seed));
        let db = JournalDB::open(store.clone(), options)?;
        grow(&db, 0)?;
        let follower = JournalDB::follow(store, Options::default().cache_bytes(if seed < 3 { 0 } else { 1 << 20 }))?;
        for era in 1..60 {
            child(&db.at(id(era - 1))?, rival(era), &[(1, 77), (era, 78)])?;
            child(&db.at(id(era - 1))?, id(era), &writes_of(era))?;
            grow(&db, era.saturating_sub(4))?;
            if rng.u8(..4) == 0 {
                db.flush()?;
            }
            if era % 3 == 0 || rng.bool() {
                follower.catch_up(era, rival(era))?;
                follower.catch_up(era, id(era))?;
                assert_eq!(read(&follower.at(rival(era))?, era)?, 78);
                assert_eq!(
                    (follower.earliest_era(), follower.canonical_era()),
                    (db.earliest_era(), db.canonical_era())
                );
                check_eras(&follower, db.earliest_era().unwrap().max(era.saturating_sub(9))..=era)?;
                assert!(era < 5 || !follower.has_block(rival(era - 4))?);
            }
        }
    }
    Ok(())
}

#[test]
fn a_follower_that_has_missed_flushed_blocks_is_told_to_start_again() -> Result<()> {
    let store = store();
    let db = JournalDB::open(store.clone(), archive())?;
    grow(&db, 2)?;
    let follower = JournalDB::follow(store, Options::default())?;
    grow(&db, 5).and_then(|()| db.flush())?;
    assert!(matches!(follower.catch_up(5, id(5)), Err(Error::Stale)));
    Ok(())
}

#[test]
fn a_follower_whose_store_goes_back_is_told_to_start_again() -> Result<()> {
    let store = store();
    let db = JournalDB::open(store.clone(), archive())?;
    grow(&db, 2)?;
    let earlier = Vec::from_iter((0..COLUMNS).map(|column| entries(&*store, column)));
    grow(&db, 5).and_then(|()| db.flush())?;
    let follower = JournalDB::follow(store.clone(), Options::default())?;

    let mut batch = DBTransaction::new();
    for (column, entries) in (0..).zip(earlier) {
        batch.delete_prefix(column, &[]);
        entries.iter().for_each(|(key, value)| batch.put(column, key, value));
    }
    store.write(batch)?;
    assert!(matches!(follower.catch_up(2, id(2)), Err(Error::Stale)));
    Ok(())
}
