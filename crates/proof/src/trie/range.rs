//! Checks a range against a root, with no store.
//!
//! The walk goes down the two edges of the range, through the proof's nodes. A subtree between the edges must be the one
//! that its entries build. A subtree outside them is passed over, and one to their right shows that more entries follow.

use super::subtree::{self, Leaf};
use super::{EMPTY_ROOT, Path, RlpCodec};
use alloc::{collections::BTreeMap, vec::Vec};
use alloy_primitives::{B256, Bytes, U256, keccak256};
use core::cmp::Ordering;
use trie_db::node::{Node, NodeHandle, Value};
use trie_db::{NibbleSlice, NodeCodec};

/// Why a range does not hold under its root.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RangeFault {
    /// The first key is below the start that was asked for.
    #[error("its first key is before its start")]
    BeforeStart,
    /// The key at this position, from 0, is not above the one before it.
    #[error("entry {0} is out of order")]
    OutOfOrder(usize),
    /// The value at this position is empty, as none in a trie is.
    #[error("entry {0} has no value")]
    EmptyValue(usize),
    /// The proof lacks a node on the way to the start or to the last entry.
    #[error("its proof lacks node {0}, or is of another root")]
    MissingNode(B256),
    /// The trie has other entries under this place.
    #[error("an entry under the prefix {0:?} is missing, added or altered")]
    WrongEntries(Path),
    /// There is no proof, and the entries build a trie with another root.
    #[error("it has no proof, and its entries are not the whole trie")]
    NotWhole,
    /// No trie of 32-byte keys has the node at this place.
    #[error("the node at the prefix {0:?} is malformed")]
    MalformedNode(Path),
}

/// Checks that `entries` are all that the trie with a trusted `root` holds from `start` up to the last of them.
///
/// Returns the start of the next range, or `None` if no more entries follow. No entries claim that no key is at or after
/// `start`, and no `nodes` claim that the entries are the whole trie. The nodes may be in any order, with spare ones.
pub fn verify_range(
    root: B256,
    start: B256,
    entries: &[(B256, impl AsRef<[u8]>)],
    nodes: &[Bytes],
) -> Result<Option<B256>, RangeFault> {
    let last = entries.last().map(|(key, _)| *key);
    let leaves: Vec<_> = entries.iter().map(|(key, value)| Leaf { key: &key[..], value: value.as_ref() }).collect();
    check_list(start, &leaves)?;
    if nodes.is_empty() || root == EMPTY_ROOT {
        return if keccak256(subtree::top_node(&leaves, 0)) == root { Ok(None) } else { Err(RangeFault::NotWhole) };
    }
    let nodes = nodes.iter().map(|node| (keccak256(node), &node[..])).collect();
    let mut walk = Walk { start, last, nodes, has_more: false };
    walk.subtree(Path::ROOT, Some(NodeHandle::Hash(&root[..])), &leaves)?;
    // A key follows the last one, so that is not the highest of all.
    Ok(last.filter(|_| walk.has_more).map(|last| (U256::from_be_bytes(last.0) + U256::ONE).into()))
}

fn check_list(start: B256, leaves: &[Leaf]) -> Result<(), RangeFault> {
    if let Some(index) = leaves.windows(2).position(|pair| pair[0].key >= pair[1].key) {
        Err(RangeFault::OutOfOrder(index + 1))
    } else if let Some(index) = leaves.iter().position(|leaf| leaf.value.is_empty()) {
        Err(RangeFault::EmptyValue(index))
    } else if leaves.first().is_some_and(|first| first.key < &start[..]) {
        Err(RangeFault::BeforeStart)
    } else {
        Ok(())
    }
}

/// Where a place in the trie lies against the range.
enum Side {
    Before,
    /// On the way to the start or to the last entry.
    Edge,
    Inside,
    After,
}

struct Walk<'a> {
    start: B256,
    /// `None` if the range is empty, and so reaches to the end of the trie.
    last: Option<B256>,
    nodes: BTreeMap<B256, &'a [u8]>,
    has_more: bool,
}

impl<'a> Walk<'a> {
    fn side(&self, path: Path) -> Side {
        let against = |key: B256| Some(path).cmp(&Path::of_key(&key[..], path.len()));
        match (against(self.start), self.last.map_or(Ordering::Less, against)) {
            (Ordering::Less, _) => Side::Before,
            (_, Ordering::Greater) => Side::After,
            (Ordering::Greater, Ordering::Less) => Side::Inside,
            _ => Side::Edge,
        }
    }

    /// Checks `leaves`, the entries under `path`, against the `child` that the trie has there.
    fn subtree(&mut self, path: Path, child: Option<NodeHandle<'a>>, leaves: &[Leaf]) -> Result<(), RangeFault> {
        let Some(child) = child else { return require(leaves.is_empty(), path) };
        match (self.side(path), child) {
            (Side::Before, _) => {}
            (Side::After, _) => self.has_more = true,
            (Side::Inside, NodeHandle::Hash(reference) | NodeHandle::Inline(reference)) => {
                require(subtree::builds(leaves, path.len(), reference), path)?;
            }
            (Side::Edge, NodeHandle::Inline(node)) => self.node(path, node, leaves)?,
            (Side::Edge, NodeHandle::Hash(hash)) => {
                let hash = B256::from_slice(hash);
                self.node(path, self.nodes.get(&hash).ok_or(RangeFault::MissingNode(hash))?, leaves)?;
            }
        }
        Ok(())
    }

    /// Each step down takes a nibble or more, as the codec refuses an empty extension. So the recursion is shallow.
    fn node(&mut self, path: Path, node: &'a [u8], mut leaves: &[Leaf]) -> Result<(), RangeFault> {
        let malformed = || RangeFault::MalformedNode(path);
        let below = |nibbles: NibbleSlice| nibbles.iter().try_fold(path, Path::child).ok_or_else(malformed);
        match RlpCodec::decode(node).map_err(|_| malformed())? {
            Node::Branch(children, None) => (0..).zip(children).try_for_each(|(nibble, child)| {
                let path = path.child(nibble).ok_or_else(malformed)?;
                let (own, rest) = leaves.split_at(leaves.partition_point(|leaf| path.leads_to(leaf.key)));
                leaves = rest;
                self.subtree(path, child, own)
            }),
            Node::Extension(nibbles, child) => {
                let end = below(nibbles)?;
                require(leaves.iter().all(|leaf| end.leads_to(leaf.key)), path)?;
                self.subtree(end, Some(child), leaves)
            }
            Node::Leaf(nibbles, Value::Inline(value)) if path.len() + nibbles.len() == Path::MAX_LEN => {
                let key = below(nibbles)?;
                let side = self.side(key);
                self.has_more |= matches!(side, Side::After);
                match side {
                    Side::Before | Side::After => require(leaves.is_empty(), path),
                    Side::Edge | Side::Inside => require(leaves == [Leaf { key: key.packed(), value }], path),
                }
            }
            _ => Err(malformed()),
        }
    }
}

fn require(entries_match: bool, path: Path) -> Result<(), RangeFault> {
    if entries_match { Ok(()) } else { Err(RangeFault::WrongEntries(path)) }
}
