//! The log's lines of progress.

use std::time::{Duration, Instant};

use erastate_client::Chain;
use erastate_upstream::Event;

use crate::units;

/// The least time between two lines.
const INTERVAL: Duration = Duration::from_secs(5);

pub(super) struct ProgressLog<'a> {
    chain: &'a Chain,
    /// `None` before the first line.
    last_line: Option<Instant>,
    /// When the first block since then was asked for.
    started: Option<Instant>,
    blocks: u64,
}

impl<'a> ProgressLog<'a> {
    pub(super) fn new(chain: &'a Chain) -> Self {
        Self { chain, last_line: None, started: None, blocks: 0 }
    }

    pub(super) fn note(&mut self, event: Event<'_>) {
        match event {
            Event::Fetching { .. } => _ = self.started.get_or_insert_with(Instant::now),
            Event::Block { .. } | Event::Applied { .. } => {
                self.blocks += 1;
                if self.started.get_or_insert_with(Instant::now).elapsed() >= INTERVAL {
                    self.write();
                }
            }
            Event::Reached { .. } if self.last_line.is_none_or(|line| line.elapsed() >= INTERVAL) => self.write(),
            Event::Behind { node, head, .. } => tracing::warn!(node_head = node, head, "the node is behind the store"),
            _ => {}
        }
    }

    fn write(&mut self) {
        let (head, blocks) = (self.chain.head(), std::mem::take(&mut self.blocks));
        let behind = self.chain.sync_status().source_head.map_or(0, |theirs| theirs.saturating_sub(head.number));
        let rate = self.started.take().map_or(0.0, |started| units::per_second(blocks, started.elapsed()));
        let blocks_per_second = (rate * 10.0).round() / 10.0;
        tracing::info!(head = head.number, hash = %head.hash(), behind, blocks, blocks_per_second, "progress");
        self.last_line = Some(Instant::now());
    }
}
