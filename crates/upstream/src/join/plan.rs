//! Chooses the block to join at.

use std::{
    path::PathBuf,
    sync::{Arc, atomic::AtomicBool},
};

use alloy_primitives::B256;
use erastate_chain::{BlockId, snapshot::Join};

use super::{
    Download, Error, Event,
    peer::{Peer, RawAnchor},
    staging::Staging,
};
use crate::{Endpoint, Options, connection::Connection};

/// Where a state is to come from, and which block's it is to be.
///
/// If no block is named, it is that of an earlier join in the same folder, while that can be finished. Otherwise it is the
/// peer's finalized block, if that is above the genesis and has its state, or else the peer's head.
#[derive(Clone, Debug)]
pub struct Plan {
    peer: Endpoint,
    options: Options,
    folder: PathBuf,
    block: Option<BlockId>,
    hash: Option<B256>,
}

impl Plan {
    /// The ranges wait in `folder`, which is created when it is needed. No other join may use it at the same time.
    pub fn new(peer: Endpoint, options: Options, folder: impl Into<PathBuf>) -> Self {
        Self { peer, options, folder: folder.into(), block: None, hash: None }
    }

    /// Joins at this block of the peer.
    #[must_use]
    pub fn block(self, block: BlockId) -> Self {
        Self { block: Some(block), ..self }
    }

    /// Joins only at a block with this hash.
    #[must_use]
    pub fn hash(self, hash: B256) -> Self {
        Self { hash: Some(hash), ..self }
    }

    /// Finds the block, and checks that the store would take it. Nothing is staged or given up yet.
    pub fn begin(self, join: Join, stop: &AtomicBool, mut observe: impl FnMut(Event)) -> Result<Download, Error> {
        if join.manifest().settings().fat_db() {
            return Err(Error::FatDb);
        }
        let connection = Arc::new(Connection::new(self.peer.clone(), self.options).map_err(crate::Error::Environment)?);
        let (staging, options) = (Staging::new(self.folder.clone()), self.options);
        let mut peer = Peer { connection: &connection, options, stop, observe: &mut observe };

        let staged = staging.anchor()?;
        let earlier = staged.as_ref().map(|staged| (staged.anchor.number(), staged.anchor.hash()));
        // The folder may have been another store's. A fault of this store is met again below.
        let usable = staged.filter(|raw| self.allows(raw)).and_then(|raw| Some((join.check(&raw.anchor).ok()?, raw)));
        if let Some((header, raw)) = usable {
            let parts = staging.parts(header.state_root, stop, peer.observe)?;
            let is_whole = parts.iter().all(|part| part.cursor.need().is_none());
            if is_whole || if_kept(peer.anchor(BlockId::Hash(header.hash())))?.is_some() {
                let (parts, abandoned) = (Some(parts), None);
                return Ok(Download { connection, options, staging, join, raw, header, parts, abandoned });
            }
        }
        let raw = self.choose(&mut peer)?;
        let header = join.check(&raw.anchor)?;
        let abandoned = earlier.filter(|&(_, hash)| hash != header.hash()).map(|(number, _)| number);
        Ok(Download { connection, options, staging, join, raw, header, parts: None, abandoned })
    }

    fn allows(&self, staged: &RawAnchor) -> bool {
        self.block.into_iter().chain(self.hash.map(BlockId::Hash)).all(|block| staged.is_of(block))
    }

    fn choose(&self, peer: &mut Peer) -> Result<RawAnchor, Error> {
        let Some(block) = self.block.or(self.hash.map(BlockId::Hash)) else {
            // A chain that has finalized no block names its genesis.
            let finalized = if_kept(peer.anchor(BlockId::Finalized))?.filter(|raw| raw.anchor.number() > 0);
            return finalized.map_or_else(|| peer.anchor(BlockId::Latest), Ok);
        };
        let raw = peer.anchor(block)?;
        let (number, found) = (raw.anchor.number(), raw.anchor.hash());
        match self.hash {
            Some(expected) if expected != found => Err(Error::OtherHash { number, found, expected }),
            _ => Ok(raw),
        }
    }
}

/// `None` if the peer says that it has no state of the block.
fn if_kept(anchor: Result<RawAnchor, Error>) -> Result<Option<RawAnchor>, Error> {
    match anchor {
        Err(Error::NoState(_)) => Ok(None),
        other => other.map(Some),
    }
}
