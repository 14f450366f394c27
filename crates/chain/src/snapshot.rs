//! One block's state in a file, with all that the blocks after it need.
//!
//! [`Chain::export_snapshot`](crate::Chain::export_snapshot) writes one, and [`Snapshot::restore`] makes it the head of
//! another store. Both stream. Every value is checked against the block's state root, and the ancestors against its hash.
//! So the file need be trusted only for being a block of the right chain, for its total difficulty, and, unless you
//! [have them checked](Snapshot::open_checked), for the bodies of its newest blocks.
//!
//! ```
//! use erastate_chain::{BlockId, COLUMNS, Chain, EmptyAccounts, Genesis, Header, Options, fork_choice, in_memory};
//! use erastate_chain::snapshot::Snapshot;
//!
//! let genesis = || Genesis::new(7, |state_root| Header { state_root, ..Header::default() });
//! let source = Chain::init(in_memory(COLUMNS), genesis(), [], Options::default())?;
//! let header = Header { number: 1, parent_hash: source.genesis_hash(), ..Header::default() };
//! let block = source.writer()?.seal_changes(vec![], EmptyAccounts::Keep, header, fork_choice::always)?;
//! let mut file = Vec::new();
//! source.export_snapshot(BlockId::Latest, &mut file, |_| ())?;
//!
//! let store = in_memory(COLUMNS);
//! Chain::init(store.clone(), genesis(), [], Options::default())?.close()?;
//! Snapshot::<_, Header>::open(&file[..])?.restore(store.clone(), Options::default(), |_| ())?;
//! assert_eq!(Chain::<Header>::open(store, Options::default())?.head().hash(), block.hash);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod error;
mod export;
mod file;
mod restore;

use std::io::Read;

use alloy_consensus::Header;
use alloy_primitives::{B256, Sealed};
pub use error::SnapshotError;

use self::{
    error::damaged,
    file::{Item, Reader, Start},
};
use crate::{BlockInfo, BodyCheck, ChainHeader, block_store::is_access_list_of};

/// How many of the newest blocks a snapshot holds with their bodies: as many as Ethereum checks an ommer against.
pub const WHOLE_BLOCKS: u64 = 7;

/// How many of its block's ancestors a snapshot holds: as many as `BLOCKHASH` reaches.
const ANCESTORS: u64 = 256;

/// The highest block that a snapshot may be of. No chain gets there, and the blocks after it must have numbers too.
const MAX_NUMBER: u64 = i64::MAX as u64;

/// How far an export or an import has come.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// Accounts so far.
    pub accounts: u64,
    /// Slots so far.
    pub slots: u64,
    /// The share of the accounts that is done, from 0 to 1, as their keys tell.
    pub done: f64,
}

impl Progress {
    fn count_account(&mut self, key: B256) {
        self.accounts += 1;
        self.done = f64::from(u16::from_be_bytes([key[0], key[1]])) / 65_536.0;
    }
}

/// What a whole snapshot held.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Summary<H = Header> {
    /// The block whose state it is.
    pub header: Sealed<H>,
    /// How many accounts.
    pub accounts: u64,
    /// How many slots.
    pub slots: u64,
}

/// A snapshot whose blocks have been read and checked, and whose state is yet to come.
pub struct Snapshot<R: Read, H = Header> {
    reader: Reader<R>,
    start: Start,
    /// Oldest first, and without the genesis.
    blocks: Vec<ListedBlock<H>>,
}

struct ListedBlock<H> {
    info: BlockInfo<H>,
    /// Only the newest have one. It proves their ommers, which the next blocks may not include again.
    body: Option<Vec<u8>>,
    /// Only a block with a body has one.
    access_list: Option<Vec<u8>>,
}

impl<R: Read, H: ChainHeader> Snapshot<R, H> {
    /// Reads the start of a snapshot. Bodies are taken as they are, and as having no ommers.
    pub fn open(input: R) -> Result<Self, SnapshotError> {
        Self::open_checked(input, |_, _| Ok(Vec::new()))
    }

    /// Reads the start of a snapshot, and checks each body in it against its header.
    pub fn open_checked(input: R, check_body: BodyCheck<H>) -> Result<Self, SnapshotError> {
        let mut reader = Reader::new(input)?;
        let Item::Start(start) = reader.next::<H>()? else { return Err(damaged("it does not begin with its chain")) };
        if start.number > MAX_NUMBER {
            return Err(damaged(format!("its block number {} is past the limit of {MAX_NUMBER}", start.number)));
        }
        let mut blocks = Vec::<ListedBlock<H>>::new();
        for number in first_listed(start.number)..=start.number {
            let (header, ommers, body) = match (reader.next()?, is_whole(number, start.number)) {
                (Item::Header(header), false) => (*header, Vec::new(), None),
                (Item::Block(rlp), true) => {
                    let (header, body) = split_block(&rlp).map_err(|error| damaged(format!("not a block: {error}")))?;
                    let ommers = check_body(&header, body).map_err(damaged)?;
                    (header, ommers, Some(body.to_vec()))
                }
                _ => return Err(damaged(format!("block {number} is missing"))),
            };
            let previous = blocks.last().map(|previous| &previous.info);
            let parent = previous.map(BlockInfo::hash).or((number == 1).then_some(start.genesis));
            if header.number() != number || parent.is_some_and(|parent| parent != header.parent_hash()) {
                return Err(damaged(format!("block {number} does not follow the one before it")));
            }
            let difficulty_before = previous.map_or(start.difficulty_before, |previous| previous.total_difficulty);
            let access_list = if body.is_some() { read_access_list(&mut reader, &header)? } else { None };
            let info = BlockInfo { ommers, ..BlockInfo::new(header, difficulty_before) };
            blocks.push(ListedBlock { info, body, access_list });
        }
        Ok(Self { reader, start, blocks })
    }

    /// The number of the block whose state it holds.
    pub fn number(&self) -> u64 {
        self.start.number
    }

    /// That block's hash. Compare it with one that you trust.
    pub fn hash(&self) -> B256 {
        self.blocks.last().map_or(self.start.genesis, |newest| newest.info.hash())
    }
}

impl<R: Read, H: ChainHeader> std::fmt::Debug for Snapshot<R, H> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Snapshot").field("number", &self.number()).field("hash", &self.hash()).finish_non_exhaustive()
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

/// The oldest block in the snapshot of block `number`. The store has the genesis.
fn first_listed(number: u64) -> u64 {
    number.saturating_sub(ANCESTORS).max(1)
}

/// Whether the snapshot of block `newest` has the body of block `number`.
fn is_whole(number: u64, newest: u64) -> bool {
    newest - number < WHOLE_BLOCKS
}

/// The header and the body that [`block_rlp`](crate::block_rlp) has joined.
fn split_block<H: ChainHeader>(mut rlp: &[u8]) -> alloy_rlp::Result<(H, &[u8])> {
    let mut contents = alloy_rlp::Header::decode_bytes(&mut rlp, true)?;
    let header = H::decode(&mut contents)?;
    if rlp.is_empty() { Ok((header, contents)) } else { Err(alloy_rlp::Error::UnexpectedLength) }
}
