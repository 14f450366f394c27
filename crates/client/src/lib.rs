//! Imports and validates Ethereum chains into an erastate store.
