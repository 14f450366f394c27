//! Creating a chain from its first block.

use std::{fmt, sync::Arc};

use alloy_consensus::Header;
use alloy_primitives::{Address, B256, U256};
use erastate_account_state::{GenesisAccount, MemoryBackend, State};
use erastate_journaldb::{JournalDB, columns::JOURNAL};
use erastate_kv::{DBTransaction, Store};
use erastate_rules::ChainRules;
use erastate_state_db::{Loader, StateDB};

use crate::{
    BlockInfo, Chain, ChainHeader, Error, Manifest, Options, Result, Settings,
    block_store::{BlockStore, check_readable},
    tip::Tip,
};

/// The most accounts and slots of a streamed genesis that are compared with a store's in memory.
const MOST_COMPARED_IN_MEMORY: u64 = 1 << 17;

/// All that defines a chain, but for its first accounts.
pub struct Genesis<'a, H = Header> {
    chain_id: u64,
    rules: Option<ChainRules>,
    settings: Settings,
    header: Box<dyn FnOnce(B256) -> H + 'a>,
    body: Vec<u8>,
}

impl<'a, H: ChainHeader> Genesis<'a, H> {
    /// A chain with this id and the default settings. `header` is given the root of the first accounts, and makes the
    /// header of block 0.
    pub fn new(chain_id: u64, header: impl FnOnce(B256) -> H + 'a) -> Self {
        Self { chain_id, rules: None, settings: Settings::default(), header: Box::new(header), body: Vec::new() }
    }

    /// As [`new`](Self::new), for a chain that `erastate-client` executes under these rules. They are only stored here.
    pub fn with_rules(rules: ChainRules, header: impl FnOnce(B256) -> H + 'a) -> Self {
        let chain_id = rules.chain_id();
        Self { rules: Some(rules), ..Self::new(chain_id, header) }
    }

    /// Sets what the store keeps.
    #[must_use]
    pub fn settings(self, settings: Settings) -> Self {
        Self { settings, ..self }
    }

    /// Sets the body of block 0, which is otherwise empty.
    #[must_use]
    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..self }
    }

    /// The manifest of a store that holds this chain already. An empty store has none, and any other is refused.
    fn manifest_in(&self, blocks: &BlockStore<H>) -> Result<Option<Manifest>> {
        self.rules.as_ref().map(ChainRules::check).transpose()?;
        let manifest = Manifest::read(&*blocks.store, blocks.columns)?;
        if manifest.is_none() && blocks.store.range(JOURNAL, &[], None).next().transpose()?.is_some() {
            return Err(Error::Corrupt("it holds states but no chain".into()));
        }
        Ok(manifest)
    }

    fn complete(self, root: B256) -> Result<FirstBlock<H>> {
        let Self { chain_id, rules, settings, header, body } = self;
        let info = Arc::new(BlockInfo::new(header(root), U256::ZERO));
        if info.number() != 0 {
            return Err(Error::GenesisNumber(info.number()));
        } else if info.header.state_root() != root {
            return Err(Error::WrongStateRoot { number: 0, expected: info.header.state_root(), computed: root });
        }
        check_readable(info.header.inner())?;
        let chain_id = rules.is_none().then_some(chain_id);
        Ok(FirstBlock { manifest: Manifest { genesis: info.hash(), settings, rules, chain_id }, info, body })
    }
}

impl<H> fmt::Debug for Genesis<'_, H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Genesis").field("chain_id", &self.chain_id).finish_non_exhaustive()
    }
}

/// A genesis whose state root is known.
struct FirstBlock<H> {
    manifest: Manifest,
    info: Arc<BlockInfo<H>>,
    body: Vec<u8>,
}

impl<H: ChainHeader> FirstBlock<H> {
    /// The chain's first records.
    fn into_batch(self, blocks: &BlockStore<H>) -> DBTransaction {
        let mut batch = DBTransaction::new();
        self.manifest.write(&mut batch, blocks.columns);
        Tip::genesis(self.info.clone()).write(&mut batch, blocks);
        blocks.insert(&mut batch, &self.info, self.body);
        blocks.set_canonical(&mut batch, 0, self.info.hash());
        batch
    }
}

impl<H: ChainHeader> Chain<H> {
    /// Creates the chain in an empty store and opens it. If that is interrupted, the store still holds no chain.
    ///
    /// A store that already holds this chain with these settings is opened, and takes any
    /// [change of rules](crate::Writer::set_rules) that comes after its head. Any other store is refused.
    pub fn init(
        store: Arc<dyn Store>,
        genesis: Genesis<'_, H>,
        accounts: impl IntoIterator<Item = (Address, GenesisAccount)>,
        options: Options,
    ) -> Result<Self> {
        let (blocks, settings) = (BlockStore::new(store.clone(), options.columns), genesis.settings);
        if let Some(stored) = genesis.manifest_in(&blocks)? {
            let root = State::new(MemoryBackend::new()).commit_genesis(accounts)?;
            return Self::init_again(store, &stored, genesis.complete(root)?.manifest, options);
        }
        let db = StateDB::new(JournalDB::open(store.clone(), options.journal(&settings))?, 0)?;
        let mut state = State::with_options(db, options.state(&settings));
        let first = genesis.complete(state.commit_genesis(accounts)?)?;
        let (hash, mut batch, mut db) = (first.info.hash(), first.into_batch(&blocks), state.into_backend());
        db.journal_under(&mut batch, 0, hash)?;
        db.commit(batch)?;
        db.journal_db().close()?;
        drop(db);
        Self::open(store, options)
    }

    /// As [`init`](Self::init), for accounts that do not fit in memory. `load` gives them to the loader, and `entries`
    /// is about how many accounts and slots there are.
    ///
    /// To compare a large genesis with that of a store which has one, this borrows room in that store. The next opening
    /// removes its pages, and only its code stays.
    pub fn init_streamed<E: From<Error>>(
        store: Arc<dyn Store>,
        genesis: Genesis<'_, H>,
        entries: u64,
        load: impl FnOnce(&mut Loader) -> Result<(), E>,
        options: Options,
    ) -> Result<Self, E> {
        let blocks = BlockStore::new(store.clone(), options.columns);
        let stored = genesis.manifest_in(&blocks)?;
        let (target, settings) = match &stored {
            None => (store.clone(), genesis.settings),
            Some(stored) if entries > MOST_COMPARED_IN_MEMORY => (store.clone(), stored.settings.with_fat_db(false)),
            Some(stored) => (erastate_kv::in_memory(erastate_state_db::COLUMNS), stored.settings.with_fat_db(false)),
        };
        let loader = Loader::new(target, options.journal(&settings), options.trie(&settings));
        let mut loader = loader.map_err(Error::from)?;
        load(&mut loader)?;
        let first = genesis.complete(loader.root().map_err(Error::from)?)?;
        if let Some(stored) = stored {
            drop(loader);
            return Ok(Self::init_again(store, &stored, first.manifest, options)?);
        }
        let hash = first.info.hash();
        loader.finish(first.into_batch(&blocks), 0, hash).map_err(Error::from)?;
        Ok(Self::open(store, options)?)
    }

    /// Opens a store that has a chain, if that is the `given` one.
    fn init_again(store: Arc<dyn Store>, stored: &Manifest, given: Manifest, options: Options) -> Result<Self> {
        stored.check_same_chain(&given)?;
        let chain = Self::open(store, options)?;
        if let Some(rules) = given.rules.clone() {
            chain.writer()?.set_rules(rules).map_err(|error| match error {
                Error::PastChange(_) => stored.check_same_rules(&given).err().unwrap_or(error),
                other => other,
            })?;
        }
        Ok(chain)
    }
}
