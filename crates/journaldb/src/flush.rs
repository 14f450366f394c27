//! Moves canonical eras from memory to the pages on disk.
//!
//! History is written first, then the pages with the marker in one atomic write, and only then are the
//! journal records deleted. History beyond the marker is true all the same, and the next open removes it.

use crate::block::BlockState;
use crate::columns::{HISTORY, JOURNAL, PAGES};
use crate::encoding::{push_bytes, seal, sealed};
use crate::eras::FLUSH_MARKER;
use crate::key::{Key, Value, bytes_of};
use crate::record::record_key;
use crate::shared::Shared;
use crate::{Result, history};
use erastate_kv::{DBTransaction, Store};
use std::collections::BTreeMap;
use std::sync::atomic::Ordering::SeqCst;

/// A flush to be done.
pub(crate) struct Flush {
    /// The canonical blocks since the last flush, oldest first.
    pub(crate) blocks: Vec<BlockState>,
    /// The oldest era kept, as the store has it already.
    pub(crate) earliest: u64,
}

/// A value that changed since the last flush.
struct Dirty {
    key: Key,
    value: Value,
    last_change: u64,
    /// How to get back to the kept eras before that; empty if there are none.
    undos: Vec<u8>,
}

impl Flush {
    pub(crate) fn run(self, shared: &Shared) -> Result<()> {
        let Some(&target) = self.blocks.last() else { return Ok(()) };
        let mut dirty = Vec::new();
        shared.cache.for_each_pinned(|key, versions| {
            let mut undos = versions.undos(target.era).peekable();
            if let Some(&(last_change, _)) = undos.peek() {
                let undos = history::encode_undos(undos.take_while(|&(era, _)| era > self.earliest));
                let value = versions.get(|stamp| stamp.era <= target.era);
                dirty.push(Dirty { key: key.clone(), value, last_change, undos });
            }
        });
        dirty.sort_unstable_by(|a, b| a.key.cmp(&b.key));

        let store = &*shared.store;
        self.write_history(store, &dirty)?;
        write_pages(store, dirty.iter().map(|dirty| (&dirty.key, &dirty.value)), target)?;
        shared.flushed.store(target.era, SeqCst);
        shared.cache.trim(target.era);

        let mut batch = DBTransaction::new();
        self.blocks.iter().for_each(|block| batch.delete(JOURNAL, &record_key(block.era, block.id)));
        Ok(store.write(batch)?)
    }

    /// Adds the history of `dirty`, and deletes what no kept era needs.
    fn write_history(&self, store: &dyn Store, dirty: &[Dirty]) -> Result<()> {
        let mut pruned = history::keys_of(store, 0..=self.earliest).collect::<Result<Vec<_>>>()?.concat();
        let mut added = dirty.iter().filter(|dirty| !dirty.undos.is_empty()).peekable();
        if pruned.is_empty() && added.peek().is_none() {
            return Ok(());
        }
        pruned.sort_unstable();
        let (mut pruned, mut out) = (pruned.into_iter().peekable(), store.bulk_write(HISTORY)?);
        let mut put = |key: Vec<u8>, value: Vec<u8>| {
            while let Some(old) = pruned.next_if(|old| *old < key) {
                out.delete(&old)?;
            }
            out.put(&key, &value)
        };
        let mut index = BTreeMap::<u64, Vec<u8>>::new();
        for Dirty { key, value, last_change, undos } in added {
            push_bytes(index.entry(*last_change).or_default(), key);
            let key = history::entry_key(key, *last_change);
            let entry = history::encode_entry(&key, bytes_of(value), undos);
            put(key, entry)?;
        }
        for (era, keys) in index {
            put(history::index_key(era), sealed(&history::index_key(era), keys))?;
        }
        pruned.try_for_each(|old| out.delete(&old))?;
        Ok(out.finish()?)
    }
}

/// Atomically makes the pages column hold the state of `block`. `changes` are in key order.
pub(crate) fn write_pages<'a>(
    store: &dyn Store,
    changes: impl Iterator<Item = (&'a Key, &'a Value)>,
    block: BlockState,
) -> Result<()> {
    let (mut out, mut buffer) = (store.bulk_write(PAGES)?, Vec::new());
    for (key, value) in changes {
        match value {
            None => out.delete(key)?,
            Some(value) => {
                buffer.clear();
                buffer.extend_from_slice(value);
                seal(key, &mut buffer);
                out.put(key, &buffer)?;
            }
        }
    }
    out.put(FLUSH_MARKER, &block.encode(FLUSH_MARKER))?;
    Ok(out.finish()?)
}
