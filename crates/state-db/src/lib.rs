//! A persistent backend for Ethereum state, with a shared canonical cache.
