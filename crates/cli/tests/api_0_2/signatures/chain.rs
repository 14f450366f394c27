//! `erastate-chain`.

use alloy_consensus::Header;
use alloy_eips::eip7928::AccountChanges;
use alloy_primitives::{Address, B256, Bytes, Sealed, U256};
use alloy_rlp::{Decodable, Encodable};
use erastate_account_state::{Backend, GenesisAccount, State};
use erastate_chain::{
    Ancestors, BlockId, BlockInfo, BodyCheck, COLUMNS, Chain, ChainHeader, ColumnSize, Columns, Cursor, Draft, Error,
    ErrorKind, Genesis, Manifest, NewBlock, Options, Outcome, PastChange, Pipelined, Pruning, ReadError, Receipts,
    ReceiptsCheck, SealedBlock, Settings, SyncStatus, Term, View, WaitingStore, Writer, WriterStats, audit::Auditor,
    block_rlp, dump::Form, dump::Written, fork_choice::always, fork_choice::heaviest, fork_choice::longest,
    fork_choice::never, listed_changes, snapshot::ANCESTORS, snapshot::Anchor, snapshot::Join, snapshot::Progress,
    snapshot::Snapshot, snapshot::SnapshotError, snapshot::Summary, snapshot::WHOLE_BLOCKS, snapshot::is_snapshot,
    split_block, AccountInfo as _, Address as _, B256 as _, Backend as _, Bytes as _, CacheStats as _, ChainRules as _,
    Change as _, CommitMethod as _, DBTransaction as _, EmptyAccounts as _, GenesisAccount as _, Header as _,
    LoadError as _, Loader as _, Name as _, RuleChange as _, Sealed as _, State as _, StateDB as _, StateDiff as _,
    Store as _, SyncPolicy as _, U256 as _, alloy_rlp as _, audit::Finding as _, audit::Owner as _, audit::Part as _,
    audit::Report as _, in_memory as _,
};
use erastate_journaldb::{SyncPolicy, audit::Part, audit::Report};
use erastate_kv::{DBTransaction, Store, Workload};
use erastate_proof::{Change, EmptyAccounts};
use erastate_rules::{ChainRules, Fork, RuleChange, RulesError, UnknownFork};
use erastate_state_db::{CacheStats, LoadError, Loader, StateDB};
use erastate_trie::CommitMethod;
use serde::{Deserialize, Serialize};
use std::{
    fmt::Debug, fmt::Display, fs::File, hash::Hash, io::Read, io::Write, num::NonZeroU64, ops::RangeInclusive,
    sync::Arc, time::Duration, time::SystemTime,
};

use super::is;

implements!(Ancestors<Header>: Clone + Debug + Send + Sync);
fn ancestors_newest<'s, H: ChainHeader>(it: &'s Ancestors<H>) -> &'s Arc<BlockInfo<H>> { Ancestors::<H>::newest(it) }
fn ancestors_hash<H: ChainHeader>(it: &Ancestors<H>, number: u64) -> erastate_chain::Result<B256> { Ancestors::<H>::hash(it, number) }
fn ancestors_block<H: ChainHeader>(it: &Ancestors<H>, number: u64) -> erastate_chain::Result<Arc<BlockInfo<H>>> { Ancestors::<H>::block(it, number) }

implements!(BlockId: Clone + Copy + Debug + Default + Eq + PartialEq + Send + Sync);
fn block_id_variants(it: BlockId) { match it {
    BlockId::Latest => {}
    BlockId::Safe => {}
    BlockId::Finalized => {}
    BlockId::Number(a) => is::<u64>(a),
    BlockId::Hash(a) => is::<B256>(a),
    _ => {}
} }

implements!(BlockInfo<Header>: Clone + Debug + Send + Sync);
fn block_info_header_field<H>(it: &mut BlockInfo<H>, value: Sealed<H>) { it.header = value }
fn block_info_total_difficulty_field<H>(it: &mut BlockInfo<H>, value: U256) { it.total_difficulty = value }
fn block_info_ommers_field<H>(it: &mut BlockInfo<H>, value: Vec<B256>) { it.ommers = value }
fn block_info_hash<H: ChainHeader>(it: &BlockInfo<H>) -> B256 { BlockInfo::<H>::hash(it) }
fn block_info_number<H: ChainHeader>(it: &BlockInfo<H>) -> u64 { BlockInfo::<H>::number(it) }
fn block_info_difficulty_before<H: ChainHeader>(it: &BlockInfo<H>) -> U256 { BlockInfo::<H>::difficulty_before(it) }

fn body_check_alias<H>(it: BodyCheck<H>) -> fn(&H, &[u8]) -> Result<Vec<B256>, String> { it }

const _: u32 = COLUMNS;

implements!(Chain<Header>: Clone + Debug + Send + Sync);
fn chain_open<H: ChainHeader>(store: Arc<dyn Store>, options: Options) -> erastate_chain::Result<Chain<H>> { Chain::<H>::open(store, options) }
fn chain_follow<H: ChainHeader>(store: Arc<dyn Store>, options: Options) -> erastate_chain::Result<Chain<H>> { Chain::<H>::follow(store, options) }
fn chain_peek_header<H: ChainHeader>(store: Arc<dyn Store>, id: BlockId, options: Options) -> erastate_chain::Result<Sealed<H>> { Chain::<H>::peek_header(store, id, options) }
fn chain_close<H: ChainHeader>(it: Chain<H>) -> erastate_chain::Result<()> { Chain::<H>::close(it) }
fn chain_catch_up<H: ChainHeader>(it: &Chain<H>) -> erastate_chain::Result<()> { Chain::<H>::catch_up(it) }
fn chain_view<H: ChainHeader>(it: &Chain<H>) -> Arc<View<H>> { Chain::<H>::view(it) }
fn chain_read<H: ChainHeader, T, E: ReadError + From<Error>>(it: &Chain<H>, read: impl FnMut(&View<H>) -> erastate_chain::Result<T, E>) -> erastate_chain::Result<T, E> { Chain::<H>::read(it, read) }
fn chain_query<H: ChainHeader, T>(it: &Chain<H>, id: BlockId, read: impl FnMut(&Sealed<H>, &State<StateDB>) -> erastate_chain::Result<T>) -> erastate_chain::Result<T> { Chain::<H>::query(it, id, read) }
fn chain_head<H: ChainHeader>(it: &Chain<H>) -> Sealed<H> { Chain::<H>::head(it) }
fn chain_header<H: ChainHeader>(it: &Chain<H>, id: BlockId) -> erastate_chain::Result<Sealed<H>> { Chain::<H>::header(it, id) }
fn chain_body<H: ChainHeader>(it: &Chain<H>, id: BlockId) -> erastate_chain::Result<Bytes> { Chain::<H>::body(it, id) }
fn chain_access_list<H: ChainHeader>(it: &Chain<H>, id: BlockId) -> erastate_chain::Result<Option<Bytes>> { Chain::<H>::access_list(it, id) }
fn chain_require_canonical<H: ChainHeader>(it: &Chain<H>, id: BlockId) -> erastate_chain::Result<()> { Chain::<H>::require_canonical(it, id) }
fn chain_manifest<H: ChainHeader>(it: &Chain<H>) -> Arc<Manifest> { Chain::<H>::manifest(it) }
fn chain_genesis_hash<H: ChainHeader>(it: &Chain<H>) -> Option<B256> { Chain::<H>::genesis_hash(it) }
fn chain_settings<H: ChainHeader>(it: &Chain<H>) -> Settings { Chain::<H>::settings(it) }
fn chain_store<H: ChainHeader>(it: &Chain<H>) -> Arc<dyn Store> { Chain::<H>::store(it) }
fn chain_column_sizes<H: ChainHeader>(it: &Chain<H>) -> erastate_chain::Result<Vec<ColumnSize>> { Chain::<H>::column_sizes(it) }
fn chain_writer_stats<H: ChainHeader>(it: &Chain<H>) -> erastate_chain::Result<WriterStats> { Chain::<H>::writer_stats(it) }
fn chain_cache_stats<H: ChainHeader>(it: &Chain<H>) -> CacheStats { Chain::<H>::cache_stats(it) }
fn chain_dump<H: ChainHeader>(it: &Chain<H>, id: BlockId, options: &erastate_chain::dump::Options, out: impl Write, progress: impl FnMut(&Written)) -> erastate_chain::Result<Written> { Chain::<H>::dump(it, id, options, out, progress) }
fn chain_init<H: ChainHeader>(store: Arc<dyn Store>, genesis: Genesis<'_, H>, accounts: impl IntoIterator<Item = (Address, GenesisAccount)>, options: Options) -> erastate_chain::Result<Chain<H>> { Chain::<H>::init(store, genesis, accounts, options) }
fn chain_init_streamed<H: ChainHeader, E: From<Error>>(store: Arc<dyn Store>, genesis: Genesis<'_, H>, entries: u64, load: impl FnOnce(&mut Loader) -> erastate_chain::Result<(), E>, options: Options) -> erastate_chain::Result<Chain<H>, E> { Chain::<H>::init_streamed(store, genesis, entries, load, options) }
fn chain_configure<H: ChainHeader>(store: Arc<dyn Store>, settings: Settings, options: Options) -> erastate_chain::Result<()> { Chain::<H>::configure(store, settings, options) }
fn chain_export_snapshot<H: ChainHeader>(it: &Chain<H>, block: BlockId, out: impl Write, progress: impl FnMut(&Progress)) -> Result<Summary<H>, SnapshotError> { Chain::<H>::export_snapshot(it, block, out, progress) }
fn chain_export_anchor<H: ChainHeader>(it: &Chain<H>, block: BlockId, out: impl Write) -> Result<(), SnapshotError> { Chain::<H>::export_anchor(it, block, out) }
fn chain_sync_status<H: ChainHeader>(it: &Chain<H>) -> SyncStatus { Chain::<H>::sync_status(it) }
fn chain_report_sync<H: ChainHeader>(it: &Chain<H>, change: impl FnOnce(&mut SyncStatus)) -> erastate_chain::Result<()> { Chain::<H>::report_sync(it, change) }
fn chain_writer<'s, H: ChainHeader>(it: &'s Chain<H>) -> erastate_chain::Result<Writer<'s, H>> { Chain::<H>::writer(it) }

fn chain_header_number<Own: ChainHeader>(it: &Own) -> u64 { Own::number(it) }
fn chain_header_parent_hash<Own: ChainHeader>(it: &Own) -> B256 { Own::parent_hash(it) }
fn chain_header_state_root<Own: ChainHeader>(it: &Own) -> B256 { Own::state_root(it) }
fn chain_header_block_hash<Own: ChainHeader>(it: &Own) -> B256 { Own::block_hash(it) }
fn chain_header_difficulty<Own: ChainHeader>(it: &Own) -> U256 { Own::difficulty(it) }
fn chain_header_timestamp<Own: ChainHeader>(it: &Own) -> Option<u64> { Own::timestamp(it) }
fn chain_header_access_list_hash<Own: ChainHeader>(it: &Own) -> Option<B256> { Own::access_list_hash(it) }
#[derive(Clone, Debug, PartialEq)] struct OwnChainHeader<T>(T);
impl<T> ChainHeader for OwnChainHeader<T> where Self: Encodable + Decodable + Clone + Debug + PartialEq + Send + Sync + 'static {
    fn number(&self) -> u64 { unimplemented!() }
    fn parent_hash(&self) -> B256 { unimplemented!() }
    fn state_root(&self) -> B256 { unimplemented!() }
}

implements!(ColumnSize: Clone + Copy + Debug + Eq + PartialEq + Send + Sync);
fn column_size_name_field(it: &mut ColumnSize, value: &'static str) { it.name = value }
fn column_size_bytes_field(it: &mut ColumnSize, value: Option<u64>) { it.bytes = value }

implements!(Columns: Clone + Copy + Debug + Default + Eq + PartialEq + Send + Sync);
const _: Columns = Columns::DEFAULT;
const fn columns_starting_at(first: u32) -> Columns { Columns::starting_at(first) }
const fn columns_chain(it: Columns) -> u32 { Columns::chain(it) }
const fn columns_headers(it: Columns) -> u32 { Columns::headers(it) }
const fn columns_bodies(it: Columns) -> u32 { Columns::bodies(it) }
const fn columns_canonical(it: Columns) -> u32 { Columns::canonical(it) }
const fn columns_end(it: Columns) -> u32 { Columns::end(it) }
fn columns_workloads(it: Columns) -> Vec<(u32, Workload)> { Columns::workloads(it) }

implements!(Cursor<Header>: Clone + Debug + Send + Sync);
fn cursor_at<H: ChainHeader>(block: Arc<BlockInfo<H>>) -> Cursor<H> { Cursor::<H>::at(block) }
fn cursor_number<H: ChainHeader>(it: &Cursor<H>) -> u64 { Cursor::<H>::number(it) }
fn cursor_retract<H: ChainHeader>(it: &mut Cursor<H>, view: &View<H>) -> erastate_chain::Result<Option<Arc<BlockInfo<H>>>> { Cursor::<H>::retract(it, view) }

implements!(Draft<Header>: Backend + Clone + Debug + Send + Sync);
fn draft_parent<'s, H: ChainHeader>(it: &'s Draft<H>) -> &'s BlockInfo<H> { Draft::<H>::parent(it) }
fn draft_ancestors<'s, H: ChainHeader>(it: &'s Draft<H>) -> &'s Ancestors<H> { Draft::<H>::ancestors(it) }

implements!(Error: Debug + Display + std::error::Error + Send + Sync);
fn error_variants(it: Error) { match it {
    Error::NotInitialized => {}
    Error::AwaitsState => {}
    Error::NoBodies => {}
    Error::UnsupportedFormat { found, supported } => is::<(u32, u32)>((found, supported)),
    Error::UnsupportedManifest(a) => is::<String>(a),
    Error::OtherGenesis { stored, given } => is::<(B256, B256)>((stored, given)),
    Error::Mismatch { name, stored, given } => is::<(String, String, String)>((name, stored, given)),
    Error::GenesisNumber(a) => is::<u64>(a),
    Error::Rules(a) => is::<RulesError>(a),
    Error::PastChange(a) => is::<Box<PastChange>>(a),
    Error::NoRules => {}
    Error::UnknownFork { number, fork } => is::<(u64, UnknownFork)>((number, fork)),
    Error::MissingFork { number, fork } => is::<(u64, Fork)>((number, fork)),
    Error::OtherHeaderType(a) => is::<&'static str>(a),
    Error::ReservedColumn(a) => is::<u32>(a),
    Error::ColumnInUse(a) => is::<u32>(a),
    Error::ReadOnly => {}
    Error::WriterExists => {}
    Error::WrongStateRoot { number, expected, computed } => is::<(u64, B256, B256)>((number, expected, computed)),
    Error::WrongParent { expected, found } => is::<(B256, B256)>((expected, found)),
    Error::WrongNumber { expected, found } => is::<(u64, u64)>((expected, found)),
    Error::WrongAccessList(a) => is::<u64>(a),
    Error::UnreadableHeader(a) => is::<u64>(a),
    Error::ForeignDraft => {}
    Error::OtherChain { number, found, genesis } => is::<(u64, B256, B256)>((number, found, genesis)),
    Error::Gap { number, head } => is::<(u64, u64)>((number, head)),
    Error::UnknownParent { number, parent } => is::<(u64, B256)>((number, parent)),
    Error::ReorgTooDeep { fork, depth, limit } => is::<(u64, u64, u64)>((fork, depth, limit)),
    Error::ForkPruned { fork, oldest } => is::<(u64, u64)>((fork, oldest)),
    Error::BeyondHead { number, head } => is::<(u64, u64)>((number, head)),
    Error::BeforeSnapshot { number, oldest } => is::<(u64, u64)>((number, oldest)),
    Error::BodyPruned { number, oldest } => is::<(u64, u64)>((number, oldest)),
    Error::NoAccessList(a) => is::<u64>(a),
    Error::ReceiptsOff => {}
    Error::ReceiptsUnfilled(a) => is::<u64>(a),
    Error::ReceiptsNeedBodies => {}
    Error::ReceiptsRequired(a) => is::<u64>(a),
    Error::NoReceipts { number, oldest } => is::<(u64, u64)>((number, oldest)),
    Error::UnknownBlock(a) => is::<B256>(a),
    Error::NotCanonical(a) => is::<B256>(a),
    Error::Pruned { number, oldest } => is::<(u64, u64)>((number, oldest)),
    Error::AbandonedFork(a) => is::<B256>(a),
    Error::Output(a) => is::<std::io::Error>(a),
    Error::Corrupt(a) => is::<String>(a),
    Error::Io(a) => is::<std::io::Error>(a),
    Error::Journal(a) => is::<erastate_journaldb::Error>(a),
    Error::State(a) => is::<erastate_proof::Error>(a),
    Error::Load(a) => is::<LoadError>(a),
    _ => {}
} }

implements!(ErrorKind: Clone + Copy + Debug + Eq + PartialEq + Send + Sync);
fn error_kind_variants(it: ErrorKind) { match it {
    ErrorKind::NotFound => {}
    ErrorKind::Pruned => {}
    ErrorKind::ExpiredHistory => {}
    ErrorKind::Refused => {}
    ErrorKind::Fault => {}
    ErrorKind::Other => {}
    _ => {}
} }

implements!(Genesis<'static, Header>: Debug);
fn genesis_new<'a, H: ChainHeader>(chain_id: u64, header: impl FnOnce(B256) -> H + 'a) -> Genesis<'a, H> { Genesis::<H>::new(chain_id, header) }
fn genesis_with_rules<'a, H: ChainHeader>(rules: ChainRules, header: impl FnOnce(B256) -> H + 'a) -> Genesis<'a, H> { Genesis::<H>::with_rules(rules, header) }
fn genesis_state_only<'a, H: ChainHeader>(it: Genesis<'a, H>) -> Genesis<'a, H> { Genesis::<H>::state_only(it) }
fn genesis_settings<'a, H: ChainHeader>(it: Genesis<'a, H>, settings: Settings) -> Genesis<'a, H> { Genesis::<H>::settings(it, settings) }
fn genesis_body<'a, H: ChainHeader>(it: Genesis<'a, H>, body: impl Into<Vec<u8>>) -> Genesis<'a, H> { Genesis::<H>::body(it, body) }

implements!(Manifest: Clone + Debug + Deserialize<'static> + Eq + PartialEq + Send + Serialize + Sync);
fn manifest_read(store: &dyn Store, columns: Columns) -> erastate_chain::Result<Option<Manifest>> { Manifest::read(store, columns) }
fn manifest_genesis_hash(it: &Manifest) -> Option<B256> { Manifest::genesis_hash(it) }
fn manifest_is_state_only(it: &Manifest) -> bool { Manifest::is_state_only(it) }
fn manifest_awaits_state(it: &Manifest) -> bool { Manifest::awaits_state(it) }
fn manifest_settings<'s>(it: &'s Manifest) -> &'s Settings { Manifest::settings(it) }
fn manifest_chain_id(it: &Manifest) -> u64 { Manifest::chain_id(it) }
fn manifest_rules<'s>(it: &'s Manifest) -> Option<&'s ChainRules> { Manifest::rules(it) }

implements!(NewBlock<Header>: Clone + Debug + Send + Sync);
fn new_block_new<H: ChainHeader>(header: H) -> NewBlock<H> { NewBlock::<H>::new(header) }
fn new_block_body<H: ChainHeader>(it: NewBlock<H>, body: impl Into<Vec<u8>>) -> NewBlock<H> { NewBlock::<H>::body(it, body) }
fn new_block_ommers<H: ChainHeader>(it: NewBlock<H>, ommers: Vec<B256>) -> NewBlock<H> { NewBlock::<H>::ommers(it, ommers) }
fn new_block_access_list<H: ChainHeader>(it: NewBlock<H>, rlp: impl Into<Vec<u8>>) -> NewBlock<H> { NewBlock::<H>::access_list(it, rlp) }
fn new_block_receipts<H: ChainHeader>(it: NewBlock<H>, receipts: Receipts) -> NewBlock<H> { NewBlock::<H>::receipts(it, receipts) }
fn new_block_records<H: ChainHeader>(it: NewBlock<H>, records: DBTransaction) -> NewBlock<H> { NewBlock::<H>::records(it, records) }

implements!(Options: Clone + Copy + Debug + Default + Send + Sync);
fn options_cache_bytes(it: Options, cache_bytes: usize) -> Options { Options::cache_bytes(it, cache_bytes) }
fn options_page_cache_bytes(it: Options, bytes: usize) -> Options { Options::page_cache_bytes(it, bytes) }
fn options_shared_cache_bytes(it: Options, bytes: usize) -> Options { Options::shared_cache_bytes(it, bytes) }
fn options_state_cache_entries(it: Options, entries: usize) -> Options { Options::state_cache_entries(it, entries) }
fn options_start_nonce(it: Options, nonce: u64) -> Options { Options::start_nonce(it, nonce) }
fn options_commit(it: Options, commit: CommitMethod) -> Options { Options::commit(it, commit) }
fn options_sync(it: Options, sync: SyncPolicy) -> Options { Options::sync(it, sync) }
fn options_columns(it: Options, columns: Columns) -> Options { Options::columns(it, columns) }
fn options_current_columns(it: &Options) -> Columns { Options::current_columns(it) }
fn options_backend_cache_bytes(it: &Options) -> usize { Options::backend_cache_bytes(it) }
fn options_executor_cache_bytes(it: &Options) -> usize { Options::executor_cache_bytes(it) }

implements!(Outcome: Clone + Copy + Debug + Eq + PartialEq + Send + Sync);
fn outcome_variants(it: Outcome) { match it {
    Outcome::Known => {}
    Outcome::Extended => {}
    Outcome::SideChain => {}
    Outcome::Reorganized { retracted, enacted } => is::<(usize, usize)>((retracted, enacted)),
    _ => {}
} }

implements!(PastChange: Clone + Debug + Display + Eq + std::error::Error + PartialEq + Send + Sync);
fn past_change_change_field(it: &mut PastChange, value: RuleChange) { it.change = value }
fn past_change_block_field(it: &mut PastChange, value: u64) { it.block = value }
fn past_change_head_field(it: &mut PastChange, value: u64) { it.head = value }
fn past_change_rewind_field(it: &mut PastChange, value: Option<u64>) { it.rewind = value }

implements!(Pipelined<Header, Error>: Debug + Send + Sync);
fn pipelined_sealed_field<H: ChainHeader, E>(it: &mut Pipelined<H, E>, value: SealedBlock) { it.sealed = value }
fn pipelined_child_field<H: ChainHeader, E>(it: &mut Pipelined<H, E>, value: erastate_chain::Result<State<Draft<H>>, E>) { it.child = value }

implements!(Pruning: Clone + Copy + Debug + Default + Deserialize<'static> + Eq + PartialEq + Send + Serialize + Sync);
fn pruning_variants(it: Pruning) { match it {
    Pruning::Fast => {}
    Pruning::Archive => {}
    _ => {}
} }

fn read_error_kind<Own: ReadError>(it: &Own) -> ErrorKind { Own::kind(it) }
#[derive(Clone, Debug, PartialEq)] struct OwnReadError<T>(T);
impl<T> ReadError for OwnReadError<T> where Self: Display {
    fn kind(&self) -> ErrorKind { unimplemented!() }
}

implements!(Receipts: Clone + Debug + Eq + PartialEq + Send + Sync);
fn receipts_new(encoded: Vec<u8>, terms: Vec<Term>) -> Receipts { Receipts::new(encoded, terms) }

fn receipts_check_alias<H>(it: ReceiptsCheck<H>) -> fn(&H, &[u8], &[u8]) -> erastate_chain::Result<Vec<Term>, String> { it }

fn result_alias<T, E>(it: erastate_chain::Result<T, E>) -> Result<T, E> { it }

implements!(SealedBlock: Clone + Copy + Debug + Eq + PartialEq + Send + Sync);
fn sealed_block_hash_field(it: &mut SealedBlock, value: B256) { it.hash = value }
fn sealed_block_outcome_field(it: &mut SealedBlock, value: Outcome) { it.outcome = value }

implements!(Settings: Clone + Copy + Debug + Default + Deserialize<'static> + Eq + PartialEq + Send + Serialize + Sync);
fn settings_with_pruning(it: Settings, pruning: Pruning) -> Settings { Settings::with_pruning(it, pruning) }
fn settings_with_history(it: Settings, history: u64) -> Settings { Settings::with_history(it, history) }
fn settings_with_reorg_depth(it: Settings, reorg_depth: u64) -> Settings { Settings::with_reorg_depth(it, reorg_depth) }
fn settings_with_fat_db(it: Settings, fat_db: bool) -> Settings { Settings::with_fat_db(it, fat_db) }
fn settings_with_keep_blocks(it: Settings, keep_blocks: Option<NonZeroU64>) -> Settings { Settings::with_keep_blocks(it, keep_blocks) }
fn settings_keep_blocks(it: &Settings) -> Option<NonZeroU64> { Settings::keep_blocks(it) }
fn settings_with_receipts(it: Settings, receipts: bool) -> Settings { Settings::with_receipts(it, receipts) }
fn settings_receipts(it: &Settings) -> bool { Settings::receipts(it) }
fn settings_pruning(it: &Settings) -> Pruning { Settings::pruning(it) }
fn settings_history(it: &Settings) -> u64 { Settings::history(it) }
fn settings_reorg_depth(it: &Settings) -> u64 { Settings::reorg_depth(it) }
fn settings_fat_db(it: &Settings) -> bool { Settings::fat_db(it) }

implements!(SyncStatus: Clone + Debug + Default + Deserialize<'static> + Eq + PartialEq + Send + Serialize + Sync);
fn sync_status_source_head_field(it: &mut SyncStatus, value: Option<u64>) { it.source_head = value }
fn sync_status_starting_block_field(it: &mut SyncStatus, value: u64) { it.starting_block = value }
fn sync_status_level_at_field(it: &mut SyncStatus, value: Option<SystemTime>) { it.level_at = value }
fn sync_status_retries_field(it: &mut SyncStatus, value: u64) { it.retries = value }
fn sync_status_stopped_field(it: &mut SyncStatus, value: Option<String>) { it.stopped = value }

implements!(Term: Clone + Copy + Debug + Eq + Hash + Ord + PartialEq + Send + Sync);
fn term_new(kind: u8, value: &[u8]) -> Term { Term::new(kind, value) }

implements!(View<Header>: Debug + Send + Sync);
fn view_canonical<H: ChainHeader>(it: &View<H>) -> Ancestors<H> { View::<H>::canonical(it) }
fn view_oldest_receipts<H: ChainHeader>(it: &View<H>) -> Option<u64> { View::<H>::oldest_receipts(it) }
fn view_unfilled_receipts<H: ChainHeader>(it: &View<H>) -> Option<u64> { View::<H>::unfilled_receipts(it) }
fn view_receipts<H: ChainHeader>(it: &View<H>, block: &BlockInfo<H>) -> erastate_chain::Result<Bytes> { View::<H>::receipts(it, block) }
fn view_check_indexed_from<H: ChainHeader>(it: &View<H>, number: u64) -> erastate_chain::Result<()> { View::<H>::check_indexed_from(it, number) }
fn view_indexed<H: ChainHeader>(it: &View<H>, term: Term, numbers: RangeInclusive<u64>, most: usize) -> erastate_chain::Result<Vec<u64>> { View::<H>::indexed(it, term, numbers, most) }
fn view_check_block_not_lost<H: ChainHeader>(it: &View<H>, number: u64, hash: B256) -> erastate_chain::Result<()> { View::<H>::check_block_not_lost(it, number, hash) }
fn view_head<'s, H: ChainHeader>(it: &'s View<H>) -> &'s Arc<BlockInfo<H>> { View::<H>::head(it) }
fn view_block<H: ChainHeader>(it: &View<H>, id: BlockId) -> erastate_chain::Result<Arc<BlockInfo<H>>> { View::<H>::block(it, id) }
fn view_find<H: ChainHeader>(it: &View<H>, hash: B256) -> erastate_chain::Result<Option<Arc<BlockInfo<H>>>> { View::<H>::find(it, hash) }
fn view_parent_of<H: ChainHeader>(it: &View<H>, header: &H) -> erastate_chain::Result<Arc<BlockInfo<H>>> { View::<H>::parent_of(it, header) }
fn view_is_canonical<H: ChainHeader>(it: &View<H>, block: &BlockInfo<H>) -> erastate_chain::Result<bool> { View::<H>::is_canonical(it, block) }
fn view_fork_point<H: ChainHeader>(it: &View<H>, block: Arc<BlockInfo<H>>) -> erastate_chain::Result<Arc<BlockInfo<H>>> { View::<H>::fork_point(it, block) }
fn view_body<H: ChainHeader>(it: &View<H>, block: &BlockInfo<H>) -> erastate_chain::Result<Bytes> { View::<H>::body(it, block) }
fn view_access_list<H: ChainHeader>(it: &View<H>, block: &BlockInfo<H>) -> erastate_chain::Result<Option<Bytes>> { View::<H>::access_list(it, block) }
fn view_state<H: ChainHeader>(it: &View<H>, block: &BlockInfo<H>) -> erastate_chain::Result<State<StateDB>> { View::<H>::state(it, block) }
fn view_ancestors<H: ChainHeader>(it: &View<H>, block: Arc<BlockInfo<H>>) -> erastate_chain::Result<Ancestors<H>> { View::<H>::ancestors(it, block) }
fn view_oldest_state<H: ChainHeader>(it: &View<H>) -> u64 { View::<H>::oldest_state(it) }
fn view_oldest_header<H: ChainHeader>(it: &View<H>) -> u64 { View::<H>::oldest_header(it) }
fn view_oldest_block<H: ChainHeader>(it: &View<H>) -> u64 { View::<H>::oldest_block(it) }

implements!(WaitingStore<Header>: Debug + Send + Sync);
fn waiting_store_new<H: ChainHeader>(chain_id: u64, genesis: H, body: Vec<u8>) -> WaitingStore<H> { WaitingStore::<H>::new(chain_id, genesis, body) }
fn waiting_store_with_rules<H: ChainHeader>(rules: ChainRules, genesis: H, body: Vec<u8>) -> WaitingStore<H> { WaitingStore::<H>::with_rules(rules, genesis, body) }
fn waiting_store_state_only<H: ChainHeader>(chain_id: u64) -> WaitingStore<H> { WaitingStore::<H>::state_only(chain_id) }
fn waiting_store_settings<H: ChainHeader>(it: WaitingStore<H>, settings: Settings) -> WaitingStore<H> { WaitingStore::<H>::settings(it, settings) }
fn waiting_store_create<H: ChainHeader>(it: WaitingStore<H>, store: Arc<dyn Store>, options: Options) -> erastate_chain::Result<Manifest> { WaitingStore::<H>::create(it, store, options) }

implements!(Writer<'static, Header>: Debug + Sync);
fn writer_set_head<'w, H: ChainHeader>(it: &mut Writer<'w, H>, hash: B256) -> erastate_chain::Result<Outcome> { Writer::<H>::set_head(it, hash) }
fn writer_set_safe<'w, H: ChainHeader>(it: &mut Writer<'w, H>, hash: B256) -> erastate_chain::Result<()> { Writer::<H>::set_safe(it, hash) }
fn writer_set_finalized<'w, H: ChainHeader>(it: &mut Writer<'w, H>, hash: B256) -> erastate_chain::Result<()> { Writer::<H>::set_finalized(it, hash) }
fn writer_set_safe_and_finalized<'w, H: ChainHeader>(it: &mut Writer<'w, H>, hash: B256) -> erastate_chain::Result<()> { Writer::<H>::set_safe_and_finalized(it, hash) }
fn writer_rewind<'w, H: ChainHeader>(it: &mut Writer<'w, H>, number: u64) -> erastate_chain::Result<()> { Writer::<H>::rewind(it, number) }
fn writer_seal_while<'w, H: ChainHeader, B: Into<NewBlock<H>>, E: From<Error>>(it: &mut Writer<'w, H>, state: State<Draft<H>>, empty: EmptyAccounts, block: impl FnOnce(B256) -> B + Send, is_better: impl FnOnce(&BlockInfo<H>, &BlockInfo<H>) -> bool + Send, execute_child: impl FnOnce(&mut State<StateDB>) -> erastate_chain::Result<(), E>) -> erastate_chain::Result<Pipelined<H, E>> { Writer::<H>::seal_while(it, state, empty, block, is_better, execute_child) }
fn writer_fill_receipts<'w, H: ChainHeader, E: From<Error>>(it: &mut Writer<'w, H>, execute: impl FnMut(&View<H>, &BlockInfo<H>) -> Result<Receipts, E>) -> Result<Option<u64>, E> { Writer::<H>::fill_receipts(it, execute) }
fn writer_set_rules<'w, H: ChainHeader>(it: &mut Writer<'w, H>, rules: ChainRules) -> erastate_chain::Result<Vec<RuleChange>> { Writer::<H>::set_rules(it, rules) }
fn writer_draft<'w, H: ChainHeader>(it: &Writer<'w, H>, parent: BlockId) -> erastate_chain::Result<State<Draft<H>>> { Writer::<H>::draft(it, parent) }
fn writer_seal<'w, H: ChainHeader>(it: &mut Writer<'w, H>, state: State<Draft<H>>, block: impl Into<NewBlock<H>>, is_better: impl FnOnce(&BlockInfo<H>, &BlockInfo<H>) -> bool) -> erastate_chain::Result<SealedBlock> { Writer::<H>::seal(it, state, block, is_better) }
fn writer_seal_changes<'w, H: ChainHeader>(it: &mut Writer<'w, H>, changes: Vec<Change>, empty: EmptyAccounts, block: impl Into<NewBlock<H>>, is_better: impl FnOnce(&BlockInfo<H>, &BlockInfo<H>) -> bool) -> erastate_chain::Result<SealedBlock> { Writer::<H>::seal_changes(it, changes, empty, block, is_better) }
fn writer_seal_with<'w, H: ChainHeader, N: Into<NewBlock<H>>>(it: &mut Writer<'w, H>, parent: BlockId, change: impl FnOnce(&mut State<Draft<H>>) -> erastate_proof::Result<()>, block: impl FnOnce(&Sealed<H>, B256) -> N, is_better: impl FnOnce(&BlockInfo<H>, &BlockInfo<H>) -> bool) -> erastate_chain::Result<SealedBlock> { Writer::<H>::seal_with(it, parent, change, block, is_better) }
fn writer_write_records<'w, H: ChainHeader>(it: &mut Writer<'w, H>, records: DBTransaction) -> erastate_chain::Result<()> { Writer::<H>::write_records(it, records) }

implements!(WriterStats: Clone + Copy + Debug + Default + Eq + PartialEq + Send + Sync);
fn writer_stats_commits_field(it: &mut WriterStats, value: u64) { it.commits = value }
fn writer_stats_commit_time_field(it: &mut WriterStats, value: Duration) { it.commit_time = value }
fn writer_stats_cache_field(it: &mut WriterStats, value: CacheStats) { it.cache = value }
fn writer_stats_reorgs_field(it: &mut WriterStats, value: u64) { it.reorgs = value }
fn writer_stats_retracted_blocks_field(it: &mut WriterStats, value: u64) { it.retracted_blocks = value }
fn writer_stats_last_reorg_depth_field(it: &mut WriterStats, value: u64) { it.last_reorg_depth = value }
fn writer_stats_flushes_field(it: &mut WriterStats, value: u64) { it.flushes = value }
fn writer_stats_flush_time_field(it: &mut WriterStats, value: Duration) { it.flush_time = value }

implements!(Auditor<Header>: Debug + Send + Sync);
fn audit_auditor_new<H: ChainHeader>(store: Arc<dyn Store>, options: Options) -> Auditor<H> { Auditor::<H>::new(store, options) }
fn audit_auditor_check_bodies<H: ChainHeader>(it: Auditor<H>, check: BodyCheck<H>) -> Auditor<H> { Auditor::<H>::check_bodies(it, check) }
fn audit_auditor_check_receipts<H: ChainHeader>(it: Auditor<H>, check: ReceiptsCheck<H>) -> Auditor<H> { Auditor::<H>::check_receipts(it, check) }
fn audit_auditor_verify<H: ChainHeader>(it: &Auditor<H>, progress: impl FnMut(Part, u64)) -> erastate_chain::Result<Report> { Auditor::<H>::verify(it, progress) }
fn audit_auditor_repair<H: ChainHeader>(it: &Auditor<H>, progress: impl FnMut(Part, u64)) -> erastate_chain::Result<Report> { Auditor::<H>::repair(it, progress) }

fn call_block_rlp(header: &impl ChainHeader, body: &[u8]) -> Bytes { block_rlp(header, body) }

implements!(Form: Clone + Copy + Debug + Default + Eq + PartialEq + Send + Sync);
fn dump_form_variants(it: Form) { match it {
    Form::Indented => {}
    Form::Compact => {}
    Form::Lines => {}
    _ => {}
} }

implements!(erastate_chain::dump::Options: Clone + Copy + Debug + Default + Send + Sync);
fn dump_options_form(it: erastate_chain::dump::Options, form: Form) -> erastate_chain::dump::Options { erastate_chain::dump::Options::form(it, form) }
fn dump_options_start(it: erastate_chain::dump::Options, start: B256) -> erastate_chain::dump::Options { erastate_chain::dump::Options::start(it, start) }
fn dump_options_limit(it: erastate_chain::dump::Options, limit: u64) -> erastate_chain::dump::Options { erastate_chain::dump::Options::limit(it, limit) }
fn dump_options_code(it: erastate_chain::dump::Options, code: bool) -> erastate_chain::dump::Options { erastate_chain::dump::Options::code(it, code) }
fn dump_options_storage(it: erastate_chain::dump::Options, storage: bool) -> erastate_chain::dump::Options { erastate_chain::dump::Options::storage(it, storage) }

implements!(Written: Clone + Copy + Debug + Default + Eq + PartialEq + Send + Sync);
fn dump_written_block_field(it: &mut Written, value: u64) { it.block = value }
fn dump_written_accounts_field(it: &mut Written, value: u64) { it.accounts = value }
fn dump_written_slots_field(it: &mut Written, value: u64) { it.slots = value }
fn dump_written_without_preimage_field(it: &mut Written, value: u64) { it.without_preimage = value }
fn dump_written_next_field(it: &mut Written, value: Option<B256>) { it.next = value }

fn fork_choice_always<H>(new: &BlockInfo<H>, head: &BlockInfo<H>) -> bool { always(new, head) }

fn fork_choice_heaviest<H>(new: &BlockInfo<H>, head: &BlockInfo<H>) -> bool { heaviest(new, head) }

fn fork_choice_longest<H: ChainHeader>(new: &BlockInfo<H>, head: &BlockInfo<H>) -> bool { longest(new, head) }

fn fork_choice_never<H>(new: &BlockInfo<H>, head: &BlockInfo<H>) -> bool { never(new, head) }

fn call_listed_changes(list: &[AccountChanges]) -> Vec<Change> { listed_changes(list) }

const _: u64 = ANCESTORS;

implements!(Anchor<Header>: Clone + Debug + Send + Sync);
fn snapshot_anchor_new<H: ChainHeader>(headers: Vec<H>) -> Result<Anchor<H>, SnapshotError> { Anchor::<H>::new(headers) }
fn snapshot_anchor_with_bodies<H: ChainHeader>(it: Anchor<H>, bodies: Vec<Vec<u8>>, check_body: BodyCheck<H>) -> Result<Anchor<H>, SnapshotError> { Anchor::<H>::with_bodies(it, bodies, check_body) }
fn snapshot_anchor_with_total_difficulty<H: ChainHeader>(it: Anchor<H>, total: U256) -> Anchor<H> { Anchor::<H>::with_total_difficulty(it, total) }
fn snapshot_anchor_read<H: ChainHeader>(input: impl Read, check_body: BodyCheck<H>) -> Result<Anchor<H>, SnapshotError> { Anchor::<H>::read(input, check_body) }
fn snapshot_anchor_number<H: ChainHeader>(it: &Anchor<H>) -> u64 { Anchor::<H>::number(it) }
fn snapshot_anchor_hash<H: ChainHeader>(it: &Anchor<H>) -> B256 { Anchor::<H>::hash(it) }

implements!(Join<Header>: Debug + Send + Sync);
fn snapshot_join_begin<H: ChainHeader>(store: Arc<dyn Store>, options: Options) -> Result<Join<H>, Error> { Join::<H>::begin(store, options) }
fn snapshot_join_manifest<'s, H: ChainHeader>(it: &'s Join<H>) -> &'s Manifest { Join::<H>::manifest(it) }
fn snapshot_join_total_difficulty<H: ChainHeader>(it: &Join<H>, block: B256) -> Result<Option<U256>, Error> { Join::<H>::total_difficulty(it, block) }
fn snapshot_join_loader<'s, H: ChainHeader>(it: &'s mut Join<H>) -> &'s mut Loader { Join::<H>::loader(it) }
fn snapshot_join_check<H: ChainHeader>(it: &Join<H>, anchor: &Anchor<H>) -> Result<Sealed<H>, SnapshotError> { Join::<H>::check(it, anchor) }
fn snapshot_join_finish<H: ChainHeader>(it: Join<H>, anchor: Anchor<H>) -> Result<Summary<H>, SnapshotError> { Join::<H>::finish(it, anchor) }

implements!(Progress: Clone + Copy + Debug + Default + PartialEq + Send + Sync);
fn snapshot_progress_accounts_field(it: &mut Progress, value: u64) { it.accounts = value }
fn snapshot_progress_slots_field(it: &mut Progress, value: u64) { it.slots = value }
fn snapshot_progress_done_field(it: &mut Progress, value: f64) { it.done = value }

implements!(Snapshot<File, Header>: Debug + Send + Sync);
fn snapshot_snapshot_restore<R: Read, H: ChainHeader>(it: Snapshot<R, H>, store: Arc<dyn Store>, options: Options, progress: impl FnMut(&Progress)) -> Result<Summary<H>, SnapshotError> { Snapshot::<R, H>::restore(it, store, options, progress) }
fn snapshot_snapshot_open<R: Read, H: ChainHeader>(input: R) -> Result<Snapshot<R, H>, SnapshotError> { Snapshot::<R, H>::open(input) }
fn snapshot_snapshot_open_checked<R: Read, H: ChainHeader>(input: R, check_body: BodyCheck<H>) -> Result<Snapshot<R, H>, SnapshotError> { Snapshot::<R, H>::open_checked(input, check_body) }
fn snapshot_snapshot_number<R: Read, H: ChainHeader>(it: &Snapshot<R, H>) -> u64 { Snapshot::<R, H>::number(it) }
fn snapshot_snapshot_hash<R: Read, H: ChainHeader>(it: &Snapshot<R, H>) -> B256 { Snapshot::<R, H>::hash(it) }
fn snapshot_snapshot_with_anchor<R: Read, H: ChainHeader>(it: Snapshot<R, H>, anchor: Anchor<H>) -> Snapshot<R, H> { Snapshot::<R, H>::with_anchor(it, anchor) }

implements!(SnapshotError: Debug + Display + std::error::Error + Send + Sync);
fn snapshot_snapshot_error_variants(it: SnapshotError) { match it {
    SnapshotError::NotASnapshot => {}
    SnapshotError::UnsupportedFormat { found, supported } => is::<(u32, u32)>((found, supported)),
    SnapshotError::CutShort => {}
    SnapshotError::Damaged(a) => is::<String>(a),
    SnapshotError::WrongRoot { found, expected } => is::<(B256, B256)>((found, expected)),
    SnapshotError::OtherGenesis { snapshot, store } => is::<(B256, B256)>((snapshot, store)),
    SnapshotError::OtherChain { snapshot, store } => is::<(u64, u64)>((snapshot, store)),
    SnapshotError::NoPreimages => {}
    SnapshotError::NoBodies => {}
    SnapshotError::NoGenesis => {}
    SnapshotError::UnknownDifficulty(a) => is::<u64>(a),
    SnapshotError::Read(a) => is::<std::io::Error>(a),
    SnapshotError::Write(a) => is::<std::io::Error>(a),
    SnapshotError::Chain(a) => is::<Error>(a),
    _ => {}
} }

implements!(Summary<Header>: Clone + Debug + Send + Sync);
fn snapshot_summary_header_field<H>(it: &mut Summary<H>, value: Sealed<H>) { it.header = value }
fn snapshot_summary_accounts_field<H>(it: &mut Summary<H>, value: u64) { it.accounts = value }
fn snapshot_summary_slots_field<H>(it: &mut Summary<H>, value: u64) { it.slots = value }

const _: u64 = WHOLE_BLOCKS;

fn snapshot_is_snapshot(opening: &[u8]) -> bool { is_snapshot(opening) }

fn call_split_block<H: ChainHeader>(rlp: &[u8]) -> alloy_rlp::Result<(H, &[u8])> { split_block(rlp) }
