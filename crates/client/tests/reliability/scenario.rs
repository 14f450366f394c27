//! A small chain, the steps that take a store through it, and what a client shows on the way.

use std::{
    collections::BTreeMap,
    sync::{Arc, LazyLock},
};

use alloy_consensus::{Block, Sealed};
use alloy_primitives::{Address, B256, U256, keccak256};
use alloy_trie::{TrieAccount, root};
use erastate_account_state::State;
use erastate_client::{
    BlockId, COLUMNS, Client, Options, Pruning, Result, Settings,
    snapshot::{self, Snapshot, SnapshotError},
};
use erastate_evm::Transaction;
use erastate_kv::{Store, in_memory};
use erastate_state_db::StateDB;
use erastate_testkit::generate::{self, Chain, token};

/// Blocks 1 to 7, and a fork of blocks 6 to 8. Both the accounts and the token's slots are too many for one bucket.
pub(crate) static CHAIN: LazyLock<Chain> = LazyLock::new(|| {
    let options = generate::Options::default().blocks(7).transactions_per_block(2).senders(33).holders(34);
    Chain::generate(&options.fork_depth(2)).unwrap()
});

/// The state after block 6, with its preimages.
static SNAPSHOT: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut node = Node::new(in_memory(COLUMNS), settings(Pruning::Archive), roomy());
    [Step::Init].into_iter().chain((1..=6).map(Step::Import)).for_each(|step| node.run(step).unwrap());
    let mut file = Vec::new();
    node.client().unwrap().export_snapshot(BlockId::Latest, &mut file, |_| ()).unwrap();
    file
});

pub(crate) fn blocks() -> impl Iterator<Item = &'static Sealed<Block<Transaction>>> {
    CHAIN.blocks.iter().chain(&CHAIN.side_fork)
}

/// The archive is a fat DB too.
pub(crate) fn settings(pruning: Pruning) -> Settings {
    let settings = Settings::default().with_history(4).with_reorg_depth(2);
    settings.with_pruning(pruning).with_fat_db(pruning == Pruning::Archive).with_receipts(pruning == Pruning::Archive)
}

/// Nothing is flushed before the client is closed.
pub(crate) fn roomy() -> Options {
    Options::default().cache_bytes(8 << 20)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Init,
    /// The main chain's block with this number.
    Import(usize),
    /// The fork's block with this number.
    ImportFork(usize),
    Finalize(usize),
    Rewind(u64),
    /// Imports the snapshot of block 6.
    Restore,
    /// Drops the client without closing it.
    Drop,
    Close,
}

/// A store, and the client that has it open if there is one.
pub(crate) struct Node {
    store: Arc<dyn Store>,
    settings: Settings,
    options: Options,
    pub(crate) open: Option<Client>,
}

impl Node {
    pub(crate) fn new(store: Arc<dyn Store>, settings: Settings, options: Options) -> Self {
        Self { store, settings, options, open: None }
    }

    /// Opens the store if it is not open.
    pub(crate) fn client(&mut self) -> Result<&Client> {
        let client = self.open.take().map_or_else(|| Client::open(self.store.clone(), self.options), Ok)?;
        Ok(self.open.insert(client))
    }

    pub(crate) fn run(&mut self, step: Step) -> Result<()> {
        let mut import =
            |block: &Sealed<Block<Transaction>>| self.client()?.importer()?.import(&alloy_rlp::encode(block.inner()));
        match step {
            Step::Import(number) => drop(import(&CHAIN.blocks[number - 1])?),
            Step::ImportFork(number) => drop(import(&CHAIN.side_fork[number - 6])?),
            Step::Init => self.open = Some(Client::init(self.store.clone(), &CHAIN.spec, self.settings, self.options)?),
            Step::Finalize(number) => self.client()?.importer()?.set_finalized(CHAIN.blocks[number - 1].hash())?,
            Step::Rewind(number) => self.client()?.importer()?.rewind(number)?,
            Step::Restore => {
                self.open = None;
                let file = Snapshot::open(&SNAPSHOT[..]).unwrap();
                match snapshot::import(self.store.clone(), file, self.options, |_| ()) {
                    Ok(_) => {}
                    Err(SnapshotError::Client(error)) => return Err(error),
                    Err(other) => panic!("the snapshot is blamed: {other}"),
                }
            }
            Step::Drop => self.open = None,
            Step::Close => self.open.take().map_or(Ok(()), Client::close)?,
        }
        Ok(())
    }
}

pub(crate) type Contents = BTreeMap<(u32, Vec<u8>), Vec<u8>>;

pub(crate) fn contents(store: &dyn Store) -> Contents {
    let of_column =
        |column| store.iter(column).map(Result::unwrap).map(move |(key, value)| ((column, key.to_vec()), value));
    (0..COLUMNS).flat_map(of_column).collect()
}

/// Every address that has an account at any block, and some that have none.
pub(crate) fn addresses() -> Vec<Address> {
    let miners = blocks().map(|block| block.header.beneficiary);
    let mut all: Vec<_> = CHAIN.holders.iter().copied().chain(miners).chain([token::ADDRESS, Address::ZERO]).collect();
    all.sort_unstable();
    all.dedup();
    all
}

/// The root that `alloy-trie` computes from the accounts, slots and code that `state` gives one by one.
pub(crate) fn independent_root(state: &State<StateDB>) -> Result<B256> {
    let mut slots = Vec::new();
    for slot in CHAIN.holders.iter().map(|&holder| token::balance_slot(holder)) {
        slots.push((B256::from(slot), state.storage(token::ADDRESS, slot)?));
    }
    slots.retain(|&(_, value)| value != U256::ZERO);
    let mut accounts = Vec::new();
    for address in addresses() {
        let Some(info) = state.account(address)? else { continue };
        let storage_root = root::storage_root_unhashed(slots.iter().copied().filter(|_| address == token::ADDRESS));
        let code_hash = keccak256(state.code(address)?);
        accounts.push((address, TrieAccount { nonce: info.nonce, balance: info.balance, storage_root, code_hash }));
    }
    Ok(root::state_root_unhashed(accounts))
}
