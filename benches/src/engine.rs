//! What the benchmark asks of a state store.

use std::path::Path;

use crate::runner::Progress;
use crate::workload::{Account, Address, Block, Changes, Word};

/// Opens, or creates, an engine's store in an existing directory.
pub type Open = fn(&Path, &EngineOptions) -> Box<dyn Engine>;

/// Settings that are not part of the workload.
#[derive(Clone, Copy, clap::Args)]
pub struct EngineOptions {
    /// erastate's budget for all its caches; the peers keep their own settings
    #[arg(long, value_name = "N", default_value_t = 2048)]
    #[arg(value_parser = clap::builder::RangedU64ValueParser::<usize>::new().range(1..=1 << 24))]
    pub cache_mib: usize,
}

/// The state that a block reads. Keys are un-hashed: hashing them is the engine's work. Any failure panics.
pub trait Reader {
    fn account(&mut self, address: &Address) -> Option<Account>;

    /// Returns zero for an absent slot.
    fn slot(&mut self, address: &Address, key: &Word) -> Word;
}

/// A store, which reads its latest state.
pub trait Engine: Reader {
    /// Fills an empty store and returns the state root.
    fn load_genesis(&mut self, genesis: &Changes) -> Word {
        self.commit(genesis)
    }

    /// Applies one block on top of the last and returns the Ethereum state root.
    fn commit(&mut self, changes: &Changes) -> Word;

    /// Executes and commits `blocks` in order, and tells `progress` each root once its block is stored.
    fn import(&mut self, blocks: &[Block], progress: &mut Progress) {
        import_in_turn(self, blocks, progress);
    }

    /// The latest state root.
    fn root(&self) -> Word;

    /// Completes deferred work and closes, so that reopening finds the latest state.
    fn finish(self: Box<Self>);
}

/// Stores each block before it begins the next.
pub fn import_in_turn(engine: &mut (impl Engine + ?Sized), blocks: &[Block], progress: &mut Progress) {
    for block in blocks {
        let changes = progress.execute(engine, block);
        progress.stored(engine.commit(&changes));
    }
}
