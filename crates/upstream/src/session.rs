//! The importing thread's loop. Each round asks for the node's tip, imports the blocks up to it, and raises the markers.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::{Duration, SystemTime},
};

use alloy_consensus::{Header, Sealed};
use alloy_eips::BlockNumHash;
use alloy_primitives::B256;
use erastate_chain::{BlockId, Chain};

use crate::{
    Error, Event, Report,
    ancestor::{is_behind_head, is_canonical, is_known, newest_known},
    backoff::Backoff,
    error::Halt,
    importer::Importer,
    link::Link,
    node::{Tip, id_of},
    status::{is_behind, report, report_node_head},
    task,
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

pub(crate) struct Session<'a, I> {
    link: Link<'a>,
    chain: &'a Chain,
    importer: I,
    /// Of all nodes that are watched.
    highest_head: &'a AtomicU64,
    /// `None` until a round has been completed, and after one that was not.
    position: Option<Position>,
    /// Reorgs that no import caused, and that the importer therefore has not counted.
    uncounted_reorgs: u64,
}

impl<'a, I: Importer> Session<'a, I> {
    /// `importer` must write to `chain`.
    pub(crate) fn new(link: Link<'a>, chain: &'a Chain, importer: I, highest_head: &'a AtomicU64) -> Self {
        Self { link, chain, importer, highest_head, position: None, uncounted_reorgs: 0 }
    }

    /// Completes one round, or with a `poll_interval` one after another. It outlasts so many `refusals` in a row.
    pub(crate) fn run(mut self, poll_interval: Option<Duration>, refusals: u32) -> Result<Report, Error> {
        let allowed = RefusalsLeft(refusals);
        let (mut backoff, mut refusals) = (self.link.backoff, allowed);
        let stopped = loop {
            let imported = self.importer.stats().imported;
            let outcome = self.round();
            if outcome.is_ok() || self.importer.stats().imported > imported {
                (backoff, refusals) = (self.link.backoff, allowed);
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
            if task::sleep(pause, self.link.stop).is_err() {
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
        retry.log(self.link.endpoint());
        self.link.tell(Event::Retry(&retry));
        Ok(retry.pause)
    }

    fn round(&mut self) -> Result<(), Halt> {
        let before = self.position.take();
        if before.is_none() {
            self.check_chain()?;
        }
        let (asked_at, highest) = (SystemTime::now(), self.highest_head.load(Relaxed));
        let tip = self.importer.tip(&mut self.link)?;
        report_node_head(self.chain, tip.latest.max(highest));
        let (theirs, ours) = (id_of(&tip.head), self.chain.head().number);
        let (position, event) = if is_behind_head(self.chain, theirs)? {
            (Position::Ahead, Event::Behind { node: theirs.number, head: ours })
        } else {
            self.reach(&tip.head)?;
            (Position::Level(theirs.hash), Event::Reached { number: theirs.number, hash: theirs.hash })
        };
        self.raise_markers(&tip)?;
        self.importer.check_can_go_on(&tip)?;
        report(self.chain, |status| {
            status.stopped = None;
            // A node that is behind the store or another node tells nothing of how recent the store is.
            if position != Position::Ahead && !is_behind(tip.latest, highest) {
                status.level_at = Some(asked_at);
            }
        });
        self.position = Some(position);
        if self.position != before {
            self.link.tell(event);
        }
        Ok(())
    }

    fn check_chain(&mut self) -> Result<(), Halt> {
        let (chain_id, genesis) = (self.chain.manifest().chain_id(), self.chain.genesis_hash());
        self.link.ask(move |node| node.check_chain(chain_id, genesis))
    }

    /// Makes the node's head ours, whatever the total difficulty says.
    fn reach(&mut self, head: &Sealed<Header>) -> Result<(), Halt> {
        let target = id_of(head);
        if !is_known(self.chain, target.hash)? {
            let base = self.base_of(head)?;
            self.link.tell(Event::Fetching { last: target.number });
            self.importer.import(&mut self.link, base, target)?;
        }
        let ours = self.chain.head();
        if ours.hash() != target.hash {
            self.importer.set_head(target.hash)?;
            self.uncounted_reorgs += 1;
            self.link.tell(Event::Reorg { from: ours.number, to: target.number });
        }
        Ok(())
    }

    /// The block after which to fetch: the node's newest that the store has.
    fn base_of(&mut self, head: &Sealed<Header>) -> Result<BlockNumHash, Halt> {
        let (chain, head_number) = (self.chain, head.number);
        let Some(parent) = head_number.checked_sub(1).map(|number| BlockNumHash::new(number, head.parent_hash)) else {
            return Err(self.other_chain(id_of(head)));
        };
        let mut asked = parent.number;
        let found = newest_known(chain, 0..=parent.number, |number| {
            asked = number;
            self.hash_at(number, &[parent])
        });
        match found {
            Ok(Some(base)) => Ok(base),
            Ok(None) => Err(self.diverged()),
            Err(halt @ (Halt::Missing(_) | Halt::Expired(_))) => {
                let oldest = self.link.ask(move |node| node.oldest_after(asked, head_number, I::DETAIL, halt))?;
                self.base_after_expired(BlockNumHash::new(oldest.number - 1, oldest.parent_hash), parent)
            }
            Err(halt) => Err(halt),
        }
    }

    /// The same for a node that has no block up to `last_expired`. `parent` is the parent of its head.
    fn base_after_expired(&mut self, last_expired: BlockNumHash, parent: BlockNumHash) -> Result<BlockNumHash, Halt> {
        let (chain, BlockNumHash { number, hash }) = (self.chain, last_expired);
        let needed = chain.head().number + 1;
        if number >= needed {
            return Err(Halt::Refused(Error::HistoryExpired { needed, oldest: number + 1 }));
        }
        match newest_known(chain, number..=parent.number, |number| self.hash_at(number, &[parent, last_expired]))? {
            Some(base) => Ok(base),
            None if is_known(chain, hash)? => Err(self.diverged()),
            None => Err(self.other_chain(last_expired)),
        }
    }

    /// The error for a node whose oldest block with a known hash is not one of ours.
    fn other_chain(&self, BlockNumHash { number, hash: found }: BlockNumHash) -> Halt {
        match self.chain.genesis_hash() {
            Some(expected) if number == 0 => Error::OtherGenesis { found, expected }.into(),
            _ => Halt::Refused(Error::NoCommonBlock { number, found }),
        }
    }

    /// The hash of one of the node's blocks. The node is asked unless the block is among `known`.
    fn hash_at(&mut self, number: u64, known: &[BlockNumHash]) -> Result<B256, Halt> {
        match known.iter().find(|block| block.number == number) {
            Some(block) => Ok(block.hash),
            None => self.link.hash_at(number),
        }
    }

    /// The error for a node that has none of the blocks whose state the store keeps.
    fn diverged(&mut self) -> Halt {
        // The URL may lead to a node of another chain by now.
        self.check_chain().err().unwrap_or_else(|| Error::Diverged { oldest: self.chain.view().oldest_state() }.into())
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
        let is_higher = theirs.number > self.chain.header(ours)?.number;
        Ok((is_higher && is_canonical(self.chain, theirs)?).then_some(theirs.hash))
    }
}
