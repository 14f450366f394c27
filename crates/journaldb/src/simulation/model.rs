//! Every block of a simulation, with its whole state in a plain map.

use crate::{B256, JournalDB, Owner, Pruning, Result, TrieRef};
use alloy_primitives::{U256, keccak256};
use erastate_trie::EMPTY_ROOT;
use std::collections::BTreeMap;

/// Enough for an index page over sixteen buckets, in the top trie and in the one under it.
pub(super) const KEYS: usize = 192;
/// Owns the trie under the top one, and is the key of its root there.
pub(super) const OWNER: B256 = B256::repeat_byte(7);

pub(super) fn is_in_top(key: usize) -> bool {
    key.is_multiple_of(2)
}

pub(super) fn sub_trie(db: &JournalDB) -> Result<TrieRef> {
    let root = db.get_with(db.top_trie(), &OWNER[..], B256::from_slice)?;
    Ok(TrieRef::new(Owner::Sub(OWNER), root.unwrap_or(EMPTY_ROOT)))
}

pub(super) fn trie_key(key: usize) -> [u8; 32] {
    keccak256((key as u64).to_be_bytes()).0
}

struct Block {
    era: u64,
    parent: Option<B256>,
    values: BTreeMap<usize, Vec<u8>>,
}

#[derive(Default)]
pub(super) struct Model {
    /// Kept or not. Ids ascend in the order of making.
    blocks: BTreeMap<B256, Block>,
    /// By era.
    pub(super) canonical: Vec<B256>,
    /// The blocks above the canonical era, oldest first.
    pub(super) undecided: Vec<B256>,
    pub(super) earliest: u64,
}

impl Model {
    /// Adds a block with `writes`, where an empty value removes its key.
    pub(super) fn add(&mut self, parent: Option<B256>, writes: &[(usize, Vec<u8>)]) -> B256 {
        let id = U256::from(self.blocks.len()).into();
        let mut values = parent.map(|parent| self.blocks[&parent].values.clone()).unwrap_or_default();
        values.extend(writes.iter().cloned());
        values.retain(|_, value| !value.is_empty());
        self.blocks.insert(id, Block { era: parent.map_or(0, |parent| self.era(parent) + 1), parent, values });
        if parent.is_some() { &mut self.undecided } else { &mut self.canonical }.push(id);
        id
    }

    pub(super) fn mark(&mut self, winner: B256, pruning: Pruning) {
        let descends = |&id: &B256| std::iter::successors(Some(id), |id| self.blocks[id].parent).any(|id| id == winner);
        self.undecided = self.undecided.iter().copied().filter(|&id| id != winner).filter(descends).collect();
        self.canonical.push(winner);
        if let Pruning::Fast { history } = pruning {
            self.earliest = self.earliest.max(self.era(winner).saturating_sub(history));
        }
    }

    pub(super) fn rewind(&mut self, era: u64) {
        self.canonical.truncate(era as usize + 1);
        self.undecided.retain(|id| self.blocks[id].era <= era);
    }

    pub(super) fn era(&self, id: B256) -> u64 {
        self.blocks[&id].era
    }

    pub(super) fn value(&self, id: B256, key: usize) -> Option<Vec<u8>> {
        self.blocks[&id].values.get(&key).cloned()
    }

    /// The blocks that may get a child, oldest first.
    pub(super) fn parents(&self) -> Vec<B256> {
        self.canonical.last().into_iter().chain(&self.undecided).copied().collect()
    }

    pub(super) fn kept(&self) -> Vec<B256> {
        [&self.canonical[self.earliest as usize..], &self.undecided].concat()
    }

    /// The newest blocks, kept or not.
    pub(super) fn recent(&self) -> Vec<B256> {
        self.blocks.keys().rev().take(5).copied().collect()
    }
}
