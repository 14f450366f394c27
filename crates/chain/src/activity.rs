//! What the writer has done, which it leaves in the store for its followers to show.

use std::time::{Duration, Instant};

use erastate_kv::{DBTransaction, Store};
use erastate_state_db::CacheStats;

use crate::{Columns, Result, records};

pub(crate) const KEY: &[u8] = b"activity";

/// Small blocks come faster than anyone looks.
const WRITE_INTERVAL: Duration = Duration::from_millis(100);

/// What a writer has done since it opened the store.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct WriterStats {
    /// How many blocks it has committed.
    pub commits: u64,
    /// How long their state roots and writes took together.
    pub commit_time: Duration,
    /// How its shared cache has done.
    pub cache: CacheStats,
}

impl WriterStats {
    fn counters(cache: &mut CacheStats) -> [&mut u64; 6] {
        let CacheStats { account_hits, account_misses, storage_hits, storage_misses, code_hits, code_misses, .. } =
            cache;
        [account_hits, account_misses, storage_hits, storage_misses, code_hits, code_misses]
    }

    /// All zeros if no block has been sealed.
    pub(crate) fn read(store: &dyn Store, columns: Columns) -> Result<Self> {
        let name = || "the record of its writer's activity".into();
        Ok(records::get(store, columns.chain(), KEY, name, Self::decode)?.unwrap_or_default())
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let numbers: Vec<u64> = alloy_rlp::decode_exact(bytes).ok()?;
        let (&[commits, micros], counts) = numbers.split_first_chunk()?;
        let mut cache = CacheStats::default();
        Self::counters(&mut cache).into_iter().zip(counts).for_each(|(counter, &count)| *counter = count);
        Some(Self { commits, commit_time: Duration::from_micros(micros), cache })
    }

    fn write(mut self, batch: &mut DBTransaction, columns: Columns) {
        let mut numbers = vec![self.commits, self.commit_time.as_micros() as u64];
        numbers.extend(Self::counters(&mut self.cache).map(|counter| *counter));
        records::put(batch, columns.chain(), KEY, alloy_rlp::encode(numbers));
    }
}

/// The writer's own count.
#[derive(Default)]
pub(crate) struct Activity {
    commits: u64,
    commit_time: Duration,
    written: Option<Instant>,
}

impl Activity {
    pub(crate) fn count_commit(&mut self, time: Duration) {
        self.commits += 1;
        self.commit_time += time;
    }

    pub(crate) fn stats(&self, cache: CacheStats) -> WriterStats {
        WriterStats { commits: self.commits, commit_time: self.commit_time, cache }
    }

    /// Adds the figures so far to a block's batch, unless a recent one had them.
    pub(crate) fn write_if_due(
        &mut self,
        batch: &mut DBTransaction,
        columns: Columns,
        cache: impl FnOnce() -> CacheStats,
    ) {
        if self.written.is_none_or(|written| written.elapsed() >= WRITE_INTERVAL) {
            self.stats(cache()).write(batch, columns);
            self.written = Some(Instant::now());
        }
    }

    /// Adds the final figures to `batch`, and says whether there were any.
    pub(crate) fn write_last(&self, batch: &mut DBTransaction, columns: Columns, cache: CacheStats) -> bool {
        if self.commits > 0 {
            self.stats(cache).write(batch, columns);
        }
        self.commits > 0
    }
}
