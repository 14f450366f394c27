//! Building a whole state beside the journal's, and then making it the only one.

mod buffer;

use self::buffer::PageBuffer;
use crate::block::BlockState;
use crate::bloom::{Bloom, Covered, Fingerprint};
use crate::columns::{HISTORY, JOURNAL};
use crate::encoding::parse_stored;
use crate::eras::{Summary, pages_column};
use crate::flush::PageWriter;
use crate::key::{Key, page_key, value_of};
use crate::recovery::{clear, remove_unfinished_start};
use crate::{Error, Options, Pruning, Result};
use alloy_primitives::B256;
use erastate_kv::{DBTransaction, Store};
use erastate_trie::paged::{self, Lookup, PageBytes, PageId, PageSource, PageWrite};
use erastate_trie::{CommitMethod, EMPTY_ROOT, Owner, TrieRef, TrieUpdate};
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicU8;

/// Builds a state of any size in bounded memory, by writing its pages straight to the store, some megabytes at a time.
///
/// Until [`finish`](Self::finish) the store's journal is as it was, and followers go on reading it. The pages of a
/// loader that is dropped or killed are removed by the next opening. A loader is the store's one writer: no journal may
/// be open meanwhile.
///
/// Keys may come in any order, but in ascending order each page is written about once.
pub struct Loader {
    store: Arc<dyn Store>,
    pruning: Pruning,
    /// That of the journal to be replaced.
    replaced: Option<Summary>,
    generation: u64,
    root: B256,
    buffer: PageBuffer,
    depth_hint: AtomicU8,
    /// It has every key of the top trie so far.
    bloom: Option<Bloom>,
}

impl Loader {
    /// Begins an empty state in `store`, which may hold a journal or nothing.
    pub fn new(store: Arc<dyn Store>, options: Options) -> Result<Self> {
        let replaced = Summary::load(&*store)?;
        let generation = replaced.map_or(0, |summary| summary.generation.wrapping_add(1));
        match replaced {
            None => remove_unfinished_start(&*store)?,
            Some(Summary { pruning, .. }) if pruning != options.pruning => {
                return Err(Error::PruningMismatch { stored: pruning, requested: options.pruning });
            }
            Some(_) => clear(&*store, pages_column(generation))?,
        }
        Ok(Self {
            store,
            pruning: options.pruning,
            replaced,
            generation,
            root: EMPTY_ROOT,
            buffer: PageBuffer::new(pages_column(generation)),
            depth_hint: AtomicU8::new(0),
            bloom: None,
        })
    }

    /// As [`new`](Self::new), for a journal that [keeps a bloom](crate::JournalDB::keep_bloom) in `column`.
    pub fn with_bloom(store: Arc<dyn Store>, options: Options, column: u32) -> Result<Self> {
        Ok(Self { bloom: Some(Bloom::new(column)), ..Self::new(store, options)? })
    }

    /// The top trie so far.
    pub fn top_trie(&self) -> TrieRef {
        TrieRef::new(Owner::Top, self.root)
    }

    /// The value at `key` so far.
    pub fn get(&self, trie: TrieRef, key: &[u8]) -> Result<Option<Vec<u8>>> {
        let bloom = self.bloom.as_ref().filter(|_| trie.owner == Owner::Top);
        if bloom.is_some_and(|bloom| !bloom.may_contain(Fingerprint::of(key))) {
            return Ok(None);
        }
        Lookup::new(trie, key).depth_hint(&self.depth_hint).run(self, <[u8]>::to_vec)
    }

    /// Applies `updates`, each to a different trie, and returns their new roots.
    ///
    /// A trie under the top one must be given with the root that its last update returned, which is not checked.
    pub fn update(&mut self, updates: &[TrieUpdate], method: CommitMethod) -> Result<Vec<B256>> {
        let top = updates.iter().position(|update| update.trie().owner == Owner::Top);
        if let Some(given) = top.map(|top| updates[top].trie().root).filter(|&given| given != self.root) {
            return Err(Error::WrongRoot(given));
        }
        let commit = paged::commit::<_, Vec<PageWrite>>(self, updates, method)?;
        // A cleared trie's pages are deleted and may then be written again, so their order matters.
        commit.writes.into_iter().flatten().for_each(|write| self.buffer.insert(page_key(&write.id), write.new));
        self.buffer.write_due(&*self.store)?;
        if let Some((bloom, top)) = self.bloom.as_mut().zip(top) {
            // Sorted, so that the bloom does not depend on the order within an update.
            let mut keys: Vec<_> = updates[top].inserted_keys().map(Fingerprint::of).collect();
            keys.sort_unstable();
            keys.into_iter().for_each(|key| bloom.insert(key));
        }
        self.root = top.map_or(self.root, |top| commit.roots[top]);
        Ok(commit.roots)
    }

    /// Makes the state that of the block `id`, the journal's only block, atomically with `batch`, and syncs.
    pub fn finish(self, mut batch: DBTransaction, era: u64, id: B256) -> Result<()> {
        let Self { store, pruning, replaced, generation, root, mut buffer, bloom, .. } = self;
        buffer.write_all(&*store)?;
        let state = BlockState { era, id, root };
        PageWriter::new(&*store, pages_column(generation))?.finish(state)?;
        if let Some(replaced) = replaced {
            [replaced.pages_column(), JOURNAL, HISTORY].into_iter().for_each(|column| batch.delete_prefix(column, &[]));
        }
        state.put_canonical(&mut batch);
        let epoch = replaced.map_or(0, |summary| summary.epoch.wrapping_add(1));
        if let Some(mut bloom) = bloom {
            bloom.covered = Some(Covered::new(epoch, era, []));
            bloom.replace_stored(&*store, &mut batch)?;
        }
        Summary { pruning, earliest: era, canonical: era, epoch, generation, rewinding_to: None, has_wipes: false }
            .put(&mut batch);
        store.write(batch)?;
        Ok(store.sync()?)
    }
}

impl PageSource for Loader {
    type Error = Error;

    fn page(&self, id: &PageId) -> Result<Option<PageBytes>> {
        Ok(self.pages(&[*id])?.pop().flatten())
    }

    fn pages(&self, ids: &[PageId]) -> Result<Vec<Option<PageBytes>>> {
        let keys: Vec<_> = ids.iter().map(page_key).collect();
        let unbuffered: Vec<_> = keys.iter().map(|key| &key[..]).filter(|key| self.buffer.get(key).is_none()).collect();
        let mut stored = self.store.get_many(pages_column(self.generation), &unbuffered)?.into_iter();
        let read = |key: &Key| match self.buffer.get(key) {
            Some(page) => Ok(page.clone()),
            None => (stored.next().flatten())
                .map(|stored| parse_stored("the page", key, &stored, |body| value_of(body.0)))
                .transpose(),
        };
        keys.iter().map(read).collect()
    }
}

impl fmt::Debug for Loader {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Loader").field("root", &self.root).finish_non_exhaustive()
    }
}
