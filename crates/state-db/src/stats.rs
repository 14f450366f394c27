//! Sizes, hits and misses of the caches.

/// How often the shared cache has had the answer, for handles that may use it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CacheStats {
    /// Accounts found, known missing ones included.
    pub account_hits: u64,
    /// Accounts not found.
    pub account_misses: u64,
    /// Slots found.
    pub storage_hits: u64,
    /// Slots not found.
    pub storage_misses: u64,
    /// Code found.
    pub code_hits: u64,
    /// Code not found.
    pub code_misses: u64,
}

/// The size of one cache, and how it has done.
#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    pub(crate) bytes: usize,
    pub(crate) hits: u64,
    pub(crate) misses: u64,
}

impl Tally {
    #[inline]
    pub(crate) fn count<T>(&mut self, found: Option<T>) -> Option<T> {
        *if found.is_some() { &mut self.hits } else { &mut self.misses } += 1;
        found
    }
}

impl std::iter::Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(shards: I) -> Self {
        shards.fold(Self::default(), |sum, shard| Self {
            bytes: sum.bytes + shard.bytes,
            hits: sum.hits + shard.hits,
            misses: sum.misses + shard.misses,
        })
    }
}
