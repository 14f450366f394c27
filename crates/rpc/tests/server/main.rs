//! The server, over HTTP, on generated chains.

mod calls;
mod forks;
#[path = "../harness/mod.rs"]
mod harness;
mod limits;
mod operation;
mod protocol;
mod queries;
mod ranges;
mod reports;
mod without_evm;

use erastate_client::{Client, Settings};
use erastate_testkit::generate::{Chain, Options};

/// Ten blocks, with every state kept.
fn small() -> (Client, Chain) {
    harness::generated(Options::default(), Settings::default())
}
