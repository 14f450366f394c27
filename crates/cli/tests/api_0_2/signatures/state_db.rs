//! `erastate-state-db`.

use alloy_primitives::B256;
use erastate_journaldb::{audit::Audit, audit::Blocks};
use erastate_kv::DBTransaction;
use erastate_proof::TrieSpec;
use erastate_state_db::{StateDB, audit::check};

fn state_db_into_read_only(it: StateDB) -> StateDB { StateDB::into_read_only(it) }
fn state_db_clone_canon(it: &StateDB) -> StateDB { StateDB::clone_canon(it) }
fn state_db_spare_cache(it: &mut StateDB) { StateDB::spare_cache(it) }
fn state_db_journal_under_counted(it: &mut StateDB, batch: &mut DBTransaction, era: u64, id: B256) -> erastate_journaldb::Result<usize> { StateDB::journal_under_counted(it, batch, era, id) }
fn state_db_mark_canonical_counted(it: &mut StateDB, batch: &mut DBTransaction, era: u64, id: B256) -> erastate_journaldb::Result<usize> { StateDB::mark_canonical_counted(it, batch, era, id) }
fn state_db_adopt_reads(it: &mut StateDB, other: &StateDB) { StateDB::adopt_reads(it, other) }

fn audit_check(audit: &mut Audit<'_>, blocks: &mut dyn Blocks, spec: TrieSpec) -> erastate_journaldb::Result<()> { check(audit, blocks, spec) }
