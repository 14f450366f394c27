//! Remembers the branch nodes of buckets that have changed, so that the next change need not hash their other leaves.

use super::PageId;
use crate::codec::HASH_LEN;
use alloy_primitives::map::DefaultHashBuilder;
use erastate_clock::ClockTable;
use erastate_keccak::Hash;
use parking_lot::Mutex;
use prefetch_index::prefetch_index;
use std::fmt;
use std::hash::BuildHasher;

/// Hashing a smaller bucket again costs no more than remembering its branch.
pub(super) const FEWEST_LEAVES: u8 = 4;

/// The top nodes of the buckets that commits have changed lately. A [source](super::PageSource::branch_cache) may
/// have one to make its commits faster.
///
/// A node is used only where an index names its hash. So one cache can serve every block and fork, and nothing has to
/// be removed from it when a block is dropped.
pub struct BranchCache {
    budget: usize,
    hasher: DefaultHashBuilder,
    /// A job locks this twice: to take all its branches, and to put them back.
    entries: Mutex<Entries>,
}

#[derive(Default)]
struct Entries {
    table: ClockTable<Entry>,
    /// The memory of all their branches.
    bytes: usize,
}

struct Entry {
    place: Place,
    branch: Branch,
    /// Whether it was replaced since it came, or since the clock's hand last passed.
    wanted: bool,
}

/// The hash of a bucket's [`PageId`]. Two buckets with the same one only displace each other.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Place(u64);

/// A node's hash and then its encoding. It is empty if no node is known, or a job has taken it.
#[derive(Default)]
pub(super) struct Branch(Box<[u8]>);

impl Branch {
    /// The encoding, if this is the node with `hash`.
    pub(super) fn encoding(&self, hash: &Hash) -> Option<&[u8]> {
        self.0.strip_prefix(hash)
    }

    /// Makes this another node, in the same memory if that fits.
    pub(super) fn set(&mut self, hash: &Hash, encoding: &[u8]) {
        if self.0.len() == HASH_LEN + encoding.len() {
            self.0[..HASH_LEN].copy_from_slice(hash);
            self.0[HASH_LEN..].copy_from_slice(encoding);
        } else {
            self.0 = [hash, encoding].concat().into();
        }
    }

    /// Allocators round sizes up, and leave gaps.
    fn memory(&self) -> usize {
        self.0.len() + self.0.len() / 6
    }
}

impl BranchCache {
    /// A cache of at most `budget` bytes.
    pub fn new(budget: usize) -> Self {
        Self { budget, hasher: DefaultHashBuilder::default(), entries: Mutex::default() }
    }

    /// The bytes that it holds.
    pub fn mem_used(&self) -> usize {
        self.entries.lock().mem_used()
    }

    pub(super) fn place(&self, id: &PageId) -> Place {
        Place(self.hasher.hash_one(id))
    }

    /// Takes out what is known of each of `places`, and asks the processor for its memory.
    pub(super) fn take(&self, places: &[Place]) -> Vec<Branch> {
        let Entries { table, bytes } = &mut *self.entries.lock();
        places.iter().for_each(|place| table.prefetch(place.0));
        let take = |&place: &Place| {
            let entry = table.find_mut(place.0, |entry| entry.place == place);
            let branch = entry.map(|entry| std::mem::take(&mut entry.branch)).unwrap_or_default();
            (0..branch.0.len().div_ceil(64) + 1).for_each(|line| prefetch_index(&branch.0, line * 64));
            *bytes -= branch.memory();
            branch
        };
        places.iter().map(take).collect()
    }

    pub(super) fn put(&self, branches: Vec<(Place, Branch)>) {
        let entries = &mut *self.entries.lock();
        for (place, branch) in branches {
            entries.bytes += branch.memory();
            match entries.table.find_mut(place.0, |entry| entry.place == place) {
                Some(entry) => {
                    entries.bytes -= std::mem::replace(entry, Entry { place, branch, wanted: true }).branch.memory()
                }
                None => {
                    _ = entries.table.insert(place.0, Entry { place, branch, wanted: false }, |entry| entry.place.0)
                }
            }
        }
        while entries.mem_used() > self.budget {
            if entries.table.is_empty() {
                *entries = Entries::default();
            } else {
                entries.bytes -= entries.table.evict(|entry| !std::mem::take(&mut entry.wanted)).branch.memory();
            }
        }
    }
}

impl Entries {
    fn mem_used(&self) -> usize {
        self.bytes + self.table.allocation_size()
    }
}

impl fmt::Debug for BranchCache {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("BranchCache").field("budget", &self.budget).finish_non_exhaustive()
    }
}
