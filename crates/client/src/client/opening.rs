//! Creating, opening, following and closing a store.

use std::sync::Arc;

use alloy_consensus::{Header, Sealable, Sealed};
use erastate_account_state::{Backend, MemoryBackend, State, StateOptions};
use erastate_evm::VmFactory;
use erastate_journaldb::JournalDB;
use erastate_kv::{DBTransaction, Store};
use erastate_state_db::StateDB;
use parking_lot::{Mutex, RwLock};

use super::{Client, Role, retry};
use crate::{
    BlockId, Error, Options, Result, Settings,
    block_store::{BlockStore, Entry},
    genesis::ChainSpec,
    manifest::Manifest,
    tip::Tip,
    view::View,
};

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

    /// Reads one header from a store that another process may write to. Unlike [`follow`](Self::follow), this does not
    /// rebuild the recent states, so its cost does not grow with the size of their blocks.
    pub fn peek_header(store: Arc<dyn Store>, id: BlockId) -> Result<Sealed<Header>> {
        let blocks = BlockStore::new(store.clone());
        let read = || {
            Manifest::read(&*store)?.ok_or(Error::NotInitialized)?;
            Ok(Tip::read(&*store, &blocks)?.resolve(&blocks, id)?.header.clone())
        };
        retry(read, || Ok(store.catch_up()?))
    }

    fn load(store: Arc<dyn Store>, role: Role, options: Options) -> Result<Self> {
        let manifest = Manifest::read(&*store)?.ok_or(Error::NotInitialized)?;
        let view = load_view(&store, role, &manifest.settings, &options)?;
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
        let load = || load_view(&self.store, self.role, self.settings(), &self.options);
        self.publish(retry(load, || Ok(self.store.catch_up()?))?);
        Ok(())
    }
}

fn load_view(store: &Arc<dyn Store>, role: Role, settings: &Settings, options: &Options) -> Result<View> {
    // The tip is read first: a journal that is newer still holds its head, and one that is older does not.
    let tip = Tip::read(&**store, &BlockStore::new(store.clone()))?;
    let journal = match role {
        Role::Writer => JournalDB::open(store.clone(), options.journal(settings))?,
        Role::Follower => JournalDB::follow(store.clone(), options.journal(settings))?,
    };
    if !journal.has_block(tip.head.hash())? {
        return Err(Error::Corrupt(format!("the state of its head, block {}, is missing", tip.head.number())));
    }
    Ok(View { tip, db: StateDB::new(journal, options.state_cache_bytes())? })
}

fn commit_genesis<B: Backend>(state: &mut State<B>, spec: &ChainSpec) -> Result<Entry> {
    let header = spec.genesis_header(state.commit_genesis(spec.alloc.iter().cloned())?);
    Ok(Entry { total_difficulty: header.difficulty, header: header.seal_slow(), ommers: Vec::new(), epoch: 0 })
}

/// No transactions, no ommers and, if the header knows them, no withdrawals.
fn empty_body(header: &Header) -> Vec<u8> {
    vec![alloy_rlp::EMPTY_LIST_CODE; 2 + usize::from(header.withdrawals_root.is_some())]
}
