//! A store at which the simulation stops an actor, to let others run.

use crate::journal::FLUSH_THREAD;
use erastate_kv::{Abilities, DBTransaction, DBValue, Entries, KeyValueDB, Store, end_prefix};
use parking_lot::Mutex;
use std::cell::RefCell;
use std::rc::Rc;
use std::sync::{Arc, mpsc};
use std::{io, thread};

thread_local! {
    static ON_ACCESS: RefCell<Option<Rc<dyn Fn()>>> = RefCell::default();
}

/// Calls `interrupt` before and after each access that this thread makes to a simulated store.
pub(super) fn on_access(interrupt: impl Fn() + 'static) {
    ON_ACCESS.set(Some(Rc::new(interrupt)));
}

/// Holds the flush thread before and after each of its accesses. Dropping it makes the next one fail, as a kill would.
#[derive(Default)]
pub(super) struct FlushGate {
    arrivals: Option<mpsc::Receiver<mpsc::Sender<()>>>,
    held: Option<mpsc::Sender<()>>,
}

impl FlushGate {
    /// Waits until the flush is held or has ended, and says whether it is held.
    pub(super) fn settle(&mut self, is_flushing: impl Fn() -> bool) -> bool {
        while self.held.is_none() && is_flushing() {
            self.held = self.arrivals.as_ref().and_then(|arrivals| arrivals.try_recv().ok());
            thread::yield_now();
        }
        self.held.is_some()
    }

    pub(super) fn release(&mut self) {
        self.held.take().inspect(|flush| flush.send(()).unwrap());
    }
}

pub(super) fn for_writer(disk: &Arc<dyn Store>, checksums: bool) -> (Arc<dyn Store>, FlushGate) {
    let (gate, arrivals) = mpsc::channel();
    let store = Simulated { disk: disk.clone(), checksums, gate: Mutex::new(Some(gate)) };
    (Arc::new(store), FlushGate { arrivals: Some(arrivals), held: None })
}

pub(super) fn for_follower(disk: &Arc<dyn Store>, checksums: bool) -> Arc<dyn Store> {
    Arc::new(Simulated { disk: disk.clone(), checksums, gate: Mutex::default() })
}

struct Simulated {
    disk: Arc<dyn Store>,
    checksums: bool,
    gate: Mutex<Option<mpsc::Sender<mpsc::Sender<()>>>>,
}

impl Simulated {
    fn pause(&self) -> io::Result<()> {
        if thread::current().name() != Some(FLUSH_THREAD) {
            ON_ACCESS.with_borrow(Clone::clone).inspect(|interrupt| interrupt());
            return Ok(());
        }
        let (release, released) = mpsc::channel();
        self.gate.lock().as_ref().inspect(|gate| drop(gate.send(release)));
        released.recv().map_err(|_| io::Error::other("the process was killed"))
    }

    fn access<T>(&self, access: impl FnOnce(&dyn Store) -> io::Result<T>) -> io::Result<T> {
        self.pause()?;
        let result = access(&*self.disk);
        self.pause().and(result)
    }
}

impl KeyValueDB for Simulated {
    fn get(&self, column: u32, key: &[u8]) -> io::Result<Option<DBValue>> {
        self.access(|disk| disk.get(column, key))
    }

    fn get_by_prefix(&self, column: u32, prefix: &[u8]) -> io::Result<Option<DBValue>> {
        self.access(|disk| disk.get_by_prefix(column, prefix))
    }

    fn write(&self, batch: DBTransaction) -> io::Result<()> {
        self.access(|disk| disk.write(batch))
    }

    fn iter(&self, column: u32) -> Entries<'_> {
        self.range(column, &[], None)
    }

    fn iter_with_prefix<'a>(&'a self, column: u32, prefix: &'a [u8]) -> Entries<'a> {
        self.range(column, prefix, end_prefix(prefix).as_deref())
    }
}

impl Store for Simulated {
    fn abilities(&self) -> Abilities {
        let mut abilities = Abilities::default();
        abilities.checksums = self.checksums;
        abilities
    }

    fn range<'a>(&'a self, column: u32, start: &[u8], end: Option<&[u8]>) -> Entries<'a> {
        match self.access(|disk| Ok(Vec::from_iter(disk.range(column, start, end)))) {
            Ok(entries) => Box::new(entries.into_iter()),
            Err(error) => Box::new(std::iter::once(Err(error))),
        }
    }
}
