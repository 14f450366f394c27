//! The journal's stored bookkeeping: its summary, the flush marker, and the table of canonical eras.

use crate::block::BlockState;
use crate::checksum;
use crate::columns::{JOURNAL, OTHER_PAGES, PAGES};
use crate::encoding::{Reader, parse_stored, push_number};
use crate::key::{BOOKKEEPING, era_in, with_era};
use crate::{Error, Pruning, Result};
use alloy_primitives::B256;
use erastate_kv::{DBTransaction, Store};

/// The newest version. A summary has it only while release 0.1 would take the journal for damaged: see [`Summary::put`].
const FORMAT: u8 = 2;
const FIRST_FORMAT: u8 = 1;
pub(crate) const SUMMARY: &[u8] = b"M";
pub(crate) const BY_ERA: &[u8] = b"E";
pub(crate) const BY_ID: &[u8] = b"I";
pub(crate) const BY_ROOT: &[u8] = b"T";
/// Lies among the pages, so that one bulk write moves both.
pub(crate) const FLUSH_MARKER: &[u8] = &[BOOKKEEPING];

/// Exists once the first block is committed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Summary {
    pub(crate) pruning: Pruning,
    pub(crate) earliest: u64,
    pub(crate) canonical: u64,
    /// The number of rewinds begun, and of states replaced.
    pub(crate) epoch: u64,
    /// The number of states that a [`Loader`](crate::Loader) has replaced.
    pub(crate) generation: u64,
    /// The target of a rewind that the next open must finish.
    pub(crate) rewinding_to: Option<u64>,
    /// Whether a record may [wipe](crate::wipes) a trie.
    pub(crate) has_wipes: bool,
}

/// The column that holds the pages of a generation.
pub(crate) fn pages_column(generation: u64) -> u32 {
    if generation.is_multiple_of(2) { PAGES } else { OTHER_PAGES }
}

impl Summary {
    pub(crate) fn pages_column(&self) -> u32 {
        pages_column(self.generation)
    }

    pub(crate) fn load(store: &dyn Store) -> Result<Option<Self>> {
        let Some(stored) = store.get(JOURNAL, SUMMARY)? else { return Ok(None) };
        // Every format starts with its version and ends in this checksum.
        let (format, body) = parse_stored("the journal's summary", SUMMARY, &stored, |Reader(body)| {
            body.split_first().map(|(f, b)| (*f, b))
        })?;
        if format > FORMAT {
            return Err(Error::NewerFormat { found: format, supported: FORMAT });
        }
        let pruning = |mode, history| if mode == 0 { Pruning::Fast { history } } else { Pruning::Archive };
        match Reader(body).all(Reader::number).as_deref() {
            Some(&[mode @ (0 | 1), history, earliest, canonical, epoch, generation, ref target @ ..])
                if earliest <= canonical
                    && (format == FORMAT || pruning(mode, history).horizon(canonical) <= earliest) =>
            {
                Ok(Some(Self {
                    pruning: pruning(mode, history),
                    earliest,
                    canonical,
                    epoch,
                    generation,
                    rewinding_to: target.first().copied(),
                    has_wipes: format == FORMAT,
                }))
            }
            _ => Err(Error::damaged("the journal's summary", SUMMARY)),
        }
    }

    /// Version 1 has no wipes, and no states that are due to be pruned.
    pub(crate) fn put(&self, batch: &mut DBTransaction) {
        let mode = match self.pruning {
            Pruning::Fast { history } => [0, history],
            Pruning::Archive => [1, 0],
        };
        let is_first_format = !self.has_wipes && self.pruning.horizon(self.canonical) <= self.earliest;
        let mut body = vec![if is_first_format { FIRST_FORMAT } else { FORMAT }];
        let numbers = mode
            .into_iter()
            .chain([self.earliest, self.canonical, self.epoch, self.generation])
            .chain(self.rewinding_to);
        numbers.for_each(|number| push_number(&mut body, number));
        batch.put_vec(JOURNAL, SUMMARY, checksum::appended(SUMMARY, body));
    }
}

impl BlockState {
    /// The stored form, under `key`.
    pub(crate) fn encode(&self, key: &[u8]) -> Vec<u8> {
        let mut body = [self.id, self.root].map(|hash| hash.0).concat();
        push_number(&mut body, self.era);
        checksum::appended(key, body)
    }

    fn load(store: &dyn Store, column: u32, key: &[u8]) -> Result<Option<Self>> {
        let parse = |mut body: Reader| Some(Self { id: body.hash()?, root: body.hash()?, era: body.number()? });
        store.get(column, key)?.map(|stored| parse_stored("the era's entry", key, &stored, parse)).transpose()
    }

    /// The block whose state the column `pages` holds.
    pub(crate) fn flushed(store: &dyn Store, pages: u32) -> Result<Self> {
        Self::load(store, pages, FLUSH_MARKER)?.ok_or_else(|| Error::Corrupt("the flush marker is missing".into()))
    }

    /// The canonical block of `era`, if it is kept.
    pub(crate) fn by_era(store: &dyn Store, era: u64) -> Result<Option<Self>> {
        Self::load(store, JOURNAL, &with_era(BY_ERA, era, None))
    }

    pub(crate) fn by_id(store: &dyn Store, id: B256) -> Result<Option<Self>> {
        Self::load(store, JOURNAL, &[BY_ID, &id[..]].concat())
    }

    /// The newest kept canonical block with `root`, up to the era `newest`.
    pub(crate) fn by_root(store: &dyn Store, root: B256, newest: u64) -> Result<Option<Self>> {
        let prefix = [BY_ROOT, &root[..]].concat();
        let end = erastate_kv::end_prefix(&prefix);
        let Some(entry) = store.range(JOURNAL, &with_era(&prefix, !newest, None), end.as_deref()).next() else {
            return Ok(None);
        };
        let key = entry?.0;
        let era = era_in(&key, prefix.len()).ok_or_else(|| Error::damaged("the root's entry", &key))?;
        Ok(Self::by_era(store, !era)?.filter(|state| state.root == root))
    }

    pub(crate) fn put_canonical(&self, batch: &mut DBTransaction) {
        let [by_era, by_id, by_root] = self.keys();
        batch.put_vec(JOURNAL, &by_era, self.encode(&by_era));
        batch.put_vec(JOURNAL, &by_id, self.encode(&by_id));
        batch.put(JOURNAL, &by_root, &[]);
    }

    pub(crate) fn delete_canonical(&self, batch: &mut DBTransaction) {
        self.keys().iter().for_each(|key| batch.delete(JOURNAL, key));
    }

    /// Under a root, eras are inverted so that a seek finds the newest, which is pruned last.
    fn keys(&self) -> [Vec<u8>; 3] {
        let by_root = with_era(&[BY_ROOT, &self.root[..]].concat(), !self.era, None);
        [with_era(BY_ERA, self.era, None), [BY_ID, &self.id[..]].concat(), by_root]
    }
}
