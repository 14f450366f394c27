//! Opening, reading, following and closing a chain.

use std::{fmt, sync::Arc};

use alloy_consensus::Header;
use alloy_primitives::{B256, Bytes, Sealed};
use erastate_account_state::State;
use erastate_journaldb::{Error as JournalError, JournalDB};
use erastate_kv::{DBTransaction, Store};
use erastate_state_db::{CacheStats, StateDB};
use parking_lot::{Mutex, ReentrantMutex, RwLock};

use crate::{
    BlockId, ChainHeader, ColumnSize, Error, Manifest, Options, ReadError, Result, Settings, View, WriterStats,
    activity::Activity, block_store::BlockStore, retry::retry, sync_status::SyncRecord, tip::Tip,
};

/// A chain in a store. Any number of threads can read it while one [`Writer`](crate::Writer) changes it.
///
/// A clone is another handle on the same open chain.
#[derive(Clone)]
pub struct Chain<H = Header>(pub(crate) Arc<OpenChain<H>>);

/// What the handles on one chain share.
pub(crate) struct OpenChain<H> {
    pub(crate) role: Role,
    options: Options,
    store: Arc<dyn Store>,
    /// Replaced only after the store holds the change, and only by whoever holds `changing`.
    view: RwLock<Arc<View<H>>>,
    /// Held by the writer, or by a follower while it catches up. It is never locked twice by one thread, and is of this
    /// kind only because that can tell which thread holds it.
    pub(crate) changing: ReentrantMutex<()>,
    pub(crate) activity: Mutex<Activity>,
    pub(crate) sync: RwLock<SyncRecord>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Writer,
    Follower,
}

impl<H: ChainHeader> Chain<H> {
    /// Opens a store as its one writing process.
    pub fn open(store: Arc<dyn Store>, options: Options) -> Result<Self> {
        Self::load(store, Role::Writer, options)
    }

    /// Opens a store for reading while another process may write to it. The chain stays at the head that it found until
    /// it [catches up](Self::catch_up).
    pub fn follow(store: Arc<dyn Store>, options: Options) -> Result<Self> {
        retry(|| Self::load(store.clone(), Role::Follower, options), || Ok(store.catch_up()?))
    }

    /// Reads one header from a store that another process may write to. Unlike [`follow`](Self::follow), this does not
    /// rebuild the recent states, so its cost does not grow with the size of their blocks.
    pub fn peek_header(store: Arc<dyn Store>, id: BlockId, options: Options) -> Result<Sealed<H>> {
        let blocks = BlockStore::<H>::new(store.clone(), options.columns);
        let read = || {
            blocks.manifest()?;
            Ok(Tip::read(&blocks)?.resolve(&blocks, id)?.header.clone())
        };
        retry(read, || Ok(store.catch_up()?))
    }

    fn load(store: Arc<dyn Store>, role: Role, options: Options) -> Result<Self> {
        let view = load_view(BlockStore::new(store.clone(), options.columns), role, &options)?;
        let sync = RwLock::new(SyncRecord::read(&*store, options.columns, view.head().hash())?);
        let (view, changing, activity) = (RwLock::new(Arc::new(view)), Default::default(), Default::default());
        Ok(Self(Arc::new(OpenChain { role, options, store, view, changing, activity, sync })))
    }

    /// Flushes and syncs the store. A chain that is dropped without this loses nothing unless the power fails, but takes
    /// longer to open again. The store itself stays open until the last clone and the last state are dropped.
    pub fn close(self) -> Result<()> {
        if self.0.role == Role::Follower {
            return Ok(());
        }
        let (mut db, mut batch) = (self.view().db.clone(), DBTransaction::new());
        if self.0.activity.lock().write_last(&mut batch, self.0.options.columns, &db) {
            db.commit(batch)?;
        }
        Ok(db.journal_db().close()?)
    }

    /// Moves a follower to the writer's newest block. The writing process is always there.
    pub fn catch_up(&self) -> Result<()> {
        if self.0.role == Role::Writer {
            return Ok(());
        }
        let _changing = self.0.changing.lock();
        self.0.store.catch_up()?;
        let (old, new) = (self.view(), retry(|| self.next_view(), || Ok(self.0.store.catch_up()?))?);
        if new.head().hash() != old.head().hash() {
            tracing::debug!(from = old.head().number(), to = new.head().number(), "caught up with the writer");
        }
        if new.manifest != old.manifest {
            tracing::info!("the writer has changed the rules or the settings");
        }
        let sync = SyncRecord::read(&*self.0.store, self.0.options.columns, new.head().hash())?;
        self.publish(new);
        *self.0.sync.write() = sync;
        Ok(())
    }

    /// Keeps the caches, unless the writer has rewound or is too far ahead.
    fn next_view(&self) -> Result<View<H>> {
        let view = self.view();
        let tip = Tip::read(&view.blocks)?;
        let (number, hash) = (tip.head.number(), tip.head.hash());
        match view.db.journal_db().catch_up(number, hash).and_then(|()| view.db.at(hash)) {
            // Read after the tip, the rules are never older than the head.
            Ok(db) => Ok(View { manifest: Arc::new(view.blocks.stored_manifest()?), ..view.at(tip, db) }),
            Err(JournalError::Stale | JournalError::UnknownBlock(_)) => {
                tracing::info!(head = number, "the writer has rewound or is far ahead, so the journal is read again");
                load_view(view.blocks.clone(), self.0.role, &self.0.options)
            }
            Err(error) => Err(error.into()),
        }
    }

    /// The chain as it is now. Prefer [`read`](Self::read) if another thread or process may be writing.
    pub fn view(&self) -> Arc<View<H>> {
        self.0.view.read().clone()
    }

    pub(crate) fn publish(&self, view: View<H>) {
        *self.0.view.write() = Arc::new(view);
    }

    /// Runs `read` on the chain as it is now. If that fails in a way that a concurrent flush, reorg or rewind may have
    /// caused, the chain catches up and `read` runs again, a few times at most.
    pub fn read<T, E: ReadError + From<Error>>(&self, mut read: impl FnMut(&View<H>) -> Result<T, E>) -> Result<T, E> {
        retry(|| read(&self.view()), || self.catch_up())
    }

    /// Runs `read` on a block's header and on the state after it, and again after a race, as [`read`](Self::read) does.
    pub fn query<T>(&self, id: BlockId, mut read: impl FnMut(&Sealed<H>, &State<StateDB>) -> Result<T>) -> Result<T> {
        self.read(|view| {
            let block = view.block(id)?;
            read(&block.header, &view.state(&block)?)
        })
    }

    /// The newest canonical block's header.
    pub fn head(&self) -> Sealed<H> {
        self.view().head().header.clone()
    }

    /// A block's header.
    pub fn header(&self, id: BlockId) -> Result<Sealed<H>> {
        self.read(|view| Ok(view.block(id)?.header.clone()))
    }

    /// A block's body, byte for byte as it was sealed, as long as it is [kept](Settings::keep_blocks).
    pub fn body(&self, id: BlockId) -> Result<Bytes> {
        self.read(|view| view.body(&*view.block(id)?))
    }

    /// A block's encoded access list; see [`View::access_list`].
    pub fn access_list(&self, id: BlockId) -> Result<Option<Bytes>> {
        self.read(|view| view.access_list(&*view.block(id)?))
    }

    /// Fails with [`Error::NotCanonical`] if the block is on a side fork.
    pub fn require_canonical(&self, id: BlockId) -> Result<()> {
        self.read(|view| {
            let block = view.block(id)?;
            if view.is_canonical(&block)? { Ok(()) } else { Err(Error::NotCanonical(block.hash())) }
        })
    }

    /// What the store says about its chain now.
    pub fn manifest(&self) -> Arc<Manifest> {
        self.0.view.read().manifest.clone()
    }

    /// The hash of block 0; see [`Manifest::genesis_hash`].
    pub fn genesis_hash(&self) -> Option<B256> {
        self.0.view.read().manifest.genesis_hash()
    }

    /// What the store keeps now.
    pub fn settings(&self) -> Settings {
        self.0.view.read().manifest.settings
    }

    /// The store, for reading [records of your own](crate::NewBlock::records). It refuses writes.
    pub fn store(&self) -> Arc<dyn Store> {
        erastate_kv::read_only(self.0.store.clone())
    }

    /// The size of each column of the state and the chain.
    pub fn column_sizes(&self) -> Result<Vec<ColumnSize>> {
        let size = |(column, name)| Ok(ColumnSize { name, bytes: self.0.store.column_bytes(column)? });
        self.0.options.columns.named().map(size).collect()
    }

    /// What the writer has done since it opened the store, whether it is this process or the one that it follows.
    pub fn writer_stats(&self) -> Result<WriterStats> {
        match self.0.role {
            Role::Writer => Ok(self.0.activity.lock().stats(&self.view().db)),
            Role::Follower => WriterStats::read(&*self.0.store, self.0.options.columns),
        }
    }

    /// Hits and misses of the shared cache since the store was opened.
    /// A follower caches pages and code but no accounts or slots: see [`writer_stats`](Self::writer_stats).
    pub fn cache_stats(&self) -> CacheStats {
        self.view().db.cache_stats()
    }
}

impl<H: ChainHeader> fmt::Debug for Chain<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("Chain").field("role", &self.0.role))
            .field("genesis", &self.genesis_hash())
            .field("head", &self.view().head().number())
            .finish_non_exhaustive()
    }
}

fn load_view<H: ChainHeader>(blocks: BlockStore<H>, role: Role, options: &Options) -> Result<View<H>> {
    let (store, settings) = (blocks.store.clone(), blocks.manifest()?.settings);
    let journal = match role {
        Role::Writer => JournalDB::open(store, options.journal(&settings))?,
        Role::Follower => JournalDB::follow(store, options.journal(&settings))?,
    };
    let tip = Tip::read(&blocks)?;
    // The writer may have gone on while the journal was replayed.
    journal.catch_up(tip.head.number(), tip.head.hash())?;
    if !journal.has_block(tip.head.hash())? {
        return Err(Error::Corrupt(format!("the state of its head, block {}, is missing", tip.head.number())));
    }
    let db = StateDB::new(journal, options.shared_cache_budget())?;
    // Read after the tip, the rules are never older than the head.
    let manifest = Arc::new(blocks.stored_manifest()?);
    Ok(View { blocks, state_options: options.state(&settings), manifest, tip, db })
}
