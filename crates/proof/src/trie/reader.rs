//! Checks Merkle proofs as EIP-1186 lists them: the nodes on the way to a key, root first.

use super::codec::{HASH_LEN, NULL_NODE};
use super::{EMPTY_ROOT, Error, RlpCodec};
use alloc::collections::BTreeMap;
use alloc::string::{String, ToString};
use alloy_primitives::{B256, Bytes, keccak256};
use trie_db::node::{Node, NodeHandle, Value};
use trie_db::{NibbleSlice, NodeCodec};

/// What is wrong with one node of a proof.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ProofFault {
    /// The proof ends before the key is found or ruled out.
    #[error("is missing: the proof ends before node {0}")]
    Missing(B256),
    /// The first node is not the root's.
    #[error("has hash {found}, but the root is {expected}")]
    OtherRoot {
        /// The root that the caller trusts.
        expected: B256,
        /// The node's hash.
        found: B256,
    },
    /// The node is not the one that its parent names.
    #[error("has hash {found}, but its parent names {expected}")]
    WrongHash {
        /// The hash in the parent.
        expected: B256,
        /// The node's hash.
        found: B256,
    },
    /// No Ethereum trie has such a node in such a place.
    #[error("is malformed: {0}")]
    Malformed(String),
    /// The proof was complete without it.
    #[error("is not needed: the proof is complete before it")]
    Surplus,
}

/// The value of `key` under a trusted `root`, as untrusted `nodes` show it.
///
/// `None` is a proven absence. A proof that is cut, altered, reordered or too long is an [`Error::BadProof`].
pub fn verify_proof<'a>(root: B256, key: &[u8], nodes: &'a [Bytes]) -> Result<Option<&'a [u8]>, Error> {
    let mut reader = ProofReader::new(nodes);
    let value = reader.get(root, key)?;
    reader.finish().map(|()| value)
}

/// Verifies the proofs of many keys, in any tries, that are joined into one list with no node repeated.
#[derive(Debug)]
pub struct ProofReader<'a> {
    nodes: &'a [Bytes],
    /// The position of the first node that no key has needed yet.
    next: usize,
    positions: BTreeMap<B256, usize>,
}

impl<'a> ProofReader<'a> {
    /// `nodes` must be in the order in which the calls of [`get`](Self::get) first need them.
    pub fn new(nodes: &'a [Bytes]) -> Self {
        Self { nodes, next: 0, positions: BTreeMap::new() }
    }

    /// The value of `key` under a trusted `root`; `None` is a proven absence.
    pub fn get(&mut self, root: B256, key: &[u8]) -> Result<Option<&'a [u8]>, Error> {
        if root == EMPTY_ROOT {
            self.skip(NULL_NODE);
            return Ok(None);
        }
        let mut index = self.take(root, |expected, found| ProofFault::OtherRoot { expected, found })?;
        let (mut bytes, mut rest, mut under_extension) = (&self.nodes[index][..], NibbleSlice::new(key), false);
        // Each round takes at least one nibble off the key, as the codec refuses an empty extension.
        loop {
            let node = RlpCodec::decode(bytes).map_err(|reason| malformed(index, reason))?;
            if under_extension && !matches!(node, Node::Branch(..)) {
                return Err(malformed(index, "an extension leads to something other than a branch"));
            }
            under_extension = matches!(node, Node::Extension(..));
            let (child, taken) = match node {
                Node::Leaf(path, Value::Inline(value)) if path == rest => return Ok(Some(value)),
                Node::Branch(_, Some(Value::Inline(value))) if rest.is_empty() => return Ok(Some(value)),
                Node::Branch(children, _) if !rest.is_empty() => (children[usize::from(rest.at(0))], 1),
                Node::Extension(path, child) if rest.starts_with(&path) => (Some(child), path.len()),
                _ => return Ok(None),
            };
            rest.advance(taken);
            match child {
                None => return Ok(None),
                Some(NodeHandle::Inline(inline)) => {
                    self.skip(inline);
                    bytes = inline;
                }
                Some(NodeHandle::Hash(hash)) => {
                    let wrong = |expected, found| ProofFault::WrongHash { expected, found };
                    index = self.take(B256::from_slice(hash), wrong)?;
                    bytes = &self.nodes[index];
                    if bytes.len() < HASH_LEN {
                        return Err(malformed(index, "a short node is referred to by hash"));
                    }
                }
            }
        }
    }

    /// Checks that every node was needed.
    pub fn finish(self) -> Result<(), Error> {
        match self.next == self.nodes.len() {
            true => Ok(()),
            false => Err(Error::BadProof { index: self.next, fault: ProofFault::Surplus }),
        }
    }

    /// The position of the node with `hash`, which is one that was needed before, or the next.
    fn take(&mut self, hash: B256, wrong: fn(B256, B256) -> ProofFault) -> Result<usize, Error> {
        if let Some(&index) = self.positions.get(&hash) {
            return Ok(index);
        }
        let index = self.next;
        match self.nodes.get(index).map(keccak256) {
            None => Err(Error::BadProof { index, fault: ProofFault::Missing(hash) }),
            Some(found) if found != hash => Err(Error::BadProof { index, fault: wrong(hash, found) }),
            Some(_) => {
                self.positions.insert(hash, index);
                self.next += 1;
                Ok(index)
            }
        }
    }

    /// Some clients also list the nodes that a verifier already has: inline ones, and the empty trie's.
    fn skip(&mut self, known: &[u8]) {
        if self.nodes.get(self.next).is_some_and(|node| node[..] == *known) {
            self.positions.insert(keccak256(known), self.next);
            self.next += 1;
        }
    }
}

fn malformed(index: usize, reason: impl ToString) -> Error {
    Error::BadProof { index, fault: ProofFault::Malformed(reason.to_string()) }
}
