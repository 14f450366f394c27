//! Blocks: how they are named, handed in, and described once they are stored.

use alloy_consensus::Header;
use alloy_primitives::{B256, Bytes, Sealed, U256};
use erastate_kv::DBTransaction;

use crate::ChainHeader;
use crate::Receipts;

/// Names a block.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum BlockId {
    /// The head.
    #[default]
    Latest,
    /// The block marked safe; the genesis until one is.
    Safe,
    /// The block marked finalized; the genesis until one is.
    Finalized,
    /// The canonical block with this number.
    Number(u64),
    /// The block with this hash, on any fork.
    Hash(B256),
}

/// A stored block's header, with what is kept beside it.
#[derive(Clone, Debug)]
pub struct BlockInfo<H = Header> {
    /// The header, with its hash.
    pub header: Sealed<H>,
    /// The sum of the [difficulties](ChainHeader::difficulty) from the genesis up to this block.
    pub total_difficulty: U256,
    /// The hashes of its [ommers](NewBlock::ommers).
    pub ommers: Vec<B256>,
    /// How many rewinds came before it was stored. [`Rewinds`](crate::tip::Rewinds) tells from it whether it still counts.
    pub(crate) epoch: u64,
}

impl<H: ChainHeader> BlockInfo<H> {
    /// A block with no ommers, whose ancestors' difficulties add up to `difficulty_before`.
    pub(crate) fn new(header: H, difficulty_before: U256) -> Self {
        let (hash, total_difficulty) = (header.block_hash(), difficulty_before.saturating_add(header.difficulty()));
        Self { header: Sealed::new_unchecked(header, hash), total_difficulty, ommers: Vec::new(), epoch: 0 }
    }

    /// The block's hash.
    pub fn hash(&self) -> B256 {
        self.header.hash()
    }

    /// Its number.
    pub fn number(&self) -> u64 {
        self.header.number()
    }

    /// The total difficulty of its parent.
    pub fn difficulty_before(&self) -> U256 {
        self.total_difficulty.saturating_sub(self.header.difficulty())
    }
}

/// A block to [seal](crate::Writer::seal). A bare header converts into one that has nothing else.
#[derive(Clone)]
pub struct NewBlock<H = Header> {
    pub(crate) header: H,
    pub(crate) body: Vec<u8>,
    pub(crate) ommers: Vec<B256>,
    pub(crate) access_list: Option<Vec<u8>>,
    pub(crate) receipts: Option<Receipts>,
    pub(crate) records: DBTransaction,
}

impl<H: ChainHeader> NewBlock<H> {
    /// A block with an empty body.
    pub fn new(header: H) -> Self {
        Self {
            header,
            body: Vec::new(),
            ommers: Vec::new(),
            access_list: None,
            receipts: None,
            records: DBTransaction::new(),
        }
    }

    /// Sets its body, which the chain stores and gives back without reading it. On Ethereum it is what follows the
    /// header in the block's RLP list.
    #[must_use]
    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..self }
    }

    /// Sets the hashes of its ommers, on a chain that has such. They are kept beside the header, so that the next
    /// blocks can be checked without this one's body.
    #[must_use]
    pub fn ommers(self, ommers: Vec<B256>) -> Self {
        Self { ommers, ..self }
    }

    /// Sets its encoded access list (EIP-7928), which is kept as long as its body. The header must have
    /// [its hash](ChainHeader::access_list_hash).
    #[must_use]
    pub fn access_list(self, rlp: impl Into<Vec<u8>>) -> Self {
        Self { access_list: Some(rlp.into()), ..self }
    }

    /// Sets its receipts. A store that [keeps receipts](crate::Settings::receipts) needs them, and any other drops them.
    #[must_use]
    pub fn receipts(self, receipts: Receipts) -> Self {
        Self { receipts: Some(receipts), ..self }
    }

    /// Sets writes to [columns of your own](crate::Columns), which are made atomically with the block. A reorg or a
    /// rewind does not undo them, so key them by the block's hash.
    #[must_use]
    pub fn records(self, records: DBTransaction) -> Self {
        Self { records, ..self }
    }
}

impl<H: ChainHeader> From<H> for NewBlock<H> {
    fn from(header: H) -> Self {
        Self::new(header)
    }
}

impl<H: ChainHeader> std::fmt::Debug for NewBlock<H> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("NewBlock").field("header", &self.header).finish_non_exhaustive()
    }
}

/// A block that the chain has taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SealedBlock {
    /// Its hash.
    pub hash: B256,
    /// What it did to the chain.
    pub outcome: Outcome,
}

/// What a block did to the chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// Nothing: the block was stored already, and the head stays.
    Known,
    /// The block is the new head, and descends from the old one.
    Extended,
    /// The block is stored, on a fork that is not the best.
    SideChain,
    /// The block is the new head, and its fork replaced the end of the canonical chain.
    Reorganized {
        /// How many blocks left the canonical chain.
        retracted: usize,
        /// How many joined it, this one included.
        enacted: usize,
    },
}

/// Checks that a body is the one that a header commits to, and returns the hashes of the ommers in it, or else what is
/// wrong. [Audits](crate::audit) and [snapshots](crate::snapshot) take one.
pub type BodyCheck<H> = fn(header: &H, body: &[u8]) -> Result<Vec<B256>, String>;

/// A whole block as Ethereum encodes it: an RLP list of the header, followed by the bytes of the body.
pub fn block_rlp(header: &impl ChainHeader, body: &[u8]) -> Bytes {
    let list = alloy_rlp::Header { list: true, payload_length: header.length() + body.len() };
    let mut block = Vec::with_capacity(list.length_with_payload());
    list.encode(&mut block);
    header.encode(&mut block);
    block.extend_from_slice(body);
    block.into()
}

/// The header and the body that [`block_rlp`] has joined.
pub fn split_block<H: ChainHeader>(mut rlp: &[u8]) -> alloy_rlp::Result<(H, &[u8])> {
    let mut contents = alloy_rlp::Header::decode_bytes(&mut rlp, true)?;
    let header = H::decode(&mut contents)?;
    if rlp.is_empty() { Ok((header, contents)) } else { Err(alloy_rlp::Error::UnexpectedLength) }
}
