//! Fetching headers with their blocks' changes, from the best source that the node offers.

use alloy_consensus::Header;
use alloy_eips::BlockNumHash;
use parking_lot::Mutex;

use super::{Node, present, retry::Need};
use crate::{
    Error,
    batch_size::BatchSize,
    block::Outline,
    changes::{ChangedBlock, Changes, Source},
    error::Halt,
    link::Outbox,
};

/// A source is kept for this many blocks. Then the better ones are tried again, since the node may have failed only for
/// a moment, or have pruned only older blocks.
const BLOCKS_PER_CHOICE: u64 = 1024;

/// Which source is in use. It lasts from one download to the next.
pub(crate) struct SourceChoice {
    last: Mutex<Option<Choice>>,
    /// A block's changes are far larger than its header, so they have a batch size of their own.
    batch_size: Mutex<BatchSize>,
}

/// A source, and the block for which it was the best.
#[derive(Clone, Copy)]
struct Choice {
    source: Source,
    number: u64,
    has_access_list: bool,
}

impl Choice {
    fn holds_for(&self, header: &Header) -> bool {
        header.block_access_list_hash.is_some() == self.has_access_list
            && header.number.saturating_sub(self.number) < BLOCKS_PER_CHOICE
    }
}

impl SourceChoice {
    pub(crate) fn new() -> Self {
        Self { last: Mutex::new(None), batch_size: Mutex::new(BatchSize::new()) }
    }
}

impl Node {
    /// Sends the blocks that lead from `base` to `head`, each as its header and its changes.
    pub(crate) fn download_changes(
        &self,
        base: BlockNumHash,
        head: BlockNumHash,
        choice: &SourceChoice,
        outbox: &Outbox<'_, ChangedBlock>,
    ) -> Result<(), Halt> {
        self.download(base, head, |mut outlines: Vec<Outline>| {
            while !outlines.is_empty() {
                let (source, mut changes) = self.changes(&outlines, choice)?;
                if source.is_trace() {
                    self.add_unseen_balances(&outlines[..changes.len()], &mut changes)?;
                }
                let blocks = outlines.drain(..changes.len()).zip(changes);
                outbox.send(blocks.map(|(outline, changes)| ChangedBlock { outline, source, changes }).collect())?;
            }
            Ok(())
        })
    }

    /// The changes of the first of `blocks`, and of as many after it as one request yields.
    fn changes(&self, blocks: &[Outline], choice: &SourceChoice) -> Result<(Source, Vec<Changes>), Halt> {
        let (first, mut failures) = (&blocks[0].header, Failures::default());
        let in_use = choice.last.lock().filter(|last| last.holds_for(first));
        if let Some(last) = in_use {
            let count = blocks.iter().take_while(|block| last.holds_for(&block.header)).count();
            match self.changes_from(last.source, &blocks[..count], choice) {
                Ok(changes) => return Ok((last.source, changes)),
                Err(halt) => failures.add(halt)?,
            }
        }
        for source in Source::all_for(first) {
            if in_use.is_some_and(|last| last.source == source) {
                continue;
            }
            // One block is enough to find out, and its refusal does not shrink the batches.
            match self.changes_from(source, &blocks[..1], choice) {
                Ok(changes) => {
                    let has_access_list = first.block_access_list_hash.is_some();
                    *choice.last.lock() = Some(Choice { source, number: first.number, has_access_list });
                    return Ok((source, changes));
                }
                Err(halt) => failures.add(halt)?,
            }
        }
        Err(failures.into_halt(first.number))
    }

    fn changes_from(&self, source: Source, blocks: &[Outline], choice: &SourceChoice) -> Result<Vec<Changes>, Halt> {
        let calls = Vec::from_iter(blocks.iter().map(|block| source.call(&block.header)));
        let has_answered = choice.last.lock().is_some_and(|last| last.source == source);
        let need = if has_answered { Need::Optional } else { Need::Untried };
        self.call_sized(&calls, &choice.batch_size, need, |index, answer| {
            source.read(&blocks[index].header, present(answer)?)
        })
    }
}

/// Why the sources that were asked about a block have not answered.
#[derive(Default)]
struct Failures {
    refusals: Vec<String>,
    /// Those that may pass, as when the node has left the block's fork or is overloaded.
    passing: Vec<String>,
}

impl Failures {
    /// Gives `halt` back if it is not about one source.
    fn add(&mut self, halt: Halt) -> Result<(), Halt> {
        match halt {
            Halt::Refused(Error::Refused(reason)) | Halt::Expired(reason) => self.refusals.push(reason),
            Halt::Inconsistent(reason) | Halt::Missing(reason) => self.passing.push(reason),
            other => return Err(other),
        }
        Ok(())
    }

    fn into_halt(self, number: u64) -> Halt {
        match self.passing.is_empty() {
            true => Halt::Refused(Error::NoChanges { number, reasons: self.refusals.join("; ") }),
            false => Halt::Inconsistent(format!("no changes for block {number}: {}", self.passing.join("; "))),
        }
    }
}
