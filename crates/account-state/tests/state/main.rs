//! `State` on a `MemoryBackend`, against plain maps, `alloy-trie` and `alloy-rlp`.

mod accounts;
mod caches;
mod checkpoints;
mod commits;
mod encoding;
mod listing;
mod model;
mod proofs;
mod ranges;
mod storage;
mod world;
