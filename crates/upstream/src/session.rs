//! The importing thread's loop. Each round asks for the node's tip, imports the blocks up to it, and raises the markers.

mod forks;

use std::{
    sync::{Arc, atomic::AtomicBool},
    time::Duration,
};

use alloy_consensus::{Header, Sealed};
use alloy_eips::BlockNumHash;
use alloy_primitives::B256;
use erastate_client::{BlockId, Client, Importer, Outcome};

use self::forks::Comparison;
use crate::{
    Error, Event, Report, Upstream,
    ancestor::{is_behind_head, is_canonical, is_known, newest_known},
    backoff::Backoff,
    block::VerifiedBlock,
    connection::Connection,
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

/// How many more rounds in a row may end in a refusal.
#[derive(Clone, Copy)]
struct RefusalsLeft(u32);

impl RefusalsLeft {
    /// Gives the reason for a retry, or the error back if none is left.
    fn count(&mut self, error: Error) -> Result<String, Error> {
        let Some(left) = self.0.checked_sub(1) else { return Err(error) };
        self.0 = left;
        Ok(error.to_string())
    }
}

pub(crate) struct Session<'a> {
    upstream: &'a Upstream,
    connection: Arc<Connection>,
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
    comparison: Comparison,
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
            connection: upstream.connection.clone().map_err(Error::Environment)?,
            client,
            importer: client.importer()?,
            backoff,
            stop,
            observe,
            position: None,
            uncounted_reorgs: 0,
            comparison: Comparison::default(),
        })
    }

    /// Completes one round, or with a `poll_interval` one after another.
    pub(crate) fn run(mut self, poll_interval: Option<Duration>) -> Result<Report, Error> {
        // A refusal ends a sync at once. A follower asks again, in case it came from one node of several.
        let allowed = RefusalsLeft(if poll_interval.is_some() { self.upstream.options.retries } else { 0 });
        let (mut backoff, mut refusals) = (self.backoff, allowed);
        let stopped = loop {
            let imported = self.importer.stats().imported;
            let outcome = self.round();
            if outcome.is_ok() || self.importer.stats().imported > imported {
                (backoff, refusals) = (self.backoff, allowed);
            }
            let pause = match (outcome, poll_interval) {
                (Ok(()), None) => break false,
                (Ok(()), Some(interval)) => interval,
                (Err(Halt::Stopped), _) => break true,
                (Err(Halt::Inconsistent(reason) | Halt::Missing(reason)), _) => {
                    self.plan_retry(&mut backoff, reason)?
                }
                (Err(Halt::Expired(reason)), _) => {
                    self.plan_retry(&mut backoff, refusals.count(Error::Refused(reason))?)?
                }
                (Err(Halt::Refused(error)), _) => self.plan_retry(&mut backoff, refusals.count(error)?)?,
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

    /// Counts and reports a failed round, and returns the pause before the next.
    fn plan_retry(&mut self, backoff: &mut Backoff, reason: String) -> Result<Duration, Error> {
        let retry = backoff.fail(reason, Duration::ZERO)?;
        (self.observe)(Event::Retry(&retry));
        Ok(retry.pause)
    }

    fn round(&mut self) -> Result<(), Halt> {
        let before = self.position.take();
        if before.is_none() {
            self.check_chain()?;
        }
        let tip = self.tip()?;
        let (theirs, ours) = (id_of(&tip.head), self.client.head().number);
        let (position, event) = if is_behind_head(self.client, theirs)? {
            (Position::Ahead, Event::Behind { node: theirs.number, head: ours })
        } else {
            self.reach(&tip.head)?;
            (Position::Level(theirs.hash), Event::Reached { number: theirs.number, hash: theirs.hash })
        };
        self.raise_markers(&tip)?;
        if let Some(first) = tip.excluded {
            return Err(self.stopped_before(first));
        }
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

    /// The block after which to fetch: the node's newest that the store has.
    fn base_of(&mut self, head: &Sealed<Header>) -> Result<BlockNumHash, Halt> {
        let (client, head_number) = (self.client, head.number);
        let Some(parent) = head_number.checked_sub(1).map(|number| BlockNumHash::new(number, head.parent_hash)) else {
            return Err(Error::OtherGenesis { found: head.hash(), expected: client.genesis_hash() }.into());
        };
        let mut asked = parent.number;
        let found = newest_known(client, 0..=parent.number, |number| {
            asked = number;
            self.hash_at(number, &[parent])
        });
        match found {
            Ok(Some(base)) => Ok(base),
            Ok(None) => Err(self.diverged()),
            Err(halt @ (Halt::Missing(_) | Halt::Expired(_))) => {
                let oldest = self.ask(move |node| node.oldest_after(asked, head_number, halt))?;
                self.base_after_expired(BlockNumHash::new(oldest.number - 1, oldest.parent_hash), parent)
            }
            Err(halt) => Err(halt),
        }
    }

    /// The same for a node that has no block up to `last_expired`. `parent` is the parent of its head.
    fn base_after_expired(&mut self, last_expired: BlockNumHash, parent: BlockNumHash) -> Result<BlockNumHash, Halt> {
        let (client, BlockNumHash { number, hash }) = (self.client, last_expired);
        let needed = client.head().number + 1;
        if number >= needed {
            return Err(Halt::Refused(Error::HistoryExpired { needed, oldest: number + 1 }));
        }
        match newest_known(client, number..=parent.number, |number| self.hash_at(number, &[parent, last_expired]))? {
            Some(base) => Ok(base),
            None if is_known(client, hash)? => Err(self.diverged()),
            None if number == 0 => Err(Error::OtherGenesis { found: hash, expected: client.genesis_hash() }.into()),
            None => Err(Halt::Refused(Error::NoCommonBlock { number, found: hash })),
        }
    }

    /// The hash of one of the node's blocks. The node is asked unless the block is among `known`.
    fn hash_at(&mut self, number: u64, known: &[BlockNumHash]) -> Result<B256, Halt> {
        match known.iter().find(|block| block.number == number) {
            Some(block) => Ok(block.hash),
            None => self.ask(move |node| node.hash_at(number)),
        }
    }

    /// The error for a node that has none of the blocks whose state the store keeps.
    fn diverged(&mut self) -> Halt {
        // The URL may lead to a node of another chain by now.
        self.check_chain().err().unwrap_or_else(|| Error::Diverged { oldest: self.client.oldest_state() }.into())
    }

    fn import(&mut self, VerifiedBlock { id, rlp }: VerifiedBlock) -> Result<(), Halt> {
        task::check_stop(self.stop)?;
        let from = self.client.head().number;
        let block = match self.importer.import(&rlp) {
            Ok(block) => block,
            // A bad block ends the import only if the node confirms that it is on its chain.
            Err(error) if error.is_bad_block() && self.hash_at(id.number, &[])? != id.hash => {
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

    /// A node's markers never lower ours, because the nodes behind a load balancer learn of them at different times.
    /// Only a reorg or a rewind does.
    fn raise_markers(&mut self, tip: &Tip) -> Result<(), Halt> {
        if let Some(hash) = self.higher_marker(BlockId::Safe, tip.safe)? {
            self.importer.set_safe(hash)?;
        }
        if let Some(hash) = self.higher_marker(BlockId::Finalized, tip.finalized)? {
            self.importer.set_finalized(hash)?;
        }
        Ok(())
    }

    /// The hash of the node's marker, if it is above ours and on our chain.
    fn higher_marker(&self, ours: BlockId, theirs: Option<BlockNumHash>) -> Result<Option<B256>, Halt> {
        let Some(theirs) = theirs else { return Ok(None) };
        let is_higher = theirs.number > self.client.header(ours)?.number;
        Ok((is_higher && is_canonical(self.client, theirs)?).then_some(theirs.hash))
    }

    /// Runs `work` on a background thread, and imports the blocks that it delivers.
    fn ask<T: Send + 'static>(
        &mut self,
        work: impl FnOnce(&Node) -> Result<T, Halt> + Send + 'static,
    ) -> Result<T, Halt> {
        let (connection, batch_size, backoff) =
            (self.connection.clone(), self.upstream.batch_size.clone(), self.backoff);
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
