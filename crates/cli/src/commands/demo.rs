//! `demo`: the work of `init`, `import` and the queries, on a generated chain.

use std::{
    fs::File,
    path::{Path, PathBuf},
    time::Instant,
};

use alloy_consensus::{Transaction, transaction::SignerRecoverable};
use alloy_primitives::{Address, U256};
use anyhow::{Context, Result, bail, ensure};
use erastate_client::{BlockId, CacheStats, Client, Error, Imported, Outcome, Settings, genesis::ChainSpec};
use erastate_testkit::generate::{self, Chain, token};
use serde_json::{Value, json};

use super::{
    import::{Report, import},
    query::BlockSummary,
};
use crate::{
    interrupt::Interrupt,
    location::Location,
    output::{self, Format},
    store::{Database, Stack},
    units::{self, coins, count},
};

const BLOCKS: u64 = 150;
const TRANSACTIONS_PER_BLOCK: usize = 120;
const SENDERS: usize = 1_000;
const HOLDERS: usize = 20_000;
const FORK_DEPTH: u64 = 5;

pub(crate) fn run(stack: &Stack, seed: u64, format: Format) -> Result<()> {
    output::note(&format!("Generating and signing {BLOCKS} blocks and a side fork..."));
    let shape = generate::Options::default().blocks(BLOCKS).transactions_per_block(TRANSACTIONS_PER_BLOCK);
    let start = Instant::now();
    let chain = Chain::generate(&shape.senders(SENDERS).holders(HOLDERS).fork_depth(FORK_DEPTH).seed(seed))?;
    let generation = start.elapsed();

    // From here on there is a folder to remove, so Ctrl-C must not end the process by itself.
    let interrupt = Interrupt::catch()?;
    let folder =
        tempfile::Builder::new().prefix("erastate-demo-").tempdir().context("cannot make a temporary folder")?;
    let files = Files::write(&chain, folder.path()).context("cannot write the generated chain")?;
    let database = Database { location: &Location::Folder(folder.path().join("store")), stack };
    let spec = ChainSpec::from_file(&files.genesis)?;
    database.create(|store| Client::init(store, &spec, Settings::default(), database.options()), |_| Ok(()))?;
    let story = database.write(|client| Story::play(client, &chain, files, &interrupt))?;

    let generated = format!(
        "Generated  {BLOCKS} blocks of signed ether and token transfers among {} holders, in {}",
        count(HOLDERS as u64),
        units::duration(generation)
    );
    format.print(&[vec![generated], story.lines()].concat(), &story.json())
}

struct Files {
    genesis: PathBuf,
    main: PathBuf,
    side_fork: PathBuf,
}

impl Files {
    fn write(chain: &Chain, folder: &Path) -> std::io::Result<Self> {
        let [genesis, main, side_fork] = ["genesis.json", "main.rlp", "side-fork.rlp"].map(|name| folder.join(name));
        chain.write_genesis(File::create(&genesis)?)?;
        generate::write_blocks(&chain.blocks, File::create(&main)?)?;
        generate::write_blocks(&chain.side_fork, File::create(&side_fork)?)?;
        Ok(Self { genesis, main, side_fork })
    }
}

/// What one account has at one block.
#[derive(Clone, Copy)]
struct Holdings {
    ether: U256,
    tokens: U256,
    nonce: u64,
}

impl Holdings {
    fn at(client: &Client, block: BlockId, holder: Address) -> Result<Self, Error> {
        client.query(block, |_, state| {
            let tokens = state.storage(token::ADDRESS, token::balance_slot(holder))?;
            Ok(Self { ether: state.balance(holder)?, tokens, nonce: state.nonce(holder)? })
        })
    }

    fn line(&self) -> String {
        format!("{:<22} ether  {:<22} tokens  nonce {}", coins(self.ether), coins(self.tokens), self.nonce)
    }

    fn json(&self) -> Value {
        json!({ "balance": self.ether.to_string(), "tokens": self.tokens.to_string(), "nonce": self.nonce })
    }
}

/// What the store answered as the chain and then its side fork went in.
struct Story {
    main: Report,
    old_head: BlockSummary,
    new_head: BlockSummary,
    retracted: usize,
    enacted: usize,
    holder: Address,
    before: Holdings,
    after: Holdings,
    cache: CacheStats,
    oldest_state: u64,
    pruned_answer: String,
}

impl Story {
    fn play(client: &Client, chain: &Chain, files: Files, interrupt: &Interrupt) -> Result<Self> {
        let main = import(client, &[files.main], interrupt, |_| {})?;
        ensure!(!main.interrupted, "interrupted");
        let old_head = BlockSummary::of(client, BlockId::Latest)?;
        // Someone who sent tokens in the last block, and so has a transfer that the reorg will undo.
        let newest_first = chain.blocks.iter().rev().flat_map(|block| &block.body.transactions);
        let mut transfers = newest_first.filter(|&sent| sent.to() == Some(token::ADDRESS));
        let holder = transfers.next().context("the chain has no token transfer")?.recover_signer()?;
        let before = Holdings::at(client, BlockId::Latest, holder)?;

        let mut last = None;
        let side_fork = import(client, &[files.side_fork], interrupt, |block: &Imported| last = Some(block.outcome))?;
        ensure!(!side_fork.interrupted, "interrupted");
        let Some(Outcome::Reorganized { retracted, enacted }) = last else { bail!("the side fork did not take over") };
        let cache = client.cache_stats();
        let pruned_answer = match Holdings::at(client, BlockId::Number(1), holder) {
            Err(error @ Error::Pruned { .. }) => error.to_string(),
            Err(error) => return Err(error.into()),
            Ok(_) => bail!("the state of block 1 was not pruned"),
        };
        Ok(Self {
            main,
            old_head,
            new_head: BlockSummary::of(client, BlockId::Latest)?,
            retracted,
            enacted,
            holder,
            before,
            after: Holdings::at(client, BlockId::Latest, holder)?,
            cache,
            oldest_state: client.oldest_state(),
            pruned_answer,
        })
    }

    fn lines(&self) -> Vec<String> {
        let Self {
            main: Report { stats, time, .. }, old_head, new_head, retracted, enacted, cache, oldest_state, ..
        } = self;
        let rate = |name: &str, hits: u64, misses: u64| {
            format!(
                "{name:<9}{:5.1}% of {} look-ups",
                100.0 * hits as f64 / (hits + misses).max(1) as f64,
                count(hits + misses)
            )
        };
        vec![
            String::new(),
            format!(
                "Imported   {} transactions into RocksDB in {}, checking every state root",
                count(stats.transactions),
                units::duration(*time)
            ),
            format!(
                "           {}, {} transactions/s",
                units::speed(stats.imported, stats.gas, *time),
                count(units::per_second(stats.transactions, *time) as u64)
            ),
            format!("           {}", self.main.shares()),
            String::new(),
            format!("Reorg      a heavier side fork replaced {retracted} blocks with its {enacted}"),
            format!("  before   block {} {:#}, state root {:#}", old_head.number, old_head.hash, old_head.state_root),
            format!("  after    block {} {:#}, state root {:#}", new_head.number, new_head.hash, new_head.state_root),
            String::new(),
            format!("Balance    of {}, whose last transfer was undone", self.holder),
            format!("  before   {}", self.before.line()),
            format!("  after    {}", self.after.line()),
            String::new(),
            format!("Cache hits {}", rate("accounts", cache.account_hits, cache.account_misses)),
            format!("           {}", rate("storage", cache.storage_hits, cache.storage_misses)),
            format!("           {}", rate("code", cache.code_hits, cache.code_misses)),
            String::new(),
            format!(
                "Pruned     the states of blocks 0 to {}; {oldest_state} to {} are kept. Asking for block 1 gives:",
                oldest_state - 1,
                new_head.number
            ),
            format!("           {}", self.pruned_answer),
        ]
    }

    fn json(&self) -> Value {
        let Self { main: Report { stats, time, .. }, cache, .. } = self;
        json!({
            "import": { "blocks": stats.imported, "transactions": stats.transactions, "gas": stats.gas, "seconds": time.as_secs_f64() },
            "reorg": { "from": self.old_head.json(), "to": self.new_head.json(), "retracted": self.retracted, "enacted": self.enacted },
            "account": { "address": self.holder, "before": self.before.json(), "after": self.after.json() },
            "cache": {
                "accounts": { "hits": cache.account_hits, "misses": cache.account_misses },
                "storage": { "hits": cache.storage_hits, "misses": cache.storage_misses },
                "code": { "hits": cache.code_hits, "misses": cache.code_misses },
            },
            "oldestState": self.oldest_state,
        })
    }
}
