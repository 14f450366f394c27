//! The client on small chains that the tests build.

mod blocktest;
mod faults;
mod forks;
mod opening;
mod pruning;
mod refusals;
mod stream;
mod tree;
mod witnesses;
