//! What only size reaches: commits in rounds and on all cores, the warm-up scan, table rebuilds, and flushes for memory.

use crate::world::{World, Write, n};
use erastate_account_state::{Address, B256, Backend, EmptyAccounts, GenesisAccount, State};
use erastate_journaldb::{JournalDB, Options, Pruning};
use erastate_kv::{DBTransaction, Store};
use erastate_state_db::columns::PAGES;
use erastate_state_db::{COLUMNS, StateDB};
use erastate_trie::Owner;
use erastate_trie::paged::{PageId, PageSource};
use fastrand::Rng;
use std::sync::{Arc, mpsc};
use std::thread;
use std::time::{Duration, Instant};

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

const ACCOUNTS: u64 = 6_000;
const SLOTS: u64 = 2_000;
const BLOCKS: u64 = 12;
const REORG_DEPTH: u64 = 2;
const PATIENCE: Duration = Duration::from_secs(120);

fn address(number: u64) -> Address {
    Address::from_word(n(number).into())
}

fn id(era: u64) -> B256 {
    n(era).into()
}

/// Every account has a slot. The first has many, given often enough to fill a round of the commit.
fn genesis(store: &Arc<dyn Store>, options: Options) -> Result<World> {
    let (mut world, mut alloc) = (World::default(), Vec::new());
    for number in 0..ACCOUNTS {
        let slots = (0..if number == 0 { 270_000 } else { 1 }).map(|turn| (turn % SLOTS, turn + 1));
        slots.clone().for_each(|(slot, value)| world.apply(Write::Slot(address(number), slot, value)));
        let storage = slots.map(|(slot, value)| (n(slot), n(value))).collect();
        alloc.push((address(number), GenesisAccount { storage, ..GenesisAccount::default() }));
    }
    let mut state = State::new(StateDB::new(JournalDB::open(store.clone(), options)?, 0)?);
    assert_eq!(state.commit_genesis(alloc)?, world.root());
    let (mut db, mut batch) = (state.into_backend(), DBTransaction::new());
    db.journal_under(&mut batch, 0, id(0))?;
    db.commit(batch)?;
    Ok(world)
}

/// Commits a block of random writes on the main chain's block before `era`, and makes them in `world` too.
fn import(db: &StateDB, era: u64, block: B256, world: &mut World, rng: &mut Rng) -> Result<StateDB> {
    let mut state = State::new(db.boxed_clone_canon(id(era - 1))?);
    for _ in 0..1_500 {
        let any = address(rng.u64(1..ACCOUNTS + 500));
        let write = match rng.u8(..10) {
            0 => Write::Kill(any),
            1..4 => Write::Balance(any, rng.u64(..)),
            4..7 => Write::Slot(any, rng.u64(..2), rng.u64(..3)),
            _ => Write::Slot(address(0), rng.u64(..SLOTS), rng.u64(..4)),
        };
        write.apply(&mut state)?;
        world.apply(write);
    }
    state.commit(EmptyAccounts::Keep)?;
    let (mut db, mut batch) = (state.into_backend(), DBTransaction::new());
    db.journal_under(&mut batch, era, block)?;
    if let Some(settled) = era.checked_sub(REORG_DEPTH) {
        db.mark_canonical(&mut batch, settled, id(settled))?;
    }
    db.commit(batch)?;
    Ok(db)
}

/// Compares one account in `step` with `world`.
fn check(db: StateDB, world: &World, step: usize) -> Result {
    let state = State::new(db);
    world.check(&state, address(0), &Vec::from_iter(0..SLOTS))?;
    Ok((1..ACCOUNTS + 500).step_by(step).try_for_each(|number| world.check(&state, address(number), &[0, 1]))?)
}

/// Imports blocks and their rivals on a cold cache while a reader follows, and returns each era's world.
fn grow(db: &StateDB, genesis: World) -> Result<Vec<Arc<World>>> {
    // Absent pages count as misses, which start the warm-up, and leave the cache cold.
    db.journal_db().pages(&vec![PageId::root(Owner::Sub(B256::ZERO)); 10_000])?;
    let (rng, mut worlds) = (&mut Rng::with_seed(1), vec![Arc::new(genesis)]);
    thread::scope(|scope| {
        let (sender, blocks) = mpsc::channel::<(StateDB, Arc<World>)>();
        let reader = scope.spawn(|| {
            let judge = |(db, world): (StateDB, Arc<World>)| match check(db.clone(), &world, 7) {
                Err(_) if db.journal_db().check_kept().is_err() => Ok(()),
                outcome => outcome,
            };
            blocks.into_iter().try_for_each(judge)
        });
        for era in 1..=BLOCKS {
            let mut blocks = [id(era), !id(era)];
            rng.shuffle(&mut blocks);
            for block in blocks {
                let mut world = World::clone(&worlds[era as usize - 1]);
                let mut child = import(db, era, block, &mut world, rng)?;
                child.sync_cache(&[block], &[], block == id(era));
                let world = Arc::new(world);
                worlds.extend((block == id(era)).then(|| world.clone()));
                drop(sender.send((child, world)));
            }
        }
        drop(sender);
        reader.join().unwrap()
    })?;
    assert_eq!(db.at(id(BLOCKS))?.root(), worlds[BLOCKS as usize].root());
    Ok(worlds)
}

#[test]
fn a_tight_budget_flushes_and_evicts_without_losing_a_write() -> Result {
    let store = erastate_kv::in_memory(COLUMNS);
    let options = Options::default().pruning(Pruning::Fast { history: 3 }).cache_bytes(512 << 10);
    let open = || StateDB::new(JournalDB::open(store.clone(), options)?, 256 << 10);
    let world = genesis(&store, options)?;
    let marker = store.get(PAGES, &[0xff])?;
    let worlds = grow(&open()?, world)?;
    assert_ne!(store.get(PAGES, &[0xff])?, marker, "nothing was flushed");

    let (db, earliest) = (open()?, BLOCKS - REORG_DEPTH - 3);
    (earliest..=BLOCKS).try_for_each(|era| check(db.at(id(era))?, &worlds[era as usize], 5))?;
    db.journal_db().rewind(DBTransaction::new(), earliest)?;
    check(db.at(id(earliest))?, &worlds[earliest as usize], 1)
}

#[test]
fn blocks_read_the_same_during_a_warm_up_and_after_it() -> Result {
    let (store, options) = (erastate_kv::in_memory(COLUMNS), Options::default().flush_every(3));
    let world = genesis(&store, options)?;
    let db = StateDB::new(JournalDB::open(store.clone(), options)?, 0)?;
    let worlds = grow(&db, world)?;
    check(db.at(id(BLOCKS))?, &worlds[BLOCKS as usize], 1)?;

    // A rewind empties the cache, and the next commit starts another scan.
    let era = BLOCKS - REORG_DEPTH;
    db.journal_db().rewind(DBTransaction::new(), era)?;
    let (before, deadline) = (db.journal_db().mem_used(), Instant::now() + PATIENCE);
    db.at(id(era))?.commit(DBTransaction::new())?;
    while db.journal_db().mem_used() == before {
        assert!(Instant::now() < deadline, "nothing was scanned");
        thread::sleep(Duration::from_millis(1));
    }
    check(db.at(id(era))?, &worlds[era as usize], 1)
}

#[test]
fn a_task_that_a_sync_steals_from_the_pool_may_ask_for_the_memory_used() -> Result {
    let import = || -> Result {
        let db = StateDB::new(JournalDB::open(erastate_kv::in_memory(COLUMNS), Options::default())?, 16 << 20)?;
        for era in 0..100 {
            let mut block = if era == 0 { db.boxed_clone() } else { db.boxed_clone_canon(id(era - 1))? };
            (0..10_000).for_each(|slot| block.add_to_storage_cache(Address::ZERO, n(slot), n(0)));
            let (reader, mut batch) = (db.clone(), DBTransaction::new());
            block.journal_under(&mut batch, era, id(era))?;
            block.commit(batch)?;
            // This thread runs the task when it next waits for the others.
            let own = rayon::current_thread_index();
            rayon::spawn_broadcast(move |thread| _ = (Some(thread.index()) == own).then(|| reader.mem_used()));
            block.sync_cache(&[id(era)], &[], true);
        }
        Ok(())
    };
    let (pool, (sender, outcome)) = (rayon::ThreadPoolBuilder::new().num_threads(4).build()?, mpsc::channel());
    pool.spawn(move || drop(sender.send(import())));
    outcome.recv_timeout(PATIENCE / 4)?
}
