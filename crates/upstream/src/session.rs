//! The importer's side. In each round it learns the node's tip, imports the way there, and takes over the markers.

use std::{sync::atomic::AtomicBool, time::Duration};

use alloy_consensus::{Header, Sealed};
use alloy_eips::BlockNumHash;
use alloy_primitives::B256;
use erastate_client::{BlockId, Client, Importer, Outcome};

use crate::{
    Error, Event, Report, Upstream,
    ancestor::{is_behind_head, is_canonical, is_known, newest_known},
    backoff::Backoff,
    block::VerifiedBlock,
    error::Halt,
    node::{Node, Tip, id_of},
    task::{self, BackgroundTask, Message},
};

/// How a round left the store, compared with the node.
#[derive(Clone, Copy, PartialEq)]
enum Position {
    Level(B256),
    Ahead,
}

pub(crate) struct Session<'a> {
    upstream: &'a Upstream,
    client: &'a Client,
    importer: Importer<'a>,
    /// With no failure counted.
    backoff: Backoff,
    stop: &'a AtomicBool,
    observe: &'a mut dyn FnMut(Event<'_>),
    /// `None` until a round has been completed, and after one that was not.
    position: Option<Position>,
    /// Reorgs that no import caused, and that the importer therefore has not counted.
    uncounted_reorgs: u64,
}

impl<'a> Session<'a> {
    pub(crate) fn new(
        upstream: &'a Upstream,
        client: &'a Client,
        backoff: Backoff,
        stop: &'a AtomicBool,
        observe: &'a mut dyn FnMut(Event<'_>),
    ) -> Result<Self, Error> {
        Ok(Self {
            upstream,
            client,
            importer: client.importer()?,
            backoff,
            stop,
            observe,
            position: None,
            uncounted_reorgs: 0,
        })
    }

    /// Completes one round, or with a `poll_interval` one after another.
    pub(crate) fn run(mut self, poll_interval: Option<Duration>) -> Result<Report, Error> {
        let mut backoff = self.backoff;
        let stopped = loop {
            let imported = self.importer.stats().imported;
            let outcome = self.round();
            if outcome.is_ok() || self.importer.stats().imported > imported {
                backoff = self.backoff;
            }
            let pause = match (outcome, poll_interval) {
                (Ok(()), None) => break false,
                (Ok(()), Some(interval)) => interval,
                (Err(Halt::Inconsistent(reason)), _) => {
                    let retry = backoff.fail(reason, Duration::ZERO)?;
                    (self.observe)(Event::Retry(&retry));
                    retry.pause
                }
                (Err(Halt::Stopped), _) => break true,
                (Err(Halt::Failed(error)), _) => return Err(error),
            };
            if task::sleep(pause, self.stop).is_err() {
                break true;
            }
        };
        let mut stats = *self.importer.stats();
        stats.reorgs += self.uncounted_reorgs;
        Ok(Report { stats, stopped })
    }

    fn round(&mut self) -> Result<(), Halt> {
        let before = self.position.take();
        if before.is_none() {
            self.check_chain()?;
        }
        let tip = self.ask(Node::tip)?;
        let (theirs, ours) = (id_of(&tip.head), self.client.head().number);
        let (position, event) = if is_behind_head(self.client, theirs)? {
            (Position::Ahead, Event::Behind { node: theirs.number, head: ours })
        } else {
            self.reach(&tip.head)?;
            (Position::Level(theirs.hash), Event::Reached { number: theirs.number, hash: theirs.hash })
        };
        self.take_markers(&tip, position)?;
        self.position = Some(position);
        if self.position != before {
            (self.observe)(event);
        }
        Ok(())
    }

    fn check_chain(&mut self) -> Result<(), Halt> {
        let (chain_id, genesis) = (self.client.rules().chain_id(), self.client.genesis_hash());
        self.ask(move |node| node.check_chain(chain_id, genesis))
    }

    /// Makes the node's head ours, whatever the total difficulty says.
    fn reach(&mut self, head: &Sealed<Header>) -> Result<(), Halt> {
        let target = id_of(head);
        if !is_known(self.client, target.hash)? {
            let base = self.base_of(head)?;
            (self.observe)(Event::Fetching { last: target.number });
            self.ask(move |node| node.download(base, target))?;
        }
        let ours = self.client.head();
        if ours.hash() != target.hash {
            self.importer.set_head(target.hash)?;
            self.uncounted_reorgs += 1;
            (self.observe)(Event::Reorg { from: ours.number, to: target.number });
        }
        Ok(())
    }

    /// The block after which to fetch.
    fn base_of(&mut self, head: &Header) -> Result<BlockNumHash, Halt> {
        let (client, parent) = (self.client, head.number.saturating_sub(1));
        let hash_at = |number| match number == parent {
            true => Ok(head.parent_hash),
            false => self.ask(move |node| node.hash_at(number)),
        };
        if let Some(base) = newest_known(client, parent, hash_at)? {
            return Ok(base);
        }
        // The URL may lead to a node of another chain by now.
        self.check_chain()?;
        Err(Error::Diverged { oldest: client.oldest_state() }.into())
    }

    fn import(&mut self, VerifiedBlock { id, rlp }: VerifiedBlock) -> Result<(), Halt> {
        task::check_stop(self.stop)?;
        let from = self.client.head().number;
        let block = match self.importer.import(&rlp) {
            Ok(block) => block,
            // A bad block ends the import only if the node confirms that it is on its chain.
            Err(error) if error.is_bad_block() && self.ask(move |node| node.hash_at(id.number))? != id.hash => {
                return Err(Halt::Inconsistent(format!("the node sent a block that is not on its chain: {error}")));
            }
            Err(error) => return Err(error.into()),
        };
        if matches!(block.outcome, Outcome::Reorganized { .. }) {
            (self.observe)(Event::Reorg { from, to: block.number });
        }
        (self.observe)(Event::Block { block: &block, stats: self.importer.stats() });
        Ok(())
    }

    fn take_markers(&mut self, tip: &Tip, position: Position) -> Result<(), Halt> {
        if let Some(hash) = self.new_marker(BlockId::Safe, tip.safe, position)? {
            self.importer.set_safe(hash)?;
        }
        if let Some(hash) = self.new_marker(BlockId::Finalized, tip.finalized, position)? {
            self.importer.set_finalized(hash)?;
        }
        Ok(())
    }

    /// Where a marker has to move. A node that is behind can only raise it.
    fn new_marker(
        &self,
        ours: BlockId,
        theirs: Option<BlockNumHash>,
        position: Position,
    ) -> Result<Option<B256>, Halt> {
        // Some nodes, erastate among them, answer with the genesis for a marker that was never set.
        let Some(theirs) = theirs.filter(|theirs| theirs.number > 0) else { return Ok(None) };
        let ours = self.client.header(ours)?.number;
        let moves = theirs.number > ours || (theirs.number < ours && position != Position::Ahead);
        Ok((moves && is_canonical(self.client, theirs)?).then_some(theirs.hash))
    }

    /// Runs `work` on a background thread, and imports the blocks that it delivers.
    fn ask<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&Node) -> Result<T, Halt> + Send + 'static,
    ) -> Result<T, Halt> {
        let (connection, batch_size, backoff) =
            (self.upstream.connection.clone(), self.upstream.batch_size.clone(), self.backoff);
        let task = BackgroundTask::start(move |channel| work(&Node { connection, batch_size, backoff, channel }))?;
        task.finish(self.stop, |message| match message {
            Message::Blocks(blocks) => blocks.into_iter().try_for_each(|block| self.import(block)),
            Message::Retry(retry) => {
                (self.observe)(Event::Retry(&retry));
                Ok(())
            }
        })
    }
}
