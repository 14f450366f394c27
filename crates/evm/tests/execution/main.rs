//! Execution on a state in memory. Whole chains and Ethereum's blockchain tests run in `erastate-client`.

mod amsterdam;
mod blocks;
mod building;
mod faults;
mod listed;
mod plain_revm;
mod requests;
mod rules;
mod traffic;
mod transactions;
mod world;
