//! Encodes many nodes first and hashes them afterwards, a height at a time, so that the vector lanes are full.
//!
//! This works because a node's length does not depend on its children's hashes: a parent is encoded
//! with holes, which are filled when the level below has been hashed.

use super::page::{Index, NodeRef, by_nibble};
use crate::codec::{HASH_LEN, HASH_START, LEAF, ODD, STRING};
use crate::leaf::Leaf;
use crate::leaf::nibble;
use erastate_keccak::Hash;
use std::ops::Range;

const LIST: u8 = 0xc0;
const MAX_SHORT_PAYLOAD: usize = 55;

/// A node of a [`Forest`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Node {
    #[default]
    Empty,
    /// Its reference is known, at this position.
    Known(u32),
    /// It is encoded and waits to be hashed.
    Waiting { height: u8, index: u32 },
}

#[derive(Default)]
pub(crate) struct Forest {
    known: Vec<NodeRef>,
    levels: Vec<Level>,
}

/// The nodes of one height. They refer only to nodes of lower levels.
#[derive(Default)]
struct Level {
    bytes: Vec<u8>,
    nodes: Vec<Range<usize>>,
    holes: Vec<Hole>,
    hashes: Vec<Hash>,
}

/// A place in a level's bytes for the hash of a waiting node.
struct Hole {
    offset: usize,
    height: u8,
    index: u32,
}

impl Forest {
    /// Forgets every node and keeps the memory.
    pub(super) fn clear(&mut self) {
        self.known.clear();
        for level in &mut self.levels {
            level.bytes.clear();
            level.nodes.clear();
            level.holes.clear();
            level.hashes.clear();
        }
    }

    #[inline]
    pub(super) fn known(&mut self, reference: Option<NodeRef>) -> Node {
        let Some(reference) = reference else { return Node::Empty };
        self.known.push(reference);
        Node::Known(self.known.len() as u32 - 1)
    }

    /// The root of the trie of sorted, distinct `leaves`.
    pub(crate) fn root_of(&mut self, leaves: &[Leaf]) -> Hash {
        self.clear();
        let root = self.subtree(leaves, 0);
        self.hash();
        erastate_keccak::keccak256(self.encoding(root))
    }

    /// The nodes of sorted, distinct `leaves` that agree in their first `depth` nibbles.
    pub(super) fn subtree(&mut self, leaves: &[Leaf], depth: usize) -> Node {
        let (first, last) = match leaves {
            [] => return Node::Empty,
            [leaf] => return self.leaf(leaf, depth),
            [first, .., last] => (first.key, last.key),
        };
        let mut fork = depth;
        while nibble(first, fork) == nibble(last, fork) {
            fork += 1;
        }
        let (mut children, mut count) = ([(0, Node::Empty); 16], 0);
        for (nibble, group) in by_nibble(leaves, fork) {
            children[count] =
                (nibble, if let [leaf] = group { self.leaf(leaf, fork + 1) } else { self.subtree(group, fork + 1) });
            count += 1;
        }
        let branch = self.branch(&children[..count]);
        if fork == depth { branch } else { self.extension(first, depth..fork, branch) }
    }

    #[inline]
    fn leaf(&mut self, leaf: &Leaf, depth: usize) -> Node {
        let (Leaf { key, body, .. }, tail) = (leaf, leaf.tail());
        let len = body.len() + tail.map_or(0, |tail| tail.len());
        let rest = &key[depth.div_ceil(2)..];
        let flags = if depth % 2 == 1 { LEAF | ODD | nibble(key, depth) } else { LEAF };
        let value_header = if len == 1 && body[0] < STRING { 0 } else { header_len(len) };
        self.add(0, path_len(rest.len()) + value_header + len, |level, _| {
            push_path_start(&mut level.bytes, flags, rest.len());
            level.bytes.extend_from_slice(rest);
            if value_header > 0 {
                push_header(&mut level.bytes, STRING, len);
            }
            level.bytes.extend_from_slice(body);
            tail.inspect(|tail| level.bytes.extend_from_slice(*tail));
        })
    }

    /// An extension over the nibbles `span` of `key`.
    pub(super) fn extension(&mut self, key: &[u8], span: Range<usize>, child: Node) -> Node {
        let (pairs, odd) = (span.len() / 2, span.len() % 2);
        let flags = if odd == 1 { ODD | nibble(key, span.start) } else { 0 };
        self.add(height_above(child), path_len(pairs) + self.reference_len(child), |level, known| {
            push_path_start(&mut level.bytes, flags, pairs);
            let starts = (span.start + odd..span.end).step_by(2);
            level.bytes.extend(starts.map(|at| nibble(key, at) << 4 | nibble(key, at + 1)));
            level.push_reference(child, known);
        })
    }

    /// A branch of `children`, by ascending nibble.
    fn branch(&mut self, children: &[(u8, Node)]) -> Node {
        let height = children.iter().fold(0, |height, &(_, child)| height_above(child).max(height));
        let payload = children.iter().map(|&(_, child)| self.reference_len(child) - 1).sum::<usize>() + 17;
        self.add(height, payload, |level, known| {
            let mut next = 0;
            for &(nibble, child) in children {
                level.push_empty(nibble - next);
                level.push_reference(child, known);
                next = nibble + 1;
            }
            level.push_empty(17 - next);
        })
    }

    /// The branch that `index` stands for. The hashes of its `waiting` children are yet to come.
    pub(super) fn index_branch(&mut self, index: Index, waiting: impl Iterator<Item = (u8, Node)> + Clone) -> Node {
        let height = waiting.clone().fold(0, |height, (_, child)| height_above(child).max(height));
        let (mut items, mut starts, mut len) = ([STRING; 17 * (1 + HASH_LEN)], [0; 16], 0);
        for nibble in 0..16 {
            starts[usize::from(nibble)] = len;
            len += index.write_item(nibble, &mut items[len..]);
        }
        items[len] = STRING;
        self.add(height, len + 1, |level, _| {
            for (nibble, child) in waiting {
                if let Node::Waiting { height, index } = child {
                    level.holes.push(Hole {
                        offset: level.bytes.len() + starts[usize::from(nibble)] + 1,
                        height,
                        index,
                    });
                }
            }
            level.bytes.extend_from_slice(&items[..=len]);
        })
    }

    /// The branch that was encoded as `old`, with other `children` at some nibbles, which ascend.
    pub(super) fn changed_branch(&mut self, old: &[u8], children: &[(u8, Node)]) -> Node {
        let old = &old[1 + usize::from(old[0].saturating_sub(LIST + MAX_SHORT_PAYLOAD as u8))..];
        let mut starts = [0; 17];
        for nibble in 0..=children.last().map_or(0, |&(nibble, _)| usize::from(nibble)) {
            // An item is empty, a hash, or a short list. Each has the length of its payload in the low six bits.
            starts[nibble + 1] = starts[nibble] + 1 + usize::from(old[starts[nibble]] & 0x3f);
        }
        let item = |nibble: u8| starts[usize::from(nibble)]..starts[usize::from(nibble) + 1];
        let height = children.iter().fold(0, |height, &(_, child)| height_above(child).max(height));
        let payload = children
            .iter()
            .fold(old.len(), |len, &(nibble, child)| len - item(nibble).len() + self.reference_len(child));
        self.add(height, payload, |level, known| {
            let mut done = 0;
            for &(nibble, child) in children {
                level.bytes.extend_from_slice(&old[done..item(nibble).start]);
                level.push_reference(child, known);
                done = item(nibble).end;
            }
            level.bytes.extend_from_slice(&old[done..]);
        })
    }

    /// Hashes every waiting node.
    pub(super) fn hash(&mut self) {
        for height in 0..self.levels.len() {
            let (below, [level, ..]) = self.levels.split_at_mut(height) else { break };
            for hole in &level.holes {
                let hash = &below[usize::from(hole.height)].hashes[hole.index as usize];
                level.bytes[hole.offset..][..HASH_LEN].copy_from_slice(hash);
            }
            erastate_keccak::hash_batch(level.nodes.iter().map(|node| &level.bytes[node.clone()]), &mut level.hashes);
        }
    }

    /// How a parent refers to `node`; `None` if it is empty or not hashed yet.
    #[inline]
    pub(super) fn reference(&self, node: Node) -> Option<NodeRef> {
        match node {
            Node::Empty => None,
            Node::Known(index) => Some(self.known[index as usize]),
            Node::Waiting { height, index } => {
                self.levels[usize::from(height)].hashes.get(index as usize).copied().map(NodeRef::hash)
            }
        }
    }

    /// The encoding of a node that was built here, once hashed.
    pub(super) fn encoding(&self, node: Node) -> &[u8] {
        match node {
            Node::Empty => crate::codec::NULL_NODE,
            Node::Known(index) => self.known[index as usize].as_bytes(),
            Node::Waiting { height, index } => {
                let level = &self.levels[usize::from(height)];
                &level.bytes[level.nodes[index as usize].clone()]
            }
        }
    }

    /// The encoding of the hashed node that has `hash`.
    pub(super) fn find(&self, hash: &Hash) -> Option<&[u8]> {
        self.levels.iter().find_map(|level| {
            let index = level.hashes.iter().position(|own| own == hash)?;
            Some(&level.bytes[level.nodes[index].clone()])
        })
    }

    #[inline]
    fn reference_len(&self, node: Node) -> usize {
        match node {
            Node::Empty => 1,
            Node::Known(index) if self.known[index as usize].as_hash().is_none() => {
                self.known[index as usize].as_bytes().len()
            }
            _ => 1 + HASH_LEN,
        }
    }

    /// Adds a list of `payload` bytes, which `write` appends.
    #[inline]
    fn add(&mut self, height: u8, payload: usize, write: impl FnOnce(&mut Level, &[NodeRef])) -> Node {
        if self.levels.len() <= height.into() {
            self.levels.resize_with(usize::from(height) + 1, Level::default);
        }
        let level = &mut self.levels[usize::from(height)];
        let start = level.bytes.len();
        push_header(&mut level.bytes, LIST, payload);
        write(level, &self.known);
        if level.bytes.len() - start < HASH_LEN {
            let inline = NodeRef::inline(&level.bytes[start..]);
            level.bytes.truncate(start);
            return self.known(Some(inline));
        }
        level.nodes.push(start..level.bytes.len());
        Node::Waiting { height, index: level.nodes.len() as u32 - 1 }
    }
}

impl Level {
    /// Writes a fixed length and takes the excess back, which needs neither a call nor a branch.
    #[inline]
    fn push_empty(&mut self, items: u8) {
        let len = self.bytes.len() + usize::from(items);
        self.bytes.extend_from_slice(&[STRING; 16]);
        self.bytes.truncate(len);
    }

    #[inline(always)]
    fn push_reference(&mut self, node: Node, known: &[NodeRef]) {
        match node {
            Node::Waiting { height, index } => {
                self.holes.push(Hole { offset: self.bytes.len() + 1, height, index });
                self.bytes.extend_from_slice(&[HASH_START; 1 + HASH_LEN]);
            }
            Node::Known(index) => {
                let reference = &known[index as usize];
                self.bytes.extend(reference.as_hash().map(|_| HASH_START));
                self.bytes.extend_from_slice(reference.as_bytes());
            }
            Node::Empty => self.bytes.push(STRING),
        }
    }
}

#[inline]
fn height_above(child: Node) -> u8 {
    if let Node::Waiting { height, .. } = child { height + 1 } else { 0 }
}

/// The encoded length of a hex-prefix path with `pairs` bytes after its flags.
#[inline]
fn path_len(pairs: usize) -> usize {
    1 + pairs + usize::from(pairs > 0)
}

#[inline]
fn push_path_start(out: &mut Vec<u8>, flags: u8, pairs: usize) {
    if pairs > 0 {
        out.push(STRING + 1 + pairs as u8);
    }
    out.push(flags);
}

#[inline]
fn header_len(payload: usize) -> usize {
    if payload <= MAX_SHORT_PAYLOAD { 1 } else { 2 + payload.ilog2() as usize / 8 }
}

#[inline]
fn push_header(out: &mut Vec<u8>, kind: u8, payload: usize) {
    let length_bytes = header_len(payload) - 1;
    out.push(kind + if length_bytes == 0 { payload } else { MAX_SHORT_PAYLOAD + length_bytes } as u8);
    for byte in (0..length_bytes).rev() {
        out.push((payload >> (8 * byte)) as u8);
    }
}
