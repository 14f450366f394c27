//! What a caller chooses when opening a store.

/// What the opener may do.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// As `Write`, but first creates the folder, the store and its columns where they are missing.
    Create,
    /// Reads and writes an existing store, and locks out other writers.
    #[default]
    Write,
    /// Reads an existing store, which another process may be writing. The view moves only on
    /// [`catch_up`](erastate_kv::Store::catch_up), and the file grows while a view lags behind.
    ///
    /// If the last writer crashed, the follower first opens the store for writing, for a moment, to recover it.
    Follow,
}

/// How to open a store.
#[derive(Clone, Debug)]
pub struct Options {
    pub(crate) columns: u32,
    pub(crate) cache_bytes: usize,
    pub(crate) access: Access,
}

impl Options {
    /// Options for writing to an existing store with columns `0..columns`.
    pub fn new(columns: u32) -> Self {
        Self { columns, cache_bytes: 128 << 20, access: Access::default() }
    }

    /// Sets the size of redb's cache of pages; 128 MiB by default.
    #[must_use]
    pub fn cache_bytes(self, cache_bytes: usize) -> Self {
        Self { cache_bytes, ..self }
    }

    /// Sets what the opener may do.
    #[must_use]
    pub fn access(self, access: Access) -> Self {
        Self { access, ..self }
    }
}
