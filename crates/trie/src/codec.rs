//! What the paged form needs to know of the node encoding, and `trie-db` and `memory-db` set up for it.

use erastate_proof::trie::RlpCodec;
use keccak_hasher::KeccakHasher;
use trie_db::TrieLayout;

pub(crate) const NULL_NODE: &[u8] = &rlp::NULL_RLP;
/// A child whose encoding has this many bytes or more is referred to by hash.
pub(crate) const HASH_LEN: usize = 32;
/// RLP's empty string, to which a short string's length is added.
pub(crate) const STRING: u8 = 0x80;
pub(crate) const HASH_START: u8 = STRING + HASH_LEN as u8;
/// Flags in the first byte of a hex-prefix path.
pub(crate) const ODD: u8 = 0x10;
pub(crate) const LEAF: u8 = 0x20;

/// Ethereum's trie, for `trie-db`.
#[derive(Clone, Copy, Debug, Default)]
pub struct EthereumLayout;

impl TrieLayout for EthereumLayout {
    const USE_EXTENSION: bool = true;
    const MAX_INLINE_VALUE: Option<u32> = None;
    type Hash = KeccakHasher;
    type Codec = RlpCodec;
}

/// Trie nodes in memory, keyed by hash.
pub type MemoryDB = memory_db::MemoryDB<KeccakHasher, memory_db::HashKey<KeccakHasher>, Vec<u8>>;

/// An empty [`MemoryDB`] that knows Ethereum's empty trie, which `MemoryDB::default()` does not.
pub fn memory_db() -> MemoryDB {
    MemoryDB::new(NULL_NODE)
}
