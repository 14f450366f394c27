//! `erastate-rules`.

use alloy_consensus::{Block, EthereumTxEnvelope, Header, TxEip4844, transaction::Recovered};
use alloy_eips::{eip2124::ForkHash, eip7840::BlobParams};
use alloy_primitives::{Address, B256, U256};
use erastate_proof::EmptyAccounts;
use erastate_rules::{
    Activation, BOMB_DELAYS, BadSignature, BaseFee, BlobSchedule, BlockRules, ChainRules, Engine, Fork, Parameters,
    RuleChange, RulesError, SignedBlock, Transaction, UnknownFork, base_fee, excess_blob_gas, Header as _, U256 as _,
};
use serde::{Deserialize, Serialize};
use std::{collections::BTreeSet, error::Error, fmt::Debug, fmt::Display, hash::Hash, num::NonZeroU64};

use super::is;

implements!(Activation: Clone + Copy + Debug + Deserialize<'static> + Display + Eq + PartialEq + Send + Serialize + Sync);
fn activation_variants(it: Activation) { match it {
    Activation::Block(a) => is::<u64>(a),
    Activation::Time(a) => is::<u64>(a),
    Activation::TotalDifficulty(a) => is::<U256>(a),
    _ => {}
} }
fn activation_is_reached(it: Activation, number: u64, timestamp: u64, parent_total_difficulty: U256) -> bool { Activation::is_reached(it, number, timestamp, parent_total_difficulty) }

const _: &[(Fork, u64)] = BOMB_DELAYS;

implements!(BadSignature: Clone + Copy + Debug + Display + Eq + Error + PartialEq + Send + Sync);
fn bad_signature_index_field(it: &mut BadSignature, value: usize) { it.index = value }

implements!(BaseFee: Clone + Copy + Debug + Deserialize<'static> + Eq + PartialEq + Send + Serialize + Sync);
fn base_fee_variants(it: BaseFee) { match it {
    BaseFee::Eip1559 => {}
    BaseFee::Zero => {}
    BaseFee::Fixed => {}
    _ => {}
} }

implements!(BlobSchedule: Clone + Copy + Debug + Deserialize<'static> + Eq + PartialEq + Send + Serialize + Sync);
fn blob_schedule_target_field(it: &mut BlobSchedule, value: u64) { it.target = value }
fn blob_schedule_max_field(it: &mut BlobSchedule, value: u64) { it.max = value }
fn blob_schedule_update_fraction_field(it: &mut BlobSchedule, value: u64) { it.update_fraction = value }
const fn blob_schedule_new(target: u64, max: u64, update_fraction: u64) -> BlobSchedule { BlobSchedule::new(target, max, update_fraction) }

implements!(BlockRules: Clone + Copy + Debug + Eq + PartialEq + Send + Sync);
fn block_rules_is_active(it: &BlockRules, fork: Fork) -> bool { BlockRules::is_active(it, fork) }
fn block_rules_is_known(it: &BlockRules) -> bool { BlockRules::is_known(it) }
fn block_rules_chain_id(it: &BlockRules) -> u64 { BlockRules::chain_id(it) }
fn block_rules_engine(it: &BlockRules) -> Option<Engine> { BlockRules::engine(it) }
fn block_rules_empty_accounts(it: &BlockRules) -> EmptyAccounts { BlockRules::empty_accounts(it) }
fn block_rules_blob_params(it: &BlockRules) -> Option<BlobParams> { BlockRules::blob_params(it) }
fn block_rules_parameters<'s>(it: &'s BlockRules) -> &'s Parameters { BlockRules::parameters(it) }
fn block_rules_blocks_since_dao(it: &BlockRules) -> Option<u64> { BlockRules::blocks_since_dao(it) }
fn block_rules_deposit_contract(it: &BlockRules) -> Address { BlockRules::deposit_contract(it) }
fn block_rules_request_contracts(it: &BlockRules) -> impl Iterator<Item = (u8, Address)> + use<> { BlockRules::request_contracts(it) }

implements!(ChainRules: Clone + Debug + Deserialize<'static> + Eq + PartialEq + Send + Serialize + Sync);
fn chain_rules_changes_to(it: &ChainRules, new: &ChainRules, genesis_time: u64) -> Vec<RuleChange> { ChainRules::changes_to(it, new, genesis_time) }
fn chain_rules_new(chain_id: u64) -> ChainRules { ChainRules::new(chain_id) }
fn chain_rules_with_fork(it: ChainRules, fork: Fork, start: u64) -> ChainRules { ChainRules::with_fork(it, fork, start) }
fn chain_rules_with_forks_through(it: ChainRules, last: Fork) -> ChainRules { ChainRules::with_forks_through(it, last) }
fn chain_rules_with_unknown_fork(it: ChainRules, name: impl Into<String>, start: Activation) -> ChainRules { ChainRules::with_unknown_fork(it, name, start) }
fn chain_rules_with_netsplit_block(it: ChainRules, block: Option<u64>) -> ChainRules { ChainRules::with_netsplit_block(it, block) }
fn chain_rules_with_terminal_total_difficulty(it: ChainRules, difficulty: U256) -> ChainRules { ChainRules::with_terminal_total_difficulty(it, difficulty) }
fn chain_rules_with_blob_schedule(it: ChainRules, fork: Fork, schedule: BlobSchedule) -> ChainRules { ChainRules::with_blob_schedule(it, fork, schedule) }
fn chain_rules_with_blob_change(it: ChainRules, timestamp: u64, schedule: BlobSchedule) -> ChainRules { ChainRules::with_blob_change(it, timestamp, schedule) }
fn chain_rules_with_parameters(it: ChainRules, parameters: Parameters) -> ChainRules { ChainRules::with_parameters(it, parameters) }
fn chain_rules_with_deposit_contract(it: ChainRules, address: Address) -> ChainRules { ChainRules::with_deposit_contract(it, address) }
fn chain_rules_with_engine(it: ChainRules, engine: Engine) -> ChainRules { ChainRules::with_engine(it, engine) }
fn chain_rules_chain_id(it: &ChainRules) -> u64 { ChainRules::chain_id(it) }
fn chain_rules_engine(it: &ChainRules) -> Engine { ChainRules::engine(it) }
fn chain_rules_start_of(it: &ChainRules, fork: Fork) -> Option<u64> { ChainRules::start_of(it, fork) }
fn chain_rules_terminal_total_difficulty(it: &ChainRules) -> Option<U256> { ChainRules::terminal_total_difficulty(it) }
fn chain_rules_deposit_contract(it: &ChainRules) -> Address { ChainRules::deposit_contract(it) }
fn chain_rules_parameters<'s>(it: &'s ChainRules) -> &'s Parameters { ChainRules::parameters(it) }
fn chain_rules_netsplit_block(it: &ChainRules) -> Option<u64> { ChainRules::netsplit_block(it) }
fn chain_rules_unknown_forks(it: &ChainRules) -> impl Iterator<Item = UnknownFork> { ChainRules::unknown_forks(it) }
fn chain_rules_check_known(it: &ChainRules, number: u64, timestamp: u64) -> Result<(), UnknownFork> { ChainRules::check_known(it, number, timestamp) }
fn chain_rules_fork_times(it: &ChainRules) -> BTreeSet<u64> { ChainRules::fork_times(it) }
fn chain_rules_fork_hash(it: &ChainRules, genesis_hash: B256, genesis_time: u64, timestamp: u64) -> ForkHash { ChainRules::fork_hash(it, genesis_hash, genesis_time, timestamp) }
fn chain_rules_check(it: &ChainRules) -> Result<(), RulesError> { ChainRules::check(it) }
fn chain_rules_at(it: &ChainRules, number: u64, timestamp: u64, parent_total_difficulty: U256) -> BlockRules { ChainRules::at(it, number, timestamp, parent_total_difficulty) }

implements!(Engine: Clone + Copy + Debug + Default + Deserialize<'static> + Eq + PartialEq + Send + Serialize + Sync);
fn engine_variants(it: Engine) { match it {
    Engine::Ethash => {}
    Engine::FixedDifficulty(a) => is::<U256>(a),
    Engine::Clique => {}
    _ => {}
} }

implements!(Fork: Clone + Copy + Debug + Deserialize<'static> + Display + Eq + Hash + Ord + PartialEq + Send + Serialize + Sync);
fn fork_variants(it: Fork) { match it {
    Fork::Frontier => {}
    Fork::Homestead => {}
    Fork::Dao => {}
    Fork::TangerineWhistle => {}
    Fork::Eip155 => {}
    Fork::SpuriousDragon => {}
    Fork::Byzantium => {}
    Fork::Constantinople => {}
    Fork::Petersburg => {}
    Fork::Istanbul => {}
    Fork::MuirGlacier => {}
    Fork::Berlin => {}
    Fork::London => {}
    Fork::ArrowGlacier => {}
    Fork::GrayGlacier => {}
    Fork::Paris => {}
    Fork::Shanghai => {}
    Fork::Cancun => {}
    Fork::Prague => {}
    Fork::Osaka => {}
    Fork::Bpo1 => {}
    Fork::Bpo2 => {}
    Fork::Bpo3 => {}
    Fork::Bpo4 => {}
    Fork::Bpo5 => {}
    Fork::Amsterdam => {}
    _ => {}
} }
const _: &[Fork] = Fork::ALL;
fn fork_is_timed(it: Fork) -> bool { Fork::is_timed(it) }
fn fork_activation(it: Fork, start: u64) -> Activation { Fork::activation(it, start) }
fn fork_is_blob_only(it: Fork) -> bool { Fork::is_blob_only(it) }
fn fork_is_optional(it: Fork) -> bool { Fork::is_optional(it) }

implements!(Parameters: Clone + Copy + Debug + Default + Deserialize<'static> + Eq + PartialEq + Send + Serialize + Sync);
fn parameters_base_fee_field(it: &mut Parameters, value: BaseFee) { it.base_fee = value }
fn parameters_initial_base_fee_field(it: &mut Parameters, value: u64) { it.initial_base_fee = value }
fn parameters_elasticity_multiplier_field(it: &mut Parameters, value: NonZeroU64) { it.elasticity_multiplier = value }
fn parameters_base_fee_change_denominator_field(it: &mut Parameters, value: NonZeroU64) { it.base_fee_change_denominator = value }
fn parameters_min_blob_fee_field(it: &mut Parameters, value: u64) { it.min_blob_fee = value }
fn parameters_max_code_size_field(it: &mut Parameters, value: u64) { it.max_code_size = value }
fn parameters_max_initcode_size_field(it: &mut Parameters, value: u64) { it.max_initcode_size = value }
fn parameters_min_gas_limit_field(it: &mut Parameters, value: u64) { it.min_gas_limit = value }
fn parameters_max_extra_data_size_field(it: &mut Parameters, value: u64) { it.max_extra_data_size = value }
fn parameters_bomb_delay_field(it: &mut Parameters, value: Option<u64>) { it.bomb_delay = value }
fn parameters_beacon_roots_contract_field(it: &mut Parameters, value: Address) { it.beacon_roots_contract = value }
fn parameters_history_contract_field(it: &mut Parameters, value: Address) { it.history_contract = value }
fn parameters_withdrawal_request_contract_field(it: &mut Parameters, value: Address) { it.withdrawal_request_contract = value }
fn parameters_consolidation_request_contract_field(it: &mut Parameters, value: Address) { it.consolidation_request_contract = value }
fn parameters_builder_deposit_contract_field(it: &mut Parameters, value: Address) { it.builder_deposit_contract = value }
fn parameters_builder_exit_contract_field(it: &mut Parameters, value: Address) { it.builder_exit_contract = value }

implements!(RuleChange: Clone + Debug + Display + Eq + PartialEq + Send + Sync);
fn rule_change_name_field(it: &mut RuleChange, value: String) { it.name = value }
fn rule_change_before_field(it: &mut RuleChange, value: Option<String>) { it.before = value }
fn rule_change_after_field(it: &mut RuleChange, value: Option<String>) { it.after = value }
fn rule_change_affects(it: &RuleChange, number: u64, timestamp: u64, parent_total_difficulty: U256) -> bool { RuleChange::affects(it, number, timestamp, parent_total_difficulty) }

implements!(RulesError: Clone + Copy + Debug + Display + Eq + Error + PartialEq + Send + Sync);
fn rules_error_variants(it: RulesError) { match it {
    RulesError::MissingFork { fork, missing } => is::<(Fork, Fork)>((fork, missing)),
    RulesError::OutOfOrder { fork, earlier } => is::<(Fork, Fork)>((fork, earlier)),
    RulesError::MissingBlobSchedule(a) => is::<Fork>(a),
    RulesError::BadBlobSchedule(a) => is::<Fork>(a),
    RulesError::BadBlobChange(a) => is::<u64>(a),
    _ => {}
} }

implements!(SignedBlock: Debug + Send + Sync);
fn signed_block_new(block: Block<Transaction>) -> SignedBlock { SignedBlock::new(block) }
fn signed_block_into_inner(it: SignedBlock) -> Block<Transaction> { SignedBlock::into_inner(it) }
fn signed_block_recover_senders(it: &SignedBlock) -> Result<(), BadSignature> { SignedBlock::recover_senders(it) }
fn signed_block_transactions<'s>(it: &'s SignedBlock) -> impl Iterator<Item = Result<Recovered<&'s Transaction>, BadSignature>> { SignedBlock::transactions(it) }
fn signed_block_known_senders(it: &SignedBlock) -> impl Iterator<Item = Address> { SignedBlock::known_senders(it) }
fn signed_block_recovering<T>(it: &SignedBlock, work: impl FnOnce() -> T) -> T { SignedBlock::recovering(it, work) }

fn transaction_alias(it: Transaction) -> EthereumTxEnvelope<TxEip4844> { it }

implements!(UnknownFork: Clone + Debug + Display + Eq + Error + PartialEq + Send + Sync);
fn unknown_fork_name_field(it: &mut UnknownFork, value: String) { it.name = value }
fn unknown_fork_start_field(it: &mut UnknownFork, value: Activation) { it.start = value }

fn call_base_fee(rules: &BlockRules, parent: &Header) -> u128 { base_fee(rules, parent) }

fn call_excess_blob_gas(rules: &BlockRules, parent: &Header) -> Option<u64> { excess_blob_gas(rules, parent) }
