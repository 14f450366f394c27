//! Blocks, and which versions of a value each can see.

use alloy_primitives::B256;
use std::sync::atomic::AtomicBool;

/// Names the block that wrote a version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(Rust, packed(4))] // Every cached page has one.
pub(crate) struct Stamp {
    pub(crate) era: u64,
    /// Tells the blocks of one era apart.
    pub(crate) serial: u32,
}

impl Stamp {
    /// Marks a version that is on disk, and so is seen by every block since the last flush.
    pub(crate) const FLUSHED: Self = Self { era: 0, serial: 0 };
}

/// A block and the root of its state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct BlockState {
    pub(crate) era: u64,
    pub(crate) id: B256,
    pub(crate) root: B256,
}

/// What a handle is pinned to.
#[derive(Debug)]
pub(crate) struct Block {
    pub(crate) state: BlockState,
    /// The serials of this block and its ancestors, newest first, down to where they were canonical when it was made.
    lineage: Vec<u32>,
    /// The number of rewinds before it was made. A later one voids it.
    pub(crate) epoch: u64,
    /// Set before its versions are removed.
    pub(crate) abandoned: AtomicBool,
}

impl Block {
    pub(crate) fn canonical(state: BlockState, epoch: u64) -> Self {
        Self { state, lineage: Vec::new(), epoch, abandoned: AtomicBool::new(false) }
    }

    /// A child of this block, made while `canonical` is the canonical era.
    pub(crate) fn child(&self, state: BlockState, serial: u32, canonical: u64) -> Self {
        let ancestors = &self.lineage[..(self.state.era - canonical) as usize];
        Self { lineage: [&[serial], ancestors].concat(), ..Self::canonical(state, self.epoch) }
    }

    /// Whether this block or an ancestor wrote `stamp`. Canonical eras have no rival versions left.
    #[inline]
    pub(crate) fn sees(&self, stamp: Stamp) -> bool {
        let Some(distance) = self.state.era.checked_sub(stamp.era) else { return false };
        let serial = usize::try_from(distance).ok().and_then(|distance| self.lineage.get(distance));
        serial.is_none_or(|&serial| serial == stamp.serial)
    }
}
