//! Nodes from elsewhere, made safe for `trie-db`.
//!
//! The codec refuses a node that is wrong in itself. What is left is a node in the wrong place, such as the links of
//! an endless chain of extensions, which `trie-db` would follow by recursion.

use crate::codec::HASH_LEN;
use crate::{Error, NodeSource, Path, RlpCodec};
use alloy_primitives::map::B256Map;
use alloy_primitives::{B256, Bytes};
use hash_db::Prefix;
use trie_db::NodeCodec;
use trie_db::node::{Node, NodeHandle};

/// Some nodes of tries with 32-byte keys, from a source that is not trusted.
///
/// A node is found only by its own hash, and only at a place where such a trie can have it. So a walk is at most 64
/// nodes deep, and yields what its root commits to or an error.
#[derive(Clone, Debug, Default)]
pub struct UntrustedNodes {
    by_hash: B256Map<Bytes>,
}

impl UntrustedNodes {
    /// The longest node of a state: a branch with sixteen hashes.
    const MAX_NODE_LEN: usize = 3 + 16 * (1 + HASH_LEN) + 1;

    /// Adds a node, unless it is not a canonical node, or is longer than a full branch's 532 bytes.
    pub fn insert(&mut self, node: Bytes) -> Result<(), Error> {
        let hash = erastate_keccak::keccak256(&node).into();
        Self::decode(&node).map_err(|reason| malformed(hash, reason))?;
        self.by_hash.insert(hash, node);
        Ok(())
    }

    /// Adds an entry that need not be a node. If it is none, a read that reaches it fails, and no other does.
    pub fn insert_unchecked(&mut self, entry: Bytes) {
        self.by_hash.insert(erastate_keccak::keccak256(&entry).into(), entry);
    }

    /// Adds all of `other`.
    pub fn append(&mut self, other: Self) {
        self.by_hash.extend(other.by_hash);
    }

    fn decode(entry: &[u8]) -> Result<Node<'_>, String> {
        if entry.len() > Self::MAX_NODE_LEN {
            return Err(format!("it has {} bytes, more than any node of a state", entry.len()));
        }
        RlpCodec::decode(entry).map_err(|reason| reason.to_string())
    }

    /// Checks `node`, which lies `depth` nibbles down, and those inline in it, each of which is shorter than its parent.
    fn check(&self, node: &[u8], depth: usize) -> Result<(), String> {
        let inline = |child, nibbles| match child {
            NodeHandle::Inline(node) => self.check(node, depth + nibbles),
            NodeHandle::Hash(_) => Ok(()),
        };
        match Self::decode(node)? {
            Node::Branch(children, None) if depth < Path::MAX_LEN => {
                children.into_iter().flatten().try_for_each(|child| inline(child, 1))
            }
            Node::Leaf(path, _) if depth + path.len() == Path::MAX_LEN => Ok(()),
            Node::Extension(_, child) if !self.may_be_branch(&child) => {
                Err("an extension leads to something other than a branch".into())
            }
            Node::Extension(path, child) if depth + path.len() < Path::MAX_LEN => inline(child, path.len()),
            Node::Empty => Ok(()),
            _ => Err("it holds a key that is not 32 bytes long".into()),
        }
    }

    /// A child that is not here may be anything; a walk ends at it.
    fn may_be_branch(&self, child: &NodeHandle) -> bool {
        let node = match *child {
            NodeHandle::Inline(node) => Some(node),
            NodeHandle::Hash(hash) => self.by_hash.get(&B256::from_slice(hash)).map(|node| &node[..]),
        };
        node.is_none_or(|node| matches!(Self::decode(node), Ok(Node::Branch(..))))
    }
}

impl NodeSource for UntrustedNodes {
    type Error = Error;

    fn node(&self, hash: B256, (bytes, odd): Prefix) -> Result<Option<Vec<u8>>, Error> {
        let Some(node) = self.by_hash.get(&hash) else { return Ok(None) };
        let depth = bytes.len() * 2 + usize::from(odd.is_some());
        if depth > 0 && node.len() < HASH_LEN {
            return Err(malformed(hash, "a short node is referred to by hash"));
        }
        self.check(node, depth).map_err(|reason| malformed(hash, reason))?;
        Ok(Some(node.to_vec()))
    }
}

fn malformed(hash: B256, reason: impl ToString) -> Error {
    Error::MalformedNode { hash, reason: reason.to_string() }
}
