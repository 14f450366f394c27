//! A cache of revm's jump analysis, which otherwise runs again in every transaction that calls a contract.

use alloy_primitives::{B256, Bytes, map::FbBuildHasher};
use lru::LruCache;
use parking_lot::Mutex;
use revm::bytecode::Bytecode;

/// What an entry takes beside its code and jump table.
const ENTRY_OVERHEAD: usize = 256;

/// Analysed code by hash, within a budget of bytes. It is keyed by content, so no reorg makes it stale.
#[derive(Debug)]
pub(crate) struct AnalysisCache {
    budget: usize,
    entries: Mutex<Entries>,
}

#[derive(Debug)]
struct Entries {
    by_hash: LruCache<B256, Bytecode, FbBuildHasher<32>>,
    bytes: usize,
}

impl AnalysisCache {
    pub(crate) fn new(budget: usize) -> Self {
        let by_hash = LruCache::unbounded_with_hasher(FbBuildHasher::default());
        Self { budget, entries: Mutex::new(Entries { by_hash, bytes: 0 }) }
    }

    /// Analyses `code`, whose hash is `hash`, unless that has been done.
    pub(crate) fn analyse(&self, hash: B256, code: Bytes) -> Bytecode {
        if let Some(analysed) = self.entries.lock().by_hash.get(&hash) {
            return analysed.clone();
        }
        let analysed = Bytecode::new_legacy(code);
        let mut entries = self.entries.lock();
        if entries.by_hash.put(hash, analysed.clone()).is_none() {
            entries.bytes += weight(&analysed);
        }
        while entries.bytes > self.budget
            && let Some((_, evicted)) = entries.by_hash.pop_lru()
        {
            entries.bytes -= weight(&evicted);
        }
        analysed
    }
}

fn weight(code: &Bytecode) -> usize {
    ENTRY_OVERHEAD + code.len() + code.len() / 8
}

#[cfg(test)]
mod tests {
    use alloy_primitives::keccak256;

    use super::*;

    #[test]
    fn stays_within_its_budget() {
        let cache = AnalysisCache::new(10_000);
        for byte in 0..100 {
            let code = Bytes::from(vec![byte; 1_000]);
            assert_eq!(cache.analyse(keccak256(&code), code.clone()).original_bytes(), code);
        }
        assert!((1..10).contains(&cache.entries.lock().by_hash.len()));
    }
}
