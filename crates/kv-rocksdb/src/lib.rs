//! RocksDB backends for erastate.
