//! Keeping the import short of any fork whose rules the store does not have.

use erastate_client::{Activation, Client};

use crate::{
    Error, Event, ForkMismatch,
    ancestor::is_known,
    block::Place,
    error::Halt,
    link::Link,
    node::{Barrier, ConfigSupport, Tip},
};

/// What the node has last told of its forks, compared with a client's.
pub(super) struct ForkWatch<'a> {
    client: &'a Client,
    support: ConfigSupport,
    /// They stay while the node does not answer, as another behind the same load balancer may not.
    mismatches: Vec<ForkMismatch>,
}

impl<'a> ForkWatch<'a> {
    pub(super) fn new(client: &'a Client) -> Self {
        Self { client, support: ConfigSupport::Unknown, mismatches: Vec::new() }
    }

    /// The node's tip, cut short before the first fork that the store cannot run or does not share with it.
    pub(super) fn tip(&mut self, link: &mut Link<'_>) -> Result<Tip, Halt> {
        if self.support != ConfigSupport::Absent {
            self.compare_forks(link)?;
        }
        let barrier = self.barrier();
        let tip = link.ask(move |node| node.tip(&barrier))?;
        // Some nodes tell of a fork only once their head is in it, so what they said before this head is not enough.
        if tip.excluded.is_some() || !is_known(self.client.chain(), tip.head.hash())? {
            self.compare_forks(link)?;
            let (barrier, head) = (self.barrier(), Place { number: tip.head.number, timestamp: tip.head.timestamp });
            if barrier.excludes(head) || tip.excluded.is_some_and(|first| !barrier.excludes(first)) {
                return Err(Halt::Inconsistent("the node's forks changed while its head was read".into()));
            }
        }
        Ok(tip)
    }

    /// The error that ends an import whose next block is `first`, beyond the barrier.
    pub(super) fn stopped_before(&self, first: Place) -> Halt {
        let Place { number, timestamp } = first;
        if let Err(fork) = self.client.rules().check_known(number, timestamp) {
            return erastate_client::Error::UnknownFork { number, fork }.into();
        }
        let mut reached = self.mismatches.iter().filter(|it| it.stop_time.is_some_and(|time| time <= timestamp));
        let mismatch = reached.next().expect("the barrier is made of unknown forks and of mismatches").clone();
        match self.client.head().timestamp >= timestamp {
            true => Error::PastOtherForks { number, mismatch }.into(),
            false => Error::OtherForks { number, mismatch }.into(),
        }
    }

    fn barrier(&self) -> Barrier {
        let disputed = self.mismatches.iter().filter_map(|mismatch| mismatch.stop_time).map(Activation::Time);
        Barrier(self.client.rules().unknown_forks().map(|fork| fork.start).chain(disputed).collect())
    }

    /// Asks for the node's forks, and reports each mismatch that is new.
    fn compare_forks(&mut self, link: &mut Link<'_>) -> Result<(), Halt> {
        let support = self.support;
        let Some(theirs) = link.ask(move |node| node.forks(support))? else {
            self.support = ConfigSupport::Absent;
            return Ok(());
        };
        let mismatches = theirs.compare(self.client)?;
        for mismatch in mismatches.iter().filter(|mismatch| !self.mismatches.contains(mismatch)) {
            tracing::warn!(%mismatch, "the node has other forks");
            link.tell(Event::OtherForks(mismatch));
        }
        (self.support, self.mismatches) = (ConfigSupport::Answered, mismatches);
        Ok(())
    }
}
