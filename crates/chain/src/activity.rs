//! What the writer has done, which it leaves in the store for its followers to show.

use std::time::{Duration, Instant};

use erastate_kv::{DBTransaction, Store};
use erastate_state_db::{CacheStats, StateDB};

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
    /// How many reorgs it has made.
    pub reorgs: u64,
    /// How many blocks they retracted together.
    pub retracted_blocks: u64,
    /// How many the last of them retracted.
    pub last_reorg_depth: u64,
    /// How many flushes have ended.
    pub flushes: u64,
    /// How long they took together.
    pub flush_time: Duration,
}

impl WriterStats {
    /// The stored numbers, in their order. The two `times` are in microseconds.
    fn numbers<'a>(&'a mut self, [commit_time, flush_time]: &'a mut [u64; 2]) -> [&'a mut u64; 13] {
        let Self { commits, cache, reorgs, retracted_blocks, last_reorg_depth, flushes, .. } = self;
        let CacheStats { account_hits, account_misses, storage_hits, storage_misses, code_hits, code_misses, .. } =
            cache;
        [
            commits,
            commit_time,
            account_hits,
            account_misses,
            storage_hits,
            storage_misses,
            code_hits,
            code_misses,
            reorgs,
            retracted_blocks,
            last_reorg_depth,
            flushes,
            flush_time,
        ]
    }

    /// All zeros if no block has been sealed.
    pub(crate) fn read(store: &dyn Store, columns: Columns) -> Result<Self> {
        let name = || "the record of its writer's activity".into();
        Ok(records::get(store, columns.chain(), KEY, name, Self::decode)?.unwrap_or_default())
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let stored: Vec<u64> = alloy_rlp::decode_exact(bytes).ok().filter(|stored: &Vec<_>| stored.len() >= 2)?;
        let (mut stats, mut times) = (Self::default(), [0; 2]);
        stats.numbers(&mut times).into_iter().zip(stored).for_each(|(number, stored)| *number = stored);
        let [commit_time, flush_time] = times.map(Duration::from_micros);
        Some(Self { commit_time, flush_time, ..stats })
    }

    fn write(mut self, batch: &mut DBTransaction, columns: Columns) {
        let mut times = [self.commit_time, self.flush_time].map(|time| time.as_micros() as u64);
        let numbers = self.numbers(&mut times).map(|number| *number);
        records::put(batch, columns.chain(), KEY, alloy_rlp::encode(numbers.to_vec()));
    }
}

/// The writer's own count.
#[derive(Default)]
pub(crate) struct Activity {
    /// Without the figures that the `StateDB` keeps.
    counted: WriterStats,
    written: Option<Instant>,
}

impl Activity {
    pub(crate) fn count_commit(&mut self, time: Duration) {
        self.counted.commits += 1;
        self.counted.commit_time += time;
    }

    pub(crate) fn count_reorg(&mut self, depth: u64) {
        self.counted.reorgs += 1;
        self.counted.retracted_blocks += depth;
        self.counted.last_reorg_depth = depth;
    }

    pub(crate) fn stats(&self, db: &StateDB) -> WriterStats {
        let flushes = db.journal_db().flush_stats();
        WriterStats { cache: db.cache_stats(), flushes: flushes.count, flush_time: flushes.time, ..self.counted }
    }

    /// Adds the figures so far to a block's batch, unless a recent one had them.
    pub(crate) fn write_if_due(&mut self, batch: &mut DBTransaction, columns: Columns, db: &StateDB) {
        if self.written.is_none_or(|written| written.elapsed() >= WRITE_INTERVAL) {
            self.stats(db).write(batch, columns);
            self.written = Some(Instant::now());
        }
    }

    /// Adds the final figures to `batch`, and says whether there were any.
    pub(crate) fn write_last(&self, batch: &mut DBTransaction, columns: Columns, db: &StateDB) -> bool {
        if self.counted.commits > 0 {
            self.stats(db).write(batch, columns);
        }
        self.counted.commits > 0
    }
}
