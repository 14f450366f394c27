//! The tree of blocks above the canonical era. No step of a block takes longer for the tree being deep.

use crate::block::{Block, BlockState, Stamp};
use crate::bloom::Covered;
use alloy_primitives::B256;
use alloy_primitives::map::B256Map;
use std::collections::BTreeSet;
use std::sync::Arc;

#[derive(Default)]
pub(crate) struct Tree {
    /// The newest canonical block; `None` until the first is committed.
    pub(crate) canonical: Option<Arc<Block>>,
    /// Its descendants.
    pub(crate) layers: Layers,
    /// Counts commits, so that a batch built on an older tree can be refused.
    pub(crate) revision: u64,
}

pub(crate) struct Layer {
    pub(crate) block: Arc<Block>,
    pub(crate) parent: B256,
    pub(crate) stamp: Stamp,
    /// The keys that it has versions of, should it lose.
    pub(crate) keys: Vec<Vec<u8>>,
    pub(crate) record_bytes: usize,
}

/// A block and the id of its parent.
#[derive(Clone, Copy)]
pub(crate) struct Link {
    pub(crate) state: BlockState,
    pub(crate) parent: B256,
}

#[derive(Default)]
pub(crate) struct Layers {
    by_id: B256Map<Layer>,
    /// The era and id of each.
    by_era: BTreeSet<(u64, B256)>,
    /// The sum over all.
    record_bytes: usize,
}

/// A block becomes canonical, and its rivals and their descendants are dropped.
#[derive(Clone)]
pub(crate) struct Mark {
    pub(crate) winner: BlockState,
    pub(crate) losers: Vec<BlockState>,
}

impl Tree {
    /// The canonical block or a layer.
    pub(crate) fn block(&self, id: B256) -> Option<&Arc<Block>> {
        self.layers.get(id).map(|layer| &layer.block).or(self.canonical.as_ref().filter(|block| block.state.id == id))
    }

    /// The tree's blocks as a bloom records them; `None` before the first.
    pub(crate) fn covered(&self) -> Option<Covered> {
        let canonical = self.canonical.as_ref()?;
        Some(Covered::new(canonical.epoch, canonical.state.era, self.layers.blocks().map(|block| block.state)))
    }

    pub(crate) fn canonical_era(&self) -> Option<u64> {
        self.canonical.as_ref().map(|block| block.state.era)
    }
}

impl Layer {
    pub(crate) fn link(&self) -> Link {
        Link { state: self.block.state, parent: self.parent }
    }
}

impl Layers {
    pub(crate) fn get(&self, id: B256) -> Option<&Layer> {
        self.by_id.get(&id)
    }

    pub(crate) fn insert(&mut self, layer: Layer) {
        let BlockState { era, id, .. } = layer.block.state;
        self.remove(id);
        self.record_bytes += layer.record_bytes;
        self.by_era.insert((era, id));
        self.by_id.insert(id, layer);
    }

    pub(crate) fn remove(&mut self, id: B256) -> Option<Layer> {
        let layer = self.by_id.remove(&id)?;
        self.by_era.remove(&(layer.block.state.era, id));
        self.record_bytes -= layer.record_bytes;
        Some(layer)
    }

    /// In no order.
    pub(crate) fn blocks(&self) -> impl Iterator<Item = &Arc<Block>> {
        self.by_id.values().map(|layer| &layer.block)
    }

    pub(crate) fn of_era(&self, era: u64) -> impl Iterator<Item = Link> {
        self.by_era.range((era, B256::ZERO)..=(era, !B256::ZERO)).map(|(_, id)| self.by_id[id].link())
    }

    pub(crate) fn latest_era(&self) -> Option<u64> {
        self.by_era.last().map(|&(era, _)| era)
    }

    pub(crate) fn record_bytes(&self) -> usize {
        self.record_bytes
    }
}

impl Mark {
    /// The mark of `winner`, given the undecided blocks of each era.
    pub(crate) fn of<I: Iterator<Item = Link>>(winner: BlockState, blocks_of: impl Fn(u64) -> I) -> Self {
        let mut losers: Vec<_> = blocks_of(winner.era).map(|link| link.state).filter(|it| it.id != winner.id).collect();
        let (mut era, mut parents) = (winner.era, 0..losers.len());
        while !parents.is_empty() {
            era += 1;
            let is_lost = |link: &Link| losers[parents.clone()].iter().any(|loser| loser.id == link.parent);
            let children: Vec<_> = blocks_of(era).filter(is_lost).map(|link| link.state).collect();
            losers.extend(children);
            parents = parents.end..losers.len();
        }
        Self { winner, losers }
    }

    pub(crate) fn drops(&self, id: B256) -> bool {
        self.losers.iter().any(|loser| loser.id == id)
    }
}
