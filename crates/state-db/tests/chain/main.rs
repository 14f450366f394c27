//! `State` on `StateDB` handles along forking chains, against plain maps and `alloy-trie`.

mod bloom;
mod bloom_mending;
mod destruction;
mod handles;
mod large;
mod loading;
mod model;
mod node;
mod races;
mod reorgs;
mod reused_ids;
mod traffic;
mod world;
