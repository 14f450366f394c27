//! Times a block builder's root after each transaction, early and late in one large block.
//!
//! ```sh
//! cargo run --release --package erastate-testkit --example roots_so_far
//! ```

use std::time::{Duration, Instant};

use alloy_consensus::transaction::SignerRecoverable;
use erastate_client::{BlockTemplate, COLUMNS, Client, Options, Settings, in_memory};
use erastate_evm::BoxError;
use erastate_testkit::generate::{self, Chain};

const TRANSFERS: usize = 5_000;
const HOLDERS: usize = 200_000;
/// How many transactions each median is of.
const SAMPLE: usize = 200;

fn median(times: &[Duration]) -> Duration {
    let mut times = times.to_vec();
    times.sort_unstable();
    times[times.len() / 2]
}

fn main() -> Result<(), BoxError> {
    let shape = generate::Options::default().blocks(1).transactions_per_block(TRANSFERS).token_percent(100);
    let chain = Chain::generate(&shape.holders(HOLDERS).senders(HOLDERS / 10))?;
    let (block, store) = (&chain.blocks[0], in_memory(COLUMNS));
    let client = Client::init(store, &chain.spec, Settings::default(), Options::default())?;
    let transactions = block.body.transactions.iter().cloned().map(SignerRecoverable::try_into_recovered);
    let transactions = transactions.collect::<Result<Vec<_>, _>>()?;

    // The first round warms the caches.
    for round in 0..2 {
        let builder = || client.block_builder(client.genesis_hash(), BlockTemplate::default());
        let (mut stepwise, mut at_once, mut adds, mut roots) = (builder()?, builder()?, Vec::new(), Vec::new());
        for transaction in &transactions {
            at_once.add(transaction.clone())?;
            let start = Instant::now();
            stepwise.add(transaction.clone())?;
            let added = Instant::now();
            stepwise.state_root()?;
            roots.push(added.elapsed());
            adds.push(added - start);
        }
        let start = Instant::now();
        let (root, whole) = (at_once.state_root()?, start.elapsed());
        assert_eq!(root, stepwise.state_root()?);
        if round == 1 {
            let (first, last) = (median(&roots[..SAMPLE]), median(&roots[TRANSFERS - SAMPLE..]));
            println!("adding a transfer: {:.1?}", median(&adds));
            println!("the root after one of the first {SAMPLE}: {first:.1?}");
            println!(
                "after one of the last {SAMPLE} of {TRANSFERS}: {last:.1?}, or {:.2} times that",
                last.div_duration_f64(first)
            );
            println!("one root for all: {whole:.1?}, or {:.0} times that", whole.div_duration_f64(first));
        }
    }
    Ok(())
}
