//! Telling a chain how it stands against its node, for whoever serves it.

use erastate_chain::{Chain, SyncStatus};

/// Whether a node with this head is behind one that had `highest` before it was asked. Blocks reach nodes at different
/// times, so two do not count.
pub(crate) fn is_behind(head: u64, highest: u64) -> bool {
    head.saturating_add(2) < highest
}

/// An import does not depend on the report. If the store has failed, the next block says so.
pub(crate) fn report(chain: &Chain, change: impl FnOnce(&mut SyncStatus)) {
    if let Err(error) = chain.report_sync(change) {
        tracing::warn!(%error, "cannot store how far the node is ahead");
    }
}

pub(crate) fn report_node_head(chain: &Chain, theirs: u64) {
    let ours = chain.head().number;
    report(chain, |status| {
        if status.source_head.replace(theirs).is_none_or(|earlier| earlier <= ours) && theirs > ours {
            status.starting_block = ours;
        }
    });
}

pub(crate) fn report_retry(chain: &Chain) {
    report(chain, |status| status.retries = status.retries.saturating_add(1));
}
