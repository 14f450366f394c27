//! Fetching the access lists of blocks that are executed here. They only make that faster, so no call is tried again.

use alloy_primitives::{Bytes, keccak256};
use parking_lot::Mutex;
use serde_json::json;

use super::{Node, present};
use crate::{
    batch_size::BatchSize,
    block::{VerifiedBlock, parse},
    changes::Source,
    connection::Call,
    fault::Fault,
    reply::Answer,
};

/// After a failure, so many blocks go without their lists. Each further failure in a row makes that four times as many.
const SHORTEST_PAUSE: u64 = 16;
const LONGEST_PAUSE: u64 = 1024;
/// No more lists are fetched for a batch of blocks once it has this many bytes of them.
const BYTES_PER_BATCH: usize = 16 << 20;

/// How to ask for lists. It lasts from one download to the next.
pub(crate) struct ListSource {
    pause: Mutex<Pause>,
    batch_size: Mutex<BatchSize>,
}

#[derive(Clone, Copy, Default)]
struct Pause {
    /// The first block to ask for again.
    end: u64,
    /// Zero if the last request has succeeded.
    blocks: u64,
}

impl ListSource {
    pub(crate) fn new() -> Self {
        Self { pause: Mutex::default(), batch_size: Mutex::new(BatchSize::new()) }
    }
}

impl Node {
    /// Fetches the list of each of `blocks` whose header names one, as far as the node gives them.
    pub(super) fn add_access_lists(&self, blocks: &mut [VerifiedBlock], source: &ListSource) {
        let (first, mut bytes) = (source.pause.lock().end, 0);
        let mut wanted = Vec::from_iter(
            blocks.iter_mut().filter(|block| block.access_list_hash.is_some() && block.id.number >= first),
        );
        while !wanted.is_empty() && bytes < BYTES_PER_BATCH && self.channel.check().is_ok() {
            let batch = wanted.iter().take(source.batch_size.lock().get());
            let calls = Vec::from_iter(
                batch.map(|block| Call { method: Source::AccessList.method(), params: json!([block.id.hash]) }),
            );
            let mut lists = Vec::new();
            let asked =
                self.attempt(&calls, &source.batch_size, |index, answer| list_of(wanted[index], answer), &mut lists);
            bytes += lists.iter().map(|list| list.len()).sum::<usize>();
            wanted.drain(..lists.len()).zip(lists).for_each(|(block, list)| block.access_list = Some(list));
            let pause = &mut *source.pause.lock();
            if let Err(fault) = asked {
                let (number, blocks) = (wanted[0].id.number, (4 * pause.blocks).clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
                let reason = self.connection.endpoint.quote(&fault.text);
                tracing::debug!(number, blocks, %reason, "the node has given no access list, so blocks go without");
                source.batch_size.lock().failed(calls.len());
                *pause = Pause { end: number.saturating_add(blocks), blocks };
                return;
            }
            *pause = Pause::default();
        }
    }
}

fn list_of(block: &VerifiedBlock, answer: Answer<'_>) -> Result<Bytes, Fault> {
    let list: Bytes = parse(present(answer)?)?;
    if block.access_list_hash == Some(keccak256(&list)) {
        Ok(list)
    } else {
        Err(Fault::malformed("it is another list"))
    }
}
