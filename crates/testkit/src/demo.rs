//! The demo: a generated chain goes into a store, through a reorg and pruning, and the store tells what happened.

use std::{
    convert::Infallible,
    sync::{Arc, atomic::AtomicBool},
    time::{Duration, Instant},
};

use alloy_consensus::{Block, Header, Sealed, Transaction as _, transaction::SignerRecoverable};
use alloy_primitives::{Address, U256, utils::format_ether};
use erastate_client::{
    BlockId, CacheStats, Client, Error, ImportStats, Options, Outcome, Settings, Store, Transaction,
};
use erastate_evm::BoxError;
use indicatif::HumanCount;
use serde_json::{Value, json};

use crate::generate::{self, Chain, token};

const BLOCKS: u64 = 150;
const TRANSACTIONS_PER_BLOCK: usize = 120;
const SENDERS: usize = 1_000;
const HOLDERS: usize = 20_000;
const FORK_DEPTH: u64 = 5;

/// The demo's chain.
#[derive(Debug)]
pub struct Demo {
    chain: Chain,
    generation: Duration,
}

impl Demo {
    /// Generates and signs the chain and its side fork, which takes some seconds.
    pub fn generate(seed: u64) -> Result<Self, Error> {
        let shape = generate::Options::default().blocks(BLOCKS).transactions_per_block(TRANSACTIONS_PER_BLOCK);
        let start = Instant::now();
        let chain = Chain::generate(&shape.senders(SENDERS).holders(HOLDERS).fork_depth(FORK_DEPTH).seed(seed))?;
        Ok(Self { chain, generation: start.elapsed() })
    }

    /// Imports the chain into an empty store. Setting `stop` ends that with an error.
    pub fn play(&self, store: Arc<dyn Store>, options: Options, stop: &AtomicBool) -> Result<Story, BoxError> {
        let client = Client::init(store, &self.chain.spec, Settings::default(), options)?;
        let Import { stats, time, .. } = import(&client, &self.chain.blocks, stop)?;
        // Someone who sent tokens in the last block, and so has a transfer that the reorg will undo.
        let newest_first = self.chain.blocks.iter().rev().flat_map(|block| &block.body.transactions);
        let mut transfers = newest_first.filter(|&sent| sent.to() == Some(token::ADDRESS));
        let holder = transfers.next().ok_or("the chain has no token transfer")?.recover_signer()?;
        let (old_head, before) = (client.head(), Holdings::at(&client, BlockId::Latest, holder)?);

        let Some(Outcome::Reorganized { retracted, enacted }) = import(&client, &self.chain.side_fork, stop)?.last
        else {
            return Err("the side fork did not take over".into());
        };
        let pruned_answer = match Holdings::at(&client, BlockId::Number(1), holder) {
            Err(error @ Error::Pruned { .. }) => error.to_string(),
            Err(error) => return Err(error.into()),
            Ok(_) => return Err("the state of block 1 was not pruned".into()),
        };
        let story = Story {
            generation: self.generation,
            stats,
            time,
            old_head,
            new_head: client.head(),
            retracted,
            enacted,
            holder,
            before,
            cache: client.cache_stats(),
            after: Holdings::at(&client, BlockId::Latest, holder)?,
            oldest_state: client.oldest_state(),
            pruned_answer,
        };
        client.close()?;
        Ok(story)
    }
}

struct Import {
    stats: ImportStats,
    time: Duration,
    /// What the last block did.
    last: Option<Outcome>,
}

fn import(client: &Client, blocks: &[Sealed<Block<Transaction>>], stop: &AtomicBool) -> Result<Import, BoxError> {
    let blocks = Vec::from_iter(blocks.iter().map(|block| Ok::<_, Infallible>(alloy_rlp::encode(block.inner()))));
    let (mut importer, start, mut last) = (client.importer()?, Instant::now(), None);
    if importer.import_all(blocks.into_iter(), stop, |_, block, _| last = Some(block.outcome))?.is_break() {
        return Err("interrupted".into());
    }
    Ok(Import { stats: *importer.stats(), time: start.elapsed(), last })
}

/// What one account has at one block.
#[derive(Clone, Copy, Debug)]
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
        format!("{} ether  {} tokens  nonce {}", format_ether(self.ether), format_ether(self.tokens), self.nonce)
    }

    fn json(&self) -> Value {
        json!({ "balance": self.ether.to_string(), "tokens": self.tokens.to_string(), "nonce": self.nonce })
    }
}

/// What the store answered as the chain and then its side fork went in.
#[derive(Debug)]
pub struct Story {
    generation: Duration,
    stats: ImportStats,
    time: Duration,
    old_head: Sealed<Header>,
    new_head: Sealed<Header>,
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
    /// The story for a reader. `backend` names the store.
    pub fn lines(&self, backend: &str) -> Vec<String> {
        let Self { generation, stats, time, old_head, new_head, retracted, enacted, cache, oldest_state, .. } = self;
        let rate = |name: &str, hits: u64, misses: u64| {
            format!(
                "{name:<9}{:5.1}% of {} look-ups",
                100.0 * hits as f64 / (hits + misses).max(1) as f64,
                HumanCount(hits + misses)
            )
        };
        let per_second = |amount: u64| amount as f64 / time.as_secs_f64();
        vec![
            format!(
                "Generated  {BLOCKS} blocks of signed ether and token transfers among {} holders, in {generation:.2?}",
                HumanCount(HOLDERS as u64)
            ),
            String::new(),
            format!(
                "Imported   {} transactions into {backend} in {time:.2?}, checking every state root",
                HumanCount(stats.transactions)
            ),
            format!(
                "           {:.0} blocks/s, {:.1} Mgas/s, {} transactions/s",
                per_second(stats.imported),
                per_second(stats.gas) / 1e6,
                HumanCount(per_second(stats.transactions) as u64)
            ),
            String::new(),
            format!("Reorg      a heavier side fork replaced {retracted} blocks with its {enacted}"),
            format!("  before   block {} {:#}, state root {:#}", old_head.number, old_head.hash(), old_head.state_root),
            format!("  after    block {} {:#}, state root {:#}", new_head.number, new_head.hash(), new_head.state_root),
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

    /// The story for a program.
    pub fn json(&self) -> Value {
        let Self { stats, time, cache, .. } = self;
        let block = |header: &Sealed<Header>| json!({ "number": header.number, "hash": header.hash(), "stateRoot": header.state_root });
        json!({
            "import": { "blocks": stats.imported, "transactions": stats.transactions, "gas": stats.gas, "seconds": time.as_secs_f64() },
            "reorg": { "from": block(&self.old_head), "to": block(&self.new_head), "retracted": self.retracted, "enacted": self.enacted },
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
