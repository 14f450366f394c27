//! Makes up a valid chain from a seed, for demonstrations, tests and benchmarks.
//!
//! It is a proof-of-work chain under London's rules, so that a side fork wins by its total
//! difficulty. Its transactions are signed transfers of ether and of one ERC-20 token.
//!
//! ```
//! use erastate_testkit::generate::{Chain, Options};
//!
//! let chain = Chain::generate(&Options::default().blocks(5).fork_depth(2))?;
//! assert_eq!(chain.side_fork[0].header.parent_hash, chain.blocks[2].hash());
//! assert_eq!(chain.side_fork.len(), 3);
//! # Ok::<(), erastate_client::Error>(())
//! ```

#[cfg(test)]
mod tests;
pub mod token;
mod traffic;

use std::io::{self, Write};

use alloy_consensus::{Block, Header, Sealed};
use alloy_eips::eip1559::INITIAL_BASE_FEE;
use alloy_primitives::{Address, B256, U256};
use erastate_account_state::GenesisAccount;
use erastate_evm::{ChainRules, Engine, Fork, Transaction};

use self::traffic::{Population, Traffic};
use erastate_client::{BlockTemplate, COLUMNS, Client, Error, Settings, genesis::ChainSpec};

const CHAIN_ID: u64 = 1337;
const DIFFICULTY: u64 = 100;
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
        let spec = genesis(options, &population);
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
        let mut out = io::BufWriter::new(out);
        let forks = ["homestead", "eip150", "eip155", "eip158", "byzantium", "constantinople", "petersburg"];
        write!(out, r#"{{"config": {{"chainId": {CHAIN_ID}, "#)?;
        for fork in forks.iter().chain(&["istanbul", "muirGlacier", "berlin", "london"]) {
            write!(out, r#""{fork}Block": 0, "#)?;
        }
        writeln!(out, r#""ethash": {{"fixeddifficulty": {DIFFICULTY}}}}},"#)?;
        write!(
            out,
            r#""difficulty": "{DIFFICULTY:#x}", "gasLimit": "{:#x}", "alloc": {{"#,
            self.spec.header.gas_limit
        )?;
        let alloc = self.spec.alloc.to_vec().map_err(io::Error::other)?;
        let comma = |index: usize| if index == 0 { "" } else { "," };
        for (index, (address, GenesisAccount { balance, code, storage, .. })) in alloc.iter().enumerate() {
            writeln!(out, "{}", comma(index))?;
            write!(out, r#""{address:#x}": {{"balance": "{balance:#x}", "code": "{code}", "storage": {{"#)?;
            for (index, (slot, value)) in storage.iter().enumerate() {
                write!(out, "{}\n\"{slot:#066x}\": \"{value:#066x}\"", comma(index))?;
            }
            write!(out, "}}}}")?;
        }
        writeln!(out, "}}}}")?;
        out.flush()
    }
}

/// Writes blocks as a file that [`BlockFile`](erastate_client::block_file::BlockFile) reads.
pub fn write_blocks(blocks: &[Sealed<Block<Transaction>>], mut out: impl Write) -> io::Result<()> {
    blocks.iter().try_for_each(|block| out.write_all(&alloy_rlp::encode(block.inner())))
}

fn genesis(options: &Options, population: &Population) -> ChainSpec {
    let difficulty = U256::from(DIFFICULTY);
    let rules = ChainRules::new(CHAIN_ID).with_forks_through(Fork::London);
    // Blocks stay at most half full, so the base fee never rises.
    let gas_limit = 2 * traffic::GAS_LIMIT * options.transactions_per_block.max(1) as u64;
    let header = Header { difficulty, gas_limit, base_fee_per_gas: Some(INITIAL_BASE_FEE), ..Header::default() };

    let balance = U256::from(ENDOWMENT);
    let mut storage: Vec<_> = population.holders.iter().map(|&holder| (token::balance_slot(holder), balance)).collect();
    storage.sort_unstable();
    let funded = GenesisAccount { balance, ..GenesisAccount::default() };
    let mut alloc: Vec<_> = population.senders().iter().map(|&sender| (sender, funded.clone())).collect();
    alloc.push((token::ADDRESS, GenesisAccount { code: token::CODE, storage, ..GenesisAccount::default() }));
    alloc.sort_unstable_by_key(|&(address, _)| address);
    ChainSpec::new(rules.with_engine(Engine::FixedDifficulty(difficulty)), header, alloc)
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
