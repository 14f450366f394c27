//! The JSON-RPC calls that an import makes.

mod access_lists;
mod changes;
mod history;
mod proofs;
mod retry;
mod state;
mod tip;

use std::sync::Arc;

use alloy_consensus::{Header, Sealed};
use alloy_eips::{BlockNumHash, BlockNumberOrTag};
use alloy_primitives::{B256, U64};
use parking_lot::Mutex;
use serde_json::{json, value::RawValue};

use self::retry::Need;
pub(crate) use self::{
    access_lists::ListSource,
    changes::SourceChoice,
    tip::{Barrier, ConfigSupport, Tip},
};
use crate::{
    Error,
    backoff::Backoff,
    batch_size::BatchSize,
    block::{self, Download, PartialBlock, VerifiedBlock},
    connection::{Call, Connection},
    error::Halt,
    fault::{Fault, Kind},
    link::Outbox,
    reply::Answer,
    task::TaskChannel,
};

/// A node, for use by one background task. Every method blocks, and retries transient faults.
pub(crate) struct Node {
    pub(crate) connection: Arc<Connection>,
    pub(crate) batch_size: Arc<Mutex<BatchSize>>,
    /// Each request starts with a copy.
    pub(crate) backoff: Backoff,
    pub(crate) channel: TaskChannel,
}

/// How much of a block to ask for.
#[derive(Clone, Copy)]
pub(crate) enum Detail {
    Header,
    Whole,
}

impl Detail {
    fn call(self, number: u64) -> Call {
        match self {
            Self::Header => header_call(number.into()),
            Self::Whole => block_call(number),
        }
    }
}

impl Node {
    pub(crate) fn chain_id(&self) -> Result<u64, Halt> {
        let call = Call { method: "eth_chainId", params: json!([]) };
        Ok(self.call(call, |answer| block::parse::<U64>(answer?.ok_or_else(|| Fault::malformed("null"))?))?.to())
    }

    /// Checks the chain id, and the genesis if both sides have it. Either way, an import goes on only from a block
    /// whose hash the node and the store agree on.
    pub(crate) fn check_chain(&self, chain_id: u64, genesis: Option<B256>) -> Result<(), Halt> {
        let found = self.chain_id()?;
        if found != chain_id {
            return Err(Error::OtherChainId { found, expected: chain_id }.into());
        }
        let Some(genesis) = genesis else { return Ok(()) };
        // Another chain's header may not be one that we can hash.
        match self.call(header_call(0.into()), |answer| unless_absent(answer)?.map(block::claimed_hash).transpose())? {
            Some(found) if found != genesis => Err(Error::OtherGenesis { found, expected: genesis }.into()),
            _ => Ok(()),
        }
    }

    pub(crate) fn hash_at(&self, number: u64) -> Result<B256, Halt> {
        self.call(header_call(number.into()), |answer| {
            let header = block::header(present(answer)?)?;
            check_number(&header, number).map(|()| header.hash())
        })
    }

    /// Sends the whole blocks that lead from `base` to `head`, with what access lists `lists` gives.
    pub(crate) fn download_blocks(
        &self,
        base: BlockNumHash,
        head: BlockNumHash,
        lists: Option<&ListSource>,
        outbox: &Outbox<'_, VerifiedBlock>,
    ) -> Result<(), Halt> {
        self.download(base, head, |blocks| {
            let mut blocks = self.with_ommers(blocks)?;
            lists.inspect(|source| self.add_access_lists(&mut blocks, source));
            outbox.send(blocks)
        })
    }

    /// Hands over the blocks that lead from `base` to `head`, for as long as the node's chain is that one.
    fn download<B: Download>(
        &self,
        base: BlockNumHash,
        head: BlockNumHash,
        mut deliver: impl FnMut(Vec<B>) -> Result<(), Halt>,
    ) -> Result<(), Halt> {
        let mut last = base;
        while last.number < head.number {
            let first = last.number + 1;
            let calls: Vec<_> =
                (first..=head.number).take(self.batch_size.lock().get()).map(|number| B::DETAIL.call(number)).collect();
            let read = self.call_batch(&calls, |index, answer| {
                let block = B::read(present(answer)?)?;
                check_number(block.header(), first + index as u64).map(|()| block)
            });
            let mut blocks = match read {
                Ok(blocks) => blocks,
                Err(halt) => {
                    let oldest = self.oldest_after(first, head.number, B::DETAIL, halt)?.number;
                    return Err(Halt::Refused(Error::HistoryExpired { needed: first, oldest }));
                }
            };

            let off_chain = blocks.iter().position(|block| {
                let header = block.header();
                let follows = header.parent_hash == last.hash;
                last = id_of(header);
                !follows || (last.number == head.number && last != head)
            });
            blocks.truncate(off_chain.unwrap_or(blocks.len()));
            deliver(blocks)?;
            if off_chain.is_some() {
                return Err(Halt::Inconsistent(format!("the node's chain changed at or before block {}", last.number)));
            }
        }
        Ok(())
    }

    fn with_ommers(&self, blocks: Vec<PartialBlock>) -> Result<Vec<VerifiedBlock>, Halt> {
        let mut ommers = self.ommers(&blocks)?.into_iter();
        let complete = |block: PartialBlock| {
            let (number, own) = (block.header.number, ommers.by_ref().take(block.ommer_hashes.len()).collect());
            let wrong = || Halt::Inconsistent(format!("the ommers of block {number} do not match its header"));
            block.complete(own).ok_or_else(wrong)
        };
        blocks.into_iter().map(complete).collect()
    }

    /// The ommers of all these blocks, in order.
    fn ommers(&self, blocks: &[impl Download]) -> Result<Vec<Header>, Halt> {
        let (mut calls, mut hashes) = (Vec::new(), Vec::new());
        for block in blocks {
            for (index, &hash) in block.ommer_hashes().iter().enumerate() {
                let params = json!([block.header().hash(), U64::from(index)]);
                calls.push(Call { method: "eth_getUncleByBlockHashAndIndex", params });
                hashes.push(hash);
            }
        }
        self.call_all(&calls, Need::Required, |index, answer| match block::header(present(answer)?)? {
            ommer if ommer.hash() == hashes[index] => Ok(ommer.into_inner()),
            _ => Err(Fault::malformed("it is another ommer")),
        })
    }
}

pub(crate) fn id_of(header: &Sealed<Header>) -> BlockNumHash {
    BlockNumHash::new(header.number, header.hash())
}

pub(crate) fn header_call(block: BlockNumberOrTag) -> Call {
    Call { method: "eth_getBlockByNumber", params: json!([block, false]) }
}

pub(crate) fn block_call(number: u64) -> Call {
    Call { method: "eth_getBlockByNumber", params: json!([U64::from(number), true]) }
}

/// Reads an error that says that there is no such block as `null`.
pub(crate) fn unless_absent(answer: Answer<'_>) -> Answer<'_> {
    match answer {
        Err(fault) if matches!(fault.kind, Kind::Missing | Kind::Expired) => Ok(None),
        answer => answer,
    }
}

pub(crate) fn present(answer: Answer<'_>) -> Result<&RawValue, Fault> {
    answer?.ok_or_else(|| Fault::new(Kind::Missing, "the node has no such block"))
}

pub(crate) fn check_number(header: &Header, asked: u64) -> Result<(), Fault> {
    if header.number == asked { Ok(()) } else { Err(Fault::malformed(format_args!("it is block {}", header.number))) }
}
