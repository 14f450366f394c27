//! Opening a store in one expression.

use std::{fmt::Debug, path::PathBuf, sync::Arc};

use erastate_chain::{
    Address, Chain, ChainHeader, Error as ChainError, Genesis, GenesisAccount, Header, Manifest, Options, Settings,
    U256,
};
#[cfg(feature = "evm")]
use erastate_client::{Client, genesis::ChainSpec};
use erastate_kv::Store;

use crate::{
    BlockId, Result,
    location::{Location, Role},
};

/// The chain id that tools expect of a chain for development.
const DEFAULT_CHAIN_ID: u64 = 1337;

/// Opens a chain, and first creates it if the store has none.
///
/// A new chain has id 1337, no accounts, Ethereum's [`Header`], and the default [`Settings`]. What is given of these
/// must be the same at every opening, or the store is refused. If nothing is given, any chain opens.
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    location: Location,
    options: Options,
    settings: Option<Settings>,
    chain_id: Option<u64>,
    accounts: Vec<(Address, GenesisAccount)>,
    own_columns: u32,
}

impl Builder {
    fn at(location: Location) -> Self {
        Self {
            location,
            options: Options::default(),
            settings: None,
            chain_id: None,
            accounts: Vec::new(),
            own_columns: 0,
        }
    }

    /// A store in `folder`. A new one is in [redb](crate::redb), and one that exists keeps its backend.
    pub fn folder(folder: impl Into<PathBuf>) -> Self {
        Self::at(Location::Folder(folder.into()))
    }

    /// As [`folder`](Self::folder), but a new store is in RocksDB.
    #[cfg(feature = "rocksdb")]
    pub fn rocksdb(folder: impl Into<PathBuf>) -> Self {
        Self::at(Location::RocksDb(folder.into()))
    }

    /// A store in PostgreSQL. Parse the address from a `postgres://` URL.
    #[cfg(feature = "postgres")]
    pub fn postgres(address: erastate_kv_postgres::Address) -> Self {
        Self::at(Location::Postgres(address))
    }

    /// A new store in memory, at each opening.
    pub fn memory() -> Self {
        Self::at(Location::Memory)
    }

    /// Sets the caches, the syncing and the other choices that hold for one opening.
    pub fn options(self, options: Options) -> Self {
        Self { options, ..self }
    }

    /// Sets which states and blocks the store keeps. [`Chain::configure`] changes that later.
    pub fn settings(self, settings: Settings) -> Self {
        Self { settings: Some(settings), ..self }
    }

    /// Sets the chain's id.
    pub fn chain_id(self, chain_id: u64) -> Self {
        Self { chain_id: Some(chain_id), ..self }
    }

    /// Adds accounts to the state of block 0.
    pub fn accounts(mut self, accounts: impl IntoIterator<Item = (Address, GenesisAccount)>) -> Self {
        self.accounts.extend(accounts);
        self
    }

    /// Adds an account that has only a balance to the state of block 0.
    pub fn fund(self, address: Address, balance: U256) -> Self {
        self.accounts([(address, GenesisAccount { balance, ..GenesisAccount::default() })])
    }

    /// Gives the store this many columns for [records](erastate_chain::NewBlock::records) of your own. They come after
    /// the chain's, which by default is from [`COLUMNS`](erastate_chain::COLUMNS) on.
    pub fn own_columns(self, own_columns: u32) -> Self {
        Self { own_columns, ..self }
    }

    /// Opens the chain as its one writer.
    pub fn open(self) -> Result<Chain> {
        self.open_or_create(|state_root| Header { state_root, ..Header::default() }, |_, _| Ok(()))
    }

    /// As [`open`](Self::open), with a header of any type for block 0. `genesis` is given the root of the first accounts.
    pub fn open_with<H: ChainHeader>(self, genesis: impl FnOnce(crate::B256) -> H) -> Result<Chain<H>> {
        self.open_or_create(genesis, |chain, genesis| {
            let stored = chain.header(BlockId::Number(0))?;
            let (given, stored) = (genesis(stored.state_root()).block_hash(), stored.hash());
            if given == stored { Ok(()) } else { Err(ChainError::OtherGenesis { stored, given }.into()) }
        })
    }

    /// A store that exists is opened without building its genesis, unless accounts are given. `check` then sees it.
    fn open_or_create<H: ChainHeader, G: FnOnce(crate::B256) -> H>(
        self,
        genesis: G,
        check: impl FnOnce(&Chain<H>, G) -> Result<()>,
    ) -> Result<Chain<H>> {
        let (store, stored) = self.store_and_manifest()?;
        if let Some(stored) = &stored {
            check_same("chain id", stored.chain_id(), self.chain_id)?;
            check_same("settings", *stored.settings(), self.settings)?;
        }
        match &stored {
            Some(_) if self.accounts.is_empty() => {
                let chain = Chain::open(store, self.options)?;
                check(&chain, genesis).map(|()| chain)
            }
            _ => {
                let chain_id = self.chain_id.or(stored.as_ref().map(Manifest::chain_id)).unwrap_or(DEFAULT_CHAIN_ID);
                let genesis = Genesis::new(chain_id, genesis).settings(self.settings_for(stored));
                Ok(Chain::init(store, genesis, self.accounts, self.options)?)
            }
        }
    }

    /// Opens a chain for reading, while another process may write to it. See [`Chain::follow`].
    pub fn follow(self) -> Result<Chain> {
        self.follow_as()
    }

    /// As [`follow`](Self::follow), for a chain with headers of the type `H`.
    pub fn follow_as<H: ChainHeader>(self) -> Result<Chain<H>> {
        Ok(Chain::follow(self.open_store(Role::Follower)?, self.options)?)
    }

    /// Opens only the store, as its one writer, and creates it if it is missing. Restoring a snapshot, repairing and
    /// [`Chain::configure`] take one on which no chain is open.
    pub fn store(self) -> Result<Arc<dyn Store>> {
        self.open_store(Role::Writer)
    }

    /// Opens the Ethereum chain of `spec`, which gives its id and its first accounts, as its one writer.
    #[cfg(feature = "evm")]
    pub fn open_client(self, spec: &ChainSpec) -> Result<Client> {
        let (store, stored) = self.store_and_manifest()?;
        Ok(Client::init(store, spec, self.settings_for(stored), self.options)?)
    }

    /// As [`follow`](Self::follow), for an Ethereum chain.
    #[cfg(feature = "evm")]
    pub fn follow_client(self) -> Result<Client> {
        Ok(Client::follow(self.open_store(Role::Follower)?, self.options)?)
    }

    fn open_store(&self, role: Role) -> Result<Arc<dyn Store>> {
        self.location.open(role, self.options.current_columns().end().saturating_add(self.own_columns), &self.options)
    }

    fn store_and_manifest(&self) -> Result<(Arc<dyn Store>, Option<Manifest>)> {
        let store = self.open_store(Role::Writer)?;
        let manifest = Manifest::read(&*store, self.options.current_columns())?;
        Ok((store, manifest))
    }

    fn settings_for(&self, stored: Option<Manifest>) -> Settings {
        self.settings.or(stored.map(|stored| *stored.settings())).unwrap_or_default()
    }
}

fn check_same<T: Debug + PartialEq>(name: &str, stored: T, given: Option<T>) -> Result<(), ChainError> {
    let Some(given) = given.filter(|given| *given != stored) else { return Ok(()) };
    Err(ChainError::Mismatch { name: name.into(), stored: format!("{stored:?}"), given: format!("{given:?}") })
}
