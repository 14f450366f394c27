//! The server, over HTTP, on generated chains.

mod calls;
mod forks;
#[path = "../harness/mod.rs"]
mod harness;
mod limits;
mod logs;
mod operation;
mod protocol;
mod queries;
mod ranges;
mod reports;
mod traces;
mod websocket;
mod without_evm;

use alloy_consensus::{Block, Sealed};
use erastate_client::{COLUMNS, Client, Settings, Transaction};
use erastate_testkit::generate::{Chain, Options};

/// Ten blocks, with every state kept.
fn small() -> (Client, Chain) {
    harness::generated(Options::default(), Settings::default())
}

/// A store with receipts that has the first four of eight blocks, each of three token transfers. A side fork replaces the
/// last two.
fn with_receipts() -> (Client, Chain) {
    let chain =
        Chain::generate(&Options::default().blocks(8).transactions_per_block(3).token_percent(100).fork_depth(2))
            .unwrap();
    let settings = Settings::default().with_receipts(true);
    let client = Client::init(erastate_kv::in_memory(COLUMNS), &chain.spec, settings, Default::default()).unwrap();
    import(&client, &chain.blocks[..4]);
    (client, chain)
}

fn import(client: &Client, blocks: &[Sealed<Block<Transaction>>]) {
    blocks.iter().for_each(|block| _ = client.importer().unwrap().import(&alloy_rlp::encode(block.inner())).unwrap());
}
