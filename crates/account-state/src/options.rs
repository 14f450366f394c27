use erastate_trie::TrieFactory;

const SHORT_LIVED_ENTRIES: usize = 1024;

/// How much a [copy](crate::State::copy_with) of a state may cache. It starts with nothing either way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CopyCaches {
    /// At most 1,024 accounts and as many slots, for one of many copies that each serve a call or two.
    ShortLived,
    /// As much as the original.
    FullSize,
}

/// How a [`State`](crate::State) behaves. The default is Ethereum's.
#[derive(Clone, Copy, Debug, Eq)]
pub struct StateOptions {
    pub(crate) trie: TrieFactory,
    /// `None` counts as 0, until one is [noted](crate::State::note_start_nonce).
    pub(crate) start_nonce: Option<u64>,
    pub(crate) cache_entries: usize,
}

impl Default for StateOptions {
    fn default() -> Self {
        Self { trie: TrieFactory::default(), start_nonce: None, cache_entries: 1 << 16 }
    }
}

impl PartialEq for StateOptions {
    fn eq(&self, other: &Self) -> bool {
        let effect = |options: &Self| (options.trie, options.start_nonce.unwrap_or(0), options.cache_entries);
        effect(self) == effect(other)
    }
}

impl StateOptions {
    /// The kind of trie. A backend must always be opened with generic tries, or never.
    #[must_use]
    pub fn trie(self, trie: TrieFactory) -> Self {
        Self { trie, ..self }
    }

    /// The nonce of a new account, and so of an empty one.
    #[must_use]
    pub fn start_nonce(self, start_nonce: u64) -> Self {
        Self { start_nonce: Some(start_nonce), ..self }
    }

    /// The most unchanged accounts, and the most unchanged slots, that the state remembers (65,536 by default).
    #[must_use]
    pub fn cache_entries(self, cache_entries: usize) -> Self {
        Self { cache_entries, ..self }
    }

    pub(crate) fn for_copy(self, caches: CopyCaches) -> Self {
        match caches {
            CopyCaches::ShortLived => self.cache_entries(self.cache_entries.min(SHORT_LIVED_ENTRIES)),
            CopyCaches::FullSize => self,
        }
    }
}
