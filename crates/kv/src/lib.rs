//! A key-value store interface with batched, pinned and ranged reads.
