//! What each process chooses when it opens a store.

use std::time::Duration;

use erastate_account_state::StateOptions;
use erastate_journaldb::SyncPolicy;
use erastate_trie::{CommitMethod, TrieFactory, TrieSpec};

use crate::{Columns, Settings};

/// The choices that hold for one opening of a store.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    cache_bytes: usize,
    page_cache_bytes: Option<usize>,
    shared_cache_bytes: Option<usize>,
    state: StateOptions,
    commit: CommitMethod,
    sync: SyncPolicy,
    pub(crate) columns: Columns,
}

impl Default for Options {
    /// 1 GiB of caches, the batch commit, a sync each second, and the default columns.
    fn default() -> Self {
        Self {
            cache_bytes: 1 << 30,
            page_cache_bytes: None,
            shared_cache_bytes: None,
            state: StateOptions::default(),
            commit: CommitMethod::Batch,
            sync: SyncPolicy::Interval(Duration::from_secs(1)),
            columns: Columns::DEFAULT,
        }
    }
}

impl Options {
    /// Sets the budget of all caches: 1/32 goes to the shared cache of accounts, slots and code, 1/32 is
    /// [left for the backend](Self::backend_cache_bytes), 1/64 [for the executor](Self::executor_cache_bytes), and the
    /// rest goes to the journal's pages.
    #[must_use]
    pub fn cache_bytes(self, cache_bytes: usize) -> Self {
        Self { cache_bytes, ..self }
    }

    /// Gives the journal's pages this many bytes, in place of their part of the budget.
    #[must_use]
    pub fn page_cache_bytes(self, bytes: usize) -> Self {
        Self { page_cache_bytes: Some(bytes), ..self }
    }

    /// Gives the shared cache this many bytes, in place of its part of the budget.
    #[must_use]
    pub fn shared_cache_bytes(self, bytes: usize) -> Self {
        Self { shared_cache_bytes: Some(bytes), ..self }
    }

    /// Sets how many unchanged accounts, and how many slots, each state remembers. See [`StateOptions::cache_entries`].
    #[must_use]
    pub fn state_cache_entries(self, entries: usize) -> Self {
        Self { state: self.state.cache_entries(entries), ..self }
    }

    /// Sets the nonce of a new account, for a chain on which that is not 0. See [`StateOptions::start_nonce`].
    #[must_use]
    pub fn start_nonce(self, nonce: u64) -> Self {
        Self { state: self.state.start_nonce(nonce), ..self }
    }

    /// Sets how state roots are computed.
    #[must_use]
    pub fn commit(self, commit: CommitMethod) -> Self {
        Self { commit, ..self }
    }

    /// Sets when new blocks are made to survive a power loss.
    #[must_use]
    pub fn sync(self, sync: SyncPolicy) -> Self {
        Self { sync, ..self }
    }

    /// Sets where the chain's own records are.
    #[must_use]
    pub fn columns(self, columns: Columns) -> Self {
        Self { columns, ..self }
    }

    /// Where the chain's own records are.
    pub fn current_columns(&self) -> Columns {
        self.columns
    }

    /// The part of the budget that the chain leaves for whoever opens the store to give to it.
    pub fn backend_cache_bytes(&self) -> usize {
        self.cache_bytes / 32
    }

    /// The part of the budget that the chain leaves for whoever executes its blocks, such as for analysed code.
    pub fn executor_cache_bytes(&self) -> usize {
        self.cache_bytes / 64
    }

    pub(crate) fn journal(&self, settings: &Settings) -> erastate_journaldb::Options {
        let rest = self.cache_bytes - self.backend_cache_bytes() - self.executor_cache_bytes() - self.cache_bytes / 32;
        let cache_bytes = self.page_cache_bytes.unwrap_or(rest);
        erastate_journaldb::Options::default()
            .pruning(settings.journal_pruning())
            .cache_bytes(cache_bytes)
            .sync(self.sync)
    }

    pub(crate) fn trie(&self, settings: &Settings) -> TrieFactory {
        TrieFactory::new(if settings.fat_db() { TrieSpec::Fat } else { TrieSpec::Secure }).with_commit(self.commit)
    }

    pub(crate) fn state(&self, settings: &Settings) -> StateOptions {
        self.state.trie(self.trie(settings))
    }

    pub(crate) fn shared_cache_budget(&self) -> usize {
        self.shared_cache_bytes.unwrap_or(self.cache_bytes / 32)
    }
}
