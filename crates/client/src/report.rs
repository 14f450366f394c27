//! What an import tells of each block, and of all so far.

use std::time::Duration;

use alloy_primitives::B256;
use erastate_chain::Outcome;

/// A block that the chain has taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Imported {
    /// Its number.
    pub number: u64,
    /// Its hash.
    pub hash: B256,
    /// How many transactions it has.
    pub transactions: usize,
    /// The gas that they used.
    pub gas_used: u64,
    /// What it did to the chain.
    pub outcome: Outcome,
}

/// What one [`Importer`](crate::Importer) has done so far.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct ImportStats {
    /// Blocks executed and stored.
    pub imported: u64,
    /// Blocks that had been imported before.
    pub skipped: u64,
    /// Blocks that came with their access list, and whose transactions ran in parallel.
    pub parallel: u64,
    /// Transactions in the imported blocks.
    pub transactions: u64,
    /// Gas used by the imported blocks.
    pub gas: u64,
    /// Imports that retracted blocks.
    pub reorgs: u64,
    /// Time spent executing and checking receipts, without reads and state roots.
    pub evm_time: Duration,
    /// Time spent reading accounts, slots and code, ahead of execution or during it.
    pub read_time: Duration,
    /// Time spent computing state roots.
    pub root_time: Duration,
    /// Time spent journaling, writing and updating the caches.
    pub write_time: Duration,
    /// Time spent waiting for blocks to be read and decoded, and for their senders to be recovered.
    pub wait_time: Duration,
}
