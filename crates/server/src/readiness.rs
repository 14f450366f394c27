//! Whether the chain that is served is recent enough, for `/ready`, `eth_syncing` and the metrics.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use alloy_primitives::B256;
use erastate_chain::{Chain, ChainHeader, SyncStatus};

/// How far a chain may lag before `/ready` fails. The chain's writer [tells](Chain::report_sync) where its source is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MaxLag {
    /// The blocks by which the source's head may be ahead.
    pub blocks: u64,
    /// The time since the chain was last known to be current: since it had the source's head, or since its own was made.
    pub time: Duration,
    /// The time since the head was made. Only this tells of a source that answers and is itself stuck, but a chain that
    /// makes blocks on demand has no such limit.
    pub head_age: Option<Duration>,
}

impl MaxLag {
    /// 8 blocks and a minute, and a head of any age.
    pub const DEFAULT: Self = Self { blocks: 8, time: Duration::from_secs(60), head_age: None };
}

impl Default for MaxLag {
    fn default() -> Self {
        Self::DEFAULT
    }
}

/// Where a chain stands at one moment. Taking it reads no store.
pub(crate) struct Standing {
    pub(crate) number: u64,
    pub(crate) hash: B256,
    pub(crate) sync: SyncStatus,
    /// `None` if the head has no time, or one that is still to come and so tells nothing.
    head_age: Option<Duration>,
    /// See [`MaxLag::time`]; `None` if nothing tells.
    pub(crate) lag_time: Option<Duration>,
}

impl Standing {
    pub(crate) fn of(chain: &Chain<impl ChainHeader>) -> Self {
        let (sync, view, now) = (chain.sync_status(), chain.view(), SystemTime::now());
        let since = |time| now.duration_since(time).unwrap_or_default();
        let head_age =
            view.head().header.timestamp().and_then(|made| since(UNIX_EPOCH).checked_sub(Duration::from_secs(made)));
        let lag_time = sync.level_at.map(since).into_iter().chain(head_age).min();
        Self { number: view.head().number(), hash: view.head().hash(), sync, head_age, lag_time }
    }

    /// `None` if the writer has told of no source.
    pub(crate) fn lag_blocks(&self) -> Option<u64> {
        self.sync.source_head.map(|head| head.saturating_sub(self.number))
    }

    /// Why the chain is not ready.
    pub(crate) fn problem(&self, most: &MaxLag) -> Option<String> {
        let past =
            |time: Option<Duration>, limit: Option<Duration>| time.zip(limit).filter(|(time, limit)| time > limit);
        if let Some(reason) = &self.sync.stopped {
            Some(format!("the import has stopped: {reason}"))
        } else if let Some(blocks) = self.lag_blocks().filter(|&blocks| blocks > most.blocks) {
            Some(format!("the store is {blocks} blocks behind its node, and the limit is {}", most.blocks))
        } else if let Some((time, limit)) = past(self.lag_time, Some(most.time)) {
            Some(format!("the store was last known to be current {} s ago, and the limit is {limit:?}", time.as_secs()))
        } else {
            let (age, limit) = past(self.head_age, most.head_age)?;
            Some(format!("the head is {} s old, and the limit is {limit:?}", age.as_secs()))
        }
    }

    /// Whether it knows of blocks that it lacks. The few that a ready chain is about to import do not count, or the answer
    /// would change twice with each block.
    pub(crate) fn is_syncing(&self, most: &MaxLag) -> bool {
        self.lag_blocks() > Some(0) && self.problem(most).is_some()
    }
}
