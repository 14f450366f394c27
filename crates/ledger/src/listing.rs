//! Listing a datastore's keys across the layers.

use crate::change::DataChanges;
use crate::format::Prefix;
use crate::{Address, Change, Error, Field, Result, View};
use alloy_primitives::Bytes;
use erastate_kv::end_prefix;
use std::iter;
use std::ops::Bound;

/// Which keys of a datastore to list. The default is all of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyQuery<'k> {
    prefix: &'k [u8],
    start: Bound<&'k [u8]>,
    end: Bound<&'k [u8]>,
    count: usize,
}

impl Default for KeyQuery<'_> {
    fn default() -> Self {
        Self { prefix: &[], start: Bound::Unbounded, end: Bound::Unbounded, count: usize::MAX }
    }
}

impl<'k> KeyQuery<'k> {
    /// Only keys that start with `prefix`.
    #[must_use]
    pub fn prefix(self, prefix: &'k [u8]) -> Self {
        Self { prefix, ..self }
    }

    /// Only keys from `start` on. The bound is a whole key, prefix included.
    #[must_use]
    pub fn start(self, start: Bound<&'k [u8]>) -> Self {
        Self { start, ..self }
    }

    /// Only keys up to `end`. The bound is a whole key, prefix included.
    #[must_use]
    pub fn end(self, end: Bound<&'k [u8]>) -> Self {
        Self { end, ..self }
    }

    /// At most `count` keys. [`Options::max_listed_keys`](crate::Options::max_listed_keys) holds in any case.
    #[must_use]
    pub fn count(self, count: usize) -> Self {
        Self { count, ..self }
    }

    /// Goes on where a page ended, given its [`cursor`](KeyPage::cursor).
    #[must_use]
    pub fn resume(self, cursor: &'k [u8]) -> Self {
        self.start(Bound::Included(cursor))
    }

    /// The least key that may be listed.
    fn first(&self) -> Vec<u8> {
        match self.start {
            Bound::Included(start) => start.max(self.prefix).to_vec(),
            Bound::Excluded(start) if start >= self.prefix => successor(start),
            _ => self.prefix.to_vec(),
        }
    }

    /// The least key above all that may be listed, if there is one.
    fn beyond(&self) -> Option<Vec<u8>> {
        let end = match self.end {
            Bound::Included(end) => Some(successor(end)),
            Bound::Excluded(end) => Some(end.to_vec()),
            Bound::Unbounded => None,
        };
        end.into_iter().chain(end_prefix(self.prefix)).min()
    }
}

fn successor(key: &[u8]) -> Vec<u8> {
    [key, &[0]].concat()
}

/// One page of a listing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeyPage {
    /// The keys, ascending.
    pub keys: Vec<Bytes>,
    /// The first key that did not fit, for [`KeyQuery::resume`]; `None` on the last page.
    pub cursor: Option<Bytes>,
}

type Keys<'a, A> = Box<dyn Iterator<Item = Result<Bytes, A>> + 'a>;

impl<A: Address> View<A> {
    /// Lists keys of a datastore; `None` if `address` has no entry.
    ///
    /// It reads the keys that it lists, the deleted ones among them, and one or two more.
    pub fn keys(&self, address: &A, query: KeyQuery) -> Result<Option<KeyPage>, A> {
        if !self.exists(address)? {
            return Ok(None);
        }
        let (start, end) = (query.first(), query.beyond());
        let (start, end) = (&start[..], end.as_deref());
        if end.is_some_and(|end| end <= start) {
            return Ok(Some(KeyPage::default()));
        }
        let hidden = self.changes(address).any(Change::hides_older);
        let mut keys = if hidden { Box::new(iter::empty()) } else { self.stored_keys(address, start, end) };
        for change in self.changes(address).rev() {
            let older = if change.hides_older() { Box::new(iter::empty()) } else { keys };
            keys = overlay(change.data(start, end), older);
        }
        let page = keys.by_ref().take(query.count.min(self.options.max_listed_keys)).collect::<Result<_, A>>()?;
        Ok(Some(KeyPage { keys: page, cursor: keys.next().transpose()? }))
    }

    fn stored_keys(&self, address: &A, start: &[u8], end: Option<&[u8]>) -> Keys<'_, A> {
        let prefix = Prefix::of(address);
        Box::new(self.disk.scan(prefix.data(start, end)).map(move |field| {
            let (key, _) = field?;
            let Some(Field::Data(data_key)) = prefix.field(&key) else { return Err(Error::damaged(&key)) };
            Ok(Bytes::copy_from_slice(data_key))
        }))
    }
}

/// The keys that are left when `newer` is applied to `older`.
fn overlay<'a, A: 'a>(newer: DataChanges<'a>, older: Keys<'a, A>) -> Keys<'a, A> {
    let (mut newer, mut older) = (newer.peekable(), older.peekable());
    Box::new(iter::from_fn(move || {
        loop {
            // A fault comes before every key: what it hides is unknown.
            let old = older.peek();
            let first = newer.next_if(|&(key, _)| old.is_none_or(|old| old.as_ref().is_ok_and(|old| key <= old)));
            let Some((key, value)) = first else { return older.next() };
            older.next_if(|old| old.as_ref().is_ok_and(|old| old == key));
            if value.is_some() {
                return Some(Ok(key.clone()));
            }
        }
    }))
}
