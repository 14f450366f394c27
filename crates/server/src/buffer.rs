//! A request or a reply, in chunks that each lease their memory.
//!
//! Chunks of one size are never copied to grow, leave the allocator no gaps, and are given back one by one as they are sent.

use std::{
    collections::VecDeque,
    convert::Infallible,
    io,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll},
};

use hyper::body::{Body, Bytes, Frame, SizeHint};

use crate::{
    Failure,
    memory::{FREE_BYTES, Lease, Memory},
};

/// The size of each chunk but the first, which is the one that is not counted.
const CHUNK_BYTES: usize = 64 << 10;

pub(crate) struct Buffer {
    memory: Arc<Memory>,
    full: Vec<Chunk>,
    last: Chunk,
    /// How many more bytes `last` takes.
    room: usize,
    /// How many more the limit allows after those.
    allowed: usize,
}

struct Chunk {
    bytes: Vec<u8>,
    lease: Lease,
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
        let (last, room) = (Chunk { bytes: Vec::new(), lease: Lease::new(memory) }, limit.min(FREE_BYTES));
        Self { memory: memory.clone(), full: Vec::new(), last, room, allowed: limit - room }
    }

    #[inline]
    pub(crate) fn push(&mut self, mut bytes: &[u8]) -> Result<(), Full> {
        while let Some((fitting, rest)) = bytes.split_at_checked(self.room).filter(|(_, rest)| !rest.is_empty()) {
            self.last.bytes.extend_from_slice(fitting);
            self.add_chunk(rest.len())?;
            bytes = rest;
        }
        self.last.bytes.extend_from_slice(bytes);
        self.room -= bytes.len();
        Ok(())
    }

    fn add_chunk(&mut self, waiting: usize) -> Result<(), Full> {
        let (size, mut lease) = (self.allowed.min(CHUNK_BYTES), Lease::new(&self.memory));
        self.room = 0;
        if waiting > self.allowed {
            return Err(Full::PastLimit);
        }
        lease.grow(size).map_err(Full::NoMemory)?;
        self.full.push(std::mem::replace(&mut self.last, Chunk { bytes: Vec::with_capacity(size), lease }));
        (self.room, self.allowed) = (size, self.allowed - size);
        Ok(())
    }

    pub(crate) fn append(&mut self, other: Self) -> Result<(), Full> {
        other.into_chunks().try_for_each(|chunk| self.push(&chunk.bytes))
    }

    fn into_chunks(self) -> impl Iterator<Item = Chunk> {
        self.full.into_iter().chain([self.last])
    }

    /// In one piece. It keeps its leases until the last part of it is dropped.
    pub(crate) fn into_bytes(self) -> Bytes {
        let bytes = Vec::with_capacity(self.full.iter().chain([&self.last]).map(|chunk| chunk.bytes.len()).sum());
        let mut whole = Chunk { bytes, lease: Lease::new(&self.memory) };
        for Chunk { bytes, lease } in self.into_chunks() {
            whole.bytes.extend(bytes);
            whole.lease.take_over(lease);
        }
        Bytes::from_owner(whole)
    }
}

impl AsRef<[u8]> for Chunk {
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

/// The body of a response, or a message.
#[derive(Default)]
pub(crate) struct Content(pub(crate) VecDeque<Bytes>);

impl From<Buffer> for Content {
    fn from(buffer: Buffer) -> Self {
        Self(buffer.into_chunks().map(Bytes::from_owner).collect())
    }
}

impl From<String> for Content {
    fn from(text: String) -> Self {
        Self([text.into()].into())
    }
}

impl Body for Content {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        Poll::Ready(self.0.pop_front().map(|bytes| Ok(Frame::data(bytes))))
    }

    fn is_end_stream(&self) -> bool {
        self.0.is_empty()
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.0.iter().map(|bytes| bytes.len() as u64).sum())
    }
}
