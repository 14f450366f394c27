//! The memory that all large requests and replies in flight share.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use crate::failure::{Failure, Result};

/// This much of each request and reply is not counted, so that large ones cannot crowd out small ones. The limit on
/// connections bounds it.
pub(crate) const FREE_BYTES: usize = 64 << 10;

#[derive(Debug)]
pub(crate) struct Memory {
    budget: usize,
    used: AtomicUsize,
}

impl Memory {
    pub(crate) fn new(budget: usize) -> Arc<Self> {
        Arc::new(Self { budget, used: AtomicUsize::new(0) })
    }

    /// Whether work that can wait should.
    pub(crate) fn is_tight(&self) -> bool {
        self.used() > self.budget / 4 * 3
    }

    pub(crate) fn used(&self) -> usize {
        self.used.load(Relaxed)
    }
}

/// A part of the memory, which is given back when this is dropped.
#[derive(Debug)]
pub(crate) struct Lease {
    memory: Arc<Memory>,
    bytes: usize,
}

impl Lease {
    pub(crate) fn new(memory: &Arc<Memory>) -> Self {
        Self { memory: memory.clone(), bytes: 0 }
    }

    /// It never waits: two replies that each held a part and waited for more would wait for ever.
    pub(crate) fn grow(&mut self, bytes: usize) -> Result<()> {
        let Memory { budget, used } = &*self.memory;
        let take = |used: usize| used.checked_add(bytes).filter(|used| used <= budget);
        let taken = used.fetch_update(Relaxed, Relaxed, take);
        taken
            .map(|_| self.bytes += bytes)
            .map_err(|_| Failure::busy("other calls hold all the memory for large requests and replies"))
    }

    pub(crate) fn take_over(&mut self, mut other: Self) {
        self.bytes += std::mem::take(&mut other.bytes);
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.memory.used.fetch_sub(self.bytes, Relaxed);
    }
}
