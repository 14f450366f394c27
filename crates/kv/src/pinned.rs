//! A value that may still live in the backend's memory.

use std::fmt;
use std::ops::Deref;

/// A value read from a store. It may hold a block of the backend's cache in place, so drop it soon.
pub struct Pinned<'a>(Bytes<'a>);

enum Bytes<'a> {
    Owned(Vec<u8>),
    Guarded(Box<dyn AsRef<[u8]> + Send + Sync + 'a>),
}

impl<'a> Pinned<'a> {
    /// Wraps a backend's guard, which keeps the bytes alive.
    pub fn new(guard: impl AsRef<[u8]> + Send + Sync + 'a) -> Self {
        Self(Bytes::Guarded(Box::new(guard)))
    }

    /// The bytes as a vector, copied only if the backend holds them.
    pub fn into_vec(self) -> Vec<u8> {
        match self.0 {
            Bytes::Owned(bytes) => bytes,
            Bytes::Guarded(_) => self.to_vec(),
        }
    }
}

impl From<Vec<u8>> for Pinned<'_> {
    fn from(bytes: Vec<u8>) -> Self {
        Self(Bytes::Owned(bytes))
    }
}

impl Deref for Pinned<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Bytes::Owned(bytes) => bytes,
            Bytes::Guarded(guard) => (**guard).as_ref(),
        }
    }
}

impl AsRef<[u8]> for Pinned<'_> {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl fmt::Debug for Pinned<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (**self).fmt(f)
    }
}
