//! `erastate-journaldb`.

use alloy_primitives::{B256, Bytes};
use erastate_journaldb::{
    Error, FlushStats, JournalDB, Loader, Options, Pruning, Result, audit::Audit, audit::Blocks, audit::Finding,
    audit::KeptBlock, audit::Part, audit::Report, audit::Values, audit::unless_damaged, checksum::appended,
    checksum::verified,
};
use erastate_kv::{DBTransaction, Store};
use erastate_proof::trie::Owner;
use erastate_trie::TrieRef;
use std::{fmt::Debug, sync::Arc, time::Duration};

implements!(FlushStats: Clone + Copy + Debug + Default + Eq + PartialEq + Send + Sync);
fn flush_stats_count_field(it: &mut FlushStats, value: u64) { it.count = value }
fn flush_stats_time_field(it: &mut FlushStats, value: Duration) { it.time = value }

fn journal_db_keep_bloom(it: &JournalDB, column: u32) -> Result<()> { JournalDB::keep_bloom(it, column) }
fn journal_db_may_have_key(it: &JournalDB, key: &[u8]) -> bool { JournalDB::may_have_key(it, key) }
fn journal_db_note_key(it: &mut JournalDB, key: &[u8]) { JournalDB::note_key(it, key) }
fn journal_db_journal_under_counted(it: &mut JournalDB, batch: &mut DBTransaction, era: u64, id: B256) -> Result<usize> { JournalDB::journal_under_counted(it, batch, era, id) }
fn journal_db_mark_canonical_counted(it: &mut JournalDB, batch: &mut DBTransaction, era: u64, id: B256) -> Result<usize> { JournalDB::mark_canonical_counted(it, batch, era, id) }
fn journal_db_set_pruning(store: &dyn Store, batch: &mut DBTransaction, pruning: Pruning) -> Result<()> { JournalDB::set_pruning(store, batch, pruning) }
fn journal_db_prune(it: &JournalDB, era: u64) -> Result<()> { JournalDB::prune(it, era) }
fn journal_db_get_with<T>(it: &JournalDB, trie: TrieRef, key: &[u8], read: impl FnOnce(&[u8]) -> T) -> Result<Option<T>> { JournalDB::get_with(it, trie, key, read) }
fn journal_db_into_read_only(it: JournalDB) -> JournalDB { JournalDB::into_read_only(it) }
fn journal_db_is_read_only(it: &JournalDB) -> bool { JournalDB::is_read_only(it) }
fn journal_db_has_record(it: &JournalDB, era: u64, id: B256) -> Result<bool> { JournalDB::has_record(it, era, id) }
fn journal_db_block_root(it: &JournalDB) -> B256 { JournalDB::block_root(it) }
fn journal_db_attach(it: &mut JournalDB, column: u32, hash: B256, value: Bytes) { JournalDB::attach(it, column, hash, value) }
fn journal_db_attached<'s>(it: &'s JournalDB, column: u32, hash: B256) -> Option<&'s Bytes> { JournalDB::attached(it, column, hash) }
fn journal_db_spare_cache(it: &mut JournalDB) { JournalDB::spare_cache(it) }
fn journal_db_flush_stats(it: &JournalDB) -> FlushStats { JournalDB::flush_stats(it) }

fn loader_with_bloom(store: Arc<dyn Store>, options: Options, column: u32) -> Result<Loader> { Loader::with_bloom(store, options, column) }

fn audit_audit_verify<'a, E: From<Error>>(store: &'a dyn Store, progress: &'a mut dyn FnMut(Part, u64), checks: impl FnMut(&mut Audit<'a>) -> Result<(), E>) -> Result<Report, E> { Audit::verify(store, progress, checks) }
fn audit_audit_repair<'a, E: From<Error>>(store: &'a dyn Store, progress: &'a mut dyn FnMut(Part, u64), checks: impl FnMut(&mut Audit<'a>) -> Result<(), E>) -> Result<Report, E> { Audit::repair(store, progress, checks) }
fn audit_audit_store<'a>(it: &Audit<'a>) -> &'a dyn Store { Audit::store(it) }
fn audit_audit_count<'a>(it: &mut Audit<'a>, part: Part) { Audit::count(it, part) }
fn audit_audit_found<'a>(it: &mut Audit<'a>, finding: Finding) { Audit::found(it, finding) }
fn audit_audit_mendable<'a>(it: &mut Audit<'a>, finding: Finding, mend: impl FnOnce(&mut DBTransaction)) -> Result<bool> { Audit::mendable(it, finding, mend) }
fn audit_audit_attempt<'a, T>(it: &mut Audit<'a>, part: Part, result: Result<T, impl Into<Error>>) -> Result<Option<T>> { Audit::attempt(it, part, result) }
fn audit_audit_scan<'a>(it: &mut Audit<'a>, part: Part, column: u32, prefix: &[u8], check: impl FnMut(&mut Audit<'a>, &[u8], &[u8]) -> Result<()>) -> Result<bool> { Audit::scan(it, part, column, prefix, check) }
fn audit_audit_check_journal<'a>(it: &mut Audit<'a>, blocks: &mut dyn Blocks, values: &mut dyn Values) -> Result<()> { Audit::check_journal(it, blocks, values) }

fn audit_blocks_options<Own: Blocks>(it: &Own) -> Option<Options> { Own::options(it) }
fn audit_blocks_canonical<Own: Blocks>(it: &Own, era: u64) -> Result<Option<KeptBlock>> { Own::canonical(it, era) }
fn audit_blocks_note_canonical_era<Own: Blocks>(it: &mut Own, era: u64) { Own::note_canonical_era(it, era) }
fn audit_blocks_check_block<Own: Blocks>(it: &mut Own, audit: &mut Audit<'_>, block: KeptBlock) -> Result<()> { Own::check_block(it, audit, block) }
struct OwnBlocks;
impl Blocks for OwnBlocks {}

fn audit_finding_new(part: Part, message: impl Into<String>) -> Finding { Finding::new(part, message) }
fn audit_finding_at_block(it: Finding, block: u64) -> Finding { Finding::at_block(it, block) }

implements!(KeptBlock: Clone + Copy + Debug + Eq + PartialEq + Send + Sync);
fn audit_kept_block_of(era: u64, id: B256, root: B256) -> KeptBlock { KeptBlock { era, id, root } }

fn audit_values_sub_root<Own: Values>(it: &Own, value: &[u8]) -> Option<B256> { Own::sub_root(it, value) }
fn audit_values_bloom_column<Own: Values>(it: &Own) -> Option<u32> { Own::bloom_column(it) }
fn audit_values_check_value<Own: Values>(it: &mut Own, audit: &mut Audit<'_>, owner: Owner, key: &[u8], value: &[u8]) -> Result<()> { Own::check_value(it, audit, owner, key, value) }
struct OwnValues;
impl Values for OwnValues {
    fn sub_root(&self, _: &[u8]) -> Option<B256> { unimplemented!() }
}

fn audit_unless_damaged<T>(result: Result<T, impl Into<Error>>) -> Result<Option<T>> { unless_damaged(result) }

fn checksum_appended(key: &[u8], body: Vec<u8>) -> Vec<u8> { appended(key, body) }

fn checksum_verified<'a>(key: &[u8], stored: &'a [u8]) -> Option<&'a [u8]> { verified(key, stored) }
