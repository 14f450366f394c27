//! One block's state in a file, with all that the blocks after it need.
//!
//! [`Client::export_snapshot`](crate::Client::export_snapshot) writes one, and [`import`] makes it the head of another
//! store. Both stream. Every value is checked against the block's state root, and the ancestors against its hash, so the
//! file need be trusted only for its total difficulty and for being a block of the right chain.
//!
//! ```
//! use erastate_client::{BlockId, BlockTemplate, COLUMNS, Client, Options, Settings, genesis::ChainSpec, snapshot};
//!
//! let spec = ChainSpec::from_json(br#"{ "config": { "chainId": 7 }, "difficulty": 131072, "gasLimit": 5000 }"#)?;
//! let source = Client::init(erastate_kv::in_memory(COLUMNS), &spec, Settings::default(), Options::default())?;
//! let block = source.build_block(source.genesis_hash(), BlockTemplate::default())?;
//! source.importer()?.import(&alloy_rlp::encode(block.inner()))?;
//! let mut file = Vec::new();
//! source.export_snapshot(BlockId::Latest, &mut file, |_| ())?;
//!
//! let store = erastate_kv::in_memory(COLUMNS);
//! Client::init(store.clone(), &spec, Settings::default(), Options::default())?.close()?;
//! snapshot::import(store.clone(), snapshot::Snapshot::open(&file[..])?, Options::default(), |_| ())?;
//! assert_eq!(Client::open(store, Options::default())?.head().hash(), block.hash());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod error;

use std::{
    fmt,
    io::{Read, Write},
    sync::Arc,
};

use alloy_primitives::B256;
use erastate_chain::snapshot as chain;
pub use erastate_chain::snapshot::{Progress, Summary};
use erastate_kv::Store;
pub use error::SnapshotError;

pub use crate::body::check_signed as check_body;
use crate::{BlockId, Client, Options};

const _: () = assert!(chain::WHOLE_BLOCKS >= erastate_consensus::OMMER_GENERATIONS as u64);

/// A snapshot whose blocks have been read and checked, and whose state is yet to come.
pub struct Snapshot<R: Read>(chain::Snapshot<R>);

impl<R: Read> Snapshot<R> {
    /// Reads the start of a snapshot.
    pub fn open(input: R) -> Result<Self, SnapshotError> {
        Ok(Self(chain::Snapshot::open_checked(input, check_body)?))
    }

    /// The number of the block whose state it holds.
    pub fn number(&self) -> u64 {
        self.0.number()
    }

    /// That block's hash. Compare it with one that you trust.
    pub fn hash(&self) -> B256 {
        self.0.hash()
    }
}

impl<R: Read> fmt::Debug for Snapshot<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Replaces all states in `store` with the snapshot's, and makes its block the head, safe and finalized.
///
/// The store must hold the same chain, and no [`Client`] may have it open for writing. A failure or a kill leaves the
/// old head; see [`restore`](erastate_chain::snapshot::Snapshot::restore).
pub fn import(
    store: Arc<dyn Store>,
    snapshot: Snapshot<impl Read>,
    options: Options,
    progress: impl FnMut(&Progress),
) -> Result<Summary, SnapshotError> {
    Ok(snapshot.0.restore(store, options, progress)?)
}

impl Client {
    /// Writes the state after a block as a snapshot, with its preimages if this is a fat DB.
    ///
    /// It fails if that state is pruned meanwhile. A follower on RocksDB that does not catch up never sees that happen.
    pub fn export_snapshot(
        &self,
        block: BlockId,
        out: impl Write,
        progress: impl FnMut(&Progress),
    ) -> Result<Summary, SnapshotError> {
        Ok(self.chain().export_snapshot(block, out, progress)?)
    }
}
