//! Following with no EVM.

mod model;
mod refusals;
mod sources;
mod traces;

use std::sync::atomic::AtomicBool;

use erastate_chain::{BlockId, Chain, Settings};
use erastate_upstream::{Error, Event, Report, Upstream};

use crate::{
    hasty,
    simulated::{self, Block, node::Node},
};

struct Run {
    outcome: Result<Report, Error>,
    /// Each method that was reported, with its first block.
    sources: Vec<(&'static str, u64)>,
    retries: usize,
}

impl Run {
    #[track_caller]
    fn report(&self) -> Report {
        *self.outcome.as_ref().unwrap()
    }

    #[track_caller]
    fn assert_failed(&self, words: &[&str]) {
        let message = self.outcome.as_ref().unwrap_err().to_string();
        words.iter().for_each(|word| assert!(message.contains(word), "{word:?} is not in: {message}"));
    }
}

fn store(chain: &[Block]) -> Chain {
    simulated::store(&chain[0], Settings::default())
}

fn sync(store: &Chain, node: &Node) -> Run {
    let (mut sources, mut retries) = (Vec::new(), 0);
    let upstream = Upstream::new(node.url.parse().unwrap(), hasty());
    let outcome = upstream.sync_state(store, &AtomicBool::new(false), |event| match event {
        Event::Source { method, number, .. } => sources.push((method, number)),
        Event::Retry(_) => retries += 1,
        _ => {}
    });
    Run { outcome, sources, retries }
}

/// Checks that the store's head is the last of `chain`, and that it has that block's accounts with their code.
#[track_caller]
fn assert_on(store: &Chain, chain: &[Block]) {
    let head = chain.last().unwrap();
    assert_eq!(store.head(), head.header);
    let check = |_: &_, state: &erastate_chain::State<_>| {
        for (&address, account) in &head.world {
            assert_eq!((state.balance(address)?, &state.code(address)?), (account.balance, &account.code));
        }
        Ok(())
    };
    store.query(BlockId::Latest, check).unwrap();
}
