//! Execution on a state in memory. Whole chains and Ethereum's blockchain tests run in `erastate-client`.

mod amsterdam;
mod blocks;
mod faults;
mod listed;
mod requests;
mod rules;
mod transactions;
mod world;
