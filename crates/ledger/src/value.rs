//! The parts of an entry, and their bytes.

use crate::{Amount, format};
use erastate_kv::Pinned;
use std::fmt;
use std::ops::Deref;

/// A part of an address's entry. Each is stored, read and proved by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Field<'k> {
    /// The balance, as [`Amount::to_bytes`] gives it. Every entry has one.
    Balance,
    /// The bytecode. Every entry has some, though it may be empty.
    Bytecode,
    /// The datastore's value at a key.
    Data(&'k [u8]),
}

impl Field<'_> {
    /// What the field holds in an empty entry.
    pub(crate) fn initial(self) -> Option<Value<'static>> {
        match self {
            Self::Balance => Some(Value::balance(Amount::ZERO)),
            Self::Bytecode => Some(Value::borrowed(&[])),
            Self::Data(_) => None,
        }
    }
}

/// A field's bytes, borrowed from the layer that has them. They may pin part of the store's cache: drop them soon.
pub struct Value<'a>(Source<'a>);

enum Source<'a> {
    Balance([u8; 8]),
    Borrowed(&'a [u8]),
    /// Ends in a checksum, which has been checked.
    Sealed(Pinned<'a>),
}

impl<'a> Value<'a> {
    pub(crate) fn balance(balance: Amount) -> Self {
        Self(Source::Balance(balance.to_bytes()))
    }

    pub(crate) fn borrowed(bytes: &'a [u8]) -> Self {
        Self(Source::Borrowed(bytes))
    }

    /// The value that is `stored` at `key`; `None` if it is damaged.
    pub(crate) fn verified(key: &[u8], stored: Pinned<'a>) -> Option<Self> {
        format::without_checksum(key, &stored).is_some().then_some(Self(Source::Sealed(stored)))
    }
}

impl Deref for Value<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Source::Balance(bytes) => bytes,
            Source::Borrowed(bytes) => bytes,
            Source::Sealed(stored) => &stored[..stored.len() - format::CHECKSUM_LEN],
        }
    }
}

impl AsRef<[u8]> for Value<'_> {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl fmt::Debug for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        (**self).fmt(f)
    }
}
