//! Fetching the access lists of blocks that are executed here. They only make that faster, so no call is tried again.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use alloy_primitives::Bytes;
use parking_lot::Mutex;
use serde_json::json;

use super::{Node, present};
use crate::{
    batch_size::BatchSize,
    block::{VerifiedBlock, parse},
    changes::Source,
    connection::Call,
};

/// A node that has failed to give a list is not asked again for this many blocks.
const BLOCKS_WITHOUT: u64 = 1024;

/// How to ask for lists. It lasts from one download to the next.
pub(crate) struct ListSource {
    first_to_ask: AtomicU64,
    batch_size: Mutex<BatchSize>,
}

impl ListSource {
    pub(crate) fn new() -> Self {
        Self { first_to_ask: AtomicU64::new(0), batch_size: Mutex::new(BatchSize::new()) }
    }
}

impl Node {
    /// Gives each of `blocks` whose header names an access list what the node says that it is.
    pub(super) fn add_access_lists(&self, blocks: &mut [VerifiedBlock], source: &ListSource) {
        let is_wanted =
            |block: &&mut VerifiedBlock| block.has_access_list && block.id.number >= source.first_to_ask.load(Relaxed);
        let mut wanted = Vec::from_iter(blocks.iter_mut().filter(is_wanted));
        while !wanted.is_empty() && self.channel.check().is_ok() {
            let batch = wanted.iter().take(source.batch_size.lock().get());
            let calls = Vec::from_iter(
                batch.map(|block| Call { method: Source::AccessList.method(), params: json!([block.id.hash]) }),
            );
            let mut lists = Vec::new();
            let asked =
                self.attempt(&calls, &source.batch_size, |_, answer| parse::<Bytes>(present(answer)?), &mut lists);
            wanted.drain(..lists.len()).zip(lists).for_each(|(block, list)| block.access_list = Some(list));
            if let Err(fault) = asked {
                let (number, reason) = (wanted[0].id.number, self.connection.endpoint.quote(&fault.text));
                tracing::debug!(number, %reason, "the node gives no access list, so blocks are executed without");
                source.batch_size.lock().failed(calls.len());
                source.first_to_ask.store(number.saturating_add(BLOCKS_WITHOUT), Relaxed);
                return;
            }
        }
    }
}
