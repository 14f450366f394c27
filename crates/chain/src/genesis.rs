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
    BlockInfo, Chain, ChainHeader, Columns, Error, Manifest, Options, Result, Settings,
    block_store::{BlockStore, check_readable},
    tip::Tip,
};

/// The most accounts and slots of a streamed genesis that are compared with a store's in memory.
const MOST_COMPARED_IN_MEMORY: u64 = 1 << 17;

/// All that defines a chain, but for its first accounts.
pub struct Genesis<'a, H = Header> {
    /// It lacks the hash of the genesis.
    manifest: Manifest,
    header: Box<dyn FnOnce(B256) -> H + 'a>,
    body: Vec<u8>,
}

impl<'a, H: ChainHeader> Genesis<'a, H> {
    /// A chain with this id and the default settings. `header` is given the root of the first accounts, and makes the
    /// header of block 0.
    pub fn new(chain_id: u64, header: impl FnOnce(B256) -> H + 'a) -> Self {
        Self { manifest: Manifest::new(chain_id, None), header: Box::new(header), body: Vec::new() }
    }

    /// As [`new`](Self::new), for a chain that `erastate-client` executes under these rules. They are only stored here.
    pub fn with_rules(rules: ChainRules, header: impl FnOnce(B256) -> H + 'a) -> Self {
        Self { manifest: Manifest::new(rules.chain_id(), Some(rules)), header: Box::new(header), body: Vec::new() }
    }

    /// Makes the store [state-only](Manifest::is_state_only), which drops any rules and keeps no bodies.
    #[must_use]
    pub fn state_only(self) -> Self {
        let (chain_id, rules) = (Some(self.manifest.chain_id()), None);
        Self { manifest: Manifest { state_only: true, chain_id, rules, ..self.manifest }, ..self }
    }

    /// Sets what the store keeps.
    #[must_use]
    pub fn settings(self, settings: Settings) -> Self {
        Self { manifest: Manifest { settings, ..self.manifest }, ..self }
    }

    /// Sets the body of block 0, which is otherwise empty.
    #[must_use]
    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..self }
    }

    fn complete(self, root: B256) -> Result<FirstBlock<H>> {
        let first = FirstBlock::new(self.manifest, (self.header)(root), self.body)?;
        match first.info.header.state_root() {
            expected if expected != root => Err(Error::WrongStateRoot { number: 0, expected, computed: root }),
            _ => Ok(first),
        }
    }
}

/// The manifest of a store in which the chain `given` is to be created. An empty store has none.
pub(crate) fn manifest_in<H: ChainHeader>(blocks: &BlockStore<H>, given: &Manifest) -> Result<Option<Manifest>> {
    given.rules().map(ChainRules::check).transpose()?;
    given.check_settings()?;
    let manifest = Manifest::read(&*blocks.store, blocks.columns)?;
    if manifest.is_none() {
        check_unused(&*blocks.store, blocks.columns, given)?;
    }
    Ok(manifest)
}

/// Checks that a new chain would overwrite nothing.
fn check_unused(store: &dyn Store, columns: Columns, given: &Manifest) -> Result<()> {
    let has_records = |column| store.range(column, &[], None).next().transpose().map(|first| first.is_some());
    if has_records(JOURNAL)? {
        let (first, last) = (columns.chain(), columns.canonical());
        return Err(Error::Corrupt(format!(
            "it holds states but no chain in columns {first} to {last}, unless it was created with other `Options::columns`"
        )));
    }
    // A client's columns cannot move, and release 0.1 let it start beside whatever they held.
    if given.rules().is_some() {
        return Ok(());
    }
    (columns.chain()..columns.end())
        .try_for_each(|column| if has_records(column)? { Err(Error::ColumnInUse(column)) } else { Ok(()) })
}

impl<H> fmt::Debug for Genesis<'_, H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Genesis").field("chain_id", &self.manifest.chain_id()).finish_non_exhaustive()
    }
}

/// A genesis whose state root is known.
pub(crate) struct FirstBlock<H> {
    pub(crate) manifest: Manifest,
    info: Arc<BlockInfo<H>>,
    body: Vec<u8>,
}

impl<H: ChainHeader> FirstBlock<H> {
    pub(crate) fn new(manifest: Manifest, header: H, body: Vec<u8>) -> Result<Self> {
        let info = Arc::new(BlockInfo::new(header, U256::ZERO));
        if info.number() != 0 {
            return Err(Error::GenesisNumber(info.number()));
        }
        check_readable(info.header.inner())?;
        Ok(Self { manifest: Manifest { genesis: Some(info.hash()), ..manifest }, info, body })
    }

    /// The chain's first records.
    pub(crate) fn into_batch(self, blocks: &BlockStore<H>) -> DBTransaction {
        let mut batch = DBTransaction::new();
        self.manifest.write(&mut batch, blocks.columns);
        if !self.manifest.awaits_state {
            Tip::at(self.info.clone()).write(&mut batch, blocks);
        }
        blocks.insert_header(&mut batch, &self.info);
        if !self.manifest.state_only {
            blocks.insert_body(&mut batch, &self.info, self.body);
        }
        blocks.set_canonical(&mut batch, 0, self.info.hash());
        batch
    }
}

impl<H: ChainHeader> Chain<H> {
    /// Creates the chain in an empty store and opens it. If that is interrupted, the store still holds no chain.
    ///
    /// A store that already holds this chain with these settings is opened, and takes any
    /// [change of rules](crate::Writer::set_rules) that comes after its head. One that
    /// [waits](crate::WaitingStore) for a state of this chain takes this one. Any other store is refused.
    pub fn init(
        store: Arc<dyn Store>,
        genesis: Genesis<'_, H>,
        accounts: impl IntoIterator<Item = (Address, GenesisAccount)>,
        options: Options,
    ) -> Result<Self> {
        let (blocks, settings) = (BlockStore::new(store.clone(), options.columns), genesis.manifest.settings);
        let stored = manifest_in(&blocks, &genesis.manifest)?;
        if let Some(stored) = stored.as_ref().filter(|stored| !stored.awaits_state) {
            let root = State::new(MemoryBackend::new()).commit_genesis(accounts)?;
            return Self::init_again(store, stored, genesis.complete(root)?.manifest, options);
        }
        let db = StateDB::new(JournalDB::open(store.clone(), options.journal(&settings))?, 0)?;
        let mut state = State::with_options(db, options.state(&settings));
        let first = genesis.complete(state.commit_genesis(accounts)?)?;
        stored.map(|waiting| waiting.check_same_chain(&first.manifest)).transpose()?;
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
        let stored = manifest_in(&blocks, &genesis.manifest)?;
        let (target, settings) = match stored.as_ref().filter(|stored| !stored.awaits_state) {
            None => (store.clone(), genesis.manifest.settings),
            Some(stored) if entries > MOST_COMPARED_IN_MEMORY => (store.clone(), stored.settings.with_fat_db(false)),
            Some(stored) => (erastate_kv::in_memory(erastate_state_db::COLUMNS), stored.settings.with_fat_db(false)),
        };
        let loader = Loader::new(target, options.journal(&settings), options.trie(&settings));
        let mut loader = loader.map_err(Error::from)?;
        load(&mut loader)?;
        let first = genesis.complete(loader.root().map_err(Error::from)?)?;
        match stored {
            Some(waiting) if waiting.awaits_state => waiting.check_same_chain(&first.manifest)?,
            Some(stored) => {
                drop(loader);
                return Ok(Self::init_again(store, &stored, first.manifest, options)?);
            }
            None => {}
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
