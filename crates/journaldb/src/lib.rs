//! Eras, forks, pruning and history for Merkle tries over a key-value store.
