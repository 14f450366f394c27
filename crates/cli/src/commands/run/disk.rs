//! Holding the import before the disk is full.

use std::{
    path::Path,
    process,
    sync::{
        atomic::{AtomicBool, Ordering::Relaxed},
        mpsc::{self, RecvTimeoutError},
    },
    thread,
};

use anyhow::Result;

use super::POLL;
use crate::{location::Location, machine};

pub(super) struct DiskGuard<'a> {
    /// `None` if the disk is a database server's.
    folder: Option<&'a Path>,
    least_mib: u64,
    is_short: AtomicBool,
}

impl<'a> DiskGuard<'a> {
    pub(super) fn new(store: &'a Location, least_mib: u32) -> Self {
        Self { folder: store.folder().filter(|_| least_mib > 0), least_mib: least_mib.into(), is_short: false.into() }
    }

    /// Does `work`, which cannot be held, once there is room. A shortage meanwhile ends the process, as a kill would.
    pub(super) fn guard<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.shortage().inspect(|reason| tracing::error!("the join is held: {reason}"));
        while self.shortage().is_some() {
            thread::sleep(POLL);
        }
        thread::scope(|scope| {
            let (_working, is_done) = mpsc::channel::<()>();
            thread::Builder::new().spawn_scoped(scope, move || {
                while is_done.recv_timeout(POLL) == Err(RecvTimeoutError::Timeout) {
                    if let Some(reason) = self.shortage() {
                        tracing::error!("the join is given up: {reason}");
                        process::exit(1);
                    }
                }
            })?;
            work()
        })
    }

    /// Why nothing should be written. A shortage ends only with a quarter more room, so that it does not come and go.
    pub(super) fn shortage(&self) -> Option<String> {
        let (least, enough) = (self.least_mib, self.least_mib + self.least_mib / 4);
        let free = match machine::free_bytes(self.folder?) {
            Ok(bytes) => bytes >> 20,
            Err(error) => return Some(format!("cannot tell how much of the store's disk is free: {error}")),
        };
        let is_short = free < if self.is_short.load(Relaxed) { enough } else { least };
        self.is_short.store(is_short, Relaxed);
        is_short.then(|| {
            format!("the store's disk has {free} MiB free, and min-free-disk-mib is {least}; writing goes on at {enough} MiB")
        })
    }
}
