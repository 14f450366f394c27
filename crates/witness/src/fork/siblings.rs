//! Two ways to a node whose key nobody knows.

use alloy_primitives::{B256, Bytes};
use erastate_keccak::{hash_batch, keccak256};
use erastate_trie::trie_db::{NodeCodec, node::Node};
use erastate_trie::{Path, RlpCodec};
use rayon::prelude::*;
use std::iter;

/// A search to this depth takes a fraction of a second.
pub(super) const QUICK_SEARCH: usize = 5;
pub(super) const DEEPEST_SEARCH: usize = 12;

const CANDIDATES_PER_BATCH: u64 = 256;
/// A search fails after this many times its expected work, which happens with a chance of e⁻⁶⁴.
const PATIENCE: u64 = 64;

/// An address or a slot whose hash leads through `path`.
pub(super) fn preimage_under<const N: usize>(path: Path) -> Option<[u8; N]> {
    let search_batch = |batch: u64| {
        let candidate = |index: u64| {
            let mut bytes = [0; N];
            bytes[N - 8..].copy_from_slice(&(batch * CANDIDATES_PER_BATCH + index).to_be_bytes());
            bytes
        };
        let (candidates, mut hashes) = (Vec::from_iter((0..CANDIDATES_PER_BATCH).map(candidate)), Vec::new());
        hash_batch(candidates.iter().map(|candidate| &candidate[..]), &mut hashes);
        iter::zip(candidates, hashes).find(|(_, hash)| path.leads_to(hash)).map(|(candidate, _)| candidate)
    };
    (0..(PATIENCE << (4 * path.len())).div_ceil(CANDIDATES_PER_BATCH)).into_par_iter().find_map_any(search_batch)
}

/// The node with `hash`, if that is `candidate`, or `candidate` without the start of its path.
pub(super) fn recover(hash: B256, candidate: &Bytes) -> Option<Bytes> {
    let shortened: Vec<Vec<u8>> = match RlpCodec::decode(candidate).ok()? {
        Node::Leaf(path, value) => (1..=path.len())
            .map(|skipped| path.mid(skipped))
            .map(|rest| RlpCodec::leaf_node(rest.right_iter(), rest.len(), value.clone()))
            .collect(),
        Node::Extension(path, child) => {
            let child = child.try_into().ok()?;
            (1..path.len())
                .map(|skipped| path.mid(skipped))
                .map(|rest| RlpCodec::extension_node(rest.right_iter(), rest.len(), child))
                .collect()
        }
        _ => Vec::new(),
    };
    iter::once(candidate.clone()).chain(shortened.into_iter().map(Bytes::from)).find(|node| keccak256(node) == hash)
}
