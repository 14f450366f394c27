//! A journal's forks, history and recovery, against plain maps and `alloy-trie`.

mod audits;
mod by_hash;
mod chain;
mod counts;
mod faults;
mod followers;
mod forks;
mod history;
mod loading;
mod opening;
mod pool;
mod races;
