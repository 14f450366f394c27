//! Takes from a node the blocks that tie a state to its chain.
