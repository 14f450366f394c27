//! Where in a store a chain's own records are.

use erastate_kv::Workload;

use crate::{Error, Result};

/// How many columns a store needs for a chain with the [default columns](Columns::DEFAULT). Higher ones are the caller's.
pub const COLUMNS: u32 = Columns::DEFAULT.end();

/// The four columns of a chain's own records.
///
/// The state always has columns 0 to 6, and by default the chain has the next four. A program that keeps data of its
/// own there puts the chain's [further up](Self::starting_at). Every other column is the program's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Columns {
    first: u32,
}

const STATE_NAMES: [&str; erastate_state_db::COLUMNS as usize] =
    ["pages", "journal", "history", "other-pages", "code", "preimages", "bloom"];

const CHAIN_NAMES: [&str; 4] = ["chain", "headers", "bodies", "canonical"];

impl Columns {
    /// Columns 7 to 10.
    pub const DEFAULT: Self = Self::starting_at(erastate_state_db::COLUMNS);

    /// The four columns from `first` on. A store must always be opened with the same ones, and they must not be the state's.
    pub const fn starting_at(first: u32) -> Self {
        Self { first }
    }

    /// A few small records: the format's version, the genesis and settings, and the head.
    pub const fn chain(self) -> u32 {
        self.first
    }

    /// Headers by hash.
    pub const fn headers(self) -> u32 {
        self.first.saturating_add(1)
    }

    /// Bodies by number and hash, so that a new block appends to it.
    pub const fn bodies(self) -> u32 {
        self.first.saturating_add(2)
    }

    /// Canonical hashes by number, and the [index of receipts](crate::Term). Hashes above the head are left over from other
    /// forks, and mean nothing.
    pub const fn canonical(self) -> u32 {
        self.first.saturating_add(3)
    }

    /// The column after the last. The store needs at least so many.
    pub const fn end(self) -> u32 {
        self.first.saturating_add(CHAIN_NAMES.len() as u32)
    }

    /// How the state and the chain use their columns, for a backend that can be tuned.
    pub fn workloads(self) -> Vec<(u32, Workload)> {
        [erastate_state_db::columns::WORKLOADS, &[(self.headers(), Workload::PointReads)]].concat()
    }

    /// The state's columns and the chain's, each with its name.
    pub(crate) fn named(self) -> impl Iterator<Item = (u32, &'static str)> {
        (0..).zip(STATE_NAMES).chain((self.first..self.end()).zip(CHAIN_NAMES))
    }

    /// Whether `column` is the state's or the chain's.
    pub(crate) fn is_reserved(self, column: u32) -> bool {
        self.named().any(|(reserved, _)| reserved == column)
    }

    pub(crate) fn check(self) -> Result<()> {
        if self.first < erastate_state_db::COLUMNS { Err(Error::ReservedColumn(self.first)) } else { Ok(()) }
    }
}

impl Default for Columns {
    fn default() -> Self {
        Self::DEFAULT
    }
}

/// How much of the store one column takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ColumnSize {
    /// What it holds.
    pub name: &'static str,
    /// About how many bytes, if the backend can tell.
    pub bytes: Option<u64>,
}
