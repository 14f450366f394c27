//! Ethereum's Merkle Patricia trie: node codec, packed pages and batch commit.
