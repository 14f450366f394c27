//! A writer, its background flush, followers and readers, in an order that a seed decides.
//!
//! One actor runs at a time. Before and after each access to the store, the seed may let another actor take a step, so
//! a flush can land in the middle of a read, and a follower can catch up in the middle of a rewind. Every read is
//! checked against plain maps. `ERASTATE_SEEDS=FROM..TO` runs other seeds.

mod model;
mod store;
mod wiping;
mod writing;

use crate::{B256, COLUMNS, Error, JournalDB, Options, Pruning, Result, Store};
use fastrand::Rng;
use model::{KEYS, Model};
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use store::FlushGate;

const STEPS: usize = 400;
const FOLLOWERS: usize = 2;
/// How many steps can be under way, each inside a store access of the one before.
const MAX_DEPTH: usize = 3;
const HELD_HANDLES: usize = 8;
const BLOOM: u32 = COLUMNS;

/// An open journal.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Process {
    Writer,
    Follower(usize),
}

/// What a step under way keeps other steps from doing.
#[derive(Clone, Copy, PartialEq)]
enum Busy {
    /// Nothing else may change this journal.
    Changing(Process),
    /// The writer may not be restarted under its own reader.
    Reading(Process),
}

struct Simulation {
    /// It is dropped before the journals, which wait for the flush that it holds.
    flush: RefCell<FlushGate>,
    rng: RefCell<Rng>,
    disk: Arc<dyn Store>,
    has_checksums: bool,
    options: Options,
    model: RefCell<Model>,
    /// `None` during a restart.
    writer: RefCell<Option<JournalDB>>,
    followers: [RefCell<Option<JournalDB>>; FOLLOWERS],
    /// Handles that are read again later, whatever has happened meanwhile.
    held: RefCell<Vec<(Process, JournalDB)>>,
    under_way: RefCell<Vec<Busy>>,
    /// Out of 256, how often a store access is interrupted by a step.
    interruptions: Cell<u8>,
    values_checked: Cell<usize>,
}

impl Simulation {
    fn run(seed: u64) -> usize {
        let mut rng = Rng::with_seed(seed);
        let pruning = [0, 0, 1, 5].map(|history| Pruning::Fast { history }).into_iter().chain([Pruning::Archive]);
        let options = Options::default().pruning(rng.choice(Vec::from_iter(pruning)).unwrap());
        let simulation = Rc::new(Self {
            disk: erastate_kv::in_memory(BLOOM + 1),
            has_checksums: rng.u8(..4) > 0,
            options: Options {
                most_pages_deleted: rng.choice([0, 4, 256]).unwrap(),
                ..options.flush_every(rng.u64(2..40))
            },
            interruptions: rng.choice([0, 4, 30]).unwrap().into(),
            rng: rng.into(),
            model: RefCell::default(),
            writer: RefCell::default(),
            flush: RefCell::default(),
            followers: Default::default(),
            held: RefCell::default(),
            under_way: RefCell::default(),
            values_checked: Cell::default(),
        });
        simulation.begin_chain();
        let interrupted = Rc::downgrade(&simulation);
        store::on_access(move || interrupted.upgrade().iter().for_each(|simulation| simulation.maybe_interrupt()));
        for _ in 0..STEPS {
            simulation.step();
            if simulation.one_in(6) {
                simulation.check_at_rest();
            }
        }
        simulation.values_checked.get()
    }

    fn below(&self, end: usize) -> usize {
        self.rng.borrow_mut().usize(..end)
    }

    fn one_in(&self, times: usize) -> bool {
        self.below(times) == 0
    }

    fn pick<T: Clone>(&self, items: &[T]) -> T {
        items[self.below(items.len())].clone()
    }

    /// Either no cache, or one that evicts only when the seed says so.
    fn options(&self) -> Options {
        self.options.cache_bytes(self.pick(&[0, 1 << 30, 1 << 30]))
    }

    fn maybe_interrupt(&self) {
        if self.under_way.borrow().len() < MAX_DEPTH && self.below(256) < self.interruptions.get().into() {
            self.step();
        }
    }

    fn is(&self, busy: Busy) -> bool {
        self.under_way.borrow().contains(&busy)
    }

    fn as_busy<T>(&self, busy: Busy, work: impl FnOnce() -> T) -> T {
        self.under_way.borrow_mut().push(busy);
        let result = work();
        self.under_way.borrow_mut().pop();
        result
    }

    fn journal(&self, process: Process) -> Option<JournalDB> {
        match process {
            Process::Writer => self.writer.borrow().clone(),
            Process::Follower(index) => self.followers[index].borrow().clone(),
        }
    }

    fn any_process(&self) -> Process {
        Some(self.below(FOLLOWERS + 1)).filter(|&index| index < FOLLOWERS).map_or(Process::Writer, Process::Follower)
    }

    fn step(&self) {
        let (follower, block) = (self.below(FOLLOWERS), self.pick(&self.model.borrow().recent()));
        match self.below(20) {
            0..9 if !self.is(Busy::Changing(Process::Writer)) => {
                self.as_busy(Busy::Changing(Process::Writer), || self.write());
            }
            9..14 if !self.is(Busy::Changing(Process::Follower(follower))) => {
                allow_races(self.catch_up(follower, block))
            }
            14..16 => self.evict(self.any_process()),
            16..18 => allow_races(self.read(self.any_process(), block, 4)),
            18.. if !self.held.borrow().is_empty() => {
                let (process, handle) = self.pick(&self.held.borrow());
                allow_races(self.check(process, &handle, 4));
            }
            _ => {}
        }
    }

    /// As a server does: catches up, and starts afresh if it is told to.
    fn catch_up(&self, index: usize, id: B256) -> Result<()> {
        let (process, era) = (Process::Follower(index), self.model.borrow().era(id));
        self.as_busy(Busy::Changing(process), || match self.journal(process).map(|old| old.catch_up(era, id)) {
            None | Some(Err(Error::Stale)) => {
                let new = JournalDB::follow(store::for_follower(&self.disk, self.has_checksums), self.options())?;
                self.followers[index].replace(Some(new));
                Ok(())
            }
            Some(caught_up) => caught_up,
        })
    }

    fn evict(&self, process: Process) {
        let (salt, share) = (self.below(1 << 16) as u64, self.pick(&[1, 3]));
        if let Some(db) = self.journal(process) {
            let is_picked = |key: &[u8]| xxhash_rust::xxh3::xxh3_64_with_seed(key, salt).is_multiple_of(share);
            db.journal.shared.cache.evict_where(is_picked);
        }
    }

    fn read(&self, process: Process, id: B256, keys: usize) -> Result<()> {
        let Some(db) = self.journal(process) else { return Ok(()) };
        let handle = self.as_busy(Busy::Changing(process), || db.at(id))?;
        self.held.borrow_mut().insert(0, (process, handle.clone()));
        self.held.borrow_mut().truncate(HELD_HANDLES);
        self.check(process, &handle, keys)
    }

    /// Panics if one of `keys` keys in a row has another value than the model's.
    fn check(&self, process: Process, handle: &JournalDB, keys: usize) -> Result<()> {
        let (id, first) = (handle.id().unwrap(), self.below(KEYS));
        self.as_busy(Busy::Reading(process), || {
            for key in (first..first + keys).map(|key| key % KEYS) {
                let trie = if model::is_in_top(key) { handle.top_trie() } else { model::sub_trie(handle)? };
                let value = handle.get(trie, &model::trie_key(key))?;
                assert_eq!(value, self.model.borrow().value(id, key), "{process:?} reads key {key} of block {id}");
                self.values_checked.set(self.values_checked.get() + 1);
            }
            Ok(())
        })
    }

    /// With nothing else going on, a kept block must be readable and no error is allowed.
    fn check_at_rest(&self) {
        let (process, id) = (self.any_process(), self.pick(&self.model.borrow().kept()));
        let interruptions = self.interruptions.replace(0);
        if let Process::Follower(index) = process {
            self.catch_up(index, id).unwrap();
        }
        self.read(process, id, KEYS).unwrap();
        self.interruptions.set(interruptions);
    }
}

/// A reader that the writer has overtaken must be told so, and not that the store is damaged.
#[track_caller]
fn allow_races(outcome: Result<()>) {
    if let Err(error) = outcome {
        let is_race =
            matches!(error, Error::Stale | Error::Pruned { .. } | Error::Abandoned(_) | Error::UnknownBlock(_));
        assert!(is_race, "{error}");
    }
}

#[test]
fn every_read_is_right_or_refused_in_any_order_of_steps() {
    let given = std::env::var("ERASTATE_SEEDS").unwrap_or_else(|_| "0..200".into());
    let (from, to) = given.split_once("..").expect("ERASTATE_SEEDS is FROM..TO");
    for seed in from.parse().unwrap()..to.parse().unwrap() {
        let checked = std::panic::catch_unwind(|| Simulation::run(seed));
        assert!(checked.is_ok_and(|values| values > STEPS), "seed {seed} failed");
    }
}
