//! Checks a store without opening its journal, and mends what can be proved.
//!
//! An audit collects [`Finding`]s in a [`Report`] and goes on. [`Audit::check_journal`] covers the journal's
//! columns, and asks their owner about [`Blocks`] and [`Values`]. The owner adds checks of its own columns to the same
//! [`Audit`], as `erastate-state-db` and `erastate-chain` do.
//!
//! - What a crash leaves between two writes is no finding.
//! - Damage is a finding. Any other failure of the store is an error, and ends the audit.
//! - Each write of a repair is right by itself, so a repair may be stopped anywhere and run again.
//!
//! ```
//! use erastate_journaldb::audit::{Audit, Blocks, Values};
//! use erastate_journaldb::{B256, COLUMNS, DBTransaction, JournalDB, Options, columns, in_memory};
//!
//! /// A chain that keeps no headers, and no tries under its top trie.
//! struct Bare;
//! impl Blocks for Bare {}
//! impl Values for Bare {
//!     fn sub_root(&self, _value: &[u8]) -> Option<B256> {
//!         None
//!     }
//! }
//!
//! let (store, mut batch) = (in_memory(COLUMNS), DBTransaction::new());
//! let mut db = JournalDB::open(store.clone(), Options::default())?;
//! db.journal_under(&mut batch, 0, B256::repeat_byte(1))?;
//! db.commit(batch)?;
//! let verify = || Audit::verify(&*store, &mut |_, _| (), |audit| audit.check_journal(&mut Bare, &mut Bare));
//! assert!(verify()?.is_sound());
//!
//! let mut damage = DBTransaction::new();
//! damage.delete_prefix(columns::PAGES, &[]);
//! store.write(damage)?;
//! assert!(!verify()?.is_sound());
//! # Ok::<(), erastate_journaldb::Error>(())
//! ```

mod bloom;
mod era_table;
mod history_column;
mod orphans;
mod records;
mod report;
mod states;
mod stored_state;

pub use report::{Finding, Part, Report};

use self::bloom::BloomCheck;
use crate::block::BlockState;
use crate::columns::JOURNAL;
use crate::eras::Summary;
use crate::{Error, Options, Result};
use alloy_primitives::{B256, hex};
use erastate_kv::{DBTransaction, Store};
use erastate_trie::Owner;
use erastate_trie::paged::PageId;
use hashbrown::HashSet;

const RECORDS_PER_PROGRESS: u64 = 256;

/// Whether an audit may write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mode {
    /// It only reads.
    Verify,
    /// It mends what it can.
    Repair,
}

/// A block with a state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeptBlock {
    /// Its number.
    pub era: u64,
    /// Its hash.
    pub id: B256,
    /// The root of its top trie.
    pub root: B256,
}

/// What the journal's owner knows of the blocks.
pub trait Blocks {
    /// What the journal will be opened with, if that is known.
    fn options(&self) -> Option<Options> {
        None
    }

    /// The canonical block of `era`, if that is certain. It overrules the journal's own table.
    fn canonical(&self, _era: u64) -> Result<Option<KeptBlock>> {
        Ok(None)
    }

    /// Is told, before any block, the newest era that is marked canonical. Blocks above it keep their states until
    /// they lose an era.
    fn note_canonical_era(&mut self, _era: u64) {}

    /// Is told of each block that the journal has a state for.
    fn check_block(&mut self, _audit: &mut Audit, _block: KeptBlock) -> Result<()> {
        Ok(())
    }
}

/// What the journal's owner knows of the values.
pub trait Values {
    /// The root of the trie under a value of the top trie, if it has one. Its owner is the value's key, padded with
    /// zeros. **A repair removes every trie that no value names.**
    fn sub_root(&self, value: &[u8]) -> Option<B256>;

    /// The column of the [bloom](crate::JournalDB::keep_bloom), if the journal keeps one.
    fn bloom_column(&self) -> Option<u32> {
        None
    }

    /// Is told of each value of each kept state, at least once.
    fn check_value(&mut self, _audit: &mut Audit, _owner: Owner, _key: &[u8], _value: &[u8]) -> Result<()> {
        Ok(())
    }
}

/// Whether [`Values::check_value`] has been told of everything.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Coverage {
    /// It has.
    Whole,
    /// Damage may have hidden some values.
    Partial,
}

/// One pass over a store, which the checks report to.
pub struct Audit<'a> {
    store: &'a dyn Store,
    mode: Mode,
    progress: &'a mut dyn FnMut(Part, u64),
    report: Report,
}

impl<'a> Audit<'a> {
    /// Runs `checks`, and writes nothing. What the store shows must not change meanwhile.
    ///
    /// `progress` is often given the part that is being checked, and how many of its records have been.
    pub fn verify<E: From<Error>>(
        store: &'a dyn Store,
        progress: &'a mut dyn FnMut(Part, u64),
        checks: impl FnMut(&mut Self) -> Result<(), E>,
    ) -> Result<Report, E> {
        Self { store, mode: Mode::Verify, progress, report: Report::default() }.run(checks)
    }

    /// Runs `checks`, and writes what they find [mendable](Self::mendable). If there was any, it syncs and verifies, so
    /// the findings are those that remain. Nothing else may have the store open for writing.
    pub fn repair<E: From<Error>>(
        store: &'a dyn Store,
        progress: &'a mut dyn FnMut(Part, u64),
        checks: impl FnMut(&mut Self) -> Result<(), E>,
    ) -> Result<Report, E> {
        Self { store, mode: Mode::Repair, progress, report: Report::default() }.run(checks)
    }

    fn run<E: From<Error>>(mut self, mut checks: impl FnMut(&mut Self) -> Result<(), E>) -> Result<Report, E> {
        checks(&mut self)?;
        if self.report.mended_count() > 0 {
            self.store.sync().map_err(Error::from)?;
            self.mode = Mode::Verify;
            self.report.keep_only_mended();
            checks(&mut self)?;
        }
        Ok(self.report)
    }

    /// The store.
    pub fn store(&self) -> &'a dyn Store {
        self.store
    }

    /// Counts one record as checked.
    pub fn count(&mut self, part: Part) {
        let checked = self.report.count(part);
        if checked.is_multiple_of(RECORDS_PER_PROGRESS) {
            (self.progress)(part, checked);
        }
    }

    /// Notes something that stays wrong.
    pub fn found(&mut self, finding: Finding) {
        self.report.add(finding);
    }

    /// Notes something that `mend` puts right. A repair writes its batch, and returns true.
    pub fn mendable(&mut self, finding: Finding, mend: impl FnOnce(&mut DBTransaction)) -> Result<bool> {
        if self.mode == Mode::Verify {
            self.found(finding);
            return Ok(false);
        }
        let mut batch = DBTransaction::new();
        mend(&mut batch);
        self.store.write(batch)?;
        self.report.add_mended(finding);
        Ok(true)
    }

    /// Turns an error that tells of damage into a finding and `None`.
    pub fn attempt<T>(&mut self, part: Part, result: Result<T, impl Into<Error>>) -> Result<Option<T>> {
        let message = match result.map_err(Into::into) {
            Ok(value) => return Ok(Some(value)),
            Err(Error::Corrupt(message)) => message,
            Err(error) if error.is_damage() => error.to_string(),
            Err(error) => return Err(error),
        };
        self.found(Finding::new(part, message));
        Ok(None)
    }

    /// Gives `check` each record of a column whose key starts with `prefix`. Returns whether it got to the end.
    pub fn scan(
        &mut self,
        part: Part,
        column: u32,
        prefix: &[u8],
        mut check: impl FnMut(&mut Self, &[u8], &[u8]) -> Result<()>,
    ) -> Result<bool> {
        let mut last = prefix.into();
        for entry in self.store.range(column, prefix, erastate_kv::end_prefix(prefix).as_deref()) {
            match entry.map_err(Error::from) {
                Ok((key, value)) => {
                    check(self, &key, &value)?;
                    last = key;
                }
                Err(error) if error.is_damage() => {
                    let key = hex::encode_prefixed(last);
                    self.found(Finding::new(part, format!("column {column} cannot be read past key {key}: {error}")));
                    return Ok(false);
                }
                Err(error) => return Err(error),
            }
        }
        Ok(true)
    }

    /// Checks the journal's columns, and every kept state against its root.
    ///
    /// It takes the memory of an open journal: the bloom, and the records that wait for a flush.
    pub fn check_journal(&mut self, blocks: &mut dyn Blocks, values: &mut dyn Values) -> Result<()> {
        let Some(column) = values.bloom_column() else { return self.check_columns(blocks, values).map(drop) };
        let mut values = BloomCheck::new(self, column, values)?;
        let coverage = self.check_columns(blocks, &mut values)?;
        values.finish(self, coverage)
    }

    fn check_columns(&mut self, blocks: &mut dyn Blocks, values: &mut dyn Values) -> Result<Coverage> {
        let summary = match self.attempt(Part::Journal, Summary::load(self.store))? {
            Some(Some(summary)) => summary,
            // Pages without a journal are a first block that was never committed.
            Some(None) if unless_damaged(self.store.range(JOURNAL, &[], None).next().transpose())? == Some(None) => {
                return Ok(Coverage::Whole);
            }
            Some(None) => {
                self.found(Finding::new(Part::Journal, "the journal's summary is missing"));
                return Ok(Coverage::Partial);
            }
            None => return Ok(Coverage::Partial),
        };
        if let Some(pruning) =
            blocks.options().map(|options| options.pruning).filter(|&pruning| pruning != summary.pruning)
        {
            let message = format!("the journal's summary has {} pruning, not {pruning}", summary.pruning);
            self.found(Finding::new(Part::Journal, message));
        }
        blocks.note_canonical_era(summary.canonical);
        let (pages, blamed, coverage) = (summary.pages_column(), HashSet::new(), Coverage::Whole);
        let mut check = JournalCheck { audit: self, blocks, values, summary, pages, blamed, coverage };
        check.run()?;
        Ok(check.coverage)
    }
}

/// Turns an error that tells of damage into `None`, where the damage is named by another check.
pub fn unless_damaged<T>(result: Result<T, impl Into<Error>>) -> Result<Option<T>> {
    result.map(Some).map_err(Into::into).or_else(|error| if error.is_damage() { Ok(None) } else { Err(error) })
}

/// The check of a journal that has a summary.
struct JournalCheck<'a, 's> {
    audit: &'a mut Audit<'s>,
    blocks: &'a mut dyn Blocks,
    values: &'a mut dyn Values,
    summary: Summary,
    /// The column of the pages.
    pages: u32,
    /// Pages that have been named. Other states that share one do not name it again.
    blamed: HashSet<PageId>,
    coverage: Coverage,
}

impl JournalCheck<'_, '_> {
    fn run(&mut self) -> Result<()> {
        self.check_era_table()?;
        let Some(flushed) = self.check_marker()? else {
            self.coverage = Coverage::Partial;
            return Ok(());
        };
        // A rewind that has begun to restore pages leaves its target whole only as seen through the history.
        let base = match self.summary.rewinding_to {
            Some(target) if target < flushed.era => self.canonical(target)?,
            _ => Some(flushed),
        };
        let Some(base) = base else { return Ok(()) };
        let state = self.state_at(base.era, flushed.era);
        let walked = self.check_state(base, state, None, None)?;
        self.check_pages_column(base, state, walked)?;
        self.check_records(base, state)?;
        self.check_history_column(flushed.era)?;
        self.check_older_states(base, flushed.era)
    }

    /// Notes something that keeps a state from being checked.
    fn obstacle(&mut self, finding: Finding) {
        self.coverage = Coverage::Partial;
        self.audit.found(finding);
    }

    fn tell_of(&mut self, BlockState { era, id, root }: BlockState) -> Result<()> {
        self.blocks.check_block(self.audit, KeptBlock { era, id, root })
    }
}
