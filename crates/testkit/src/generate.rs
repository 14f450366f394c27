//! Makes up a valid chain from a seed, for demonstrations, tests and benchmarks.
//!
//! Unless it [takes a later fork](Options::fork), it is a proof-of-work chain under London's rules, so that a side fork
//! wins by its total difficulty. Its transactions are signed transfers of ether and of one ERC-20 token.
//!
//! ```
//! use erastate_testkit::generate::{Chain, Options};
//!
//! let chain = Chain::generate(&Options::default().blocks(5).fork_depth(2))?;
//! assert_eq!(chain.side_fork[0].header.parent_hash, chain.blocks[2].hash());
//! assert_eq!(chain.side_fork.len(), 3);
//! # Ok::<(), erastate_client::Error>(())
//! ```

mod genesis;
#[cfg(test)]
mod tests;
pub mod token;
mod traffic;

use std::io::{self, Write};

use alloy_consensus::{Block, Sealed};
use alloy_primitives::{Address, B256};
use erastate_evm::{Fork, Transaction};

use self::traffic::{Population, Traffic};
use erastate_client::{BlockTemplate, COLUMNS, Client, Error, Settings, genesis::ChainSpec};

const CHAIN_ID: u64 = 1337;
/// Each sender starts with 1,000 ether, and each holder with 1,000 tokens.
const ENDOWMENT: u128 = 1000 * 10_u128.pow(18);

/// The size and shape of a chain. The default is a small one, quick enough for any test.
#[derive(Clone, Debug)]
pub struct Options {
    seed: u64,
    blocks: u64,
    transactions_per_block: usize,
    senders: usize,
    holders: usize,
    token_percent: u8,
    fork_depth: u64,
    /// A timed fork, and the number of its first block.
    fork: Option<(Fork, u64)>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            seed: 0,
            blocks: 10,
            transactions_per_block: 4,
            senders: 8,
            holders: 32,
            token_percent: 50,
            fork_depth: 0,
            fork: None,
        }
    }
}

impl Options {
    /// Chooses among chains of the same shape. Each has its own genesis.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// How many blocks follow the genesis, the side fork aside.
    #[must_use]
    pub fn blocks(self, blocks: u64) -> Self {
        Self { blocks, ..self }
    }

    /// How many transactions every block has.
    #[must_use]
    pub fn transactions_per_block(self, transactions_per_block: usize) -> Self {
        Self { transactions_per_block, ..self }
    }

    /// How many accounts have a key and sign transactions; at least one.
    #[must_use]
    pub fn senders(self, senders: usize) -> Self {
        Self { senders: senders.max(1), ..self }
    }

    /// How many addresses hold the token at genesis and receive transfers. The senders are among them.
    #[must_use]
    pub fn holders(self, holders: usize) -> Self {
        Self { holders, ..self }
    }

    /// The share of transactions that move the token. The others move ether.
    #[must_use]
    pub fn token_percent(self, token_percent: u8) -> Self {
        Self { token_percent, ..self }
    }

    /// Adds a side fork that replaces this many of the last blocks with one more than that.
    #[must_use]
    pub fn fork_depth(self, fork_depth: u64) -> Self {
        Self { fork_depth, ..self }
    }

    /// Makes it a proof-of-stake chain that takes `fork` at the block with this number, and has the forks before it from
    /// its genesis on. A fork before Shanghai changes nothing.
    #[must_use]
    pub fn fork(self, fork: Fork, block: u64) -> Self {
        Self { fork: fork.is_timed().then_some((fork, block)), ..self }
    }

    /// The gas limit of each transaction: enough for a token transfer. From Amsterdam on, new state costs more.
    fn transaction_gas(&self) -> u64 {
        if self.fork.is_some_and(|(fork, _)| fork >= Fork::Amsterdam) { 250_000 } else { 60_000 }
    }
}

/// A generated chain.
#[derive(Debug)]
#[non_exhaustive]
pub struct Chain {
    /// The rules and the genesis.
    pub spec: ChainSpec,
    /// The blocks from number 1 on.
    pub blocks: Vec<Sealed<Block<Transaction>>>,
    /// Blocks that branch off `blocks` and overtake them with their last one.
    pub side_fork: Vec<Sealed<Block<Transaction>>>,
    /// The token's holders, starting with the senders.
    pub holders: Vec<Address>,
}

impl Chain {
    /// Signs and executes the blocks, on a client in memory. The same options give the same chain.
    pub fn generate(options: &Options) -> Result<Self, Error> {
        let mut rng = fastrand::Rng::with_seed(options.seed);
        let population = Population::new(options, &mut rng);
        let spec = genesis::spec(options, &population);
        let depth = options.fork_depth.min(options.blocks);
        let settings = Settings::default().with_reorg_depth(depth + 1).with_history(depth + 1);
        let client =
            Client::init(erastate_kv::in_memory(COLUMNS), &spec, settings, erastate_client::Options::default())?;

        let mut traffic = Traffic::new(options, &population, rng);
        let mut blocks = mine(&client, client.head().hash(), &mut traffic, options.blocks - depth)?;
        let mut side_fork = Vec::new();
        if depth > 0 {
            let (ancestor, mut other_traffic) = (client.head().hash(), traffic.branch());
            blocks.extend(mine(&client, ancestor, &mut traffic, depth)?);
            side_fork = mine(&client, ancestor, &mut other_traffic, depth + 1)?;
        }
        Ok(Self { spec, blocks, side_fork, holders: population.holders })
    }

    /// Writes a genesis file that reads back as [`spec`](Self::spec).
    pub fn write_genesis(&self, out: impl Write) -> io::Result<()> {
        genesis::write(&self.spec, out)
    }
}

/// Writes blocks as a file that [`BlockFile`](erastate_client::block_file::BlockFile) reads.
pub fn write_blocks(blocks: &[Sealed<Block<Transaction>>], mut out: impl Write) -> io::Result<()> {
    blocks.iter().try_for_each(|block| out.write_all(&alloy_rlp::encode(block.inner())))
}

fn mine(
    client: &Client,
    mut parent: B256,
    traffic: &mut Traffic<'_>,
    count: u64,
) -> Result<Vec<Sealed<Block<Transaction>>>, Error> {
    let mut importer = client.importer()?;
    let mut blocks = Vec::new();
    for _ in 0..count {
        let template = BlockTemplate::default().beneficiary(traffic.miner()).transactions(traffic.next_block());
        let block = client.build_block(parent, template)?;
        importer.import(&alloy_rlp::encode(block.inner()))?;
        parent = block.hash();
        blocks.push(block);
    }
    Ok(blocks)
}
