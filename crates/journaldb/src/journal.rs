//! An open journal, and the writer that changes its tree.

use crate::block::{Block, BlockState};
use crate::bloom::KeptBloom;
use crate::encoding::Reader;
use crate::eras::Summary;
use crate::flush::{Flush, PageWriter};
use crate::overlay::Part;
use crate::publishing::{push_versions, remove_versions};
use crate::shared::Shared;
use crate::tree::{Layer, Layers, Link, Mark, Tree};
use crate::warm_up::WarmUp;
use crate::wipes::{self, Wiping};
use crate::{Error, Result, patch};
use erastate_kv::{DBTransaction, Store};
use parking_lot::{Mutex, RwLock};
use std::sync::atomic::{AtomicU8, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};
use std::time::Instant;

/// A flush is due when this much journal waits for it, which bounds the time to reopen after a crash.
const JOURNAL_BYTES_PER_FLUSH: usize = 256 << 20;
pub(crate) const FLUSH_THREAD: &str = "erastate-flush";
const DEPTH_HINTS: usize = 1 << 16;

/// What all handles of one journal hold. Lock `writer` before `tree`, and use only [`parallel`](crate::parallel) while holding either.
pub(crate) struct Journal {
    pub(crate) shared: Arc<Shared>,
    pub(crate) tree: RwLock<Tree>,
    pub(crate) writer: Mutex<Writer>,
    /// Set and changed only under the `writer` lock.
    pub(crate) bloom: OnceLock<KeptBloom>,
    /// The blocks above the canonical era that were put in a batch and never committed. The caller
    /// may have written such a batch to the store itself. No other lock is taken while this is held.
    pub(crate) uncommitted: Mutex<Vec<Link>>,
    /// The depth of each trie's buckets, by a hash of its owner.
    pub(crate) depth_hints: Box<[AtomicU8]>,
}

#[derive(Default)]
pub(crate) struct Writer {
    serial: u32,
    /// Canonical blocks that no flush has taken yet, and the size of their records.
    waiting: Vec<BlockState>,
    waiting_bytes: usize,
    flushing: Option<RunningFlush>,
    warm_up: Option<WarmUp>,
    last_sync: Option<Instant>,
}

struct RunningFlush {
    thread: JoinHandle<Result<()>>,
    earliest: u64,
}

/// A block for the tree.
pub(crate) struct NewBlock {
    pub(crate) state: BlockState,
    pub(crate) parts: Vec<Part>,
    pub(crate) wiping: Wiping,
    pub(crate) record_bytes: usize,
}

impl Journal {
    pub(crate) fn new(shared: Shared) -> Self {
        let depth_hints = (0..DEPTH_HINTS).map(|_| AtomicU8::new(0)).collect();
        let (tree, writer, bloom, uncommitted) = Default::default();
        Self { shared: Arc::new(shared), tree, writer, bloom, uncommitted, depth_hints }
    }

    pub(crate) fn summary(&self, earliest: u64, canonical: u64) -> Summary {
        let epoch = self.shared.epoch.load(SeqCst);
        let (pruning, generation) = (self.shared.options.pruning, self.shared.generation);
        let has_wipes = !self.shared.wipes.is_empty();
        Summary { pruning, earliest, canonical, epoch, generation, rewinding_to: None, has_wipes }
    }

    /// The uncommitted blocks that lose by `mark`. Their records must go too.
    pub(crate) fn uncommitted_losers(&self, Mark { winner, losers }: &Mark) -> Vec<BlockState> {
        let is_lost = |&&Link { state, parent }: &&Link| {
            let is_rival = state.era == winner.era && state.id != winner.id;
            (is_rival || losers.iter().any(|loser| loser.id == parent)) && !losers.contains(&state)
        };
        self.uncommitted.lock().iter().filter(is_lost).map(|link| link.state).collect()
    }

    /// Stores the first block. It has nothing to fork from, so its state goes straight to the pages.
    /// They count for nothing until `batch` brings the summary.
    pub(crate) fn write_first(&self, writer: &mut Writer, block: NewBlock, batch: DBTransaction) -> Result<Arc<Block>> {
        let NewBlock { state, parts, .. } = block;
        write_first_pages(&*self.shared.store, self.shared.pages_column(), state, &parts)?;
        self.write_batch(writer, batch)?;
        Ok(self.start_at(&mut self.tree.write(), state, state.era))
    }

    /// Writes a commit's batch, and syncs if that is due.
    pub(crate) fn write_batch(&self, writer: &mut Writer, batch: DBTransaction) -> Result<()> {
        self.shared.store.write(batch)?;
        if self.shared.options.sync.is_due(writer.last_sync) {
            self.shared.store.sync()?;
            writer.last_sync = Some(Instant::now());
        }
        Ok(())
    }

    /// Makes the flushed block `state` the only one in memory.
    pub(crate) fn start_at(&self, tree: &mut Tree, state: BlockState, earliest: u64) -> Arc<Block> {
        self.shared.flushed.store(state.era, SeqCst);
        self.shared.earliest.store(earliest, SeqCst);
        let block = Arc::new(Block::canonical(state, self.shared.epoch.load(SeqCst)));
        *tree = Tree { canonical: Some(block.clone()), layers: Layers::default(), revision: tree.revision + 1 };
        block
    }

    /// Adds a block's versions to the cache, where no reader sees them until the layer is in the tree.
    pub(crate) fn add_versions(&self, writer: &mut Writer, parent: &Block, canonical: u64, new: NewBlock) -> Layer {
        let NewBlock { state, mut parts, wiping, record_bytes } = new;
        writer.serial = writer.serial.wrapping_add(1);
        let (block, stamp) = parent.child(state, writer.serial, canonical);
        // A running flush still needs what was kept when it began.
        let earliest = self.shared.earliest.load(SeqCst);
        let floor = writer.flushing.as_ref().map_or(earliest, |flush| flush.earliest);
        let keys = parts.iter_mut().map(|part| std::mem::take(&mut part.encoded_keys)).collect();
        wiping.publish(&self.shared, stamp, floor);
        push_versions(&self.shared, parts, stamp, floor);
        Layer { block: Arc::new(block), parent: parent.state.id, stamp, keys, record_bytes }
    }

    pub(crate) fn apply_mark(&self, writer: &mut Writer, tree: &mut Tree, Mark { winner, losers }: &Mark) {
        let losers: Vec<_> = losers.iter().filter_map(|loser| tree.layers.remove(loser.id)).collect();
        losers.iter().for_each(|layer| layer.block.abandoned.store(true, SeqCst));
        for Layer { stamp, keys, .. } in losers {
            let keys: Vec<_> = keys.iter().flat_map(|keys| Part::decode_keys(keys).expect("made in memory")).collect();
            remove_versions(&self.shared, &keys, stamp);
            wipes::abandon(&self.shared, stamp);
        }
        if let Some(layer) = tree.layers.remove(winner.id) {
            writer.waiting.push(*winner);
            writer.waiting_bytes += layer.record_bytes;
            tree.canonical = Some(layer.block);
        }
    }

    /// Starts a flush in the background if one is due. Waits for the last one only if two are due.
    ///
    /// This comes before a block's write, so that a failure never leaves the caller unsure about the block.
    pub(crate) fn keep_flushing(&self, writer: &mut Writer) -> Result<()> {
        let due = self.flushes_due(writer);
        if due >= 2 || !writer.is_flushing() {
            writer.join()?;
        }
        self.shared.check_writable()?;
        if writer.flushing.is_none() && self.flushes_due(writer) >= 1 { self.start_flush(writer) } else { Ok(()) }
    }

    /// Flushes the waiting eras on another thread. The last flush must have been joined.
    pub(crate) fn start_flush(&self, writer: &mut Writer) -> Result<()> {
        let (shared, flush) = (self.shared.clone(), self.next_flush(writer));
        let spawn = thread::Builder::new().name(FLUSH_THREAD.into());
        let earliest = flush.earliest;
        let run = move || shared.write(|| flush.run(&shared));
        writer.flushing = Some(RunningFlush { thread: self.shared.write(|| Ok(spawn.spawn(run)?))?, earliest });
        Ok(())
    }

    /// Writes out every canonical era.
    pub(crate) fn flush(&self, writer: &mut Writer) -> Result<()> {
        writer.join()?;
        self.shared.write(|| self.next_flush(writer).run(&self.shared))
    }

    /// How many times over the waiting eras have reached the nearest limit.
    pub(crate) fn flushes_due(&self, writer: &Writer) -> usize {
        let Shared { options, cache, .. } = &*self.shared;
        let by_eras = (writer.waiting.len() as u64 / options.flush_every) as usize;
        // A flush frees only what no layer has changed since, so it is pointless until the layers are the smaller part.
        let in_layers = self.tree.read().layers.record_bytes();
        let turnover = writer.waiting_bytes / (in_layers / 2).max(1);
        let by_memory = if turnover > 0 { cache.usage().pinned / (options.cache_bytes / 2).max(1) } else { 0 };
        by_eras.max(writer.waiting_bytes / JOURNAL_BYTES_PER_FLUSH).max(by_memory.min(turnover))
    }

    pub(crate) fn next_flush(&self, writer: &mut Writer) -> Flush {
        writer.waiting_bytes = 0;
        Flush { blocks: std::mem::take(&mut writer.waiting), earliest: self.shared.earliest.load(SeqCst) }
    }
}

/// Writes the state of a journal's first block, whose patches apply to nothing.
pub(crate) fn write_first_pages(store: &dyn Store, column: u32, state: BlockState, parts: &[Part]) -> Result<()> {
    let mut sorted: Vec<_> =
        parts.iter().flat_map(|part| part.keys.iter().zip(Reader(&part.patches).items())).collect();
    sorted.sort_unstable_by_key(|&(key, _)| &key[..]);
    let mut pages = PageWriter::new(store, column)?;
    for (key, patch) in sorted {
        pages.add(key, &patch::applied(&[], [patch]).ok_or_else(|| Error::damaged("the page", key))?)?;
    }
    pages.finish(state)
}

impl Writer {
    pub(crate) fn warm_up_if_due(&mut self, shared: &Arc<Shared>) {
        self.warm_up = self.warm_up.take().or_else(|| WarmUp::start_if_due(shared));
    }

    /// Whether a flush is still at work in the background.
    pub(crate) fn is_flushing(&self) -> bool {
        self.flushing.as_ref().is_some_and(|flush| !flush.thread.is_finished())
    }

    /// Waits for the flush in the background, and returns its fault if it had one.
    pub(crate) fn join(&mut self) -> Result<()> {
        match self.flushing.take().map(|flush| flush.thread.join()) {
            None => Ok(()),
            Some(Ok(result)) => result,
            Some(Err(panic)) => std::panic::resume_unwind(panic),
        }
    }
}

impl Drop for Journal {
    /// Lets go of the store before returning, so that it can be opened again at once.
    /// A failed flush has lost nothing: the journal still has its eras.
    fn drop(&mut self) {
        drop(self.writer.get_mut().flushing.take().map(|flush| flush.thread.join()));
    }
}
