//! Gathers a loader's pages into long runs of keys that overlap nothing in the store.
//!
//! A store such as RocksDB takes such a run as a finished file. One that overlaps earlier ones has to be merged with them,
//! again and again as the state grows.
//!
//! When the tries' keys ascend, pages are added in a few places at once: at the end of each level of the top trie, at the
//! end of each level of the last trie under it, and between that trie and the ones before it. Each place makes its own runs.
//! With keys in another order, runs overlap, which is only slower.

use crate::Result;
use crate::flush::PageWriter;
use crate::key::{Key, TOP_PAGES, Value, bytes_of};
use erastate_kv::Store;
use std::collections::BTreeMap;
use std::ops::RangeInclusive;

/// A run is due at a sixteenth of all pages so far, within these bounds. So a small state takes little memory, and a large
/// one few files.
const RUN_BYTES: RangeInclusive<usize> = 20 << 20..=64 << 20;

/// How many bytes of a page's key name its trie, if that is under the top one. The next byte is its depth.
const SUB_TRIE_LEN: usize = 33;

pub(super) struct PageBuffer {
    column: u32,
    /// They are newer than the store's.
    pages: BTreeMap<Key, Value>,
    /// The key prefix of a trie under the top one of which some pages are written and others wait.
    partly_written: Option<Key>,
    run_bytes: RangeInclusive<usize>,
    bytes_added: usize,
    /// What `bytes_added` was when the runs were last measured.
    measured_at: usize,
}

/// Neighbours in the buffer that may be written together.
struct Run {
    /// The key prefix of a trie's level; empty for pages of any number of whole tries.
    level: Key,
    first: Key,
    last: Key,
    bytes: usize,
}

impl PageBuffer {
    pub(super) fn new(column: u32) -> Self {
        Self {
            column,
            pages: BTreeMap::new(),
            partly_written: None,
            run_bytes: RUN_BYTES,
            bytes_added: 0,
            measured_at: 0,
        }
    }

    /// `None` if the store has to be asked.
    pub(super) fn get(&self, key: &[u8]) -> Option<&Value> {
        self.pages.get(key)
    }

    pub(super) fn insert(&mut self, key: Key, page: Value) {
        self.bytes_added += key.len() + bytes_of(&page).len();
        self.pages.insert(key, page);
    }

    /// Writes the runs that are long enough, and those that can grow no further.
    pub(super) fn write_due(&mut self, store: &dyn Store) -> Result<()> {
        let run_bytes = (self.bytes_added / 16).clamp(*self.run_bytes.start(), *self.run_bytes.end());
        if self.measured_at == 0 {
            // The first pages do not wait, so a store that cannot be written fails at once.
            self.measured_at = self.bytes_added;
            return self.write_all(store);
        } else if self.bytes_added - self.measured_at < run_bytes / 4 {
            return Ok(());
        }
        self.measured_at = self.bytes_added;
        let (runs, last_trie) = (self.runs(), self.last_trie());
        let ended = self.partly_written.take_if(|trie| Some(&*trie) != last_trie.as_ref());
        for run in runs {
            let trie = sub_trie(&run.last).map(Key::from_slice);
            if trie.is_some() && trie <= ended || run.level.is_empty() && run.bytes >= run_bytes {
                self.write(store, &run.first, |key| *key <= run.last)?;
            } else if run.bytes >= run_bytes {
                // The last page of a level may change again.
                self.write(store, &run.first, |key| *key < run.last)?;
                self.partly_written = trie.or(self.partly_written.take());
            }
        }
        Ok(())
    }

    pub(super) fn write_all(&mut self, store: &dyn Store) -> Result<()> {
        self.runs().iter().try_for_each(|run| self.write(store, &run.first, |key| *key <= run.last))
    }

    fn last_trie(&self) -> Option<Key> {
        self.pages.keys().next_back().and_then(|key| sub_trie(key)).map(Key::from_slice)
    }

    fn runs(&self) -> Vec<Run> {
        let (mut runs, by_level) = (Vec::<Run>::new(), [self.last_trie(), self.partly_written.clone()]);
        for (key, page) in &self.pages {
            let level = match sub_trie(key) {
                None => &key[..=TOP_PAGES.len()],
                Some(trie) if by_level.iter().flatten().any(|listed| listed[..] == *trie) => &key[..=SUB_TRIE_LEN],
                Some(_) => &[],
            };
            let bytes = key.len() + bytes_of(page).len();
            match runs.last_mut().filter(|run| run.level[..] == *level) {
                Some(run) => (run.last, run.bytes) = (key.clone(), run.bytes + bytes),
                None => runs.push(Run { level: level.into(), first: key.clone(), last: key.clone(), bytes }),
            }
        }
        runs
    }

    /// Writes and forgets the pages from `first` on, for as long as their keys are `within` the run.
    fn write(&mut self, store: &dyn Store, first: &Key, within: impl Fn(&Key) -> bool) -> Result<()> {
        let mut writer = PageWriter::new(store, self.column)?;
        for (key, page) in self.pages.range::<Key, _>(first..).take_while(|(key, _)| within(key)) {
            writer.add(key, page)?;
        }
        writer.finish_unmarked()?;
        self.pages.retain(|key, _| key < first || !within(key));
        Ok(())
    }
}

/// The prefix of a page's key that names its trie, unless that is the top one.
fn sub_trie(key: &[u8]) -> Option<&[u8]> {
    (!key.starts_with(TOP_PAGES)).then(|| &key[..SUB_TRIE_LEN])
}

#[cfg(test)]
mod tests {
    use crate::{B256, COLUMNS, CommitMethod, JournalDB, Loader, Options, Owner, TrieRef, TrieUpdate};
    use erastate_kv::{DBKeyValue, DBOp, DBTransaction, DBValue, KeyValueDB, Store, in_memory};
    use erastate_trie::EMPTY_ROOT;
    use parking_lot::Mutex;
    use std::{io, sync::Arc};

    /// Counts the writes to the pages, and those whose range of keys had a stored key in it.
    struct Watched {
        store: Arc<dyn Store>,
        overlaps: Mutex<Vec<bool>>,
    }

    impl KeyValueDB for Watched {
        fn get(&self, column: u32, key: &[u8]) -> io::Result<Option<DBValue>> {
            self.store.get(column, key)
        }

        fn get_by_prefix(&self, column: u32, prefix: &[u8]) -> io::Result<Option<DBValue>> {
            self.store.get_by_prefix(column, prefix)
        }

        fn write(&self, batch: DBTransaction) -> io::Result<()> {
            let puts = Vec::from_iter(batch.ops.iter().filter(|op| matches!(op, DBOp::Insert { col: 0, .. })));
            if let Some((first, last)) = puts.first().zip(puts.last()) {
                let next_stored = self.store.range(0, first.key(), None).next().transpose()?;
                self.overlaps.lock().push(next_stored.is_some_and(|(key, _)| key[..] <= *last.key()));
            }
            self.store.write(batch)
        }

        fn iter<'a>(&'a self, column: u32) -> Box<dyn Iterator<Item = io::Result<DBKeyValue>> + 'a> {
            self.store.iter(column)
        }

        fn iter_with_prefix<'a>(
            &'a self,
            column: u32,
            prefix: &'a [u8],
        ) -> Box<dyn Iterator<Item = io::Result<DBKeyValue>> + 'a> {
            self.store.iter_with_prefix(column, prefix)
        }
    }

    impl Store for Watched {}

    /// Loads tries of all sizes, 100 keys at a time, and returns for each write whether it overlapped an earlier one.
    fn load(arrange: impl Fn(&mut fastrand::Rng, &mut [B256])) -> Vec<bool> {
        let store = Arc::new(Watched { store: in_memory(COLUMNS), overlaps: Mutex::default() });
        let (mut loader, rng) =
            (Loader::new(store.clone(), Options::default()).unwrap(), &mut fastrand::Rng::with_seed(1));
        loader.buffer.run_bytes = 16 << 10..=16 << 10;
        let mut keys = |count| {
            let mut keys =
                Vec::from_iter((0..count).map(|_| B256::from(std::array::from_fn::<_, 32, _>(|_| rng.u8(..)))));
            arrange(rng, &mut keys);
            keys
        };
        let mut insert = |mut trie: TrieRef, keys: &[B256]| {
            for chunk in keys.chunks(100) {
                let mut update = TrieUpdate::new(trie);
                chunk.iter().for_each(|key| update.insert(&key[..], &key[..]));
                trie.root = loader.update(&[update], CommitMethod::Batch).unwrap()[0];
            }
            trie
        };
        let (mut top, mut tries) = (TrieRef::new(Owner::Top, EMPTY_ROOT), Vec::new());
        for (index, owners) in keys(4000).chunks(10).enumerate() {
            let slots = keys([3000, 150, 40, 5][(index % 100).min(3)]);
            tries.push((insert(TrieRef::new(Owner::Sub(owners[0]), EMPTY_ROOT), &slots), slots));
            top = insert(top, owners);
            tries.push((TrieRef::new(Owner::Top, EMPTY_ROOT), owners.to_vec()));
        }
        loader.finish(DBTransaction::new(), 0, B256::ZERO).unwrap();

        let db = JournalDB::open(store.clone(), Options::default()).unwrap();
        for (trie, keys) in tries {
            let trie = if trie.owner == Owner::Top { top } else { trie };
            assert!(keys.iter().all(|key| db.get(trie, &key[..]).unwrap().as_deref() == Some(&key[..])));
        }
        store.overlaps.lock().clone()
    }

    #[test]
    fn ascending_keys_give_runs_that_overlap_nothing() {
        let overlaps = load(|_, keys| keys.sort());
        // The pages of the first update are written at once, and the next updates change one on each of their levels.
        let overlapping = overlaps.iter().filter(|&&overlaps| overlaps).count();
        assert!((40..200).contains(&overlaps.len()) && overlapping <= 4, "{overlaps:?}");
    }

    #[test]
    fn keys_in_any_order_are_all_stored() {
        assert!(load(|rng, keys| rng.shuffle(keys)).contains(&true));
    }
}
