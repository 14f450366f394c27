//! Builds the nodes of a whole subtree from its entries.

use super::RlpCodec;
use super::codec::{HASH_LEN, NULL_NODE};
use alloc::vec::Vec;
use alloy_primitives::keccak256;
use trie_db::node::Value;
use trie_db::{ChildReference, NibbleSlice, NodeCodec};

/// An entry with a key of 32 bytes.
#[derive(PartialEq)]
pub(super) struct Leaf<'a> {
    pub(super) key: &'a [u8],
    pub(super) value: &'a [u8],
}

impl<'a> Leaf<'a> {
    fn path_from(&self, depth: usize) -> NibbleSlice<'a> {
        NibbleSlice::new_offset(self.key, depth)
    }
}

/// The top node of sorted, distinct `leaves` that agree in their first `depth` nibbles.
pub(super) fn top_node(leaves: &[Leaf], depth: usize) -> Vec<u8> {
    let (first, last) = match leaves {
        [] => return NULL_NODE.to_vec(),
        [leaf] => {
            let path = leaf.path_from(depth);
            return RlpCodec::leaf_node(path.right_iter(), path.len(), Value::Inline(leaf.value));
        }
        [first, .., last] => (first.path_from(depth), last.path_from(depth)),
    };
    if let shared @ 1.. = first.common_prefix(&last) {
        return RlpCodec::extension_node(first.right_range_iter(shared), shared, child(leaves, depth + shared));
    }
    let (mut children, nibble) = ([None; 16], |leaf: &Leaf| leaf.path_from(depth).at(0));
    for group in leaves.chunk_by(|a, b| nibble(a) == nibble(b)) {
        children[usize::from(nibble(&group[0]))] = Some(child(group, depth + 1));
    }
    RlpCodec::branch_node(children.iter(), None)
}

/// Whether the subtree of `leaves` is the one that a parent refers to by `reference`: a hash, or a short node.
pub(super) fn builds(leaves: &[Leaf], depth: usize, expected: &[u8]) -> bool {
    match child(leaves, depth) {
        ChildReference::Hash(hash) => hash == expected,
        ChildReference::Inline(node, len) => node[..len] == *expected,
    }
}

fn child(leaves: &[Leaf], depth: usize) -> ChildReference<[u8; HASH_LEN]> {
    reference(&top_node(leaves, depth))
}

/// How a parent refers to `node`.
pub(super) fn reference(node: &[u8]) -> ChildReference<[u8; HASH_LEN]> {
    if node.len() >= HASH_LEN {
        return ChildReference::Hash(keccak256(node).0);
    }
    let mut inline = [0; HASH_LEN];
    inline[..node.len()].copy_from_slice(node);
    ChildReference::Inline(inline, node.len())
}
