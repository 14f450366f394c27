use std::fmt;
use std::time::{Duration, Instant};

/// Which canonical states are kept. A journal has those that it was created with, until
/// [`set_pruning`](crate::JournalDB::set_pruning).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pruning {
    /// The newest canonical era and some before it.
    Fast {
        /// How many eras are kept before the last one given to `mark_canonical`.
        history: u64,
    },
    /// Every one.
    Archive,
}

impl Pruning {
    /// The oldest era worth keeping once `canonical` is marked.
    pub(crate) fn horizon(self, canonical: u64) -> u64 {
        match self {
            Self::Fast { history } => canonical.saturating_sub(history),
            Self::Archive => 0,
        }
    }
}

impl fmt::Display for Pruning {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Fast { history } => write!(f, "fast (history {history})"),
            Self::Archive => f.write_str("archive"),
        }
    }
}

/// When commits are made to survive a power loss. Closing always does so, and a killed process loses none either way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SyncPolicy {
    /// Before each commit returns.
    EveryBlock,
    /// Before a commit returns, if the last sync is at least this old.
    Interval(Duration),
    /// Only when the journal is closed.
    OnClose,
}

impl SyncPolicy {
    pub(crate) fn is_due(self, last_sync: Option<Instant>) -> bool {
        match self {
            Self::EveryBlock => true,
            Self::Interval(interval) => last_sync.is_none_or(|last| last.elapsed() >= interval),
            Self::OnClose => false,
        }
    }
}

/// How a journal is opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Options {
    pub(crate) pruning: Pruning,
    pub(crate) cache_bytes: usize,
    pub(crate) flush_every: u64,
    pub(crate) sync: SyncPolicy,
    /// A trie that is cleared is [wiped](crate::wipes) if it has more pages than this.
    pub(crate) most_pages_deleted: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            pruning: Pruning::Fast { history: 0 },
            cache_bytes: 256 << 20,
            flush_every: 4096,
            sync: SyncPolicy::OnClose,
            most_pages_deleted: 256,
        }
    }
}

impl Options {
    /// Which states are kept. By default, only the newest canonical one and those above it.
    #[must_use]
    pub fn pruning(self, pruning: Pruning) -> Self {
        Self { pruning, ..self }
    }

    /// The memory for cached and unflushed pages; 256 MiB by default.
    ///
    /// Pages that blocks above the canonical era changed stay in memory even if they exceed it.
    #[must_use]
    pub fn cache_bytes(self, cache_bytes: usize) -> Self {
        Self { cache_bytes, ..self }
    }

    /// When commits are synced; by default, only on closing.
    #[must_use]
    pub fn sync(self, sync: SyncPolicy) -> Self {
        Self { sync, ..self }
    }

    /// The most canonical eras that wait for a flush; 4,096 by default. Large blocks are flushed sooner.
    #[must_use]
    pub fn flush_every(self, eras: u64) -> Self {
        Self { flush_every: eras.max(1), ..self }
    }
}
