//! The ledger through its public interface.

mod batching;
mod chain;
mod faults;
mod history;
mod layers;
mod listing;
mod model;
mod plain;
mod proofs;
mod races;
mod storage;
mod transfers;
