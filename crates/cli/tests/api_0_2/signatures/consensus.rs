//! `erastate-consensus`.

use alloy_consensus::Header;
use alloy_primitives::{Address, B256, Sealed, U256};
use erastate_consensus::{
    Ancestor, DecodedBlock, Error, OMMER_GENERATIONS, Violation, check_header, check_known, check_ommers, child_header,
    claimed_parent, required_extra_data, verify_block, B256 as _, BlockRules as _, ChainRules as _,
    ExecutionWitness as _, Header as _, Sealed as _,
};
use erastate_evm::{BlockOutput, InvalidBlock};
use erastate_proof::ExecutionWitness;
use erastate_rules::{BlockRules, ChainRules, RulesError, UnknownFork};
use std::{fmt::Debug, fmt::Display};

use super::is;

implements!(Ancestor<'static>: Clone + Copy + Debug + Send + Sync);
fn ancestor_of<'a>(header: &'a Sealed<Header>, total_difficulty: U256, ommers: &'a [B256]) -> Ancestor<'a> { Ancestor { header, total_difficulty, ommers } }

implements!(DecodedBlock: Debug + Send + Sync);
fn decoded_block_new(raw: &[u8]) -> erastate_consensus::Result<DecodedBlock> { DecodedBlock::new(raw) }
fn decoded_block_hash(it: &DecodedBlock) -> B256 { DecodedBlock::hash(it) }
fn decoded_block_recover_senders(it: &DecodedBlock) -> erastate_consensus::Result<()> { DecodedBlock::recover_senders(it) }
fn decoded_block_check(it: &DecodedBlock, rules: &BlockRules, parent: &Header) -> erastate_consensus::Result<()> { DecodedBlock::check(it, rules, parent) }
fn decoded_block_invalid(it: &DecodedBlock, violation: Violation) -> Error { DecodedBlock::invalid(it, violation) }
fn decoded_block_addresses(it: &DecodedBlock) -> Vec<Address> { DecodedBlock::addresses(it) }
fn decoded_block_into_parts(it: DecodedBlock) -> (Sealed<Header>, Vec<u8>) { DecodedBlock::into_parts(it) }
fn decoded_block_check_outcome(it: &DecodedBlock, output: &BlockOutput) -> erastate_consensus::Result<()> { DecodedBlock::check_outcome(it, output) }

implements!(Error: Debug + Display + std::error::Error + Send + Sync);
fn error_variants(it: Error) { match it {
    Error::Malformed(a) => is::<alloy_rlp::Error>(a),
    Error::Invalid { number, hash, violation } => is::<(u64, B256, Box<Violation>)>((number, hash, violation)),
    Error::NeedsEip1283 { number } => is::<u64>(number),
    Error::UnknownFork { number, fork } => is::<(u64, UnknownFork)>((number, fork)),
    Error::Rules(a) => is::<RulesError>(a),
    Error::GenesisNotExecuted => {}
    Error::IncompleteWitness(a) => is::<String>(a),
    Error::InvalidWitness(a) => is::<String>(a),
    Error::Execution(a) => is::<erastate_evm::Error>(a),
    _ => {}
} }
fn error_invalid(number: u64, hash: B256, violation: Violation) -> Error { Error::invalid(number, hash, violation) }
fn error_from_execution(error: erastate_evm::Error, number: u64, hash: B256) -> Error { Error::from_execution(error, number, hash) }

const _: usize = OMMER_GENERATIONS;

fn result_alias<T, E>(it: erastate_consensus::Result<T, E>) -> Result<T, E> { it }

implements!(Violation: Clone + Debug + Display + Eq + std::error::Error + PartialEq + Send + Sync);
fn violation_variants(it: Violation) { match it {
    Violation::BodyRoot { field, expected, computed } => is::<(&'static str, B256, B256)>((field, expected, computed)),
    Violation::Signature { index } => is::<usize>(index),
    Violation::Field { field, expected, found } => is::<(&'static str, U256, U256)>((field, expected, found)),
    Violation::Range { field, min, max, found } => is::<(&'static str, u64, u64, u64)>((field, min, max, found)),
    Violation::Timestamp { found, parent } => is::<(u64, u64)>((found, parent)),
    Violation::MissingField(a) => is::<&'static str>(a),
    Violation::UnexpectedField(a) => is::<&'static str>(a),
    Violation::DaoExtraData => {}
    Violation::TooLarge { found, max } => is::<(usize, usize)>((found, max)),
    Violation::TooManyOmmers { found, max } => is::<(usize, usize)>((found, max)),
    Violation::RepeatedOmmer(a) => is::<B256>(a),
    Violation::UnrelatedOmmer(a) => is::<B256>(a),
    Violation::Ommer { hash, cause } => is::<(B256, Box<Violation>)>((hash, cause)),
    Violation::Execution(a) => is::<InvalidBlock>(a),
    _ => {}
} }

fn call_check_header(rules: &BlockRules, header: &Header, parent: &Header) -> Result<(), Violation> { check_header(rules, header, parent) }

fn call_check_known(chain: &ChainRules, raw: &[u8]) -> erastate_consensus::Result<()> { check_known(chain, raw) }

fn call_check_ommers(chain: &ChainRules, rules: &BlockRules, ommers: &[Header], ancestors: &[Ancestor<'_>]) -> Result<Vec<B256>, Violation> { check_ommers(chain, rules, ommers, ancestors) }

fn call_child_header(rules: &BlockRules, parent: &Header, timestamp: u64) -> Header { child_header(rules, parent, timestamp) }

fn call_claimed_parent(witness: &ExecutionWitness) -> erastate_consensus::Result<B256> { claimed_parent(witness) }

fn call_required_extra_data(rules: &BlockRules) -> Option<&'static [u8]> { required_extra_data(rules) }

fn call_verify_block(chain: &ChainRules, rlp: &[u8], witness: &ExecutionWitness) -> erastate_consensus::Result<Sealed<Header>> { verify_block(chain, rlp, witness) }
