//! `erastate-witness`.

use alloy_primitives::{Address, B256, Bytes};
use erastate_account_state::Backend;
use erastate_kv::Store;
use erastate_proof::{AccountProof, ProofTarget, trie::Owner, trie::Path};
use erastate_witness::{
    ForkBackend, ForkOptions, ProofSource, fork::BoxError, fork::ForkError, fork::WantedNode, fork::ForkBackend as _,
    fork::ForkOptions as _, fork::Owner as _, fork::Path as _, fork::ProofSource as _, fork::ProofTarget as _,
};
use std::{fmt::Debug, fmt::Display, sync::Arc};

use super::is;

implements!(ForkBackend: Backend + Clone + Debug + Send + Sync);
fn fork_backend_new(root: B256, source: Arc<dyn ProofSource>, options: ForkOptions) -> ForkBackend { ForkBackend::new(root, source, options) }

implements!(ForkOptions: Clone + Debug + Default + Send + Sync);
fn fork_options_cache(it: ForkOptions, store: Arc<dyn Store>, column: u32) -> ForkOptions { ForkOptions::cache(it, store, column) }
fn fork_options_search_nibbles(it: ForkOptions, nibbles: usize) -> ForkOptions { ForkOptions::search_nibbles(it, nibbles) }

fn proof_source_proofs<Own: ProofSource>(it: &Own, targets: &[ProofTarget]) -> Result<Vec<AccountProof>, BoxError> { Own::proofs(it, targets) }
fn proof_source_code<Own: ProofSource>(it: &Own, address: Address, hash: B256) -> Result<Bytes, BoxError> { Own::code(it, address, hash) }
fn proof_source_find_node<Own: ProofSource>(it: &Own, wanted: &WantedNode) -> Result<Vec<Bytes>, BoxError> { Own::find_node(it, wanted) }
struct OwnProofSource;
impl ProofSource for OwnProofSource {
    fn proofs(&self, _: &[ProofTarget]) -> Result<Vec<AccountProof>, BoxError> { unimplemented!() }
    fn code(&self, _: Address, _: B256) -> Result<Bytes, BoxError> { unimplemented!() }
}

fn fork_box_error_alias(it: BoxError) -> Box<dyn std::error::Error + Send + Sync> { it }

implements!(ForkError: Debug + Display + std::error::Error + Send + Sync);
fn fork_fork_error_variants(it: ForkError) { match it {
    ForkError::Source(a) => is::<BoxError>(a),
    ForkError::WrongProof { address, cause, .. } => is::<(Address, Box<erastate_proof::Error>)>((address, cause)),
    ForkError::MissingProof(a) => is::<Address>(a),
    ForkError::WrongCode(a) => is::<Address>(a),
    ForkError::NodeUnavailable(a) => is::<Box<WantedNode>>(a),
    ForkError::Cache(a) => is::<std::io::Error>(a),
    _ => {}
} }

implements!(WantedNode: Clone + Debug + Eq + PartialEq + Send + Sync);
fn fork_wanted_node_hash_field(it: &mut WantedNode, value: B256) { it.hash = value }
fn fork_wanted_node_owner_field(it: &mut WantedNode, value: Owner) { it.owner = value }
fn fork_wanted_node_path_field(it: &mut WantedNode, value: Path) { it.path = value }
fn fork_wanted_node_neighbour_field(it: &mut WantedNode, value: Option<ProofTarget>) { it.neighbour = value }
fn fork_wanted_node_new(hash: B256, owner: Owner, path: Path) -> WantedNode { WantedNode::new(hash, owner, path) }
