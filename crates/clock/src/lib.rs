//! A hash table that evicts by the clock algorithm: one shard of erastate's caches of pages and of slots.
//!
//! Entries lie in the table itself, and a hand goes round its buckets. A linked list would give the exact order of use,
//! but each hit would then wait for memory five times and not twice. The caller hashes the keys, keeps each entry's mark
//! of use, and decides when the table is too full.
//!
//! It serves erastate's other crates, and its API may change in any release.
//!
//! ```
//! use erastate_clock::ClockTable;
//!
//! struct Entry { key: u64, was_used: bool }
//!
//! let mut table = ClockTable::default();
//! for key in 0..3 {
//!     table.insert(key, Entry { key, was_used: key != 1 }, |entry| entry.key);
//! }
//! let evicted = table.evict(|entry| !std::mem::take(&mut entry.was_used));
//! assert_eq!((evicted.key, table.len()), (1, 2));
//! ```

use std::ops::{Deref, DerefMut};

use hashbrown::{HashTable, hash_table::OccupiedEntry};
use prefetch_index::prefetch_index;

/// The hand skips ahead, since emptying a table in order would crowd the part that it has yet to reach.
/// The stride is odd, so it still visits every bucket.
const HAND_STRIDE: usize = 17;

/// A [`HashTable`] with a clock's hand. Entries are found and removed through the table that it dereferences to.
#[derive(Debug)]
pub struct ClockTable<E> {
    table: HashTable<E>,
    /// The bucket that eviction looked at last.
    hand: usize,
}

impl<E> ClockTable<E> {
    /// Asks the processor for the entry with this hash, so that the wait for it overlaps the wait for the table's control
    /// bytes. An entry mostly lies in the bucket that its hash names, or beside it.
    #[inline]
    pub fn prefetch(&self, hash: u64) {
        if let Some(entry) = self.table.get_bucket(hash as usize & (self.table.num_buckets() - 1)) {
            [usize::MAX, 0, 1].into_iter().for_each(|neighbour| prefetch_index(std::slice::from_ref(entry), neighbour));
        }
    }

    /// Adds an entry whose key is not in the table. The table grows only when it is over three quarters full.
    #[inline]
    pub fn insert(&mut self, hash: u64, entry: E, rehash: impl Fn(&E) -> u64) -> OccupiedEntry<'_, E> {
        if self.table.len() == self.table.capacity() {
            // Left to itself, a table that removals have filled with tombstones would double.
            let roomier = HashTable::with_capacity(self.table.len() + self.table.len() / 6 + 1);
            for entry in std::mem::replace(&mut self.table, roomier) {
                self.table.insert_unique(rehash(&entry), entry, &rehash);
            }
        }
        self.table.insert_unique(hash, entry, rehash)
    }

    /// Moves the hand on to the first entry that `may_go` accepts, and removes that one.
    ///
    /// `may_go` clears the mark of use of an entry that it spares. It must accept some entry in the end, or this does not
    /// return.
    #[inline]
    pub fn evict(&mut self, mut may_go: impl FnMut(&mut E) -> bool) -> E {
        loop {
            self.hand = (self.hand + HAND_STRIDE) & (self.table.num_buckets() - 1);
            if let Ok(mut found) = self.table.get_bucket_entry(self.hand)
                && may_go(found.get_mut())
            {
                return found.remove().0;
            }
        }
    }
}

impl<E> Default for ClockTable<E> {
    fn default() -> Self {
        Self { table: HashTable::new(), hand: 0 }
    }
}

impl<E> Deref for ClockTable<E> {
    type Target = HashTable<E>;

    #[inline]
    fn deref(&self) -> &HashTable<E> {
        &self.table
    }
}

impl<E> DerefMut for ClockTable<E> {
    #[inline]
    fn deref_mut(&mut self) -> &mut HashTable<E> {
        &mut self.table
    }
}

/// Which of `shards` tables, at most 65,536, a hash belongs to. A table picks buckets by the low bits and tags by the top
/// seven, so this takes bits from between.
#[inline]
pub fn shard_of(hash: u64, shards: usize) -> usize {
    (usize::from((hash >> 40) as u16) * shards) >> 16
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hash(key: &u64) -> u64 {
        key.wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29)
    }

    #[test]
    fn a_table_keeps_its_size_and_its_spared_entries_while_others_come_and_go() {
        let (mut table, spared) = (ClockTable::default(), 0..100);
        for key in 0..200_000 {
            if table.len() == 750 {
                assert!(!spared.contains(&table.evict(|key| !spared.contains(key))));
            }
            table.insert(hash(&key), key, hash);
        }
        assert_eq!((table.len(), table.num_buckets()), (750, 1024));
        assert!(spared.into_iter().all(|key| table.find(hash(&key), |found| *found == key).is_some()));
    }
}
