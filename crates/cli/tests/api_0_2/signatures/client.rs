//! `erastate-client`.

use alloy_consensus::{Block, Eip658Value, Header, ReceiptEnvelope, TxType};
use alloy_eips::eip7840::BlobParams;
use alloy_primitives::{Address, B256, B64, Bytes, FixedBytes, Sealed, U256, U64};
use alloy_rlp::{Decodable, Encodable};
use alloy_rpc_types_trace::geth::GethTrace;
use erastate_account_state::{ListedSlot, Listing};
use erastate_chain::{BlockId, BlockInfo, Chain, Manifest, Options, PastChange, Settings, View};
use erastate_client::{
    BlockTemplate, Client, Error, ForkConfig, ForkConfigs, ImportStats, Imported, Importer, PreparedBlock,
    call::CallError, logs::LogFilter, logs::LogSearch, logs::MAX_TOPICS, logs::placed, receipts::StoredReceipt,
    receipts::TransactionPlace, receipts::of_block, snapshot::check_body, Activation as _, BaseFee as _,
    BlockBuilder as _, BuiltBlock as _, Chain as _, Parameters as _, PastChange as _, RevmChanges as _,
    RuleChange as _, StateReader as _, UnknownFork as _, call::BlockCalls as _, call::CallBlock as _,
    call::GethTrace as _, call::Rejection as _, call::SimulatedBlock as _, call::SimulatedCall as _,
    call::TraceOptions as _, call::Tracer as _, call::TransactionTrace as _, logs::Log as _,
};
use erastate_evm::{
    BlockBuilder, StateReader, call::BlockCalls, call::Budget, call::Call, call::SimulatedBlock, call::Tracer,
    call::TransactionTrace,
};
use erastate_genesis::Network;
use erastate_kv::Store;
use erastate_rules::{ChainRules, RuleChange, Transaction, UnknownFork};
use erastate_state_db::StateDB;
use serde::Serialize;
use std::{collections::BTreeMap, fmt::Debug, ops::Range, ops::RangeInclusive, sync::Arc};

use super::is;

fn block_template_slot_number(it: BlockTemplate, slot: u64) -> BlockTemplate { BlockTemplate::slot_number(it, slot) }
fn block_template_gas_limit(it: BlockTemplate, gas_limit: u64) -> BlockTemplate { BlockTemplate::gas_limit(it, gas_limit) }
fn block_template_beacon_root(it: BlockTemplate, beacon_root: B256) -> BlockTemplate { BlockTemplate::beacon_root(it, beacon_root) }
fn block_template_mix_hash(it: BlockTemplate, mix_hash: B256) -> BlockTemplate { BlockTemplate::mix_hash(it, mix_hash) }
fn block_template_nonce(it: BlockTemplate, nonce: B64) -> BlockTemplate { BlockTemplate::nonce(it, nonce) }
fn block_template_difficulty(it: BlockTemplate, difficulty: U256) -> BlockTemplate { BlockTemplate::difficulty(it, difficulty) }
fn block_template_base_fee(it: BlockTemplate, base_fee: u64) -> BlockTemplate { BlockTemplate::base_fee(it, base_fee) }
fn block_template_excess_blob_gas(it: BlockTemplate, excess_blob_gas: u64) -> BlockTemplate { BlockTemplate::excess_blob_gas(it, excess_blob_gas) }

fn client_block_builder(it: &Client, parent: B256, template: BlockTemplate) -> erastate_client::Result<BlockBuilder<'static, StateDB>> { Client::block_builder(it, parent, template) }
fn client_next_base_fee(it: &Client, parent: &Header) -> Option<u128> { Client::next_base_fee(it, parent) }
fn client_simulate_blocks(it: &Client, id: BlockId, request: &BlockCalls, budget: Budget) -> Result<Vec<SimulatedBlock>, CallError> { Client::simulate_blocks(it, id, request, budget) }
fn client_trace_call(it: &Client, id: BlockId, call: &Call, tracer: &Tracer<'_>) -> Result<GethTrace, CallError> { Client::trace_call(it, id, call, tracer) }
fn client_trace_call_before(it: &Client, id: BlockId, index: usize, call: &Call, tracer: &Tracer<'_>) -> Result<GethTrace, CallError> { Client::trace_call_before(it, id, index, call, tracer) }
fn client_trace_transactions(it: &Client, id: BlockId, indexes: Range<usize>, tracer: &Tracer<'_>) -> Result<Vec<TransactionTrace>, CallError> { Client::trace_transactions(it, id, indexes, tracer) }
fn client_init_waiting(store: Arc<dyn Store>, network: Network, settings: Settings, options: Options) -> erastate_client::Result<Manifest> { Client::init_waiting(store, network, settings, options) }
fn client_chain<'s>(it: &'s Client) -> &'s Chain { Client::chain(it) }
fn client_block_access_list(it: &Client, id: BlockId) -> erastate_client::Result<Option<Bytes>> { Client::block_access_list(it, id) }
fn client_reader(it: &Client, id: BlockId) -> erastate_client::Result<StateReader<StateDB>> { Client::reader(it, id) }
fn client_fork_configs(it: &Client) -> erastate_client::Result<ForkConfigs> { Client::fork_configs(it) }
fn client_fork_config_at(it: &Client, timestamp: u64) -> erastate_client::Result<ForkConfig> { Client::fork_config_at(it, timestamp) }
fn client_prepare(it: &Client, rlp: &[u8]) -> erastate_client::Result<PreparedBlock> { Client::prepare(it, rlp) }
fn client_receipts(it: &Client, id: BlockId) -> erastate_client::Result<Vec<StoredReceipt>> { Client::receipts(it, id) }
fn client_find_transaction(it: &Client, hash: B256) -> erastate_client::Result<Option<TransactionPlace>> { Client::find_transaction(it, hash) }
fn client_storage_before(it: &Client, block: &Sealed<Block<Transaction>>, index: usize, address: Address, start: B256, limit: usize) -> erastate_client::Result<Option<Listing<ListedSlot>>> { Client::storage_before(it, block, index, address, start, limit) }

fn error_variants(it: Error) { match it {
    Error::PastChange(a) => is::<Box<PastChange>>(a),
    Error::NoRules => {}
    Error::MovedColumns => {}
    Error::NeedsEip1283 { number } => is::<u64>(number),
    Error::UnknownFork { number, fork } => is::<(u64, UnknownFork)>((number, fork)),
    Error::Chain(a) => is::<Box<erastate_chain::Error>>(a),
    _ => {}
} }

implements!(ForkConfig: Clone + Debug + Eq + PartialEq + Send + Serialize + Sync);
fn fork_config_activation_time_field(it: &mut ForkConfig, value: u64) { it.activation_time = value }
fn fork_config_blob_schedule_field(it: &mut ForkConfig, value: Option<BlobParams>) { it.blob_schedule = value }
fn fork_config_chain_id_field(it: &mut ForkConfig, value: U64) { it.chain_id = value }
fn fork_config_fork_id_field(it: &mut ForkConfig, value: FixedBytes<4>) { it.fork_id = value }
fn fork_config_precompiles_field(it: &mut ForkConfig, value: BTreeMap<String, Address>) { it.precompiles = value }
fn fork_config_system_contracts_field(it: &mut ForkConfig, value: BTreeMap<String, Address>) { it.system_contracts = value }

implements!(ForkConfigs: Clone + Debug + Eq + PartialEq + Send + Serialize + Sync);
fn fork_configs_current_field(it: &mut ForkConfigs, value: ForkConfig) { it.current = value }
fn fork_configs_next_field(it: &mut ForkConfigs, value: Option<ForkConfig>) { it.next = value }
fn fork_configs_last_field(it: &mut ForkConfigs, value: Option<ForkConfig>) { it.last = value }

fn import_stats_parallel_field(it: &mut ImportStats, value: u64) { it.parallel = value }

fn importer_set_rules<'w>(it: &mut Importer<'w>, rules: ChainRules) -> erastate_client::Result<Vec<RuleChange>> { Importer::set_rules(it, rules) }
fn importer_import_prepared<'w>(it: &mut Importer<'w>, block: PreparedBlock) -> erastate_client::Result<Imported> { Importer::import_prepared(it, block) }
fn importer_fill_receipts<'w>(it: &mut Importer<'w>) -> erastate_client::Result<Option<u64>> { Importer::fill_receipts(it) }

implements!(PreparedBlock: Debug + Send + Sync);
fn prepared_block_with_senders(it: PreparedBlock) -> erastate_client::Result<PreparedBlock> { PreparedBlock::with_senders(it) }
fn prepared_block_with_access_list(it: PreparedBlock, rlp: &[u8]) -> PreparedBlock { PreparedBlock::with_access_list(it, rlp) }

implements!(LogFilter: Clone + Debug + Default + Eq + PartialEq + Send + Sync);
fn logs_log_filter_addresses(it: LogFilter, addresses: impl IntoIterator<Item = Address>) -> LogFilter { LogFilter::addresses(it, addresses) }
fn logs_log_filter_next_topic(it: LogFilter, choices: impl IntoIterator<Item = B256>) -> LogFilter { LogFilter::next_topic(it, choices) }
fn logs_log_filter_size(it: &LogFilter) -> usize { LogFilter::size(it) }
fn logs_log_filter_matches(it: &LogFilter, log: &alloy_primitives::Log) -> bool { LogFilter::matches(it, log) }
fn logs_log_filter_logs_in(it: &LogFilter, view: &View, block: &BlockInfo) -> erastate_client::Result<Vec<alloy_rpc_types_eth::Log>> { LogFilter::logs_in(it, view, block) }

implements!(LogSearch<'static>: Debug + Send + Sync);
fn logs_log_search_new<'a>(view: &'a View, filter: &'a LogFilter, numbers: RangeInclusive<u64>) -> erastate_client::Result<LogSearch<'a>> { LogSearch::new(view, filter, numbers) }
fn logs_log_search_reached<'a>(it: &LogSearch<'a>) -> u64 { LogSearch::reached(it) }
fn logs_log_search_step<'a>(it: &mut LogSearch<'a>) -> erastate_client::Result<Option<Vec<alloy_rpc_types_eth::Log>>> { LogSearch::step(it) }

const _: usize = MAX_TOPICS;

fn logs_placed(header: &Header, hash: B256, receipts: Vec<StoredReceipt>) -> impl Iterator<Item = (StoredReceipt, Vec<alloy_rpc_types_eth::Log>)> { placed(header, hash, receipts) }

implements!(StoredReceipt: Clone + Debug + Decodable + Encodable + Eq + PartialEq + Send + Sync);
fn receipts_stored_receipt_transaction_hash_field(it: &mut StoredReceipt, value: B256) { it.transaction_hash = value }
fn receipts_stored_receipt_transaction_type_field(it: &mut StoredReceipt, value: TxType) { it.transaction_type = value }
fn receipts_stored_receipt_status_field(it: &mut StoredReceipt, value: Eip658Value) { it.status = value }
fn receipts_stored_receipt_cumulative_gas_used_field(it: &mut StoredReceipt, value: u64) { it.cumulative_gas_used = value }
fn receipts_stored_receipt_logs_field(it: &mut StoredReceipt, value: Vec<alloy_primitives::Log>) { it.logs = value }
fn receipts_stored_receipt_into_envelope(it: StoredReceipt) -> ReceiptEnvelope { StoredReceipt::into_envelope(it) }

implements!(TransactionPlace: Clone + Debug + Send + Sync);
fn receipts_transaction_place_block_field(it: &mut TransactionPlace, value: Arc<BlockInfo>) { it.block = value }
fn receipts_transaction_place_index_field(it: &mut TransactionPlace, value: usize) { it.index = value }

fn receipts_of_block(view: &View, block: &BlockInfo) -> erastate_client::Result<Vec<StoredReceipt>> { of_block(view, block) }

fn snapshot_snapshot_error_variants(it: erastate_client::snapshot::SnapshotError) { match it {
    erastate_client::snapshot::SnapshotError::Insufficient(a) => is::<Box<erastate_chain::snapshot::SnapshotError>>(a),
    _ => {}
} }

fn snapshot_check_body(header: &Header, body: &[u8]) -> Result<Vec<B256>, String> { check_body(header, body) }
