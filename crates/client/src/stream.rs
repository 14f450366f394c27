//! Importing many blocks, with reading, decoding and sender recovery running ahead on other threads.

use std::{
    ops::ControlFlow,
    sync::mpsc::{self, Receiver, SyncSender},
    thread,
};

use alloy_primitives::B256;
use rayon::{ThreadPool, ThreadPoolBuilder, prelude::*};

use crate::{Client, Error, ImportStats, Imported, Importer, Result, importer::Prepared};

/// Blocks are prepared in chunks of at most this many,
const CHUNK_BLOCKS: usize = 128;

/// which end early with the block that brings them to this size.
const CHUNK_BYTES: usize = 1 << 20;

/// How many prepared chunks may wait for the importer.
const CHUNKS_AHEAD: usize = 2;

/// Why [`Importer::import_all`] ended early. Every block before the fault stays imported.
#[derive(Debug, thiserror::Error)]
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
type Chunk<T, E> = Vec<Result<(T, Result<Prepared>), E>>;

impl Importer<'_> {
    /// [Imports](Self::import) RLP-encoded blocks in order, until they end, one fails, or `progress` says to stop.
    ///
    /// `progress` is called after each block, on this thread. The result is `Break` if it stopped the import. However
    /// the import ends, the safe and finalized markers move to the last good block, or to its newest canonical
    /// ancestor if it is on a side chain.
    pub fn import_all<T: AsRef<[u8]> + Send, E: Send>(
        &mut self,
        blocks: impl Iterator<Item = Result<T, E>> + Send,
        progress: impl FnMut(&T, &Imported, &ImportStats) -> ControlFlow<()>,
    ) -> Result<ControlFlow<()>, StreamError<T, E>> {
        let no_thread = |cause: String| StreamError::Client(Error::Thread(cause));
        // A pool of its own, or the state root would wait in the global one behind a whole chunk of signatures.
        let pool = ThreadPoolBuilder::new().thread_name(|index| format!("senders-{index}")).build();
        let pool = pool.map_err(|error| no_thread(error.to_string()))?;
        let (client, mut last) = (self.client, None);
        let ended = thread::scope(|scope| {
            let (sender, receiver) = mpsc::sync_channel(CHUNKS_AHEAD);
            let reader = thread::Builder::new().name("blocks".into());
            let started = reader.spawn_scoped(scope, || read_ahead(client, blocks, &pool, sender));
            started.map_err(|error| no_thread(error.to_string()))?;
            self.drain(receiver, &mut last, progress)
        });
        let marked = last.map_or(Ok(()), |hash| self.mark_both(hash));
        ended.and_then(|flow| marked.map(|()| flow).map_err(StreamError::Client))
    }

    /// Returning drops `chunks`, which ends the reader.
    fn drain<T, E>(
        &mut self,
        chunks: Receiver<Chunk<T, E>>,
        last: &mut Option<B256>,
        mut progress: impl FnMut(&T, &Imported, &ImportStats) -> ControlFlow<()>,
    ) -> Result<ControlFlow<()>, StreamError<T, E>> {
        for next in chunks.into_iter().flatten() {
            let (item, prepared) = next.map_err(StreamError::Source)?;
            let imported = match prepared.and_then(|prepared| self.import_prepared(prepared)) {
                Ok(imported) => imported,
                Err(error) => return Err(StreamError::Block { item, error }),
            };
            *last = Some(imported.hash);
            if progress(&item, &imported, self.stats()).is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue(()))
    }
}

fn read_ahead<T: AsRef<[u8]> + Send, E: Send>(
    client: &Client,
    mut blocks: impl Iterator<Item = Result<T, E>>,
    pool: &ThreadPool,
    chunks: SyncSender<Chunk<T, E>>,
) {
    let prepare = |item: T| {
        let prepared = Prepared::new(client, item.as_ref());
        (item, prepared)
    };
    let mut ended = false;
    while !ended {
        let (mut items, mut bytes) = (Vec::new(), 0);
        while !ended && items.len() < CHUNK_BLOCKS && bytes < CHUNK_BYTES {
            let next = blocks.next();
            match &next {
                Some(Ok(item)) => bytes += item.as_ref().len(),
                Some(Err(_)) | None => ended = true,
            }
            items.extend(next);
        }
        let chunk = pool.install(|| items.into_par_iter().map(|item| item.map(prepare)).collect());
        ended |= chunks.send(chunk).is_err();
    }
}
