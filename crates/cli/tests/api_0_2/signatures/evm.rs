//! `erastate-evm`.

use alloy_consensus::{Block, Header, ReceiptEnvelope, transaction::Recovered};
use alloy_eips::{eip4895::Withdrawal, eip7928::AccountChanges, eip7928::BlockAccessList};
use alloy_primitives::{Address, B256, Bytes, Sealed};
use alloy_rpc_types_eth::{BlockOverrides, Log, TransactionRequest, state::StateOverride};
use alloy_rpc_types_trace::{geth::GethDebugTracingOptions, geth::GethTrace};
use erastate_account_state::{Backend, MemoryBackend, State};
use erastate_evm::{
    BlockBuilder, BlockHashes, BlockInput, BlockOutput, BuiltBlock, Error, InvalidBlock, Result, RevmChanges,
    StateReader, VmFactory, call::BlockCalls, call::Budget, call::Call, call::CallBlock, call::Failure,
    call::Rejection, call::Setting, call::SimulatedBlock, call::SimulatedCall, call::Simulation, call::Tracer,
    call::TransactionTrace, precompiles, receipts_root, revm::DatabaseRef, revm::context::result::ExecutionResult,
    BadSignature as _, BaseFee as _, BlockAccessList as _, Parameters as _, SignedBlock as _, call::GethTrace as _,
    call::TraceOptions as _,
};
use erastate_proof::{MultiProof, ProofTarget};
use erastate_rules::{BadSignature, BlockRules, SignedBlock, Transaction};
use std::{collections::BTreeMap, fmt::Debug, sync::Arc, sync::atomic::AtomicBool};

use super::is;

implements!(BlockBuilder<'static, MemoryBackend>: Debug + Send);
fn block_builder_set_ommers<'w, B: Backend>(it: &mut BlockBuilder<'w, B>, ommers: Vec<Header>) { BlockBuilder::<B>::set_ommers(it, ommers) }
fn block_builder_set_withdrawals<'w, B: Backend>(it: &mut BlockBuilder<'w, B>, withdrawals: Vec<Withdrawal>) { BlockBuilder::<B>::set_withdrawals(it, withdrawals) }
fn block_builder_add<'w, B: Backend>(it: &mut BlockBuilder<'w, B>, transaction: Recovered<Transaction>) -> Result<()> { BlockBuilder::<B>::add(it, transaction) }
fn block_builder_add_if<'w, B: Backend>(it: &mut BlockBuilder<'w, B>, transaction: Recovered<Transaction>, keep: impl FnOnce(&ExecutionResult) -> bool) -> Result<bool> { BlockBuilder::<B>::add_if(it, transaction, keep) }
fn block_builder_state_root<'w, B: Backend>(it: &mut BlockBuilder<'w, B>) -> Result<B256> { BlockBuilder::<B>::state_root(it) }
fn block_builder_state<'s, 'w, B: Backend>(it: &'s BlockBuilder<'w, B>) -> &'s State<B> { BlockBuilder::<B>::state(it) }
fn block_builder_receipts<'s, 'w, B: Backend>(it: &'s BlockBuilder<'w, B>) -> &'s [ReceiptEnvelope] { BlockBuilder::<B>::receipts(it) }
fn block_builder_gas_left<'w, B: Backend>(it: &BlockBuilder<'w, B>) -> u64 { BlockBuilder::<B>::gas_left(it) }
fn block_builder_finish<'w, B: Backend>(it: BlockBuilder<'w, B>) -> Result<BuiltBlock<B>> { BlockBuilder::<B>::finish(it) }

fn block_input_of<'a>(arg0: &'a Block<Transaction>, transactions: &'a [Recovered<Transaction>]) -> BlockInput<'a> { BlockInput::of(arg0, transactions) }

fn block_output_access_list_field(it: &mut BlockOutput, value: Option<BlockAccessList>) { it.access_list = value }
fn block_output_ran_in_parallel_field(it: &mut BlockOutput, value: bool) { it.ran_in_parallel = value }
fn block_output_may_need_eip_1283_field(it: &mut BlockOutput, value: bool) { it.may_need_eip_1283 = value }

implements!(BuiltBlock<MemoryBackend>: Debug + Send + Sync);
fn built_block_block_field<B: Backend>(it: &mut BuiltBlock<B>, value: Sealed<Block<Transaction>>) { it.block = value }
fn built_block_output_field<B: Backend>(it: &mut BuiltBlock<B>, value: BlockOutput) { it.output = value }
fn built_block_state_field<B: Backend>(it: &mut BuiltBlock<B>, value: State<B>) { it.state = value }

fn error_variants(it: Error) { match it {
    Error::NeedsEip1283 => {}
    Error::UnknownRules => {}
    _ => {}
} }

fn invalid_block_variants(it: InvalidBlock) { match it {
    InvalidBlock::Signature(a) => is::<BadSignature>(a),
    InvalidBlock::WrongAccessListHash { expected, computed } => is::<(B256, B256)>((expected, computed)),
    InvalidBlock::AccessListTooLong { items, limit } => is::<(u64, u64)>((items, limit)),
    _ => {}
} }

fn revm_changes_apply_to<Own: RevmChanges, B: Backend>(it: &Own, state: &mut State<B>) -> erastate_proof::Result<()> { Own::apply_to(it, state) }
fn revm_changes_state_after<Own: RevmChanges, B: Backend + Clone>(it: &Own, parent: &State<B>) -> erastate_proof::Result<State<B>> { Own::state_after(it, parent) }
fn revm_changes_state_root<Own: RevmChanges, B: Backend + Clone>(it: &Own, parent: &State<B>) -> erastate_proof::Result<B256> { Own::state_root(it, parent) }
fn revm_changes_prove<Own: RevmChanges, B: Backend + Clone>(it: &Own, parent: &State<B>, targets: impl IntoIterator<Item: Into<ProofTarget>>) -> erastate_proof::Result<MultiProof> { Own::prove(it, parent, targets) }
struct OwnRevmChanges;
impl RevmChanges for OwnRevmChanges {
    fn apply_to<B: Backend>(&self, _: &mut State<B>) -> erastate_proof::Result<()> { unimplemented!() }
}

implements!(StateReader<MemoryBackend>: Clone + DatabaseRef + Debug + Send + Sync);
fn state_reader_state<'s, B: Backend>(it: &'s StateReader<B>) -> &'s State<B> { StateReader::<B>::state(it) }

fn vm_factory_block_builder<'a, B: Backend>(it: &VmFactory, state: State<B>, hashes: impl BlockHashes + Send + 'a, rules: BlockRules, header: Header) -> Result<BlockBuilder<'a, B>> { VmFactory::block_builder(it, state, hashes, rules, header) }
fn vm_factory_execute_listed_block<B: Backend + Clone>(it: &VmFactory, state: &mut State<B>, hashes: &(dyn BlockHashes + Sync), rules: BlockRules, block: BlockInput<'_>, list: &[AccountChanges]) -> Result<BlockOutput> { VmFactory::execute_listed_block(it, state, hashes, rules, block, list) }
fn vm_factory_execute_signed_block<B: Backend>(it: &VmFactory, state: &mut State<B>, hashes: &dyn BlockHashes, rules: BlockRules, block: &SignedBlock) -> Result<BlockOutput> { VmFactory::execute_signed_block(it, state, hashes, rules, block) }
fn vm_factory_reader<B: Backend>(it: &VmFactory, state: State<B>, hashes: impl BlockHashes + Send + Sync + 'static, rules: BlockRules) -> StateReader<B> { VmFactory::reader(it, state, hashes, rules) }

implements!(BlockCalls: Clone + Debug + Default + Send + Sync);
fn call_block_calls_blocks_field(it: &mut BlockCalls, value: Vec<CallBlock>) { it.blocks = value }
fn call_block_calls_validation_field(it: &mut BlockCalls, value: bool) { it.validation = value }
fn call_block_calls_trace_transfers_field(it: &mut BlockCalls, value: bool) { it.trace_transfers = value }
fn call_block_calls_with_stop(it: BlockCalls, stop: Arc<AtomicBool>) -> BlockCalls { BlockCalls::with_stop(it, stop) }
fn call_block_calls_simulate<B: Backend>(it: &BlockCalls, state: State<B>, setting: Setting<'_>, budget: Budget) -> Result<Vec<SimulatedBlock>> { BlockCalls::simulate(it, state, setting, budget) }

fn call_call_with_stop(it: Call, stop: Arc<AtomicBool>) -> Call { Call::with_stop(it, stop) }

implements!(CallBlock: Clone + Debug + Default + Send + Sync);
fn call_call_block_header_field(it: &mut CallBlock, value: BlockOverrides) { it.header = value }
fn call_call_block_accounts_field(it: &mut CallBlock, value: StateOverride) { it.accounts = value }
fn call_call_block_calls_field(it: &mut CallBlock, value: Vec<TransactionRequest>) { it.calls = value }

fn call_failure_variants(it: Failure) { match it {
    Failure::Stopped => {}
    Failure::Rejected { rule, message, .. } => is::<(Rejection, String)>((rule, message)),
    Failure::TraceTooLarge => {}
    _ => {}
} }

implements!(Rejection: Clone + Copy + Debug + Eq + PartialEq + Send + Sync);
fn call_rejection_variants(it: Rejection) { match it {
    Rejection::NonceTooLow => {}
    Rejection::NonceTooHigh => {}
    Rejection::BelowBaseFee => {}
    Rejection::TipAboveFee => {}
    Rejection::IntrinsicGas => {}
    Rejection::InsufficientFunds => {}
    Rejection::BlockGasLimit => {}
    Rejection::InitCodeSize => {}
    Rejection::OtherRule => {}
    Rejection::BlockNumber => {}
    Rejection::Timestamp => {}
    Rejection::TooMany => {}
    _ => {}
} }

implements!(SimulatedBlock: Clone + Debug + Send + Sync);
fn call_simulated_block_block_field(it: &mut SimulatedBlock, value: Sealed<Block<Transaction>>) { it.block = value }
fn call_simulated_block_calls_field(it: &mut SimulatedBlock, value: Vec<SimulatedCall>) { it.calls = value }

implements!(SimulatedCall: Clone + Debug + Send + Sync);
fn call_simulated_call_sender_field(it: &mut SimulatedCall, value: Address) { it.sender = value }
fn call_simulated_call_outcome_field(it: &mut SimulatedCall, value: Result<Bytes, Failure>) { it.outcome = value }
fn call_simulated_call_logs_field(it: &mut SimulatedCall, value: Vec<Log>) { it.logs = value }
fn call_simulated_call_gas_used_field(it: &mut SimulatedCall, value: u64) { it.gas_used = value }
fn call_simulated_call_most_gas_used_field(it: &mut SimulatedCall, value: u64) { it.most_gas_used = value }

fn call_simulation_trace<'w, B: Backend>(it: Simulation<'w, B>, tracer: &Tracer<'_>) -> Result<GethTrace> { Simulation::<B>::trace(it, tracer) }

implements!(Tracer<'static>: Debug);
fn call_tracer_new<'a>(options: GethDebugTracingOptions, budget: Budget) -> Result<Tracer<'a>, Failure> { Tracer::new(options, budget) }
fn call_tracer_with_stop<'a>(it: Tracer<'a>, stop: Arc<AtomicBool>) -> Tracer<'a> { Tracer::with_stop(it, stop) }
fn call_tracer_with_memory<'a>(it: Tracer<'a>, reserve: &'a dyn Fn(usize) -> bool) -> Tracer<'a> { Tracer::with_memory(it, reserve) }
fn call_tracer_budget<'a>(it: &Tracer<'a>) -> Budget { Tracer::budget(it) }
fn call_tracer_replay<'a, B: Backend>(it: &Tracer<'a>, state: &mut State<B>, setting: Setting<'_>, transactions: &[Recovered<Transaction>], traced: usize) -> Result<Vec<TransactionTrace>> { Tracer::replay(it, state, setting, transactions, traced) }

implements!(TransactionTrace: Clone + Debug + Eq + PartialEq + Send + Sync);
fn call_transaction_trace_hash_field(it: &mut TransactionTrace, value: B256) { it.hash = value }
fn call_transaction_trace_trace_field(it: &mut TransactionTrace, value: GethTrace) { it.trace = value }

fn call_precompiles(rules: &BlockRules) -> BTreeMap<String, Address> { precompiles(rules) }

fn call_receipts_root(receipts: &[ReceiptEnvelope]) -> B256 { receipts_root(receipts) }
