//! Where a node's chain stands, as far as the store's rules reach.

use alloy_consensus::{Header, Sealed};
use alloy_eips::{BlockNumHash, BlockNumberOrTag};
use alloy_primitives::U256;
use erastate_client::Activation;
use serde_json::{json, value::RawValue};

use super::{Node, header_call, id_of, present, unless_absent};
use crate::{
    block::{self, Place},
    connection::Call,
    error::Halt,
    fault::{Fault, Kind},
    forks::NodeForks,
    reply::Answer,
};

/// How often `eth_config` is asked of a node that has never answered it, before it counts as having no such method.
const CONFIG_ATTEMPTS: u32 = 5;

/// The forks whose blocks are not to be imported. Their headers may have fields that we cannot hash.
#[derive(Default)]
pub(crate) struct Barrier(pub(crate) Vec<Activation>);

impl Barrier {
    pub(crate) fn excludes(&self, Place { number, timestamp }: Place) -> bool {
        self.0.iter().any(|start| start.is_reached(number, timestamp, U256::ZERO))
    }

    fn read(&self, json: &RawValue) -> Result<Seen, Fault> {
        match block::claimed_place(json)? {
            place if self.excludes(place) => Ok(Seen::Beyond(place)),
            _ => Ok(Seen::Before(Box::new(block::header(json)?))),
        }
    }
}

/// A block, on one side of a [`Barrier`].
enum Seen {
    Before(Box<Sealed<Header>>),
    Beyond(Place),
}

pub(crate) struct Tip {
    /// The node's head or, if that is beyond the barrier, its last block before it.
    pub(crate) head: Sealed<Header>,
    /// The number of the node's head, on either side of the barrier.
    pub(crate) latest: u64,
    pub(crate) safe: Option<BlockNumHash>,
    pub(crate) finalized: Option<BlockNumHash>,
    /// The node's first block beyond the barrier.
    pub(crate) excluded: Option<Place>,
}

/// Whether a node is known to have `eth_config`.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum ConfigSupport {
    Unknown,
    Answered,
    Absent,
}

impl Node {
    pub(crate) fn tip(&self, barrier: &Barrier) -> Result<Tip, Halt> {
        // The head comes last, so that the markers are not beyond it.
        let markers =
            [self.marker(BlockNumberOrTag::Finalized, barrier)?, self.marker(BlockNumberOrTag::Safe, barrier)?];
        let (latest, head, excluded) = match self.see(BlockNumberOrTag::Latest, barrier)? {
            Seen::Before(head) => (head.number, *head, None),
            Seen::Beyond(place) => {
                let first = self.first_beyond(place, barrier)?;
                let Seen::Before(last) = self.see(first.number.saturating_sub(1).into(), barrier)? else {
                    return Err(Halt::Inconsistent(format!("the node's chain changed before block {}", first.number)));
                };
                (place.number, *last, Some(first))
            }
        };
        let [finalized, safe] = markers.map(|marker| match marker? {
            Seen::Before(header) => Some(id_of(&header)),
            Seen::Beyond(_) => excluded.map(|_| id_of(&head)),
        });
        Ok(Tip { head, latest, safe, finalized, excluded })
    }

    /// It reads no more of the header, which may be of a fork that this release does not know.
    pub(crate) fn head_number(&self) -> Result<u64, Halt> {
        self.call(header_call(BlockNumberOrTag::Latest), |answer| Ok(block::claimed_place(present(answer)?)?.number))
    }

    fn see(&self, block: BlockNumberOrTag, barrier: &Barrier) -> Result<Seen, Halt> {
        self.call(header_call(block), |answer| barrier.read(present(answer)?))
    }

    /// `None` if the node says that it has no such block, or that it does not know the tag.
    fn marker(&self, tag: BlockNumberOrTag, barrier: &Barrier) -> Result<Option<Seen>, Halt> {
        self.call(header_call(tag), |answer| match answer {
            Err(fault) if fault.kind == Kind::Unsupported => Ok(None),
            answer => unless_absent(answer)?.map(|json| barrier.read(json)).transpose(),
        })
    }

    /// Bisects the blocks up to `beyond`. One that the node has expired counts as before the barrier.
    fn first_beyond(&self, mut beyond: Place, barrier: &Barrier) -> Result<Place, Halt> {
        let mut before = 0;
        while before + 1 < beyond.number {
            let number = before.midpoint(beyond.number);
            let read = |answer: Answer<'_>| unless_absent(answer)?.map(block::claimed_place).transpose();
            match self.call(header_call(number.into()), read)?.map(|place| Place { number, ..place }) {
                Some(place) if barrier.excludes(place) => beyond = place,
                _ => before = number,
            }
        }
        Ok(beyond)
    }

    /// The node's forks; `None` if it does not tell them. Nodes and their proxies refuse a method in too many ways to
    /// list, so an error is retried without limit only if the node has answered before.
    pub(crate) fn forks(&self, support: ConfigSupport) -> Result<Option<NodeForks>, Halt> {
        let (mut backoff, call) = (self.backoff, || Call { method: "eth_config", params: json!([]) });
        let is_outage = |fault: &Fault| fault.kind == Kind::Transient && !fault.may_refuse_method();
        for attempt in 1.. {
            let outcome = self.call(call(), |answer| match answer {
                Err(fault) if fault.kind == Kind::RateLimited => Err(fault),
                Err(fault) if fault.kind == Kind::Transient && support == ConfigSupport::Answered => Err(fault),
                answer => Ok(answer.map(|json| block::parse(json?).ok())),
            })?;
            let fault = match outcome {
                Err(fault) if is_outage(&fault) && support == ConfigSupport::Unknown => fault,
                outcome => return Ok(outcome.ok().flatten()),
            };
            let reason = format!("eth_config[]: {}", self.connection.endpoint.quote(&fault.text));
            match backoff.fail(reason, fault.retry_after) {
                Ok(retry) if attempt < CONFIG_ATTEMPTS => self.pause(retry)?,
                _ => break,
            }
        }
        tracing::warn!("the node keeps failing to tell its forks, so they are not compared");
        Ok(None)
    }
}
