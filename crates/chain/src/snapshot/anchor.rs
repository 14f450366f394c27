//! The blocks that tie a state to its chain.

use std::{fmt, io::Read};

use alloy_consensus::Header;
use alloy_primitives::{B256, U256};

use super::{
    ANCESTORS, SnapshotError, WHOLE_BLOCKS,
    error::damaged,
    file::{Item, Reader, Start},
};
use crate::{
    BlockInfo, BodyCheck, ChainHeader,
    block_store::{check_readable, is_access_list_of},
    split_block,
};

/// The highest block that a state may be of. No chain gets there, and the blocks after it must have numbers too.
const MAX_NUMBER: u64 = i64::MAX as u64;

/// A block with all that its children need beside its state: the headers of its [ancestors](ANCESTORS) and, unless the
/// store is state-only, the bodies of the [newest](WHOLE_BLOCKS). Its hash vouches for all of them.
#[derive(Clone)]
pub struct Anchor<H = Header> {
    /// `None` if the source does not say.
    pub(super) chain_id: Option<u64>,
    /// Known at least if `blocks` is empty, or begins with block 1.
    pub(super) genesis: Option<B256>,
    /// It has the hash `genesis`.
    pub(super) genesis_header: Option<H>,
    /// Oldest first, from [`first_listed`] on, each the parent of the next.
    pub(super) blocks: Vec<ListedBlock<H>>,
    /// If not, the total difficulties of `blocks` count from the first of them.
    pub(super) knows_difficulty: bool,
}

#[derive(Clone)]
pub(super) struct ListedBlock<H> {
    pub(super) info: BlockInfo<H>,
    /// Only the newest have one. It proves their ommers, which the next blocks may not include again.
    pub(super) body: Option<Vec<u8>>,
    /// Only a block with a body has one.
    pub(super) access_list: Option<Vec<u8>>,
}

impl<H: ChainHeader> Anchor<H> {
    /// The anchor of the last of `headers`, which are it and its ancestors, oldest first. Those that are older than
    /// needed are dropped. Block 0 is needed only if it is the last.
    pub fn new(mut headers: Vec<H>) -> Result<Self, SnapshotError> {
        let number = headers.last().ok_or_else(|| damaged("it has no block"))?.number();
        headers.drain(..headers.len().saturating_sub(ANCESTORS as usize + 1));
        let mut anchor = Self::without_blocks(None, None, number)?;
        if headers[0].number() == 0 {
            check_readable(&headers[0])?;
            (anchor.genesis, anchor.genesis_header) = (Some(headers[0].block_hash()), Some(headers.remove(0)));
        }
        if headers.first().map_or(1, H::number) != first_listed(number) {
            return Err(damaged(format!("block {} is missing", first_listed(number))));
        }
        for (number, header) in (first_listed(number)..).zip(headers) {
            check_readable(&header)?;
            anchor.push(number, header)?;
        }
        Ok(match anchor.genesis_header.as_ref().map(H::difficulty) {
            Some(difficulty) => anchor.counted_from(difficulty),
            None => anchor,
        })
    }

    /// Adds the bodies of its newest blocks, oldest first, and has each checked against its header.
    pub fn with_bodies(mut self, bodies: Vec<Vec<u8>>, check_body: BodyCheck<H>) -> Result<Self, SnapshotError> {
        for (block, body) in self.blocks.iter_mut().rev().zip(bodies.into_iter().rev()).take(WHOLE_BLOCKS as usize) {
            block.set_body(body, check_body)?;
        }
        Ok(self)
    }

    /// Sets its block's total difficulty, if the source tells it. Otherwise the store works it out.
    #[must_use]
    pub fn with_total_difficulty(self, total: U256) -> Self {
        let before = total.saturating_sub(self.listed_difficulty());
        self.counted_from(before)
    }

    /// Reads what [`Chain::export_anchor`](crate::Chain::export_anchor) wrote, and checks each body in it.
    pub fn read(input: impl Read, check_body: BodyCheck<H>) -> Result<Self, SnapshotError> {
        let mut reader = Reader::new(input)?;
        let start = reader.start::<H>()?;
        let mut anchor = Self::read_blocks(&mut reader, &start, check_body)?;
        loop {
            match reader.next::<H>()? {
                Item::End => return Ok(anchor),
                Item::Header(header)
                    if anchor.genesis_header.is_none()
                        && header.number() == 0
                        && Some(header.block_hash()) == anchor.genesis =>
                {
                    anchor.genesis_header = Some(*header);
                }
                _ => return Err(damaged("a record is out of place")),
            }
        }
    }

    /// The number of its block.
    pub fn number(&self) -> u64 {
        self.blocks.last().map_or(0, |newest| newest.info.number())
    }

    /// That block's hash. Compare it with one that you trust.
    pub fn hash(&self) -> B256 {
        self.blocks.last().map(|newest| newest.info.hash()).or(self.genesis).expect("block 0 is named by its hash")
    }

    fn without_blocks(chain_id: Option<u64>, genesis: Option<B256>, number: u64) -> Result<Self, SnapshotError> {
        if number > MAX_NUMBER {
            return Err(damaged(format!("its block number {number} is past the limit of {MAX_NUMBER}")));
        }
        Ok(Self { chain_id, genesis, genesis_header: None, blocks: Vec::new(), knows_difficulty: false })
    }

    /// Reads the records that follow `start`.
    pub(super) fn read_blocks(
        reader: &mut Reader<impl Read>,
        start: &Start,
        check_body: BodyCheck<H>,
    ) -> Result<Self, SnapshotError> {
        let genesis = Some(start.genesis).filter(|hash| start.number == 0 || !hash.is_zero());
        let mut anchor = Self::without_blocks(Some(start.chain_id), genesis, start.number)?;
        for number in first_listed(start.number)..=start.number {
            match reader.next()? {
                Item::Header(header) => _ = anchor.push(number, *header)?,
                Item::Block(rlp) if is_whole(number, start.number) => {
                    let (header, body) = split_block(&rlp).map_err(|error| damaged(format!("not a block: {error}")))?;
                    let block = anchor.push(number, header)?;
                    block.set_body(body.to_vec(), check_body)?;
                    block.access_list = read_access_list(reader, block.info.header.inner())?;
                }
                _ => return Err(damaged(format!("block {number} is missing"))),
            }
        }
        Ok(anchor.counted_from(start.difficulty_before))
    }

    /// Adds the header that should be that of block `number`, the next.
    fn push(&mut self, number: u64, header: H) -> Result<&mut ListedBlock<H>, SnapshotError> {
        let previous = self.blocks.last().map(|previous| &previous.info);
        let parent = if number == 1 {
            Some(*self.genesis.get_or_insert(header.parent_hash()))
        } else {
            previous.map(BlockInfo::hash)
        };
        if header.number() != number || parent.is_some_and(|parent| parent != header.parent_hash()) {
            return Err(damaged(format!("block {number} does not follow the one before it")));
        }
        let info = BlockInfo::new(header, previous.map_or(U256::ZERO, |previous| previous.total_difficulty));
        Ok(self.blocks.push_mut(ListedBlock { info, body: None, access_list: None }))
    }

    /// The sum of its blocks' own difficulties.
    pub(super) fn listed_difficulty(&self) -> U256 {
        self.blocks.iter().fold(U256::ZERO, |sum, block| sum.saturating_add(block.info.header.difficulty()))
    }

    /// The same anchor, given the total difficulty before its first block.
    pub(super) fn counted_from(mut self, mut total: U256) -> Self {
        for ListedBlock { info, .. } in &mut self.blocks {
            total = total.saturating_add(info.header.difficulty());
            info.total_difficulty = total;
        }
        Self { knows_difficulty: true, ..self }
    }
}

impl<H: ChainHeader> ListedBlock<H> {
    fn set_body(&mut self, body: Vec<u8>, check_body: BodyCheck<H>) -> Result<(), SnapshotError> {
        self.info.ommers = check_body(self.info.header.inner(), &body).map_err(damaged)?;
        self.body = Some(body);
        Ok(())
    }
}

impl<H: ChainHeader> fmt::Debug for Anchor<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Anchor").field("number", &self.number()).field("hash", &self.hash()).finish_non_exhaustive()
    }
}

/// Reads what follows the whole block with `header`.
fn read_access_list<H: ChainHeader>(
    reader: &mut Reader<impl Read>,
    header: &H,
) -> Result<Option<Vec<u8>>, SnapshotError> {
    if header.access_list_hash().is_none() {
        return Ok(None);
    }
    match reader.next::<H>()? {
        Item::AccessList(rlp) if rlp.is_empty() => Ok(None),
        Item::AccessList(rlp) if is_access_list_of(header, &rlp) => Ok(Some(rlp.into())),
        _ => Err(damaged(format!("block {} is not followed by its access list", header.number()))),
    }
}

/// The oldest block in the anchor of block `number`, the genesis aside.
pub(super) fn first_listed(number: u64) -> u64 {
    number.saturating_sub(ANCESTORS).max(1)
}

/// Whether the anchor of block `newest` has the body of block `number`, if it has any.
pub(super) fn is_whole(number: u64, newest: u64) -> bool {
    newest - number < WHOLE_BLOCKS
}
