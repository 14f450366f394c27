//! Blocks, and which versions of a value each can see.

use alloy_primitives::B256;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Names the block that wrote a version.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(Rust, packed(4))] // Every cached page has one.
pub(crate) struct Stamp {
    pub(crate) era: u64,
    /// Tells the blocks of one era apart. A block's first child takes over its serial, and any other starts a branch.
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
    /// The first block of each branch that leads to this one, newest first, down to where they were canonical when the
    /// newest began. So its length follows the number of forks, and not the number of blocks.
    branches: Arc<[Stamp]>,
    has_child: AtomicBool,
    /// The number of rewinds before it was made. A later one voids it.
    pub(crate) epoch: u64,
    /// Set before its versions are removed.
    pub(crate) abandoned: AtomicBool,
}

impl Block {
    pub(crate) fn canonical(state: BlockState, epoch: u64) -> Self {
        Self { state, branches: Arc::default(), has_child: false.into(), epoch, abandoned: false.into() }
    }

    /// A child of this block and its stamp, made while `canonical` is the canonical era. No block has the serial `unused`.
    pub(crate) fn child(&self, state: BlockState, unused: u32, canonical: u64) -> (Self, Stamp) {
        let branches = if self.branches.is_empty() || self.has_child.swap(true, Relaxed) {
            let needed = self.branches.partition_point(|first| first.era > canonical) + 1;
            let older = self.branches.iter().copied().take(needed);
            [Stamp { era: state.era, serial: unused }].into_iter().chain(older).collect()
        } else {
            self.branches.clone()
        };
        let stamp = Stamp { era: state.era, serial: branches[0].serial };
        (Self { branches, ..Self::canonical(state, self.epoch) }, stamp)
    }

    /// Whether this block or an ancestor wrote `stamp`. Canonical eras have no rival versions left.
    #[inline]
    pub(crate) fn sees(&self, stamp: Stamp) -> bool {
        let branch = || self.branches.get(self.branches.partition_point(|first| first.era > stamp.era));
        stamp.era <= self.state.era && branch().is_none_or(|first| first.serial == stamp.serial)
    }
}
