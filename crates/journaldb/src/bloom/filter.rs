//! The bits of the bloom, and their stored form.
//!
//! The bloom is a chain of filters. When the last is full, one three times as large is added. A key sets
//! eight bits in one cache line of a filter, at 16 bits a key, so each filter errs about once in a thousand.

use super::Covered;
use crate::checksum;
use crate::encoding::{Reader, push_number};
use crate::{Error, Result};
use alloy_primitives::map::HashSet;
use erastate_kv::{DBTransaction, Store};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

const FIRST_FILTER_KEYS: u64 = 1 << 16;
const GROWTH: u64 = 3;
/// Room for 9 × 10^12 accounts.
const MAX_FILTERS: u32 = 18;
const KEYS_PER_LINE: u64 = 32;
/// The filters are stored in chunks of this many lines, under their big-endian position.
const LINES_PER_CHUNK: usize = 4;
/// The blocks that the bloom covers. It sorts before the summary, where release 0.1 does not look.
const COVERED: &[u8] = &[];
/// The key count and the digest. It sorts before the chunks.
const SUMMARY: &[u8] = &[0];

type Line = [u64; 8];

/// Where a key falls in any filter.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Fingerprint(u128);

impl Fingerprint {
    pub(crate) fn of(key: &[u8]) -> Self {
        // A generic trie's keys are addresses, which the caller may have padded.
        let len = key.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
        Self(xxh3_128(&key[..len]))
    }

    fn line(self, filter: u32) -> usize {
        let lines = keys_before(filter + 1) / KEYS_PER_LINE - keys_before(filter) / KEYS_PER_LINE;
        (keys_before(filter) / KEYS_PER_LINE + (((self.0 >> 64) * u128::from(lines)) >> 64) as u64) as usize
    }

    fn bits(self) -> Line {
        std::array::from_fn(|word| 1 << ((self.0 as u64 >> (6 * word)) & 63))
    }
}

/// How many keys the filters before `filter` hold.
fn keys_before(filter: u32) -> u64 {
    FIRST_FILTER_KEYS * (GROWTH.pow(filter) - 1) / (GROWTH - 1)
}

/// How many filters `keys` take.
fn filters_for(keys: u64) -> u32 {
    (0..MAX_FILTERS).find(|&filters| keys_before(filters) >= keys).unwrap_or(MAX_FILTERS)
}

/// A word's share of the digest. Changing any one word changes the sum.
fn digest_of(line: usize, word: usize, bits: u64) -> u64 {
    bits.wrapping_mul(xxh3_64(&(line as u64 * 8 + word as u64).to_le_bytes()) | 1)
}

#[derive(Default)]
pub(crate) struct Bloom {
    column: u32,
    /// The blocks whose keys it is known to have, if any.
    pub(crate) covered: Option<Covered>,
    /// All filters, one after another.
    lines: Vec<Line>,
    filters: u32,
    keys: u64,
    /// Covers every word, so that a damaged or lost chunk cannot hide an account.
    digest: u64,
    unsaved: HashSet<usize>,
}

impl Bloom {
    /// An empty bloom that will be stored in `column`.
    pub(crate) fn new(column: u32) -> Self {
        Self { column, ..Self::default() }
    }

    /// The bloom stored in `column`, if there is one.
    pub(crate) fn load(store: &dyn Store, column: u32) -> Result<Option<Self>> {
        let damaged = || Error::Corrupt("the account bloom is not what was written".into());
        let Some(summary) = store.get(column, SUMMARY)? else { return Ok(None) };
        let ([keys, digest, check], []) = summary.as_chunks() else { return Err(damaged()) };
        let [keys, digest, check] = [keys, digest, check].map(|word| u64::from_le_bytes(*word));
        if check != xxh3_64(&summary[..16]) {
            return Err(damaged());
        }
        let mut bloom = Self { keys, ..Self::new(column) };
        bloom.grow_to(filters_for(keys));
        for entry in store.range(column, &[0, 0], None) {
            let (key, chunk) = entry?;
            let position = key[..].try_into().map(u64::from_be_bytes).ok().and_then(|at| usize::try_from(at).ok());
            let position = position.filter(|&at| at < bloom.lines.len() / LINES_PER_CHUNK).ok_or_else(damaged)?;
            if chunk.len() != LINES_PER_CHUNK * size_of::<Line>() {
                return Err(damaged());
            }
            for (offset, word) in chunk.as_chunks().0.iter().enumerate() {
                bloom.set(position * LINES_PER_CHUNK + offset / 8, offset % 8, u64::from_le_bytes(*word));
            }
        }
        if let Some(stored) = store.get(column, COVERED)? {
            let numbers = checksum::verified(COVERED, &stored).and_then(|body| Reader(body).all(Reader::number));
            let Some(&[of_digest, epoch, canonical, layers]) = numbers.as_deref() else { return Err(damaged()) };
            // Release 0.1 changes the bloom and leaves this record as it was.
            bloom.covered = (of_digest == digest).then_some(Covered { epoch, canonical, layers });
        }
        if bloom.digest == digest { Ok(Some(bloom)) } else { Err(damaged()) }
    }

    pub(crate) fn may_contain(&self, key: Fingerprint) -> bool {
        let bits = key.bits();
        let has = |line: &Line| line.iter().zip(bits).fold(0, |missing, (word, bit)| missing | (bit & !word)) == 0;
        (0..self.filters).any(|filter| has(&self.lines[key.line(filter)]))
    }

    pub(crate) fn insert(&mut self, key: Fingerprint) {
        if self.may_contain(key) {
            return;
        }
        self.keys += 1;
        if self.keys > keys_before(self.filters) {
            self.grow_to(filters_for(self.keys));
        }
        let line = key.line(self.filters - 1);
        key.bits().into_iter().enumerate().for_each(|(word, bit)| self.set(line, word, bit));
        self.unsaved.insert(line / LINES_PER_CHUNK);
    }

    /// Puts in `batch` all that has changed since [`saved`](Self::saved).
    pub(crate) fn save(&self, batch: &mut DBTransaction) {
        for &position in &self.unsaved {
            let words = self.lines[position * LINES_PER_CHUNK..][..LINES_PER_CHUNK].as_flattened();
            let chunk: Vec<_> = words.iter().map(|word| word.to_le_bytes()).collect();
            batch.put_vec(self.column, &(position as u64).to_be_bytes(), chunk.into_flattened());
        }
        let mut summary = [self.keys, self.digest].map(u64::to_le_bytes).concat();
        summary.extend(xxh3_64(&summary).to_le_bytes());
        batch.put_vec(self.column, SUMMARY, summary);
        if let Some(Covered { epoch, canonical, layers }) = self.covered {
            let mut body = Vec::new();
            [self.digest, epoch, canonical, layers].into_iter().for_each(|number| push_number(&mut body, number));
            batch.put_vec(self.column, COVERED, checksum::appended(COVERED, body));
        }
    }

    /// As [`save`](Self::save), for a new bloom that takes the place of whatever its column holds.
    pub(crate) fn replace_stored(&self, store: &dyn Store, batch: &mut DBTransaction) -> Result<()> {
        if store.range(self.column, &[], None).next().transpose()?.is_some() {
            batch.delete_prefix(self.column, &[]);
        }
        self.save(batch);
        Ok(())
    }

    pub(crate) fn saved(&mut self) {
        self.unsaved = HashSet::default();
    }

    pub(crate) fn bytes(&self) -> usize {
        size_of_val(&self.lines[..])
    }

    fn grow_to(&mut self, filters: u32) {
        let lines = (keys_before(filters) / KEYS_PER_LINE) as usize;
        self.lines.reserve_exact(lines - self.lines.len());
        self.lines.resize(lines, Line::default());
        self.filters = filters;
    }

    fn set(&mut self, line: usize, word: usize, bits: u64) {
        let added = bits & !self.lines[line][word];
        self.lines[line][word] |= added;
        self.digest = self.digest.wrapping_add(digest_of(line, word, added));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(number: u64) -> Fingerprint {
        Fingerprint::of(&[&number.to_be_bytes()[..], &[1]].concat())
    }

    #[test]
    fn ten_million_accounts_give_under_two_percent_false_positives() {
        let mut bloom = Bloom::default();
        (0..10_000_000).for_each(|number| bloom.insert(key(number)));
        assert!((0..10_000_000).step_by(37).all(|number| bloom.may_contain(key(number))));
        let wrong = (1 << 40..).take(100_000).filter(|&number| bloom.may_contain(key(number))).count();
        assert!(wrong < 2_000, "{wrong} in 100,000");
    }

    #[test]
    fn it_is_saved_in_steps_across_growth_and_a_lost_chunk_is_found() {
        let (store, mut bloom) = (erastate_kv::in_memory(1), Bloom::new(0));
        for numbers in [0..10, 10..60_000, 60_000..70_000] {
            let mut batch = DBTransaction::new();
            numbers.clone().for_each(|number| bloom.insert(key(number)));
            bloom.save(&mut batch);
            store.write(batch).unwrap();
            bloom = Bloom::load(&*store, 0).unwrap().unwrap();
            assert!((0..numbers.end).all(|number| bloom.may_contain(key(number))));
        }
        let mut batch = DBTransaction::new();
        batch.delete(0, &7u64.to_be_bytes());
        store.write(batch).unwrap();
        assert!(matches!(Bloom::load(&*store, 0), Err(Error::Corrupt(_))));
    }
}
