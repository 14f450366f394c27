//! Searching the logs of a store that [keeps receipts](crate::Settings::receipts).
//!
//! ```
//! use erastate_client::{Address, Client, Result, logs::{Log, LogFilter, LogSearch}};
//!
//! fn logs_of(client: &Client, contract: Address) -> Result<Vec<Log>> {
//!     let filter = LogFilter::default().addresses([contract]);
//!     client.chain().read(|view| {
//!         let (mut search, mut logs) = (LogSearch::new(view, &filter, 0..=view.head().number())?, Vec::new());
//!         while let Some(found) = search.step()? {
//!             logs.extend(found);
//!         }
//!         Ok(logs)
//!     })
//! }
//! ```

use std::{
    collections::{BTreeSet, VecDeque},
    fmt,
    ops::RangeInclusive,
};

use alloy_consensus::Header;
use alloy_primitives::{Address, B256};
pub use alloy_rpc_types_eth::Log;
use erastate_chain::{Ancestors, BlockInfo, Term, View};

use crate::{
    Result,
    receipts::{self, Mark, StoredReceipt},
};

/// How many entries of one term are read from the index at once.
const ENTRIES_AT_ONCE: usize = 64;

/// A log has at most this many.
pub const MAX_TOPICS: usize = 4;

/// Which logs are wanted. The default takes all.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct LogFilter {
    addresses: BTreeSet<Address>,
    topics: Vec<BTreeSet<B256>>,
}

impl LogFilter {
    /// Takes only the logs of these contracts, unless there are none.
    #[must_use]
    pub fn addresses(self, addresses: impl IntoIterator<Item = Address>) -> Self {
        Self { addresses: addresses.into_iter().collect(), ..self }
    }

    /// Takes only logs that have one more topic than was asked for so far, which is one of `choices`, or any if there are
    /// none.
    #[must_use]
    pub fn next_topic(mut self, choices: impl IntoIterator<Item = B256>) -> Self {
        self.topics.push(choices.into_iter().collect());
        self
    }

    /// How many addresses and topics it names.
    pub fn size(&self) -> usize {
        self.addresses.len() + self.topics.iter().map(BTreeSet::len).sum::<usize>()
    }

    /// Whether it takes `log`.
    pub fn matches(&self, log: &alloy_primitives::Log) -> bool {
        (self.addresses.is_empty() || self.addresses.contains(&log.address))
            && self.topics.len() <= log.topics().len()
            && self
                .topics
                .iter()
                .zip(log.topics())
                .all(|(choices, topic)| choices.is_empty() || choices.contains(topic))
    }

    /// The logs that it takes from a block of `view`'s chain, also after a reorg or a rewind has dropped the block.
    pub fn logs_in(&self, view: &View, block: &BlockInfo) -> Result<Vec<Log>> {
        let logs = placed(&block.header, block.hash(), receipts::of_block(view, block)?).flat_map(|(_, logs)| logs);
        Ok(logs.filter(|log| self.matches(&log.inner)).collect())
    }

    /// A block with a match has a term of each group.
    fn groups(&self) -> Vec<Vec<Term>> {
        let addresses = Vec::from_iter(self.addresses.iter().map(|address| Mark::Address(address).into()));
        let topics = (0..MAX_TOPICS as u8)
            .zip(&self.topics)
            .map(|(position, choices)| Vec::from_iter(choices.iter().map(|topic| Mark::Topic(position, topic).into())));
        let groups = Vec::from_iter([addresses].into_iter().chain(topics).filter(|group| !group.is_empty()));
        if groups.is_empty() { vec![vec![Mark::AnyLog.into()]] } else { groups }
    }
}

/// Each receipt of the block with this header and hash, and beside it its logs, which are taken out of it and given their
/// places in the chain.
pub fn placed(
    header: &Header,
    hash: B256,
    receipts: Vec<StoredReceipt>,
) -> impl Iterator<Item = (StoredReceipt, Vec<Log>)> {
    let mut log_indexes = 0..;
    receipts.into_iter().zip(0..).map(move |(mut receipt, index)| {
        let place = |(inner, log_index)| Log {
            inner,
            block_hash: Some(hash),
            block_number: Some(header.number),
            block_timestamp: Some(header.timestamp),
            transaction_hash: Some(receipt.transaction_hash),
            transaction_index: Some(index),
            log_index: Some(log_index),
            removed: false,
        };
        let logs = receipt.logs.drain(..).zip(&mut log_indexes).map(place).collect();
        (receipt, logs)
    })
}

/// A search through a range of canonical blocks. Its time follows the matches of the filter's rarest part, and not the
/// length of the range.
pub struct LogSearch<'a> {
    view: &'a View,
    filter: &'a LogFilter,
    canonical: Ancestors,
    groups: Vec<Vec<Entries>>,
    first: u64,
    /// The blocks that are yet to be searched.
    left: RangeInclusive<u64>,
}

/// The entries of one term that have been read and not yet passed.
struct Entries {
    term: Term,
    numbers: VecDeque<u64>,
    has_more: bool,
}

impl Entries {
    /// The first number in `left` that has the term. `left` only ever shrinks.
    fn first_in(&mut self, view: &View, left: RangeInclusive<u64>) -> Result<Option<u64>> {
        while self.numbers.pop_front_if(|number| *number < *left.start()).is_some() {}
        if self.numbers.is_empty() && self.has_more {
            self.numbers = view.indexed(self.term, left, ENTRIES_AT_ONCE)?.into();
            self.has_more = self.numbers.len() == ENTRIES_AT_ONCE;
        }
        Ok(self.numbers.front().copied())
    }
}

impl<'a> LogSearch<'a> {
    /// It is an error if any of the blocks with these `numbers` lacks its receipts. Numbers above the head are left out.
    pub fn new(view: &'a View, filter: &'a LogFilter, numbers: RangeInclusive<u64>) -> Result<Self> {
        let (first, last) = numbers.into_inner();
        view.check_indexed_from(first)?;
        let entries = |term| Entries { term, numbers: VecDeque::new(), has_more: true };
        let groups = filter.groups().into_iter().map(|group| group.into_iter().map(entries).collect()).collect();
        Ok(Self {
            view,
            filter,
            canonical: view.canonical(),
            groups,
            first,
            left: first..=last.min(view.head().number()),
        })
    }

    /// The number of the first block that has not been searched yet.
    pub fn reached(&self) -> u64 {
        *self.left.start()
    }

    /// Goes a short way, and returns the logs of one block or none. `None` once the whole range has been searched.
    pub fn step(&mut self) -> Result<Option<Vec<Log>>> {
        let (start, last) = self.left.clone().into_inner();
        // No block before `number` has a term of every group.
        let mut number = start;
        for (index, group) in self.groups.iter_mut().enumerate() {
            let firsts = group.iter_mut().map(|entries| entries.first_in(self.view, number..=last));
            match firsts.collect::<Result<Vec<_>>>()?.into_iter().flatten().min() {
                None => {
                    self.left = last + 1..=last;
                    self.view.check_indexed_from(self.first)?;
                    return Ok(None);
                }
                Some(later) if later > number && index > 0 => {
                    self.left = later..=last;
                    return Ok(Some(Vec::new()));
                }
                Some(found) => number = found,
            }
        }
        self.left = number + 1..=last;
        self.filter.logs_in(self.view, &*self.canonical.block(number)?).map(Some)
    }
}

impl fmt::Debug for LogSearch<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LogSearch").field("filter", self.filter).field("left", &self.left).finish_non_exhaustive()
    }
}
