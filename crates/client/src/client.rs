//! Reading a chain's blocks and states.

mod blocks;
mod export;
mod init;
pub(crate) mod losses;
mod opening;
mod replay;

use std::{fmt, sync::Arc, thread, time::Duration};

use alloy_consensus::{Header, Sealed};
use alloy_primitives::{B256, Bytes};
use erastate_account_state::{State, StateOptions};
use erastate_evm::{ChainRules, VmFactory};
use erastate_kv::Store;
use erastate_state_db::{CacheStats, StateDB};
use parking_lot::{Mutex, RwLock};

use crate::{
    ColumnSize, Error, Importer, Options, Result, Settings, WriterStats,
    activity::Activity,
    block_store::{BlockStore, Entry, body_key},
    column,
    manifest::Manifest,
    tip::{Tip, check_stored},
    view::View,
};

/// How often a reader tries again after an error that the writer may have caused.
const RETRIES: u32 = 6;

/// How long it waits before the first of those tries. Each later wait is twice as long.
const FIRST_PAUSE: Duration = Duration::from_millis(2);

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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Role {
    Writer,
    Follower,
}

/// A chain in a store. Any number of threads can read it while one [`Importer`] changes it.
pub struct Client {
    pub(crate) store: Arc<dyn Store>,
    role: Role,
    manifest: Manifest,
    pub(crate) options: Options,
    pub(crate) blocks: BlockStore,
    pub(crate) vms: VmFactory,
    /// Replaced only after the store holds the change.
    view: RwLock<Arc<View>>,
    /// Held by the importer, or by a follower while it catches up.
    changing: Mutex<()>,
    pub(crate) activity: Mutex<Activity>,
}

impl Client {
    /// The right to change the chain. This waits while another importer exists.
    pub fn importer(&self) -> Result<Importer<'_>> {
        match self.role {
            Role::Writer => Ok(Importer::new(self, self.changing.lock())),
            Role::Follower => Err(Error::ReadOnly),
        }
    }

    /// The hash of block 0.
    pub fn genesis_hash(&self) -> B256 {
        self.manifest.genesis
    }

    /// The chain's rules.
    pub fn rules(&self) -> &ChainRules {
        &self.manifest.rules
    }

    /// What the store was created with.
    pub fn settings(&self) -> &Settings {
        &self.manifest.settings
    }

    /// The newest canonical block.
    pub fn head(&self) -> Sealed<Header> {
        self.view().tip.head.header.clone()
    }

    /// The number of the oldest block whose state is kept.
    pub fn oldest_state(&self) -> u64 {
        self.view().oldest_state(self.settings())
    }

    /// The number of the oldest block whose header is stored, the genesis aside. It is 0 unless the state came from a
    /// [snapshot](crate::snapshot).
    pub fn oldest_header(&self) -> u64 {
        self.view().tip.oldest.header
    }

    /// As [`oldest_header`](Self::oldest_header), for whole blocks.
    pub fn oldest_block(&self) -> u64 {
        self.view().tip.oldest.block
    }

    /// The size of each of the store's columns.
    pub fn column_sizes(&self) -> Result<Vec<ColumnSize>> {
        let size = |(col, name)| Ok(ColumnSize { name, bytes: self.store.column_bytes(col)? });
        (0..).zip(column::NAMES).map(size).collect()
    }

    /// What the writer has done since it opened the store, whether it is this client or the one that it follows.
    pub fn writer_stats(&self) -> Result<WriterStats> {
        match self.role {
            Role::Writer => Ok(self.activity.lock().stats(self.cache_stats())),
            Role::Follower => WriterStats::read(&*self.store),
        }
    }

    /// Hits and misses of the shared cache since the store was opened.
    /// A follower caches pages and code but no accounts or slots: see [`writer_stats`](Self::writer_stats).
    pub fn cache_stats(&self) -> CacheStats {
        self.view().db.cache_stats()
    }

    /// A block's header.
    pub fn header(&self, id: BlockId) -> Result<Sealed<Header>> {
        retry(|| Ok(self.resolve(&self.view(), id)?.header.clone()), || self.catch_up())
    }

    /// A whole block, byte for byte as it was imported.
    pub fn block_rlp(&self, id: BlockId) -> Result<Bytes> {
        let view = self.view();
        self.stored_rlp(&view.tip, &*self.resolve(&view, id)?)
    }

    /// Blocks from before a snapshot are there only if the store had imported them.
    pub(crate) fn stored_rlp(&self, tip: &Tip, block: &Entry) -> Result<Bytes> {
        match check_stored(block.number(), tip.oldest.block) {
            Err(gap) if !self.store.has_key(column::BODIES, &body_key(block))? => Err(gap),
            _ => self.blocks.block_rlp(block),
        }
    }

    /// The state after a block. Changes to it are the caller's own, and its backend refuses to store them.
    pub fn state(&self, id: BlockId) -> Result<State<StateDB>> {
        let view = self.view();
        self.state_of(&view, &*self.resolve(&view, id)?)
    }

    /// Runs `read` on a block's header and state. If that fails in a way that a concurrent flush, reorg or rewind
    /// may have caused, the client catches up and runs `read` again, a few times at most.
    pub fn query<T>(
        &self,
        id: BlockId,
        mut read: impl FnMut(&Sealed<Header>, &State<StateDB>) -> Result<T>,
    ) -> Result<T> {
        let attempt = || {
            let view = self.view();
            let block = self.resolve(&view, id)?;
            read(&block.header, &self.state_of(&view, &block)?)
        };
        retry(attempt, || self.catch_up())
    }

    pub(crate) fn view(&self) -> Arc<View> {
        self.view.read().clone()
    }

    pub(crate) fn publish(&self, view: View) {
        *self.view.write() = Arc::new(view);
    }

    pub(crate) fn resolve(&self, view: &View, id: BlockId) -> Result<Arc<Entry>> {
        let resolved = view.tip.resolve(&self.blocks, id);
        if let Err(Error::UnknownBlock(hash)) = resolved {
            self.check_header_not_lost(view, hash)?;
        }
        resolved
    }

    pub(crate) fn state_of(&self, view: &View, block: &Entry) -> Result<State<StateDB>> {
        let hash = block.hash();
        // The head is always kept. If its state is gone, the view is out of date and `query` tries again.
        if hash != view.tip.head.hash() {
            view.check_kept(block.number(), self.settings())?;
            let journal = view.db.journal_db();
            if !journal.has_block(hash)? {
                // A follower takes a side chain's blocks only when they are asked for.
                journal.catch_up(block.number(), hash)?;
                if !journal.has_block(hash)? {
                    losses::check_state_not_lost(view, block)?;
                    if !view.tip.is_canonical(&self.blocks, block.number(), hash)? {
                        return Err(Error::AbandonedFork(hash));
                    }
                }
            }
        }
        Ok(self.state_on(view.db.at(hash)?.into_read_only()))
    }

    pub(crate) fn state_on(&self, db: StateDB) -> State<StateDB> {
        State::with_options(db, StateOptions::default().trie(self.options.trie(self.settings())))
    }
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("Client").field("role", &self.role))
            .field("genesis", &self.genesis_hash())
            .field("head", &self.head().number)
            .finish_non_exhaustive()
    }
}

/// Repeats `attempt`, with `catch_up` in between, while it fails in a way that a writer may have caused.
fn retry<T>(mut attempt: impl FnMut() -> Result<T>, catch_up: impl Fn() -> Result<()>) -> Result<T> {
    for round in 0..RETRIES {
        match attempt() {
            Err(error) if error.may_be_race() => thread::sleep(FIRST_PAUSE * (1 << round)),
            result => return result,
        }
        catch_up()?;
    }
    attempt()
}
