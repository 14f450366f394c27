//! What is new since a caller last asked, for polled filters and subscriptions. The caller's place is a [`Cursor`], which a
//! feed moves past what it returns, and leaves alone if it fails.

use std::{ops::RangeInclusive, sync::Arc};

use erastate_chain::{BlockInfo, Chain, Cursor, View};
use erastate_client::{
    Result,
    logs::{Log, LogSearch},
};
use erastate_server::{Failure, Limits};

use crate::methods::logs::{self, Page, Query};

/// A filter counts once more against the limit for every so many addresses and topics.
const CHOICES_PER_WEIGHT: usize = 64;

pub(crate) fn at_head(chain: &Chain) -> Cursor {
    Cursor::at(chain.view().head().clone())
}

/// The next `most` blocks that have become canonical, oldest first.
pub(crate) fn next_blocks(chain: &Chain, cursor: &mut Cursor, most: usize) -> Result<Vec<Arc<BlockInfo>>> {
    let blocks = chain.read(|view| {
        let (mut shared, canonical) = (cursor.clone(), view.canonical());
        while shared.retract(view)?.is_some() {}
        let numbers = (shared.number() + 1..=view.head().number()).take(most);
        let blocks = numbers.map(|number| canonical.block(number)).collect::<erastate_chain::Result<Vec<_>>>()?;
        *cursor = blocks.last().cloned().map_or(shared, Cursor::at);
        Ok::<_, erastate_chain::Error>(blocks)
    });
    Ok(blocks?)
}

/// The logs that become canonical, and again as `removed` those that no longer are.
pub(crate) struct LogFeed {
    pub(crate) query: Query,
    numbers: RangeInclusive<u64>,
}

impl LogFeed {
    pub(crate) fn new(chain: &Chain, query: Query) -> Result<Self, Failure> {
        logs::check_kept(chain)?;
        Ok(Self { numbers: query.watched(chain)?, query })
    }

    /// How many filters it counts as.
    pub(crate) fn weight(&self) -> u32 {
        1 + (self.query.filter.size() / CHOICES_PER_WEIGHT) as u32
    }

    /// The next [page](Page) of `most` logs.
    pub(crate) fn next(&self, chain: &Chain, cursor: &mut Cursor, most: usize, limits: &Limits) -> Result<Vec<Log>> {
        chain.read(|view| {
            let mut page = Page::new(most, limits);
            *cursor = self.fill(&mut page, view, cursor.clone())?;
            Ok(page.logs)
        })
    }

    /// Returns the place after the page.
    fn fill(&self, page: &mut Page, view: &View, mut cursor: Cursor) -> Result<Cursor> {
        while let Some(block) = cursor.retract(view)? {
            let logs = if self.numbers.contains(&block.number()) {
                self.query.filter.logs_in(view, &block)?
            } else {
                Vec::new()
            };
            if !page.add(logs.into_iter().rev().map(|log| Log { removed: true, ..log }).collect()) {
                page.logs.reverse();
                return Ok(Cursor::at(block));
            }
        }
        // As in geth, removed logs come oldest first too.
        page.logs.reverse();
        let first = (cursor.number() + 1).max(*self.numbers.start());
        let mut search = LogSearch::new(view, &self.query.filter, first..=*self.numbers.end())?;
        while let Some(found) = search.step()? {
            if !page.add(found) {
                view.check_indexed_from(first)?;
                let left_out = search.reached() - 1;
                return Ok(Cursor::at(view.canonical().block(left_out - 1)?));
            }
        }
        Ok(Cursor::at(view.head().clone()))
    }
}
