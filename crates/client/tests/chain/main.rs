//! The client on small chains that the tests build.

mod amsterdam;
mod audits;
mod blocktest;
mod building;
mod calls;
mod dumps;
mod faults;
mod followers;
mod forks;
mod opening;
mod pruning;
mod readers;
mod receipts;
mod refusals;
mod schedules;
mod snapshots;
mod stream;
mod tree;
mod witnesses;
