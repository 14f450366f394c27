//! Trie nodes, alone and as a trie from an untrusted source; and [pages](super::pages).

use std::collections::BTreeMap;

use alloy_primitives::{B256, Bytes, keccak256};
use alloy_trie::{HashBuilder, Nibbles};
use erastate_trie::{EMPTY_ROOT, NodeView, Owner, RlpCodec, TrieRef, TrieUpdate, UntrustedNodes, memory_db};
use trie_db::{
    ChildReference, NodeCodec,
    node::{Node, NodeHandle},
};

use crate::{
    Verdict, pages,
    template::{self, Expanded, Frame},
};

pub(super) type Values = BTreeMap<Vec<u8>, Vec<u8>>;

/// Nodes that name one child many times stand for more keys than can be listed.
const MAX_ENTRIES: usize = 200;

/// One part is a root, with its nodes as preimages. More parts are pages.
pub(super) fn run(input: &[u8]) -> Verdict {
    let Expanded { parts, preimages } = template::expand(input);
    if parts.len() > 1 {
        return pages::run(&parts);
    }
    let mut nodes = UntrustedNodes::default();
    for node in preimages.iter().cloned().chain([parts[0].clone().into()]) {
        let decoded = RlpCodec::decode(&node).map(|decoded| assert_eq!(encode(decoded), node[..]));
        assert!(nodes.insert(node).is_err() || decoded.is_ok());
    }
    let Some(root) = preimages.first().map(keccak256) else { return Verdict::Refused };
    let mut view = NodeView::new(nodes);
    let entries = view.entries(root, &[], MAX_ENTRIES).ok().filter(|entries| entries.len() < MAX_ENTRIES);

    let mut update = TrieUpdate::new(TrieRef::new(Owner::Top, root));
    let Some(entries) = entries else {
        // A trie that is wrong or incomplete somewhere may still be changed elsewhere.
        (0..4).for_each(|index| update.insert(&key(index, 0), &vec![1; usize::from(index % 2)]));
        let _ = view.update(&update);
        return Verdict::Refused;
    };
    let mut values: Values = entries.into_iter().map(|entry| (entry.key, entry.value)).collect();
    assert_eq!(root, root_of(&values), "only the one trie of these values is read without an error");
    for (index, (key, value)) in values.clone().into_iter().enumerate() {
        assert_eq!(view.get(root, &key).unwrap(), Some(value));
        if index % 3 != 1 {
            update.remove(&key);
            values.remove(&key);
        }
    }
    update.insert(&key(1, 1), b"new");
    values.insert(key(1, 1), b"new".into());
    assert_eq!(view.update(&update).unwrap(), root_of(&values));
    Verdict::Accepted
}

fn encode(node: Node) -> Vec<u8> {
    let reference = |child: NodeHandle| ChildReference::try_from(child).unwrap();
    match node {
        Node::Empty => RlpCodec::empty_node().into(),
        Node::Leaf(path, value) => RlpCodec::leaf_node(path.right_iter(), path.len(), value),
        Node::Extension(path, child) => RlpCodec::extension_node(path.right_iter(), path.len(), reference(child)),
        Node::Branch(children, value) => {
            RlpCodec::branch_node(children.into_iter().map(|child| child.map(reference)), value)
        }
        Node::NibbledBranch(..) => panic!("Ethereum has no such node"),
    }
}

/// By `alloy-trie`.
pub(super) fn root_of(values: &Values) -> B256 {
    let mut builder = HashBuilder::default();
    values.iter().for_each(|(key, value)| builder.add_leaf(Nibbles::unpack(key), value));
    builder.root()
}

fn key(first: u8, last: u8) -> Vec<u8> {
    [&[first][..], &[0; 30], &[last]].concat()
}

/// The root of a trie with `values`, and its nodes.
pub(super) fn trie_of(values: &Values) -> (B256, Vec<Bytes>) {
    let (empty, mut update) = (memory_db(), TrieUpdate::new(TrieRef::new(Owner::Top, EMPTY_ROOT)));
    values.iter().for_each(|(key, value)| update.insert(key, value));
    let mut view = NodeView::over(&empty);
    (view.update(&update).unwrap(), view.into_added().drain().into_values().map(|(node, _)| node.into()).collect())
}

/// The template of the hash `root`, with those of `nodes` that lie under it.
pub(super) fn template_of(root: B256, nodes: &[Bytes]) -> Vec<u8> {
    let top = nodes.iter().find(|node| keccak256(node) == root).unwrap();
    Frame::Hash.around(&template::of_rlp(top, nodes))
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let keys = [key(0, 0), key(0, 1), key(0, 0x10), key(1, 0), key(0x10, 0), key(0, 0x11), key(0xff, 0xff)];
    let mut seeds = pages::seeds();
    for (count, value_len) in [(1, 1), (2, 1), (2, 40), (4, 28), (7, 1), (7, 60)] {
        let (root, nodes) = trie_of(&keys[..count].iter().map(|key| (key.clone(), vec![7; value_len])).collect());
        seeds.push(template_of(root, &nodes));
    }
    seeds
}
