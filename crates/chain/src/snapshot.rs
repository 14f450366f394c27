//! One block's state in a file, with all that the blocks after it need.
//!
//! [`Chain::export_snapshot`](crate::Chain::export_snapshot) writes one, and [`Snapshot::restore`] makes it the head of
//! another store. Both stream. Every value is checked against the block's state root, and the ancestors against its hash.
//! So the file need be trusted only for being a block of the right chain, for its total difficulty, and, unless you
//! [have them checked](Snapshot::open_checked), for the bodies of its newest blocks.
//!
//! A state that comes in any other form enters a store through a [`Join`], with an [`Anchor`] that says whose it is.
//!
//! ```
//! use erastate_chain::{BlockId, COLUMNS, Chain, EmptyAccounts, Genesis, Header, Options, fork_choice, in_memory};
//! use erastate_chain::snapshot::Snapshot;
//!
//! let genesis = || Genesis::new(7, |state_root| Header { state_root, ..Header::default() });
//! let source = Chain::init(in_memory(COLUMNS), genesis(), [], Options::default())?;
//! let header = Header { number: 1, parent_hash: source.head().hash(), ..Header::default() };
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

mod adoption;
mod anchor;
mod error;
mod export;
mod file;
mod join;
mod restore;

use std::io::Read;

use alloy_consensus::Header;
use alloy_primitives::{B256, Sealed};

use self::file::Reader;
pub use self::{anchor::Anchor, error::SnapshotError, join::Join};
use crate::{BodyCheck, ChainHeader};

/// How many of the newest blocks a snapshot holds with their bodies: as many as Ethereum checks an ommer against.
pub const WHOLE_BLOCKS: u64 = 7;

/// How many of its block's ancestors a snapshot holds: as many as `BLOCKHASH` reaches.
pub const ANCESTORS: u64 = 256;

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
    anchor: Anchor<H>,
    has_preimages: bool,
}

impl<R: Read, H: ChainHeader> Snapshot<R, H> {
    /// Reads the start of a snapshot. Bodies are taken as they are, and as having no ommers.
    pub fn open(input: R) -> Result<Self, SnapshotError> {
        Self::open_checked(input, |_, _| Ok(Vec::new()))
    }

    /// Reads the start of a snapshot, and checks each body in it against its header.
    pub fn open_checked(input: R, check_body: BodyCheck<H>) -> Result<Self, SnapshotError> {
        let mut reader = Reader::new(input)?;
        let start = reader.start::<H>()?;
        let anchor = Anchor::read_blocks(&mut reader, &start, check_body)?;
        Ok(Self { reader, anchor, has_preimages: start.has_preimages })
    }

    /// The number of the block whose state it holds.
    pub fn number(&self) -> u64 {
        self.anchor.number()
    }

    /// That block's hash. Compare it with one that you trust.
    pub fn hash(&self) -> B256 {
        self.anchor.hash()
    }

    /// Takes its blocks from elsewhere, as when it has no bodies and the store needs them.
    #[must_use]
    pub fn with_anchor(self, anchor: Anchor<H>) -> Self {
        Self { anchor, ..self }
    }
}

impl<R: Read, H: ChainHeader> std::fmt::Debug for Snapshot<R, H> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Snapshot").field("number", &self.number()).field("hash", &self.hash()).finish_non_exhaustive()
    }
}

/// Whether a file that begins with these bytes is a snapshot. The first 32 are enough to tell.
pub fn is_snapshot(opening: &[u8]) -> bool {
    opening.starts_with(file::MARK)
}
