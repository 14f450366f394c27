//! Making a state that comes from elsewhere the head of a store.

use std::{fmt, sync::Arc};

use alloy_consensus::Header;
use alloy_primitives::{B256, Sealed, U256};
use erastate_kv::Store;
use erastate_state_db::Loader;

use super::{Anchor, SnapshotError, Summary, adoption::Adoption};
use crate::{ChainHeader, Error, Manifest, Options, block_store::BlockStore};

/// A state on its way into a store: give its accounts to the [loader](Self::loader), and [finish](Self::finish) with the
/// block whose state it is.
///
/// The new state is built beside any old one, and takes its place in one write once its root has been checked. So a
/// failure, a kill or a drop leaves the old head. No [`Chain`](crate::Chain) may have the store open for writing.
///
/// ```
/// use erastate_chain::snapshot::{Anchor, Join};
/// use erastate_chain::{AccountInfo, Address, COLUMNS, Chain, Header, Name, Options, WaitingStore, in_memory};
///
/// let store = in_memory(COLUMNS);
/// WaitingStore::<Header>::state_only(7).create(store.clone(), Options::default())?;
///
/// let mut join = Join::begin(store.clone(), Options::default())?;
/// let account = AccountInfo { nonce: 1, ..AccountInfo::default() };
/// join.loader().account(Name::Plain(Address::ZERO))?.finish(account, None)?;
/// let header = Header { number: 1, state_root: join.loader().root()?, ..Header::default() };
/// join.finish(Anchor::new(vec![header])?)?;
///
/// assert_eq!(Chain::<Header>::open(store, Options::default())?.head().number, 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Join<H = Header> {
    blocks: BlockStore<H>,
    manifest: Manifest,
    loader: Loader,
}

impl<H: ChainHeader> Join<H> {
    /// Begins an empty state in a store that holds a chain, or [waits](crate::WaitingStore) for one.
    pub fn begin(store: Arc<dyn Store>, options: Options) -> Result<Self, Error> {
        let blocks = BlockStore::new(store.clone(), options.columns);
        let manifest = blocks.stored_manifest()?;
        blocks.check_header_type(&manifest)?;
        let loader = Loader::new(store, options.journal(&manifest.settings), options.trie(&manifest.settings))?;
        Ok(Self { blocks, manifest, loader })
    }

    /// What the store says about its chain.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// The total difficulty of a block that the store has had, from which a source can count that of later ones.
    pub fn total_difficulty(&self, block: B256) -> Result<Option<U256>, Error> {
        Ok(self.blocks.info(block)?.map(|block| block.total_difficulty))
    }

    /// Takes the accounts. It is fastest if they, and each one's slots, come in the order of their hashed keys.
    pub fn loader(&mut self) -> &mut Loader {
        &mut self.loader
    }

    /// Checks that the store would take `anchor`, and returns the header of its block. Ask this before a long load.
    pub fn check(&self, anchor: &Anchor<H>) -> Result<Sealed<H>, SnapshotError> {
        Ok(Adoption::of(anchor.clone(), &self.blocks, &self.manifest)?.head)
    }

    /// Replaces all states in the store with the loaded one, and makes the anchor's block the head, safe and finalized.
    /// The store keeps those of its blocks that the anchor's are known to follow.
    pub fn finish(mut self, anchor: Anchor<H>) -> Result<Summary<H>, SnapshotError> {
        let Adoption { head: header, batch } = Adoption::of(anchor, &self.blocks, &self.manifest)?;
        let (found, stats) = (self.loader.root()?, self.loader.stats());
        if found != header.state_root() {
            return Err(SnapshotError::WrongRoot { found, expected: header.state_root() });
        }
        self.loader.finish(batch, header.number(), header.hash())?;
        Ok(Summary { header, accounts: stats.accounts, slots: stats.slots })
    }
}

impl<H> fmt::Debug for Join<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Join").field("loader", &self.loader).finish_non_exhaustive()
    }
}
