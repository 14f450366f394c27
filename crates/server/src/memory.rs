//! The memory that all large requests and replies in flight share.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use hyper::body::Bytes;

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

    pub(crate) fn used(&self) -> usize {
        self.used.load(Relaxed)
    }
}

/// A part of the memory, which is given back when this is dropped.
#[derive(Debug)]
pub(crate) struct Lease {
    memory: Arc<Memory>,
    /// With the free ones.
    bytes: usize,
}

impl Lease {
    pub(crate) fn new(memory: &Arc<Memory>) -> Self {
        Self { memory: memory.clone(), bytes: 0 }
    }

    /// It never waits: two replies that each held a part and waited for more would wait for ever.
    pub(crate) fn grow(&mut self, more: usize) -> Result<()> {
        let bytes = self.bytes.saturating_add(more);
        let (Memory { budget, used }, counted) = (&*self.memory, counted(bytes) - counted(self.bytes));
        let take = |used: usize| used.checked_add(counted).filter(|used| used <= budget);
        if counted > 0 && used.fetch_update(Relaxed, Relaxed, take).is_err() {
            return Err(Failure::busy("other calls hold all the memory for large requests and replies"));
        }
        self.bytes = bytes;
        Ok(())
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.memory.used.fetch_sub(counted(self.bytes), Relaxed);
    }
}

fn counted(bytes: usize) -> usize {
    bytes.saturating_sub(FREE_BYTES)
}

/// A request or a reply, which has leased all that it takes.
pub(crate) struct Buffer {
    bytes: Vec<u8>,
    lease: Lease,
    limit: usize,
}

/// Why a buffer takes no more.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Full {
    #[error("past its limit")]
    PastLimit,
    #[error("no memory")]
    NoMemory(Failure),
}

impl Buffer {
    pub(crate) fn new(memory: &Arc<Memory>, limit: usize) -> Self {
        Self { bytes: Vec::new(), lease: Lease::new(memory), limit }
    }

    #[inline]
    pub(crate) fn push(&mut self, bytes: &[u8]) -> Result<(), Full> {
        if self.bytes.len() + bytes.len() > self.lease.bytes {
            self.make_room(self.bytes.len() + bytes.len())?;
        }
        self.bytes.extend_from_slice(bytes);
        Ok(())
    }

    fn make_room(&mut self, needed: usize) -> Result<(), Full> {
        if needed > self.limit {
            return Err(Full::PastLimit);
        }
        let most = if needed <= FREE_BYTES { self.limit.min(FREE_BYTES) } else { self.limit };
        let capacity = (needed + needed / 2).max(256).min(most);
        self.lease.grow(capacity - self.lease.bytes).map_err(Full::NoMemory)?;
        self.bytes.reserve_exact(capacity - self.bytes.len());
        Ok(())
    }

    /// The lease ends when the last of the bytes has been sent or dropped.
    pub(crate) fn into_bytes(self) -> Bytes {
        Bytes::from_owner(self)
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl io::Write for Buffer {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.push(bytes).map(|()| bytes.len()).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
