//! One module for each command, or family of commands.

pub(crate) mod backup;
pub(crate) mod blocktest;
pub(crate) mod completions;
pub(crate) mod configure;
pub(crate) mod demo;
pub(crate) mod diff;
pub(crate) mod dump;
pub(crate) mod export;
pub(crate) mod import;
pub(crate) mod init;
pub(crate) mod proof;
pub(crate) mod query;
pub(crate) mod rewind;
pub(crate) mod run;
pub(crate) mod serve;
pub(crate) mod snapshot;
pub(crate) mod stats;
pub(crate) mod upkeep;
pub(crate) mod witness;
