//! Takes from a node the blocks that tie a state to its chain.

use std::sync::atomic::AtomicBool;

use alloy_consensus::{Header, Sealed};
use alloy_eips::{BlockNumHash, BlockNumberOrTag};
use alloy_primitives::{B256, U256};
use erastate_chain::{
    BlockId, Manifest,
    snapshot::{ANCESTORS, Anchor, SnapshotError, WHOLE_BLOCKS},
    split_block,
};
use serde::Deserialize;
use serde_json::json;

use crate::{
    Error, Event, Upstream,
    backoff::Backoff,
    block::{self, VerifiedBlock},
    connection::Call,
    error::Halt,
    fault::Fault,
    link::{Link, Outbox},
    node::{Node, check_number, header_call, id_of, present, unless_absent},
    reply::Answer,
};

/// How many of a node's newest headers are searched for a state root.
const SEARCHED_HEADERS: u64 = 100_000;

/// How many calls are prepared at once. The node may get them in smaller batches.
const CALLS_AT_ONCE: usize = 100;

/// The block whose state a store is to join at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum AnchorAt {
    /// This block.
    Block(BlockId),
    /// A recent block that has this state root.
    StateRoot(B256),
}

/// Why a node did not give what a join or a [pinned block](crate::PinnedBlock) needs. Each message is one line.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RequestError {
    /// The stop flag was set.
    #[error("stopped")]
    Stopped,
    /// The node does not have the block.
    #[error("the node has no such block; it may not have reached it yet")]
    NoBlock,
    /// The block with this number is not an ancestor of the node's head.
    #[error("block {0} is on a fork that the node has left")]
    NotCanonical(u64),
    /// No header that was searched has the state root.
    #[error(
        "none of the node's blocks from {oldest} to {head} has the state root {root}; the state is of another chain, or \
         is not whole, or is older and needs --block"
    )]
    #[non_exhaustive]
    RootNotFound {
        /// The state root.
        root: B256,
        /// The number of the oldest block that was searched.
        oldest: u64,
        /// The number of the newest.
        head: u64,
    },
    /// The blocks do not make an anchor.
    #[error(transparent)]
    Blocks(Box<SnapshotError>),
    /// The node is on another chain, or cannot be used.
    #[error(transparent)]
    Node(#[from] Error),
}

impl From<Halt> for RequestError {
    fn from(halt: Halt) -> Self {
        match halt {
            Halt::Stopped => Self::Stopped,
            Halt::Inconsistent(reason) | Halt::Missing(reason) | Halt::Expired(reason) => Error::Refused(reason).into(),
            Halt::Refused(error) | Halt::Failed(error) => error.into(),
        }
    }
}

impl From<SnapshotError> for RequestError {
    fn from(error: SnapshotError) -> Self {
        Self::Blocks(error.into())
    }
}

/// A header, with what its reply says of the total difficulty. Nodes stopped telling that some time after the merge.
struct Told {
    header: Sealed<Header>,
    total_difficulty: Option<U256>,
}

impl Upstream {
    /// The id of the node's chain.
    pub fn chain_id(&self, stop: &AtomicBool, mut observe: impl FnMut(Event<'_>)) -> Result<u64, RequestError> {
        Ok(self.link(stop, &mut observe)?.ask(Node::chain_id)?)
    }

    /// Checks that the node is on the chain of the store with this manifest. It need not have block 0.
    pub fn check_chain(
        &self,
        manifest: &Manifest,
        stop: &AtomicBool,
        mut observe: impl FnMut(Event<'_>),
    ) -> Result<(), RequestError> {
        let (chain_id, genesis) = (manifest.chain_id(), manifest.genesis_hash());
        Ok(self.link(stop, &mut observe)?.ask(move |node| node.check_chain(chain_id, genesis))?)
    }

    /// The [`Anchor`] of one of the node's canonical blocks, for the store with this manifest. Each header is checked
    /// against its hash. For a state-only store, the node is asked for nothing else.
    pub fn anchor(
        &self,
        manifest: &Manifest,
        wanted: AnchorAt,
        stop: &AtomicBool,
        mut observe: impl FnMut(Event<'_>),
    ) -> Result<Anchor, RequestError> {
        let mut link = self.link(stop, &mut observe)?;
        let tell = |link: &mut Link, number| {
            link.tell(Event::Searched { number });
            Ok(())
        };
        let block = link.stream(move |node, progress| node.find(wanted, progress), tell)??;
        let (newest, total_difficulty) = (id_of(&block.header), block.total_difficulty);
        let headers = link.ask(move |node| node.ancestry(newest.number))?;
        if headers.last().map(id_of) != Some(newest) {
            return Err(RequestError::NotCanonical(newest.number));
        }
        let first_whole = headers.iter().rev().take(WHOLE_BLOCKS as usize).rfind(|header| header.number > 0);
        let base = first_whole.map(|first| BlockNumHash::new(first.number - 1, first.parent_hash));

        let mut anchor = Anchor::new(headers.into_iter().map(Sealed::into_inner).collect())?;
        if let Some(total) = total_difficulty.filter(|_| newest.number > ANCESTORS + 1) {
            anchor = anchor.with_total_difficulty(total);
        }
        let Some(base) = base.filter(|_| !manifest.is_state_only()) else { return Ok(anchor) };
        let mut bodies = Vec::new();
        let keep_body = |_: &mut Link, VerifiedBlock { rlp, .. }| {
            let (_, body) = split_block::<Header>(&rlp).map_err(|cause| Halt::Inconsistent(cause.to_string()))?;
            bodies.push(body.to_vec());
            Ok(())
        };
        link.stream(move |node, outbox| node.download_blocks(base, newest, None, outbox), keep_body)?;
        Ok(anchor.with_bodies(bodies, erastate_client::snapshot::check_body)?)
    }

    /// The header of one of the node's blocks.
    pub(crate) fn header(block: BlockId, link: &mut Link) -> Result<Sealed<Header>, RequestError> {
        Ok(link.stream(move |node, progress| node.find(AnchorAt::Block(block), progress), |_, _| Ok(()))??.header)
    }

    pub(crate) fn link<'a>(
        &self,
        stop: &'a AtomicBool,
        observe: &'a mut dyn FnMut(Event<'_>),
    ) -> Result<Link<'a>, Error> {
        Link::new(self, Backoff::new(self.options.first_pause, Some(self.options.retries)), stop, observe)
    }
}

impl Node {
    /// The outer result is that of the requests, and the inner one what they have found.
    fn find(&self, wanted: AnchorAt, progress: &Outbox<'_, u64>) -> Result<Result<Told, RequestError>, Halt> {
        let call = match wanted {
            AnchorAt::Block(BlockId::Hash(hash)) => Call { method: "eth_getBlockByHash", params: json!([hash, false]) },
            AnchorAt::Block(BlockId::Number(number)) => header_call(number.into()),
            AnchorAt::Block(BlockId::Safe) => header_call(BlockNumberOrTag::Safe),
            AnchorAt::Block(BlockId::Finalized) => header_call(BlockNumberOrTag::Finalized),
            AnchorAt::Block(_) | AnchorAt::StateRoot(_) => header_call(BlockNumberOrTag::Latest),
        };
        let found = self.call(call, |answer| match (read_header(answer)?, wanted) {
            (Some(told), AnchorAt::Block(BlockId::Number(number))) => {
                check_number(&told.header, number).map(|()| Some(told))
            }
            (Some(told), AnchorAt::Block(BlockId::Hash(hash))) if told.header.hash() != hash => {
                Err(Fault::malformed("it is another block"))
            }
            (found, _) => Ok(found),
        })?;
        match (found, wanted) {
            (Some(head), AnchorAt::StateRoot(root)) => self.search(root, head.header.number, progress),
            (found, _) => Ok(found.ok_or(RequestError::NoBlock)),
        }
    }

    /// The newest block up to `head` that has this state root. The search ends where the node's history does.
    fn search(&self, root: B256, head: u64, progress: &Outbox<'_, u64>) -> Result<Result<Told, RequestError>, Halt> {
        let mut left = head.saturating_sub(SEARCHED_HEADERS - 1)..head.saturating_add(1);
        'searching: while !left.is_empty() {
            let numbers = Vec::from_iter(left.clone().rev().take(CALLS_AT_ONCE));
            let calls = Vec::from_iter(numbers.iter().map(|&number| header_call(number.into())));
            for told in self.call_batch(&calls, |_, answer| read_header(answer))? {
                match told {
                    Some(told) if told.header.state_root == root => return Ok(Ok(told)),
                    Some(_) => left.end -= 1,
                    None => break 'searching,
                }
            }
            progress.send(vec![left.end])?;
        }
        Ok(Err(RequestError::RootNotFound { root, oldest: left.end, head }))
    }

    /// The headers of block `newest` and of the ancestors that its anchor needs, oldest first.
    fn ancestry(&self, newest: u64) -> Result<Vec<Sealed<Header>>, Halt> {
        let numbers = Vec::from_iter(newest.saturating_sub(ANCESTORS).max(1).min(newest)..=newest);
        let calls = Vec::from_iter(numbers.iter().map(|&number| header_call(number.into())));
        let mut headers = Vec::<Sealed<Header>>::new();
        while headers.len() < calls.len() {
            let done = headers.len();
            headers.extend(self.call_batch(&calls[done..], |index, answer| {
                let header = block::header(present(answer)?)?;
                check_number(&header, numbers[done + index]).map(|()| header)
            })?);
        }
        if let Some(pair) = headers.windows(2).find(|pair| pair[1].parent_hash != pair[0].hash()) {
            let (parent, child) = (pair[0].number, pair[1].number);
            return Err(Halt::Inconsistent(format!(
                "the node's block {parent} is not the parent of its block {child}"
            )));
        }
        // Block 0 is good to have. But the node may lack it, and on some chains it has another form.
        if headers[0].number == 1 {
            let genesis = self.call(header_call(0.into()), |answer| Ok(read_header(answer).ok().flatten()))?;
            let genesis = genesis.map(|told| told.header).filter(|genesis| genesis.hash() == headers[0].parent_hash);
            headers.splice(..0, genesis);
        }
        Ok(headers)
    }
}

/// `None` if the node says that it has no such block.
fn read_header(answer: Answer<'_>) -> Result<Option<Told>, Fault> {
    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Extra {
        total_difficulty: Option<U256>,
    }
    let Some(json) = unless_absent(answer)? else { return Ok(None) };
    let Extra { total_difficulty } = block::parse(json)?;
    Ok(Some(Told { header: block::header(json)?, total_difficulty }))
}
