//! Executes Ethereum transactions and blocks on an erastate State with revm.
