//! Ethereum accounts, code and storage under a Merkle root, with checkpoints.
