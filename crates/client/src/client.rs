//! Opening a store, and reading its blocks and states.

use std::{fmt, sync::Arc, thread, time::Duration};

use alloy_consensus::{Header, Sealable, Sealed};
use alloy_primitives::{B256, Bytes};
use erastate_account_state::{Backend, MemoryBackend, State, StateOptions};
use erastate_evm::{ChainRules, VmFactory};
use erastate_journaldb::JournalDB;
use erastate_kv::{DBTransaction, Store};
use erastate_state_db::{CacheStats, StateDB};
use parking_lot::{Mutex, RwLock};

use crate::{
    Error, Importer, Options, Pruning, Result, Settings,
    block_store::{BlockStore, Entry},
    genesis::ChainSpec,
    manifest::Manifest,
    tip::Tip,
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

/// The chain at one moment: its tip, and a state database that holds the tip's head.
pub(crate) struct View {
    pub(crate) tip: Tip,
    pub(crate) db: StateDB,
}

/// A chain in a store. Any number of threads can read it while one [`Importer`] changes it.
pub struct Client {
    store: Arc<dyn Store>,
    role: Role,
    manifest: Manifest,
    pub(crate) options: Options,
    pub(crate) blocks: BlockStore,
    pub(crate) vms: VmFactory,
    /// Replaced only after the store holds the change.
    view: RwLock<Arc<View>>,
    /// Held by the importer, or by a follower while it catches up.
    changing: Mutex<()>,
}

impl Client {
    /// Creates the chain in an empty store, in one atomic write, and opens it.
    ///
    /// A store that already holds this chain with these settings is just opened. Any other is refused.
    pub fn init(store: Arc<dyn Store>, spec: &ChainSpec, settings: Settings, options: Options) -> Result<Self> {
        spec.rules.check()?;
        if spec.header.number != 0 {
            return Err(Error::GenesisNumber(spec.header.number));
        }
        if let Some(stored) = Manifest::read(&*store)? {
            let genesis = commit_genesis(&mut State::new(MemoryBackend::new()), spec)?;
            stored.check_same(&Manifest { genesis: genesis.hash(), settings, rules: spec.rules.clone() })?;
            return Self::open(store, options);
        }

        let journal = JournalDB::open(store.clone(), options.journal(&settings))?;
        if !journal.is_empty() {
            return Err(Error::Corrupt("it holds states but no chain".into()));
        }
        let db = StateDB::new(journal, options.state_cache_bytes())?;
        let mut state = State::with_options(db, StateOptions::default().trie(options.trie(&settings)));
        let genesis = Arc::new(commit_genesis(&mut state, spec)?);
        let manifest = Manifest { genesis: genesis.hash(), settings, rules: spec.rules.clone() };
        let tip = Tip::genesis(genesis.clone());

        let (mut db, mut batch) = (state.into_backend(), DBTransaction::new());
        manifest.write(&mut batch);
        tip.write(&mut batch);
        BlockStore::insert(&mut batch, &genesis, empty_body(&genesis.header));
        BlockStore::set_canonical(&mut batch, 0, genesis.hash());
        db.journal_under(&mut batch, 0, genesis.hash())?;
        db.commit(batch)?;
        db.sync_cache(&[genesis.hash()], &[], true);
        Ok(Self::new(store, Role::Writer, manifest, options, View { tip, db }))
    }

    /// Opens a store as its one writer.
    pub fn open(store: Arc<dyn Store>, options: Options) -> Result<Self> {
        Self::load(store, Role::Writer, options)
    }

    /// Opens a store for reading while another process may write to it.
    ///
    /// The client stays at the head that it found until [`catch_up`](Self::catch_up). Read states through
    /// [`query`](Self::query), which tries again if the writer got in the way.
    pub fn follow(store: Arc<dyn Store>, options: Options) -> Result<Self> {
        retry(|| Self::load(store.clone(), Role::Follower, options), || Ok(store.catch_up()?))
    }

    fn load(store: Arc<dyn Store>, role: Role, options: Options) -> Result<Self> {
        let manifest = Manifest::read(&*store)?.ok_or(Error::NotInitialized)?;
        let view = View::load(&store, role, &manifest.settings, &options)?;
        Ok(Self::new(store, role, manifest, options, view))
    }

    fn new(store: Arc<dyn Store>, role: Role, manifest: Manifest, options: Options, view: View) -> Self {
        Self {
            blocks: BlockStore::new(store.clone()),
            vms: VmFactory::new(options.analysis_cache_bytes()),
            view: RwLock::new(Arc::new(view)),
            changing: Mutex::new(()),
            store,
            role,
            manifest,
            options,
        }
    }

    /// Flushes and syncs the store. A client that is dropped without this loses nothing unless the power fails, but
    /// takes longer to open again.
    pub fn close(self) -> Result<()> {
        match self.role {
            Role::Writer => Ok(self.view().db.journal_db().close()?),
            Role::Follower => Ok(()),
        }
    }

    /// Moves a follower to the writer's newest block. A writer is always there.
    pub fn catch_up(&self) -> Result<()> {
        if self.role == Role::Writer {
            return Ok(());
        }
        let _changing = self.changing.lock();
        self.store.catch_up()?;
        let load = || View::load(&self.store, self.role, self.settings(), &self.options);
        self.publish(retry(load, || Ok(self.store.catch_up()?))?);
        Ok(())
    }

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

    /// Hits and misses of the shared cache since the store was opened or last rewound.
    pub fn cache_stats(&self) -> CacheStats {
        self.view().db.cache_stats()
    }

    /// A block's header.
    pub fn header(&self, id: BlockId) -> Result<Sealed<Header>> {
        Ok(self.resolve(&self.view(), id)?.header.clone())
    }

    /// A whole block, byte for byte as it was imported.
    pub fn block_rlp(&self, id: BlockId) -> Result<Bytes> {
        self.blocks.block_rlp(&*self.resolve(&self.view(), id)?)
    }

    /// The state after a block. Changes to it are the caller's own, and are never stored.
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

    /// The block with this hash, if it was imported and has not been rewound.
    pub(crate) fn imported(&self, tip: &Tip, hash: B256) -> Result<Option<Arc<Entry>>> {
        if hash == tip.head.hash() {
            return Ok(Some(tip.head.clone()));
        }
        Ok(self.blocks.entry(hash)?.filter(|entry| !tip.rewinds.removed(entry.number(), entry.epoch)))
    }

    pub(crate) fn resolve(&self, View { tip, .. }: &View, id: BlockId) -> Result<Arc<Entry>> {
        let head = tip.head.number();
        match id {
            BlockId::Latest => Ok(tip.head.clone()),
            BlockId::Safe => Ok(tip.safe.clone()),
            BlockId::Finalized => Ok(tip.finalized.clone()),
            BlockId::Number(number) if number > head => Err(Error::BeyondHead { number, head }),
            BlockId::Number(number) => self.blocks.linked_entry(self.blocks.canonical_hash(number)?),
            BlockId::Hash(hash) => self.imported(tip, hash)?.ok_or(Error::UnknownBlock(hash)),
        }
    }

    pub(crate) fn state_of(&self, view: &View, block: &Entry) -> Result<State<StateDB>> {
        let hash = block.hash();
        // The head is always kept. If its state is gone, the view is out of date and `query` tries again.
        if hash != view.tip.head.hash() {
            view.check_kept(block.number(), self.settings())?;
            if !view.db.journal_db().has_block(hash)? && !self.is_canonical(&view.tip, block)? {
                return Err(Error::AbandonedFork(hash));
            }
        }
        Ok(self.state_on(view.db.at(hash)?))
    }

    pub(crate) fn is_canonical(&self, tip: &Tip, block: &Entry) -> Result<bool> {
        Ok(block.number() <= tip.head.number() && self.blocks.canonical_hash(block.number())? == block.hash())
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

impl View {
    fn load(store: &Arc<dyn Store>, role: Role, settings: &Settings, options: &Options) -> Result<Self> {
        // The tip is read first: a journal that is newer still holds its head, and one that is older does not.
        let tip = Tip::read(&**store, &BlockStore::new(store.clone()))?;
        let journal = match role {
            Role::Writer => JournalDB::open(store.clone(), options.journal(settings))?,
            Role::Follower => JournalDB::follow(store.clone(), options.journal(settings))?,
        };
        if !journal.has_block(tip.head.hash())? {
            return Err(Error::Corrupt(format!("the state of its head, block {}, is missing", tip.head.number())));
        }
        Ok(Self { tip, db: StateDB::new(journal, options.state_cache_bytes())? })
    }

    fn oldest_state(&self, settings: &Settings) -> u64 {
        // The journal may have more, but what is served should not depend on the reorg depth.
        let promised = match settings.pruning() {
            Pruning::Fast => self.tip.head.number().saturating_sub(settings.history()),
            Pruning::Archive => 0,
        };
        self.db.journal_db().earliest_era().map_or(promised, |earliest| earliest.max(promised))
    }

    pub(crate) fn check_kept(&self, number: u64, settings: &Settings) -> Result<()> {
        match self.oldest_state(settings) {
            oldest if number < oldest => Err(Error::Pruned { number, oldest }),
            _ => Ok(()),
        }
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

fn commit_genesis<B: Backend>(state: &mut State<B>, spec: &ChainSpec) -> Result<Entry> {
    let header = spec.genesis_header(state.commit_genesis(spec.alloc.iter().cloned())?);
    Ok(Entry { total_difficulty: header.difficulty, header: header.seal_slow(), ommers: Vec::new(), epoch: 0 })
}

/// No transactions, no ommers and, if the header knows them, no withdrawals.
fn empty_body(header: &Header) -> Vec<u8> {
    vec![alloy_rlp::EMPTY_LIST_CODE; 2 + usize::from(header.withdrawals_root.is_some())]
}
