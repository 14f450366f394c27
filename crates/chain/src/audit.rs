//! Checks all that a store holds, and mends what follows from the rest. Neither needs a store that can be opened.
//!
//! ```
//! use erastate_chain::{COLUMNS, Chain, Columns, DBTransaction, Genesis, Header, Options, audit::Auditor, in_memory};
//!
//! let (store, genesis) = (in_memory(COLUMNS), Genesis::new(7, |state_root| Header { state_root, ..Header::default() }));
//! Chain::init(store.clone(), genesis, [], Options::default())?.close()?;
//!
//! let mut damage = DBTransaction::new();
//! damage.delete(Columns::DEFAULT.canonical(), &0_u64.to_be_bytes());
//! store.write(damage)?;
//!
//! let auditor = Auditor::<Header>::new(store, Options::default());
//! assert_eq!(auditor.verify(|_, _| ())?.findings()[0].block(), Some(0));
//! assert!(auditor.repair(|_, _| ())?.is_sound());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod canonical;
mod columns;
mod receipts;

use std::{fmt, sync::Arc};

use alloy_consensus::Header;
use erastate_journaldb::audit::Audit;
pub use erastate_journaldb::audit::{Finding, Part, Report};
use erastate_kv::Store;
pub use erastate_trie::Owner;

use self::canonical::ChainCheck;
use crate::{
    BodyCheck, ChainHeader, Error, Manifest, Options, ReceiptsCheck, Result, WriterStats, activity,
    block_store::BlockStore, tip::Tip,
};

/// Verifies or repairs the store of a chain whose headers are `H`.
pub struct Auditor<H = Header> {
    blocks: BlockStore<H>,
    check_body: Option<BodyCheck<H>>,
    check_receipts: Option<ReceiptsCheck<H>>,
}

impl<H: ChainHeader> Auditor<H> {
    /// An auditor that checks bodies only against their checksums. Of `options`, it uses the columns.
    pub fn new(store: Arc<dyn Store>, options: Options) -> Self {
        Self { blocks: BlockStore::new(store, options.columns), check_body: None, check_receipts: None }
    }

    /// Has each body checked against its header too.
    #[must_use]
    pub fn check_bodies(self, check: BodyCheck<H>) -> Self {
        Self { check_body: Some(check), ..self }
    }

    /// Has each block's receipts checked against its header and its body too.
    #[must_use]
    pub fn check_receipts(self, check: ReceiptsCheck<H>) -> Self {
        Self { check_receipts: Some(check), ..self }
    }

    /// Checks every record, and every kept state against its header. It writes nothing.
    ///
    /// The store must not change meanwhile. A follower on RocksDB does not, nor a steady one on PostgreSQL. What a crash
    /// leaves is no finding, though a store whose creation was cut short is [`Error::NotInitialized`].
    ///
    /// `progress` is often given the part that is being checked, and how many of its records have been.
    pub fn verify(&self, mut progress: impl FnMut(Part, u64)) -> Result<Report> {
        Audit::verify(&*self.blocks.store, &mut progress, |audit| self.check(audit))
    }

    /// Mends what can be proved right, and reports what remains. No [`Chain`](crate::Chain) may have the store open.
    ///
    /// It may be stopped at any moment and run again.
    pub fn repair(&self, mut progress: impl FnMut(Part, u64)) -> Result<Report> {
        Audit::repair(&*self.blocks.store, &mut progress, |audit| self.check(audit))
    }

    fn check(&self, audit: &mut Audit) -> Result<()> {
        let (blocks, store, columns) = (&self.blocks, &*self.blocks.store, self.blocks.columns);
        let manifest = match Manifest::read(store, columns) {
            Ok(None) if store.range(columns.canonical(), &[], None).next().transpose()?.is_none() => {
                return Err(Error::NotInitialized);
            }
            Err(
                error @ (Error::UnsupportedFormat { .. } | Error::UnsupportedManifest(_) | Error::ReservedColumn(_)),
            ) => {
                return Err(error);
            }
            read => read.and_then(|read| read.ok_or_else(|| Error::Corrupt("its format version is missing".into()))),
        };
        let manifest = attempt(audit, manifest)?;
        manifest.as_ref().map(|manifest| blocks.check_header_type(manifest)).transpose()?;
        if manifest.as_ref().is_some_and(Manifest::awaits_state) {
            return Err(Error::AwaitsState);
        }
        let tip = attempt(audit, Tip::read(blocks))?;
        if readable(WriterStats::read(store, columns))?.is_none() {
            let finding = Finding::new(Part::Chain, "the record of the writer's activity cannot be decoded");
            audit.mendable(finding, |batch| batch.delete(columns.chain(), activity::KEY))?;
        }
        let settings = manifest.as_ref().map(|manifest| manifest.settings).unwrap_or_default();

        let mut chain = ChainCheck::new(blocks, manifest.as_ref(), tip.as_ref());
        chain.check_canonical(audit)?;
        erastate_state_db::audit::check(audit, &mut chain, Options::default().trie(&settings).spec())?;
        chain.check_head_has_state(audit);
        columns::check_headers(audit, blocks, tip.as_ref(), &chain)?;
        let receipts = receipts::ReceiptsAudit { blocks, check: self.check_receipts, is_indexed: settings.receipts() };
        columns::check_bodies(audit, blocks, tip.as_ref(), self.check_body, &receipts)?;
        Ok(())
    }
}

impl<H> fmt::Debug for Auditor<H> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Auditor").field("columns", &self.blocks.columns).finish_non_exhaustive()
    }
}

/// Reads one of the chain's few records.
fn attempt<T>(audit: &mut Audit, read: Result<T>) -> Result<Option<T>> {
    audit.count(Part::Chain);
    let about_the_store = |error| match error {
        Error::Corrupt(what) => Error::Corrupt(format!("the store cannot be opened: {what}")),
        other => other,
    };
    Ok(audit.attempt(Part::Chain, read.map_err(about_the_store).map_err(as_journal_error))?)
}

/// The error of a read as an audit knows it, which keeps damage apart from other failures.
fn as_journal_error(error: Error) -> erastate_journaldb::Error {
    match error {
        Error::Io(error) => error.into(),
        Error::Journal(error) => error,
        Error::Corrupt(what) => erastate_journaldb::Error::Corrupt(what),
        other => erastate_journaldb::Error::Corrupt(other.to_string()),
    }
}

/// What was read; `None` if it is damaged, which the check of its own column names.
fn readable<T>(read: Result<T>) -> erastate_journaldb::Result<Option<T>> {
    erastate_journaldb::audit::unless_damaged(read.map_err(as_journal_error))
}
