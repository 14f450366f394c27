//! Creating, opening and reading a client's chain.

use std::{fmt, io::Write, ops::RangeInclusive, sync::Arc};

use alloy_consensus::{Block, Header, Sealed};
use alloy_primitives::{B256, Bytes};
use erastate_account_state::State;
use erastate_chain::{
    BlockId, BlockInfo, Chain, ColumnSize, Columns, Genesis, Manifest, Options, Settings, View, WaitingStore,
    WriterStats, dump,
};
use erastate_evm::{StateReader, VmFactory};
use erastate_genesis::{ChainSpec, GenesisError, Network};
use erastate_kv::Store;
use erastate_rules::{ChainRules, Transaction};
use erastate_state_db::{CacheStats, Loader, StateDB};

use crate::{Error, Result, body, execution::Execution, rule_history::RuleHistory};

/// An Ethereum chain in a store. Any number of threads can read it while one [`Importer`](crate::Importer) changes it.
pub struct Client {
    chain: Chain,
    settings: Settings,
    /// Those that the chain's manifest has had.
    rules: RuleHistory,
    pub(crate) vms: VmFactory,
}

impl Client {
    /// Creates the chain in an empty store and opens it. If that is interrupted, the store still holds no chain.
    ///
    /// A store that already holds this chain with these settings is opened, and takes any
    /// [change of rules](crate::Importer::set_rules) that comes after its head. Any other store is refused.
    pub fn init(store: Arc<dyn Store>, spec: &ChainSpec, settings: Settings, options: Options) -> Result<Self> {
        let ChainSpec { rules, header, alloc, .. } = spec;
        if header.number != 0 {
            return Err(Error::GenesisNumber(header.number));
        }
        let genesis = Genesis::with_rules(rules.clone(), |state_root| Header { state_root, ..header.clone() });
        let genesis = genesis.settings(settings).body(body::empty(header));
        let load = |loader: &mut Loader| {
            alloc.load(loader)?;
            let Some(network) = spec.network() else { return Ok(()) };
            match loader.root()? {
                found if found != network.genesis().state_root => {
                    Err(Error::Genesis(GenesisError::OtherNetwork { network, found }))
                }
                _ => Ok(()),
            }
        };
        Self::on(Chain::init_streamed(store, genesis, alloc.len() + alloc.slots(), load, checked(options)?)?, options)
    }

    /// Creates a store for a public network with no accounts. It [waits](WaitingStore) for the state of any block.
    pub fn init_waiting(
        store: Arc<dyn Store>,
        network: Network,
        settings: Settings,
        options: Options,
    ) -> Result<Manifest> {
        let waiting = WaitingStore::with_rules(network.rules(), network.genesis(), body::empty(&network.genesis()));
        Ok(waiting.settings(settings).create(store, checked(options)?)?)
    }

    /// Opens a store as its one writer.
    pub fn open(store: Arc<dyn Store>, options: Options) -> Result<Self> {
        Self::on(Chain::open(store, checked(options)?)?, options)
    }

    /// Opens a store for reading while another process may write to it.
    ///
    /// The client stays at the head that it found until [`catch_up`](Self::catch_up). Read states through
    /// [`query`](Self::query), which tries again if the writer got in the way.
    pub fn follow(store: Arc<dyn Store>, options: Options) -> Result<Self> {
        Self::on(Chain::follow(store, checked(options)?)?, options)
    }

    fn on(chain: Chain, options: Options) -> Result<Self> {
        let rules = RuleHistory::new(chain.manifest().rules().ok_or(Error::NoRules)?.clone());
        Ok(Self { settings: chain.settings(), chain, rules, vms: VmFactory::new(options.executor_cache_bytes()) })
    }

    /// Reads one header from a store that another process may write to. Unlike [`follow`](Self::follow), this does not
    /// rebuild the recent states, so its cost does not grow with the size of their blocks.
    pub fn peek_header(store: Arc<dyn Store>, id: BlockId) -> Result<Sealed<Header>> {
        Ok(Chain::peek_header(store, id, Options::default())?)
    }

    /// Flushes and syncs the store. A client that is dropped without this loses nothing unless the power fails, but
    /// takes longer to open again.
    pub fn close(self) -> Result<()> {
        Ok(self.chain.close()?)
    }

    /// Moves a follower to the writer's newest block. A writer is always there.
    pub fn catch_up(&self) -> Result<()> {
        Ok(self.chain.catch_up()?)
    }

    /// The chain under the client. Blocks that are sealed through it are not validated.
    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    /// The hash of block 0.
    pub fn genesis_hash(&self) -> B256 {
        self.chain.genesis_hash().expect("a manifest with rules has a genesis")
    }

    /// The chain's rules as they are now. Ask again after they have been [changed](crate::Importer::set_rules).
    pub fn rules(&self) -> &ChainRules {
        self.chain.manifest().rules().map_or(self.rules.first(), |rules| self.rules.keep(rules))
    }

    /// What the store kept when it was opened.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// The newest canonical block.
    pub fn head(&self) -> Sealed<Header> {
        self.chain.head()
    }

    /// The number of the oldest block whose state is kept.
    pub fn oldest_state(&self) -> u64 {
        self.chain.view().oldest_state()
    }

    /// The number of the oldest block whose header is stored, the genesis aside. It is 0 unless the state came from a
    /// [snapshot](crate::snapshot).
    pub fn oldest_header(&self) -> u64 {
        self.chain.view().oldest_header()
    }

    /// As [`oldest_header`](Self::oldest_header), for whole blocks.
    pub fn oldest_block(&self) -> u64 {
        self.chain.view().oldest_block()
    }

    /// The size of each of the store's columns.
    pub fn column_sizes(&self) -> Result<Vec<ColumnSize>> {
        Ok(self.chain.column_sizes()?)
    }

    /// What the writer has done since it opened the store, whether it is this client or the one that it follows.
    pub fn writer_stats(&self) -> Result<WriterStats> {
        Ok(self.chain.writer_stats()?)
    }

    /// Hits and misses of the shared cache since the store was opened.
    /// A follower caches pages and code but no accounts or slots: see [`writer_stats`](Self::writer_stats).
    pub fn cache_stats(&self) -> CacheStats {
        self.chain.cache_stats()
    }

    /// A block's header.
    pub fn header(&self, id: BlockId) -> Result<Sealed<Header>> {
        Ok(self.chain.header(id)?)
    }

    /// A whole block, on any fork, as long as its body is [kept](Settings::keep_blocks).
    pub fn block(&self, id: BlockId) -> Result<Sealed<Block<Transaction>>> {
        self.chain.read(|view| {
            let info = view.block(id)?;
            let (hash, block) = (info.hash(), alloy_rlp::decode_exact(stored_rlp(view, &info)?));
            let damaged = |cause| Error::Corrupt(format!("block {hash} cannot be decoded: {cause}"));
            Ok(Sealed::new_unchecked(block.map_err(damaged)?, hash))
        })
    }

    /// A whole block, byte for byte as it was imported.
    pub fn block_rlp(&self, id: BlockId) -> Result<Bytes> {
        self.chain.read(|view| stored_rlp(view, &*view.block(id)?))
    }

    /// The RLP of a block's access list (EIP-7928); `None` before Amsterdam. It is kept as long as the block.
    #[doc(alias = "debug_getRawBlockAccessList")]
    pub fn block_access_list(&self, id: BlockId) -> Result<Option<Bytes>> {
        Ok(self.chain.access_list(id)?)
    }

    /// Fails with [`Error::NotCanonical`] if the block is on a side fork.
    pub fn require_canonical(&self, id: BlockId) -> Result<()> {
        Ok(self.chain.require_canonical(id)?)
    }

    /// The state after a block. Changes to it are the caller's own, and its backend refuses to store them.
    pub fn state(&self, id: BlockId) -> Result<State<StateDB>> {
        let view = self.chain.view();
        Ok(view.state(&*view.block(id)?)?)
    }

    /// The state after a block as revm's `DatabaseRef`, on which many threads can simulate a child of that block.
    pub fn reader(&self, id: BlockId) -> Result<StateReader<StateDB>> {
        let view = self.chain.view();
        let block = view.block(id)?;
        let Execution { rules, hashes } =
            Execution::new(self.rules(), view.ancestors(block.clone())?, block.header.timestamp);
        Ok(self.vms.reader(view.state(&block)?, hashes, rules))
    }

    /// Runs `read` on a block's header and state. If that fails in a way that a concurrent flush, reorg or rewind
    /// may have caused, the client catches up and runs `read` again, a few times at most.
    pub fn query<T>(
        &self,
        id: BlockId,
        mut read: impl FnMut(&Sealed<Header>, &State<StateDB>) -> Result<T>,
    ) -> Result<T> {
        self.chain.read(|view| {
            let block = view.block(id)?;
            read(&block.header, &view.state(&block)?)
        })
    }

    /// Writes canonical blocks as concatenated RLP, byte for byte as they were imported.
    ///
    /// If a reorg replaces blocks that have been written, this fails and does not mix the two chains.
    pub fn export(&self, numbers: RangeInclusive<u64>, mut out: impl Write) -> Result<()> {
        let (view, mut previous) = (self.chain.view(), None);
        view.block(BlockId::Number(*numbers.end()))?;
        for number in numbers {
            let block = view.block(BlockId::Number(number))?;
            if let Some(stale) = previous.replace(block.hash()).filter(|hash| *hash != block.header.parent_hash) {
                return Err(Error::NotCanonical(stale));
            }
            out.write_all(&stored_rlp(&view, &block)?).map_err(Error::Output)?;
        }
        out.flush().map_err(Error::Output)
    }

    /// Writes the state after a block; see [`Chain::dump`].
    pub fn dump(
        &self,
        id: BlockId,
        options: &dump::Options,
        out: impl Write,
        progress: impl FnMut(&dump::Written),
    ) -> Result<dump::Written> {
        Ok(self.chain.dump(id, options, out, progress)?)
    }
}

/// The audit, `peek_header` and the binary take no options, and so know only the usual columns.
fn checked(options: Options) -> Result<Options> {
    if options.current_columns() == Columns::DEFAULT { Ok(options) } else { Err(Error::MovedColumns) }
}

pub(crate) fn stored_rlp(view: &View, block: &BlockInfo) -> Result<Bytes> {
    Ok(erastate_chain::block_rlp(block.header.inner(), &view.body(block)?))
}

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Client").field(&self.chain).finish()
    }
}
