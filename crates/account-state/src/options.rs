use erastate_trie::TrieFactory;

/// How a [`State`](crate::State) behaves. The default is Ethereum's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StateOptions {
    pub(crate) trie: TrieFactory,
    pub(crate) start_nonce: u64,
    pub(crate) cache_entries: usize,
}

impl Default for StateOptions {
    fn default() -> Self {
        Self { trie: TrieFactory::default(), start_nonce: 0, cache_entries: 1 << 16 }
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
        Self { start_nonce, ..self }
    }

    /// The most unchanged accounts, and the most unchanged slots, that the state remembers (65,536 by default).
    #[must_use]
    pub fn cache_entries(self, cache_entries: usize) -> Self {
        Self { cache_entries, ..self }
    }
}
