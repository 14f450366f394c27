//! Range scans on a database that can only list keys by prefix.

use std::{io, iter};

use kvdb::{DBKeyValue, KeyValueDB};

use crate::Entries;

/// How many entries the first pass yields; see [`Scan`].
const FIRST_PASS: usize = 64;

pub(crate) fn range<'a, D>(db: &'a D, col: u32, start: &[u8], end: Option<&[u8]>) -> Entries<'a>
where
    D: KeyValueDB + ?Sized,
{
    let prefix = shared_prefix(start, end).to_vec();
    let (start, end) = (start.to_vec(), end.map(<[u8]>::to_vec));
    if prefix.is_empty() {
        return Box::new(within(db.iter(col), start, end));
    }
    let mut scan = Scan { db, col, prefix, start, end, limit: FIRST_PASS };
    Box::new(iter::from_fn(move || scan.pass()).flatten())
}

/// The longest prefix that every key in `start..end` has.
fn shared_prefix<'a>(start: &'a [u8], end: Option<&[u8]>) -> &'a [u8] {
    let covers_range = |prefix: &[u8]| match kvdb::end_prefix(prefix) {
        Some(prefix_end) => end.is_some_and(|end| *end <= *prefix_end),
        None => true,
    };
    (1..=start.len()).map(|len| &start[..len]).take_while(|prefix| covers_range(prefix)).last().unwrap_or_default()
}

/// The part of `entries` in `start..end`. Errors pass through.
fn within(entries: Entries<'_>, start: Vec<u8>, end: Option<Vec<u8>>) -> impl Iterator<Item = io::Result<DBKeyValue>> {
    entries
        .skip_while(move |entry| entry.as_ref().is_ok_and(|(key, _)| key[..] < start[..]))
        .take_while(move |entry| !matches!((entry, &end), (Ok((key, _)), Some(end)) if key[..] >= end[..]))
}

/// A scan of the keys under a prefix.
///
/// `iter_with_prefix` borrows its prefix for as long as the iterator lives, so that iterator cannot be returned from
/// [`range`]. The entries are fetched in passes instead. Each is four times as long as the last, which keeps the total
/// work linear in what the caller takes.
struct Scan<'a, D: ?Sized> {
    db: &'a D,
    col: u32,
    prefix: Vec<u8>,
    start: Vec<u8>,
    end: Option<Vec<u8>>,
    /// The length of the next pass; zero when the scan is over.
    limit: usize,
}

impl<D: KeyValueDB + ?Sized> Scan<'_, D> {
    fn pass(&mut self) -> Option<Vec<io::Result<DBKeyValue>>> {
        let limit = std::mem::take(&mut self.limit);
        if limit == 0 {
            return None;
        }
        let entries = self.db.iter_with_prefix(self.col, &self.prefix);
        let pass: Vec<_> = within(entries, self.start.clone(), self.end.clone()).take(limit).collect();
        if let Some(Ok((last, _))) = pass.get(limit - 1) {
            self.start = [&last[..], &[0]].concat();
            self.limit = limit.saturating_mul(4);
        }
        Some(pass)
    }
}

#[cfg(test)]
mod tests {
    use super::shared_prefix;

    #[test]
    fn the_prefix_is_as_long_as_the_bounds_allow() {
        assert_eq!(shared_prefix(&[1, 2, 3], Some(&[1, 2, 9])), [1, 2]);
        assert_eq!(shared_prefix(&[1, 2, 3], Some(&[1, 3])), [1, 2]);
        assert_eq!(shared_prefix(&[1, 2, 3], Some(&[1, 3, 0])), [1]);
        assert_eq!(shared_prefix(&[1, 0xff, 3], Some(&[2])), [1, 0xff]);
        assert_eq!(shared_prefix(&[0xff, 7], None), [0xff]);
        assert_eq!(shared_prefix(&[1, 2], None), [0; 0]);
    }
}
