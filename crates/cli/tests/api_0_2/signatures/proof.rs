//! `erastate-proof`.

use alloy_primitives::{Address, B256, Bytes, U256};
use erastate_proof::{
    Account, AccountInfo, AccountProof, AccountRange, Change, EMPTY_CODE_HASH, EMPTY_ROOT, EmptyAccounts, Error,
    ExecutionWitness, MultiProof, NextSlots, ProofTarget, ProvenAccount, RangeFault, StorageKey, StorageProof,
    StorageRanges, TrieSpec, decode_slot, encode_slot_into, trie::KeyWrite, trie::Owner, trie::PageId, trie::Path,
    trie::ProofFault, trie::ProofReader, trie::RlpCodec, trie::SparseNodes, trie::UntrustedNodes, trie::update_root,
    trie::verify_proof, trie::verify_range, Address as _, B256 as _, Bytes as _, U256 as _, keccak256 as _,
    trie::EMPTY_ROOT as _, trie::RangeFault as _, trie::TrieSpec as _,
};
use hash_db::Prefix;
use rlp::DecoderError;
use serde::{Deserialize, Serialize};
use std::{borrow::Cow, fmt::Debug, fmt::Display, hash::Hash};
use trie_db::TrieError;

use super::is;

implements!(Account: Clone + Copy + Debug + Eq + Hash + PartialEq + Send + Sync);
fn account_of(nonce: u64, balance: U256, storage_root: B256, code_hash: B256) -> Account { Account { nonce, balance, storage_root, code_hash } }
fn account_info(it: &Account) -> AccountInfo { Account::info(it) }
fn account_to_rlp(it: &Account) -> Vec<u8> { Account::to_rlp(it) }
fn account_from_rlp(bytes: &[u8]) -> Option<Account> { Account::from_rlp(bytes) }
fn account_encode_into(it: &Account, out: &mut Vec<u8>) { Account::encode_into(it, out) }

implements!(AccountInfo: Clone + Copy + Debug + Default + Eq + Hash + PartialEq + Send + Sync);
fn account_info_of(nonce: u64, balance: U256, code_hash: B256) -> AccountInfo { AccountInfo { nonce, balance, code_hash } }
fn account_info_has_code(it: &AccountInfo) -> bool { AccountInfo::has_code(it) }
fn account_info_with_storage_root(it: AccountInfo, storage_root: B256) -> Account { AccountInfo::with_storage_root(it, storage_root) }

implements!(AccountProof: Clone + Debug + Deserialize<'static> + Eq + PartialEq + Send + Serialize + Sync);
fn account_proof_of(address: Address, account_proof: Vec<Bytes>, balance: U256, code_hash: B256, nonce: u64, storage_hash: B256, storage_proof: Vec<StorageProof>) -> AccountProof { AccountProof { address, account_proof, balance, code_hash, nonce, storage_hash, storage_proof } }
fn account_proof_claimed_root(it: &AccountProof) -> B256 { AccountProof::claimed_root(it) }
fn account_proof_verify(it: &AccountProof, root: B256) -> erastate_proof::Result<ProvenAccount> { AccountProof::verify(it, root) }
fn account_proof_verify_with(it: &AccountProof, spec: TrieSpec, root: B256) -> erastate_proof::Result<ProvenAccount> { AccountProof::verify_with(it, spec, root) }

implements!(AccountRange: Clone + Debug + Default + Deserialize<'static> + Eq + PartialEq + Send + Serialize + Sync);
fn account_range_of(accounts: Vec<(B256, Account)>, proof: Vec<Bytes>) -> AccountRange { AccountRange { accounts, proof } }
fn account_range_verify(it: &AccountRange, root: B256, start: B256) -> erastate_proof::Result<Option<B256>> { AccountRange::verify(it, root, start) }

implements!(Change: Clone + Debug + Eq + PartialEq + Send + Sync);
fn change_variants(it: Change) { match it {
    Change::Balance(a, b) => is::<(Address, U256)>((a, b)),
    Change::Nonce(a, b) => is::<(Address, u64)>((a, b)),
    Change::Code(a, b) => is::<(Address, Bytes)>((a, b)),
    Change::Slot { address, slot, value } => is::<(Address, U256, U256)>((address, slot, value)),
    Change::ClearStorage(a) => is::<Address>(a),
    Change::Delete(a) => is::<Address>(a),
} }
fn change_address(it: &Change) -> Address { Change::address(it) }

const _: B256 = EMPTY_CODE_HASH;

const _: B256 = EMPTY_ROOT;

implements!(EmptyAccounts: Clone + Copy + Debug + Eq + PartialEq + Send + Sync);
fn empty_accounts_variants(it: EmptyAccounts) { match it {
    EmptyAccounts::Keep => {}
    EmptyAccounts::Remove => {}
    _ => {}
} }

implements!(Error: Debug + Display + std::error::Error + Send + Sync);
fn error_variants(it: Error) { match it {
    Error::Backend(a) => is::<Box<dyn std::error::Error + Send + Sync>>(a),
    Error::Trie(a) => is::<erastate_proof::trie::Error>(a),
    Error::MissingCode(a) => is::<B256>(a),
    Error::MalformedEntry(a) => is::<B256>(a),
    Error::InsufficientBalance { address, balance, amount } => is::<(Address, U256, U256)>((address, balance, amount)),
    Error::BalanceOverflow(a) => is::<Address>(a),
    Error::NonceOverflow(a) => is::<Address>(a),
    Error::OtherStartNonce { known, noted } => is::<(u64, u64)>((known, noted)),
    Error::CheckpointsOpen(a) => is::<usize>(a),
    Error::NoCheckpoint => {}
    Error::Uncommitted => {}
    Error::NotChild => {}
    Error::UnknownRoot(a) => is::<B256>(a),
    Error::NotEmpty => {}
    Error::RepeatedAddress(a) => is::<Address>(a),
    Error::CodeHashMismatch(a) => is::<Address>(a),
    Error::NotRecording => {}
    Error::InvalidProof { field, reason } => is::<(String, String)>((field, reason)),
    Error::InvalidAccountRange(a) => is::<RangeFault>(a),
    Error::InvalidStorageRange { index, fault } => is::<(usize, RangeFault)>((index, fault)),
    Error::StorageRangeCount { lists, accounts } => is::<(usize, usize)>((lists, accounts)),
    Error::InvalidStorageKey => {}
    _ => {}
} }
fn error_is_incomplete(it: &Error) -> bool { Error::is_incomplete(it) }

implements!(ExecutionWitness: Clone + Debug + Default + Deserialize<'static> + Eq + PartialEq + Send + Serialize + Sync);
fn execution_witness_state_field(it: &mut ExecutionWitness, value: Vec<Bytes>) { it.state = value }
fn execution_witness_codes_field(it: &mut ExecutionWitness, value: Vec<Bytes>) { it.codes = value }
fn execution_witness_keys_field(it: &mut ExecutionWitness, value: Vec<Bytes>) { it.keys = value }
fn execution_witness_headers_field(it: &mut ExecutionWitness, value: Vec<Bytes>) { it.headers = value }
fn execution_witness_root_after(it: &ExecutionWitness, root: B256, changes: &[Change], empty: EmptyAccounts) -> erastate_proof::Result<B256> { ExecutionWitness::root_after(it, root, changes, empty) }
fn execution_witness_new(state: Vec<Bytes>, codes: Vec<Bytes>) -> ExecutionWitness { ExecutionWitness::new(state, codes) }
fn execution_witness_with_keys(it: ExecutionWitness, keys: Vec<Bytes>) -> ExecutionWitness { ExecutionWitness::with_keys(it, keys) }
fn execution_witness_with_headers(it: ExecutionWitness, headers: Vec<Bytes>) -> ExecutionWitness { ExecutionWitness::with_headers(it, headers) }

implements!(MultiProof: Clone + Debug + Deserialize<'static> + Eq + PartialEq + Send + Serialize + Sync);
fn multi_proof_targets_field(it: &mut MultiProof, value: Vec<ProofTarget>) { it.targets = value }
fn multi_proof_nodes_field(it: &mut MultiProof, value: Vec<Bytes>) { it.nodes = value }
fn multi_proof_new(targets: Vec<ProofTarget>, nodes: Vec<Bytes>) -> MultiProof { MultiProof::new(targets, nodes) }
fn multi_proof_claimed_root(it: &MultiProof) -> B256 { MultiProof::claimed_root(it) }
fn multi_proof_verify(it: &MultiProof, root: B256) -> erastate_proof::Result<Vec<ProvenAccount>> { MultiProof::verify(it, root) }
fn multi_proof_verify_with(it: &MultiProof, spec: TrieSpec, root: B256) -> erastate_proof::Result<Vec<ProvenAccount>> { MultiProof::verify_with(it, spec, root) }

implements!(NextSlots: Clone + Copy + Debug + Eq + PartialEq + Send + Sync);
fn next_slots_account_field(it: &mut NextSlots, value: usize) { it.account = value }
fn next_slots_start_field(it: &mut NextSlots, value: B256) { it.start = value }

implements!(ProofTarget: Clone + Debug + Deserialize<'static> + Eq + PartialEq + Send + Serialize + Sync);
fn proof_target_address_field(it: &mut ProofTarget, value: Address) { it.address = value }
fn proof_target_slots_field(it: &mut ProofTarget, value: Vec<U256>) { it.slots = value }
fn proof_target_new(address: Address, slots: impl IntoIterator<Item = U256>) -> ProofTarget { ProofTarget::new(address, slots) }

implements!(ProvenAccount: Clone + Debug + Eq + PartialEq + Send + Sync);
fn proven_account_address_field(it: &mut ProvenAccount, value: Address) { it.address = value }
fn proven_account_account_field(it: &mut ProvenAccount, value: Option<Account>) { it.account = value }
fn proven_account_storage_field(it: &mut ProvenAccount, value: Vec<(U256, U256)>) { it.storage = value }

implements!(RangeFault: Clone + Debug + Display + Eq + std::error::Error + PartialEq + Send + Sync);
fn range_fault_variants(it: RangeFault) { match it {
    RangeFault::BeforeStart => {}
    RangeFault::OutOfOrder(a) => is::<usize>(a),
    RangeFault::EmptyValue(a) => is::<usize>(a),
    RangeFault::MissingNode(a) => is::<B256>(a),
    RangeFault::WrongEntries(a) => is::<Path>(a),
    RangeFault::NotWhole => {}
    RangeFault::MalformedNode(a) => is::<Path>(a),
    _ => {}
} }

fn result_alias<T, E>(it: erastate_proof::Result<T, E>) -> Result<T, E> { it }

implements!(StorageKey: Clone + Copy + Debug + Deserialize<'static> + Display + Eq + Hash + PartialEq + Send + Serialize + Sync);
fn storage_key_slot(it: &StorageKey) -> U256 { StorageKey::slot(it) }

implements!(StorageProof: Clone + Debug + Deserialize<'static> + Eq + PartialEq + Send + Serialize + Sync);
fn storage_proof_of(key: StorageKey, value: U256, proof: Vec<Bytes>) -> StorageProof { StorageProof { key, value, proof } }

implements!(StorageRanges: Clone + Debug + Default + Deserialize<'static> + Eq + PartialEq + Send + Serialize + Sync);
fn storage_ranges_of(slots: Vec<Vec<(B256, U256)>>, proof: Vec<Bytes>) -> StorageRanges { StorageRanges { slots, proof } }
fn storage_ranges_verify(it: &StorageRanges, roots: &[B256], start: B256) -> erastate_proof::Result<Option<NextSlots>> { StorageRanges::verify(it, roots, start) }

implements!(TrieSpec: Clone + Copy + Debug + Default + Eq + PartialEq + Send + Sync);
fn trie_spec_variants(it: TrieSpec) { match it {
    TrieSpec::Generic => {}
    TrieSpec::Secure => {}
    TrieSpec::Fat => {}
    _ => {}
} }

fn call_decode_slot(bytes: &[u8]) -> Option<U256> { decode_slot(bytes) }

fn call_encode_slot_into(value: U256, out: &mut Vec<u8>) { encode_slot_into(value, out) }

implements!(erastate_proof::trie::Error: Clone + Debug + Display + Eq + std::error::Error + PartialEq + Send + Sync);
fn trie_error_variants(it: erastate_proof::trie::Error) { match it {
    erastate_proof::trie::Error::MissingNode(a) => is::<B256>(a),
    erastate_proof::trie::Error::MalformedNode { hash, reason } => is::<(B256, String)>((hash, reason)),
    erastate_proof::trie::Error::BadProof { index, fault } => is::<(usize, ProofFault)>((index, fault)),
    erastate_proof::trie::Error::MissingPage(a) => is::<PageId>(a),
    erastate_proof::trie::Error::MalformedPage(a) => is::<PageId>(a),
    erastate_proof::trie::Error::HashMismatch { page, expected } => is::<(PageId, B256)>((page, expected)),
    erastate_proof::trie::Error::KeyLength => {}
    erastate_proof::trie::Error::RangeKeyLength => {}
    erastate_proof::trie::Error::RepeatedTrie => {}
    _ => {}
} }
fn trie_error_of_trie_db(error: TrieError<[u8; 32], DecoderError>) -> erastate_proof::trie::Error { erastate_proof::trie::Error::of_trie_db(error) }

implements!(KeyWrite<'static>: Clone + Copy + Debug + Eq + PartialEq + Send + Sync);
fn trie_key_write_of<'a>(key: &'a [u8], value: &'a [u8]) -> KeyWrite<'a> { KeyWrite { key, value } }

implements!(Owner: Clone + Copy + Debug + Eq + Hash + Ord + PartialEq + Send + Sync);
fn trie_owner_variants(it: Owner) { match it {
    Owner::Top => {}
    Owner::Sub(a) => is::<B256>(a),
} }

implements!(PageId: Clone + Copy + Debug + Display + Eq + Hash + Ord + PartialEq + Send + Sync);
fn trie_page_id_of(owner: Owner, path: Path) -> PageId { PageId { owner, path } }
fn trie_page_id_root(owner: Owner) -> PageId { PageId::root(owner) }

implements!(Path: Clone + Copy + Debug + Default + Eq + Hash + Ord + PartialEq + Send + Sync);
const _: Path = Path::ROOT;
const _: usize = Path::MAX_LEN;
fn trie_path_of_key(key: &[u8], len: usize) -> Option<Path> { Path::of_key(key, len) }
fn trie_path_of_prefix(arg0: Prefix<'_>) -> Option<Path> { Path::of_prefix(arg0) }
fn trie_path_as_prefix<'s>(it: &'s Path) -> Prefix<'s> { Path::as_prefix(it) }
fn trie_path_len(it: &Path) -> usize { Path::len(it) }
fn trie_path_is_empty(it: &Path) -> bool { Path::is_empty(it) }
fn trie_path_packed<'s>(it: &'s Path) -> &'s [u8] { Path::packed(it) }
fn trie_path_padded<'s>(it: &'s Path) -> &'s [u8; 32] { Path::padded(it) }
fn trie_path_child(it: Path, nibble: u8) -> Option<Path> { Path::child(it, nibble) }
fn trie_path_parent(it: &Path) -> Option<Path> { Path::parent(it) }
fn trie_path_leads_to(it: &Path, key: &[u8]) -> bool { Path::leads_to(it, key) }

implements!(ProofFault: Clone + Debug + Display + Eq + std::error::Error + PartialEq + Send + Sync);
fn trie_proof_fault_variants(it: ProofFault) { match it {
    ProofFault::Missing(a) => is::<B256>(a),
    ProofFault::OtherRoot { expected, found } => is::<(B256, B256)>((expected, found)),
    ProofFault::WrongHash { expected, found } => is::<(B256, B256)>((expected, found)),
    ProofFault::Malformed(a) => is::<String>(a),
    ProofFault::Surplus => {}
    _ => {}
} }

implements!(ProofReader<'static>: Debug + Send + Sync);
fn trie_proof_reader_new<'a>(nodes: &'a [Bytes]) -> ProofReader<'a> { ProofReader::new(nodes) }
fn trie_proof_reader_get<'a>(it: &mut ProofReader<'a>, root: B256, key: &[u8]) -> Result<Option<&'a [u8]>, erastate_proof::trie::Error> { ProofReader::get(it, root, key) }
fn trie_proof_reader_finish<'a>(it: ProofReader<'a>) -> Result<(), erastate_proof::trie::Error> { ProofReader::finish(it) }

implements!(RlpCodec: Clone + Copy + Debug + Default + Send + Sync);

fn trie_sparse_nodes_get<'s, Own: SparseNodes>(it: &'s Own, hash: B256, path: Path) -> Result<Option<Cow<'s, [u8]>>, Own::Error> { Own::get(it, hash, path) }
fn trie_sparse_nodes_add<Own: SparseNodes>(it: &mut Own, hash: B256, node: Vec<u8>) { Own::add(it, hash, node) }
struct OwnSparseNodes;
impl SparseNodes for OwnSparseNodes {
    type Error = erastate_proof::trie::Error;
    fn get(&self, _: B256, _: Path) -> Result<Option<Cow<'_, [u8]>>, Self::Error> { unimplemented!() }
}

implements!(UntrustedNodes: Clone + Debug + Default + Send + Sync);
fn trie_untrusted_nodes_insert(it: &mut UntrustedNodes, node: Bytes) -> Result<(), erastate_proof::trie::Error> { UntrustedNodes::insert(it, node) }
fn trie_untrusted_nodes_insert_unchecked(it: &mut UntrustedNodes, entry: Bytes) { UntrustedNodes::insert_unchecked(it, entry) }
fn trie_untrusted_nodes_append(it: &mut UntrustedNodes, other: UntrustedNodes) { UntrustedNodes::append(it, other) }
fn trie_untrusted_nodes_get_at<'s>(it: &'s UntrustedNodes, hash: B256, arg2: Prefix<'_>) -> Result<Option<&'s [u8]>, erastate_proof::trie::Error> { UntrustedNodes::get_at(it, hash, arg2) }

fn trie_update_root<N: SparseNodes>(nodes: &mut N, root: B256, writes: Vec<KeyWrite<'_>>) -> Result<B256, N::Error> { update_root(nodes, root, writes) }

fn trie_verify_proof<'a>(root: B256, key: &[u8], nodes: &'a [Bytes]) -> Result<Option<&'a [u8]>, erastate_proof::trie::Error> { verify_proof(root, key, nodes) }

fn trie_verify_range(root: B256, start: B256, entries: &[(B256, impl AsRef<[u8]>)], nodes: &[Bytes]) -> Result<Option<B256>, RangeFault> { verify_range(root, start, entries, nodes) }
