//! Importing many blocks, with reading, decoding and sender recovery running ahead on other threads.

use std::{
    ops::ControlFlow,
    panic,
    sync::{
        atomic::{AtomicBool, Ordering},
        mpsc::{self, Receiver, RecvTimeoutError, SyncSender},
    },
    thread,
    time::{Duration, Instant},
};

use alloy_primitives::B256;
use rayon::{ThreadPool, ThreadPoolBuilder, prelude::*};

use crate::{Client, Error, ImportStats, Imported, Importer, PreparedBlock, Result};

/// Blocks are prepared in chunks of at most this many,
const CHUNK_BLOCKS: usize = 128;

/// which end early with the block that brings them to this size,
const CHUNK_BYTES: usize = 1 << 20;

/// or after this long, even if they are empty.
const CHUNK_WAIT: Duration = Duration::from_millis(20);

/// How many blocks may wait to join a chunk.
const BLOCKS_AHEAD: usize = 8;

/// How many prepared chunks may wait for the importer.
const CHUNKS_AHEAD: usize = 2;

/// Why [`Importer::import_all`] ended early. Every block before the fault stays imported.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StreamError<T, E> {
    /// The source of blocks failed.
    #[error(transparent)]
    Source(E),
    /// A block could not be imported.
    #[error("{error}")]
    Block {
        /// The block as the source gave it, which may say where it came from.
        item: T,
        /// What went wrong.
        error: Error,
    },
    /// The client failed at something other than a block.
    #[error(transparent)]
    Client(Error),
}

/// Consecutive items of the source, each with what preparing it gave.
type Chunk<T, E> = Vec<Result<(T, Result<PreparedBlock>), E>>;

impl Importer<'_> {
    /// [Imports](Self::import) RLP-encoded blocks in order, until they end, one fails, or `stop` is set.
    ///
    /// `progress` is called after each block, on this thread. The result is `Break` if `stop` ended the import. However
    /// the import ends, the safe and finalized markers move to the last good block, or to its newest canonical
    /// ancestor if it is on a side chain.
    ///
    /// An import that ends early does not wait for `blocks`, which may be a silent pipe. They are dropped on another
    /// thread once they yield again.
    pub fn import_all<T: AsRef<[u8]> + Send + 'static, E: Send + 'static>(
        &mut self,
        blocks: impl Iterator<Item = Result<T, E>> + Send + 'static,
        stop: &AtomicBool,
        progress: impl FnMut(&T, &Imported, &ImportStats),
    ) -> Result<ControlFlow<()>, StreamError<T, E>> {
        let no_thread = |cause: &dyn ToString| StreamError::Client(Error::Thread(cause.to_string()));
        let named = |name: &str| thread::Builder::new().name(name.into());
        // A pool of its own, or the state root would wait in the global one behind a whole chunk of signatures.
        let pool = ThreadPoolBuilder::new().thread_name(|index| format!("senders-{index}")).build();
        let pool = pool.map_err(|error| no_thread(&error))?;
        let (sender, items) = mpsc::sync_channel(BLOCKS_AHEAD);
        let reader = named("blocks").spawn(|| read(blocks, sender)).map_err(|error| no_thread(&error))?;

        let (client, mut last) = (self.client, None);
        let ended = thread::scope(|scope| {
            let (sender, chunks) = mpsc::sync_channel(CHUNKS_AHEAD);
            let started = named("chunks").spawn_scoped(scope, || prepare_chunks(client, items, &pool, sender));
            started.map_err(|error| no_thread(&error))?;
            self.drain(chunks, stop, &mut last, progress)
        });
        // A source that panics must not pass for one that has ended.
        if matches!(ended, Ok(ControlFlow::Continue(()))) {
            reader.join().unwrap_or_else(|cause| panic::resume_unwind(cause));
        }
        let marked = last.map_or(Ok(()), |hash| self.mark_both(hash));
        ended.and_then(|flow| marked.map(|()| flow).map_err(StreamError::Client))
    }

    /// Returning drops `chunks`, which ends the threads that fill it.
    fn drain<T, E>(
        &mut self,
        chunks: Receiver<Chunk<T, E>>,
        stop: &AtomicBool,
        last: &mut Option<B256>,
        mut progress: impl FnMut(&T, &Imported, &ImportStats),
    ) -> Result<ControlFlow<()>, StreamError<T, E>> {
        while !stop.load(Ordering::Relaxed) {
            let started = Instant::now();
            let Ok(chunk) = chunks.recv() else { return Ok(ControlFlow::Continue(())) };
            self.stats.wait_time += started.elapsed();
            for next in chunk {
                if stop.load(Ordering::Relaxed) {
                    return Ok(ControlFlow::Break(()));
                }
                let (item, prepared) = next.map_err(StreamError::Source)?;
                let imported = match prepared.and_then(|prepared| self.import_prepared(prepared)) {
                    Ok(imported) => imported,
                    Err(error) => return Err(StreamError::Block { item, error }),
                };
                *last = Some(imported.hash);
                progress(&item, &imported, self.stats());
            }
        }
        Ok(ControlFlow::Break(()))
    }
}

/// Passes on the source's items, up to its first error.
fn read<T, E>(blocks: impl Iterator<Item = Result<T, E>>, items: SyncSender<Result<T, E>>) {
    for item in blocks {
        let is_last = item.is_err();
        if items.send(item).is_err() || is_last {
            return;
        }
    }
}

fn prepare_chunks<T: AsRef<[u8]> + Send, E: Send>(
    client: &Client,
    items: Receiver<Result<T, E>>,
    pool: &ThreadPool,
    chunks: SyncSender<Chunk<T, E>>,
) {
    let prepare = |item: T| {
        let prepared = client.prepare(item.as_ref()).and_then(PreparedBlock::with_senders);
        (item, prepared)
    };
    while let Some(gathered) = gather(&items) {
        let chunk = pool.install(|| gathered.into_par_iter().map(|item| item.map(prepare)).collect());
        if chunks.send(chunk).is_err() {
            return;
        }
    }
}

/// The items of the next chunk, or `None` once the source has ended.
fn gather<T: AsRef<[u8]>, E>(items: &Receiver<Result<T, E>>) -> Option<Vec<Result<T, E>>> {
    let (deadline, mut gathered, mut bytes) = (Instant::now() + CHUNK_WAIT, Vec::new(), 0);
    while gathered.len() < CHUNK_BLOCKS && bytes < CHUNK_BYTES {
        match items.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
            Ok(item) => {
                bytes += item.as_ref().map_or(0, |block| block.as_ref().len());
                gathered.push(item);
            }
            Err(RecvTimeoutError::Disconnected) if gathered.is_empty() => return None,
            Err(_) => break,
        }
    }
    Some(gathered)
}
