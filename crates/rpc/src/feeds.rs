//! What is new since a caller last asked, for polled filters and subscriptions. A feed holds only its place in the chain.

use std::{ops::RangeInclusive, sync::Arc};

use erastate_chain::{BlockInfo, Chain, Cursor, View};
use erastate_client::logs::{Log, LogFilter, LogSearch};
use erastate_server::Caller;

use crate::{
    context::Result,
    methods::logs::{self, Query},
};

/// A filter counts once more against the limit for every so many addresses and topics.
const CHOICES_PER_WEIGHT: usize = 64;

/// The blocks that become canonical.
pub(crate) struct BlockFeed(Cursor);

impl BlockFeed {
    pub(crate) fn new(chain: &Chain) -> Self {
        Self(Cursor::at(chain.view().head().clone()))
    }

    /// The next `most` of them, oldest first.
    pub(crate) fn next(&mut self, chain: &Chain, most: usize) -> Result<Vec<Arc<BlockInfo>>> {
        let blocks = chain.read(|view| {
            while self.0.retract(view)?.is_some() {}
            let canonical = view.canonical();
            let numbers = (self.0.number() + 1..=view.head().number()).take(most);
            numbers.map(|number| canonical.block(number)).collect::<erastate_chain::Result<Vec<_>>>()
        })?;
        if let Some(last) = blocks.last() {
            self.0 = Cursor::at(last.clone());
        }
        Ok(blocks)
    }
}

/// The logs that become canonical, and again as `removed` those that no longer are.
pub(crate) struct LogFeed {
    filter: LogFilter,
    numbers: RangeInclusive<u64>,
    cursor: Cursor,
}

impl LogFeed {
    pub(crate) fn new(chain: &Chain, query: &Query) -> Result<Self> {
        logs::check_kept(chain)?;
        let cursor = Cursor::at(chain.view().head().clone());
        Ok(Self { filter: query.filter.clone(), numbers: query.watched(chain)?, cursor })
    }

    /// How many filters it counts as.
    pub(crate) fn weight(&self) -> u32 {
        1 + (self.filter.size() / CHOICES_PER_WEIGHT) as u32
    }

    /// The next logs, up to the end of the block that brings them to `most`. After an error none has been skipped.
    pub(crate) fn next(&mut self, chain: &Chain, most: usize, caller: &Caller) -> Result<Vec<Log>> {
        let (cursor, logs) = chain.read(|view| self.since(view, most, caller))?;
        logs::reserve(caller, &logs)?;
        self.cursor = cursor;
        Ok(logs)
    }

    fn since(&self, view: &View, most: usize, caller: &Caller) -> erastate_client::Result<(Cursor, Vec<Log>)> {
        let (mut cursor, mut logs) = (self.cursor.clone(), Vec::new());
        let has_room = |logs: &[Log]| logs.len() < most && caller.check().is_ok();
        while has_room(&logs)
            && let Some(block) = cursor.retract(view)?
        {
            if self.numbers.contains(&block.number()) {
                logs.extend(
                    self.filter.logs_in(view, &block)?.into_iter().rev().map(|log| Log { removed: true, ..log }),
                );
            }
        }
        // As in geth, removed logs come oldest first too.
        logs.reverse();
        if !has_room(&logs) {
            return Ok((cursor, logs));
        }
        let first = (cursor.number() + 1).max(*self.numbers.start());
        let mut search = LogSearch::new(view, &self.filter, first..=*self.numbers.end())?;
        while let Some(found) = search.step()? {
            logs.extend(found);
            if !has_room(&logs) {
                return Ok((Cursor::at(view.canonical().block(search.reached() - 1)?), logs));
            }
        }
        Ok((Cursor::at(view.head().clone()), logs))
    }
}
