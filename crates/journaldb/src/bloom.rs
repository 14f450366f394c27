//! A bloom filter of every key that the top trie has in any kept state, so that reading an absent key needs no disk.
//!
//! Keys are only ever added, so it holds for old blocks and side chains alike. A key that it lacked would read as
//! absent, and two rules prevent that:
//!
//! - It belongs to the journal. Every commit, through any handle, adds its keys and saves them in its own batch.
//! - It is stored with the blocks that it [covers](Covered). If the journal has others, they were written past it, and
//!   their keys are added before the bloom is used.

mod filter;
mod mending;

pub(crate) use filter::{Bloom, Fingerprint};

use crate::block::BlockState;
use erastate_kv::DBTransaction;
use parking_lot::RwLock;
use xxhash_rust::xxh3::xxh3_64;

/// Names a set of blocks in a few numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Covered {
    /// The journal's epoch. Within one epoch, a canonical block never changes.
    epoch: u64,
    /// Every kept canonical block up to this era is in the set.
    canonical: u64,
    /// The sum of the hashes of the blocks above that era.
    layers: u64,
}

impl Covered {
    pub(crate) fn new(epoch: u64, canonical: u64, layers: impl IntoIterator<Item = BlockState>) -> Self {
        layers.into_iter().fold(Self { epoch, canonical, layers: 0 }, Self::with_layer)
    }

    pub(crate) fn with_layer(self, block: BlockState) -> Self {
        Self { layers: self.layers.wrapping_add(hash_of(block)), ..self }
    }

    /// The set after `winner` has become canonical and `losers` are dropped.
    pub(crate) fn with_mark(self, winner: BlockState, losers: &[BlockState]) -> Self {
        let layers = losers.iter().chain([&winner]).fold(self.layers, |sum, &block| sum.wrapping_sub(hash_of(block)));
        Self { canonical: winner.era, layers, ..self }
    }
}

fn hash_of(block: BlockState) -> u64 {
    xxh3_64([block.id.0, block.root.0].as_flattened())
}

/// The bloom of an open journal. It covers every block that a handle can be on.
pub(crate) struct KeptBloom(RwLock<Bloom>);

impl KeptBloom {
    #[inline]
    pub(crate) fn may_contain(&self, key: &[u8]) -> bool {
        self.0.read().may_contain(Fingerprint::of(key))
    }

    /// Leaves in `keys` only those that are new to the bloom.
    pub(crate) fn retain_new(&self, keys: &mut Vec<Fingerprint>) {
        let bloom = self.0.read();
        keys.retain(|&key| !bloom.may_contain(key));
    }

    /// Adds `keys`, and puts in `batch` all that is not stored yet. `after` gives the blocks that the journal will have
    /// once `batch` is written, from those that it has now.
    ///
    /// Readers see the keys at once. If the write then fails, spare bits do no harm.
    pub(crate) fn save(
        &self,
        batch: &mut DBTransaction,
        keys: &[Fingerprint],
        after: impl FnOnce(Option<Covered>) -> Option<Covered>,
    ) {
        let bloom = &mut *self.0.write();
        keys.iter().for_each(|&key| bloom.insert(key));
        bloom.covered = after(bloom.covered);
        bloom.save(batch);
    }

    /// Notes that the batch given to [`save`](Self::save) is in the store.
    pub(crate) fn saved(&self) {
        self.0.write().saved();
    }

    pub(crate) fn bytes(&self) -> usize {
        self.0.read().bytes()
    }
}
