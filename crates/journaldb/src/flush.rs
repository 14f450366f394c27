//! Moves canonical eras from memory to the pages on disk.
//!
//! History is written first, then the pages with the marker in one atomic write, and only then are the
//! journal records deleted. History beyond the marker is true all the same, and the next open removes it.

use crate::block::BlockState;
use crate::cache::Edit;
use crate::checksum;
use crate::columns::JOURNAL;
use crate::eras::FLUSH_MARKER;
use crate::history::{self, HistoryWriter};
use crate::key::{Key, Value, bytes_of, pages_of, warm};
use crate::record::record_key;
use crate::shared::{Shared, parse_page};
use crate::versions::Versions;
use crate::wipes::Wipe;
use crate::{Error, Result, patch};
use erastate_kv::{BulkWrite, DBKeyValue, DBTransaction, Store, end_prefix};
use std::io;
use std::sync::{atomic::Ordering::SeqCst, mpsc};
use std::thread;
use std::time::{Duration, Instant};

/// How many values are taken from the cache under one lock.
const KEYS_AT_ONCE: usize = 64;

/// What a journal's flushes have done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FlushStats {
    /// How many have ended.
    pub count: u64,
    /// How long they took together.
    pub time: Duration,
}

/// A flush to be done.
pub(crate) struct Flush {
    /// The canonical blocks since the last flush, oldest first.
    pub(crate) blocks: Vec<BlockState>,
    /// The oldest era kept, as the store has it already.
    pub(crate) earliest: u64,
}

/// A value that changed since the last flush.
struct Dirty<'a> {
    key: &'a Key,
    value: Value,
    last_change: u64,
    /// How to get back to the kept eras before that; empty if there are none.
    undos: Vec<u8>,
}

impl Flush {
    pub(crate) fn run(self, shared: &Shared) -> Result<()> {
        let Some(&target) = self.blocks.last() else { return Ok(()) };
        let (store, started) = (&*shared.store, Instant::now());
        let mut keys = shared.cache.pinned_keys();
        keys.sort_unstable_by(|a, b| a[..].cmp(b));

        let mut pages = PageWriter::new(store, shared.pages_column())?;
        let mut history = HistoryWriter::new(store, self.earliest, self.blocks.iter().map(|block| block.era))?;
        let mut written = Vec::with_capacity(keys.len());
        let mut wiped =
            shared.wipes.up_to(target.era).into_iter().flat_map(|wipe| wiped_pages(shared, wipe)).peekable();
        // Gathering waits for memory and writing copies it, so each has a thread.
        thread::scope(|scope| {
            let (sender, batches) = mpsc::sync_channel(4);
            let gather = |keys| self.gather(shared, keys, target.era);
            let batches_of_keys = keys.chunks(KEYS_AT_ONCE * 16);
            thread::Builder::new().spawn_scoped(scope, move || {
                batches_of_keys.map(gather).try_for_each(|batch| sender.send(batch)).is_ok()
            })?;
            for Dirty { key, value, last_change, undos } in batches.into_iter().flat_map(warmed) {
                let is_due = |(_, page): &(u64, io::Result<DBKeyValue>)| {
                    page.as_ref().map_or(true, |page| page.0[..] <= key[..])
                };
                while let Some((era, page)) = wiped.next_if(is_due) {
                    // A page that is in the cache has its wipe among its versions.
                    Some(page?)
                        .filter(|page| page.0[..] != key[..])
                        .map_or(Ok(()), |page| self.delete_wiped(page, era, &mut pages, &mut history))?;
                }
                if !undos.is_empty() {
                    history.add(key, last_change, bytes_of(&value), &undos)?;
                }
                pages.add(key, &value)?;
                written.push(&key[..]);
            }
            Ok::<_, Error>(())
        })?;
        wiped.try_for_each(|(era, page)| self.delete_wiped(page?, era, &mut pages, &mut history))?;
        history.finish()?;
        pages.finish(target)?;
        note_flush(shared, target.era, &written);

        let mut batch = DBTransaction::new();
        self.blocks.iter().for_each(|block| batch.delete(JOURNAL, &record_key(block.era, block.id)));
        store.write(batch)?;
        let (stats, time) = (&mut *shared.flush_stats.lock(), started.elapsed());
        *stats = FlushStats { count: stats.count + 1, time: stats.time + time };
        tracing::info!(era = target.era, eras = self.blocks.len(), pages = written.len(), ?time, "flushed");
        Ok(())
    }

    /// Deletes a page of a trie that was wiped in `era`, and files it in the history if an older era is kept.
    fn delete_wiped(
        &self,
        (key, stored): DBKeyValue,
        era: u64,
        pages: &mut PageWriter,
        history: &mut HistoryWriter,
    ) -> Result<()> {
        if era > self.earliest {
            let mut undo = Vec::new();
            patch::diff(&[], bytes_of(&parse_page(&key, &stored)?), &mut undo);
            history.add(&key, era, &[], &history::encode_undos([(era, &undo[..])].into_iter()))?;
        }
        pages.add(&key, &None)
    }

    /// Those of `keys` that changed after the last flush, as of the era `target`.
    fn gather<'a>(&self, shared: &Shared, keys: &'a [Key], target: u64) -> Vec<Dirty<'a>> {
        let (flushed, mut dirty) = (shared.flushed.load(SeqCst), Vec::with_capacity(keys.len()));
        for keys in keys.chunks(KEYS_AT_ONCE) {
            shared.cache.get_many(keys, Versions::warm_for_flush, |position, versions| {
                let last_change = versions.last_change(target);
                if last_change > flushed {
                    let kept = (last_change > self.earliest).then(|| versions.undos(target)).into_iter().flatten();
                    let undos = history::encode_undos(kept.take_while(|&(era, _)| era > self.earliest));
                    let value = versions.get(|stamp| stamp.era <= target);
                    dirty.push(Dirty { key: &keys[position], value, last_change, undos });
                }
            });
        }
        dirty
    }
}

/// The stored pages of a wiped trie in key order, each with the era of the wipe.
fn wiped_pages(shared: &Shared, Wipe { owner, era }: Wipe) -> impl Iterator<Item = (u64, io::Result<DBKeyValue>)> {
    let prefix = pages_of(owner);
    shared.store.range(shared.pages_column(), &prefix, end_prefix(&prefix).as_deref()).map(move |page| (era, page))
}

/// Tells readers that the disk has `era`, and then forgets the older versions of `keys`.
pub(crate) fn note_flush(shared: &Shared, era: u64, keys: &[impl AsRef<[u8]>]) {
    shared.flushed.store(era, SeqCst);
    shared.wipes.end(|wipe| wipe.era <= era);
    let trims = keys.iter().map(|key| (key.as_ref(), Trim(era)));
    shared.cache.edit_all(keys.len(), trims);
}

/// Asks for each value's memory a few turns before it is needed.
fn warmed(batch: Vec<Dirty>) -> impl Iterator<Item = Dirty> {
    let mut rest = batch.into_iter();
    std::iter::from_fn(move || {
        rest.as_slice().get(4).inspect(|ahead| warm(&ahead.value));
        rest.next()
    })
}

/// Forgets the versions that the flush of an era has made needless.
struct Trim(u64);

impl Edit for Trim {
    fn apply(self, versions: &mut Versions) {
        versions.trim(self.0);
    }
}

/// Moves the pages column to another block's state, atomically.
pub(crate) struct PageWriter<'a> {
    out: Box<dyn BulkWrite + 'a>,
    buffer: Vec<u8>,
}

impl<'a> PageWriter<'a> {
    pub(crate) fn new(store: &'a dyn Store, column: u32) -> Result<Self> {
        Ok(Self { out: store.bulk_write(column)?, buffer: Vec::new() })
    }

    /// Keys must ascend.
    pub(crate) fn add(&mut self, key: &[u8], value: &Value) -> Result<()> {
        let Some(value) = value else { return Ok(self.out.delete(key)?) };
        self.buffer.clear();
        self.buffer.extend_from_slice(value);
        checksum::append(key, &mut self.buffer);
        Ok(self.out.put(key, &self.buffer)?)
    }

    pub(crate) fn finish(mut self, block: BlockState) -> Result<()> {
        self.out.put(FLUSH_MARKER, &block.encode(FLUSH_MARKER))?;
        self.finish_unmarked()
    }

    /// For pages that are no block's state yet.
    pub(crate) fn finish_unmarked(self) -> Result<()> {
        Ok(self.out.finish()?)
    }
}
