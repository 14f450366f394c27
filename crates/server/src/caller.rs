//! What a method that may take long knows of its caller.

use std::{
    cell::{Cell, RefCell},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use crate::{
    failure::{Failure, Result},
    memory::{FREE_BYTES, Lease, Memory},
};

/// The caller of a [heavy method](crate::Methods::add_heavy), which should [check](Self::check) on it as it goes.
#[derive(Debug)]
pub struct Caller {
    has_left: Arc<AtomicBool>,
    /// How much more it may reserve that is not counted.
    free: Cell<usize>,
    reserved: RefCell<Lease>,
}

impl Caller {
    pub(crate) fn new(has_left: Arc<AtomicBool>, memory: &Arc<Memory>) -> Self {
        Self { has_left, free: Cell::new(FREE_BYTES), reserved: RefCell::new(Lease::new(memory)) }
    }

    /// Fails once the caller has hung up, or the server is stopping.
    pub fn check(&self) -> Result<()> {
        if self.has_left.load(Relaxed) { Err(Failure::refused("the caller has left")) } else { Ok(()) }
    }

    /// The flag behind [`check`](Self::check), for work that takes one.
    pub fn has_left(&self) -> Arc<AtomicBool> {
        self.has_left.clone()
    }

    /// As [`check`](Self::check), and takes `bytes` of the [memory for replies](crate::Limits::memory_bytes) until the call
    /// ends. Call it while a large result is being built.
    pub fn reserve(&self, bytes: usize) -> Result<()> {
        self.check()?;
        let free = self.free.replace(self.free.get().saturating_sub(bytes));
        self.reserved.borrow_mut().grow(bytes.saturating_sub(free))
    }
}
