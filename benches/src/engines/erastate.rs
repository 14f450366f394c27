//! erastate on RocksDB or redb, through the `Chain` that its importer seals blocks with.
//!
//! A block is executed while its parent is sealed. Each is journaled before its root is given, and the last 64 can be reorganised.
//! `finish` flushes and syncs.

use std::path::Path;
use std::sync::Arc;

use alloy_rlp::{RlpDecodable, RlpEncodable};
use erastate_chain::{
    AccountInfo, B256, Backend, BlockId, COLUMNS, Chain, ChainHeader, Columns, DBTransaction, Draft, EmptyAccounts,
    Error, Genesis, GenesisAccount, Options, Pruning, Settings, State, StateDB, Store, U256, fork_choice,
};
use erastate_kv_redb::{self as redb, RedbStore};
use erastate_kv_rocksdb::{Access, RocksStore};
use erastate_state_db::columns::BLOOM;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::engine::{Engine, EngineOptions, Reader, import_in_turn};
use crate::runner::Progress;
use crate::workload::{Account, Address, Block, Changes, Word};

/// The least that a chain needs of a header.
#[derive(Clone, Debug, PartialEq, RlpEncodable, RlpDecodable)]
pub struct Header {
    pub number: u64,
    pub parent_hash: B256,
    pub state_root: B256,
}

impl ChainHeader for Header {
    fn number(&self) -> u64 {
        self.number
    }

    fn parent_hash(&self) -> B256 {
        self.parent_hash
    }

    fn state_root(&self) -> B256 {
        self.state_root
    }
}

/// A header that can be made from the fields that a chain needs.
pub trait BareHeader: ChainHeader {
    fn bare(number: u64, parent_hash: B256, state_root: B256) -> Self;
}

impl BareHeader for Header {
    fn bare(number: u64, parent_hash: B256, state_root: B256) -> Self {
        Self { number, parent_hash, state_root }
    }
}

impl BareHeader for erastate_chain::Header {
    fn bare(number: u64, parent_hash: B256, state_root: B256) -> Self {
        Self { number, parent_hash, state_root, ..Self::default() }
    }
}

pub struct Erastate<H: ChainHeader = Header> {
    store: Arc<dyn Store>,
    options: Options,
    pruning: Pruning,
    off: Option<Feature>,
    /// `None` until there is a genesis.
    chain: Option<Chain<H>>,
    /// The next block's state, once that block has begun.
    draft: Option<State<Draft<H>>>,
}

/// What can be turned off, to see what it buys.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Feature {
    Local,
    Shared,
    Pages,
    Bloom,
    Pipeline,
    /// With redb in its place.
    RocksDb,
}

impl<H: BareHeader> Erastate<H> {
    pub fn open(dir: &Path, options: &EngineOptions, pruning: Pruning) -> Self {
        Self::open_without(dir, options, pruning, None)
    }

    pub fn open_without(dir: &Path, options: &EngineOptions, pruning: Pruning, off: Option<Feature>) -> Self {
        // As the importer does. It fails only if this process has opened a store before.
        let _ = rayon::ThreadPoolBuilder::new().use_current_thread().build_global();
        let options = Options::default().cache_bytes(options.cache_mib << 20);
        let options = match off {
            Some(Feature::Local) => options.state_cache_entries(0),
            Some(Feature::Shared) => options.shared_cache_bytes(0),
            Some(Feature::Pages) => options.page_cache_bytes(0),
            Some(Feature::Bloom | Feature::Pipeline | Feature::RocksDb) | None => options,
        };
        let store: Arc<dyn Store> = if off == Some(Feature::RocksDb) {
            let settings = redb::Options::new(COLUMNS).access(redb::Access::Create);
            Arc::new(RedbStore::open(dir, &settings.cache_bytes(options.backend_cache_bytes())).expect("open store"))
        } else {
            let settings = erastate_kv_rocksdb::Options::new(COLUMNS)
                .access(Access::Create)
                .cache_bytes(options.backend_cache_bytes())
                .workloads(&Columns::DEFAULT.workloads());
            Arc::new(RocksStore::open(dir, &settings).expect("open store"))
        };
        if off == Some(Feature::Bloom) {
            // A store that has blocks and no bloom goes on without one.
            let mut batch = DBTransaction::new();
            batch.delete_prefix(BLOOM, &[]);
            store.write(batch).expect("remove bloom");
        }
        let chain = match Chain::open(store.clone(), options) {
            Err(Error::NotInitialized) => None,
            opened => Some(opened.expect("open chain")),
        };
        Self { store, options, pruning, off, chain, draft: None }
    }

    fn chain(&self) -> &Chain<H> {
        self.chain.as_ref().expect("a genesis is loaded")
    }

    /// The next block's state.
    pub fn state(&mut self) -> &mut State<Draft<H>> {
        let chain = self.chain.as_ref().expect("a genesis is loaded");
        self.draft
            .get_or_insert_with(|| chain.writer().and_then(|writer| writer.draft(BlockId::Latest)).expect("draft"))
    }

    /// Drops the next block's state, with all that it has read.
    #[cfg(feature = "mainnet")]
    pub fn discard(&mut self) {
        self.draft = None;
    }

    /// Journals the next block, whose state is committed, and makes it the head.
    pub fn seal(&mut self, state_root: B256) {
        let state = self.draft.take().expect("a block has begun");
        let parent = state.backend().parent();
        let header = H::bare(parent.number() + 1, parent.hash(), state_root);
        self.chain().writer().and_then(|mut writer| writer.seal(state, header, fork_choice::always)).expect("seal");
    }
}

fn info(account: &Account) -> AccountInfo {
    AccountInfo { nonce: account.nonce, balance: U256::from(account.balance), code_hash: account.code_hash.into() }
}

fn write(state: &mut State<impl Backend>, changes: &Changes) {
    for (address, account) in &changes.accounts {
        state.set_account(address.into(), info(account));
    }
    for (address, slots) in &changes.storage {
        for (key, value) in slots {
            let (key, value) = (U256::from_be_bytes(*key), U256::from_be_bytes(*value));
            state.set_storage(address.into(), key, value).expect("write slot");
        }
    }
}

impl<B: Backend> Reader for State<B> {
    fn account(&mut self, address: &Address) -> Option<Account> {
        let info = State::account(self, address.into()).expect("read account")?;
        Some(Account { nonce: info.nonce, balance: info.balance.to(), code_hash: info.code_hash.0 })
    }

    fn slot(&mut self, address: &Address, key: &Word) -> Word {
        self.storage(address.into(), U256::from_be_bytes(*key)).expect("read slot").to_be_bytes()
    }
}

impl<H: BareHeader> Reader for Erastate<H> {
    fn account(&mut self, address: &Address) -> Option<Account> {
        Reader::account(self.state(), address)
    }

    fn slot(&mut self, address: &Address, key: &Word) -> Word {
        self.state().slot(address, key)
    }
}

impl<H: BareHeader> Engine for Erastate<H> {
    fn load_genesis(&mut self, genesis: &Changes) -> Word {
        let slot = |(key, value): &(Word, Word)| (U256::from_be_bytes(*key), U256::from_be_bytes(*value));
        let storage = genesis.storage.par_iter().map(|(address, slots)| (*address, slots.iter().map(slot).collect()));
        let mut storage: FxHashMap<Address, Vec<_>> = storage.collect();
        let alloc = genesis.accounts.iter().map(|(address, account)| {
            let AccountInfo { nonce, balance, code_hash } = info(account);
            let storage = storage.remove(address).unwrap_or_default();
            (
                address.into(),
                GenesisAccount { nonce, balance, code_hash: Some(code_hash), storage, ..Default::default() },
            )
        });
        let genesis = Genesis::new(1, |state_root| H::bare(0, B256::ZERO, state_root));
        let genesis = genesis.settings(Settings::default().with_pruning(self.pruning));
        self.chain = Some(Chain::init(self.store.clone(), genesis, alloc, self.options).expect("create chain"));
        self.root()
    }

    fn commit(&mut self, changes: &Changes) -> Word {
        write(self.state(), changes);
        let state_root = self.state().commit(EmptyAccounts::Remove).expect("commit");
        self.seal(state_root);
        self.root()
    }

    fn import(&mut self, blocks: &[Block], progress: &mut Progress) {
        let Some((first, children)) = blocks.split_first().filter(|_| self.off != Some(Feature::Pipeline)) else {
            return import_in_turn(self, blocks, progress);
        };
        let changes = progress.execute(self.state(), first);
        write(self.state(), &changes);
        for child in children {
            let state = self.draft.take().expect("a block has begun");
            let (number, parent_hash) = (state.backend().parent().number() + 1, state.backend().parent().hash());
            let header = |state_root| H::bare(number, parent_hash, state_root);
            let execute = |state: &mut State<StateDB>| {
                let changes = progress.execute(state, child);
                write(state, &changes);
                Ok::<_, Error>(())
            };
            let mut writer = self.chain().writer().expect("writer");
            let done = writer.seal_while(state, EmptyAccounts::Remove, header, fork_choice::always, execute);
            drop(writer);
            self.draft = Some(done.expect("seal").child.expect("draft"));
            progress.stored(self.root());
        }
        progress.stored(self.commit(&Changes::default()));
    }

    fn root(&self) -> Word {
        self.chain().head().state_root().0
    }

    fn finish(self: Box<Self>) {
        self.chain.expect("a genesis is loaded").close().expect("flush and sync");
    }
}
