//! Joins a chain by taking a state from another erastate.
