//! Nodes from elsewhere, made safe for `trie-db`.
//!
//! The codec refuses a node that is wrong in itself. What is left is a node in the wrong place, such as the links of
//! an endless chain of extensions, which `trie-db` would follow by recursion.

use super::codec::HASH_LEN;
use super::{EMPTY_ROOT, SparseNodes};
use super::{Error, Path, RlpCodec};
use alloc::borrow::Cow;
use alloc::string::{String, ToString};
use alloc::vec::Vec;
use alloc::{collections::BTreeMap, format};
use alloy_primitives::{B256, Bytes, keccak256};
use hash_db::Prefix;
use trie_db::NodeCodec;
use trie_db::node::{Node, NodeHandle};
use trie_db::{NibbleSlice, node::Value};

/// Some nodes of tries with 32-byte keys, from a source that is not trusted.
///
/// A node is found only by its own hash, and only at a place where such a trie can have it. So a walk is at most 64
/// nodes deep, and yields what its root commits to or an error.
#[derive(Clone, Debug, Default)]
pub struct UntrustedNodes {
    by_hash: BTreeMap<B256, Bytes>,
}

impl UntrustedNodes {
    /// The longest node of a state: a branch with sixteen hashes.
    const MAX_NODE_LEN: usize = 3 + 16 * (1 + HASH_LEN) + 1;

    /// Adds a node, unless it is not a canonical node, or is longer than a full branch's 532 bytes.
    pub fn insert(&mut self, node: Bytes) -> Result<(), Error> {
        let hash = keccak256(&node);
        Self::decode(&node).map_err(|reason| malformed(hash, reason))?;
        self.by_hash.insert(hash, node);
        Ok(())
    }

    /// Adds an entry that need not be a node. If it is none, a read that reaches it fails, and no other does.
    pub fn insert_unchecked(&mut self, entry: Bytes) {
        self.by_hash.insert(keccak256(&entry), entry);
    }

    /// Adds all of `other`.
    pub fn append(&mut self, other: Self) {
        self.by_hash.extend(other.by_hash);
    }

    /// The node with `hash`, if it is here. It is an error if no state can have that node at `prefix`.
    pub fn get_at(&self, hash: B256, (bytes, odd): Prefix) -> Result<Option<&[u8]>, Error> {
        let Some(node) = self.by_hash.get(&hash) else { return Ok(None) };
        let depth = bytes.len() * 2 + usize::from(odd.is_some());
        if depth > 0 && node.len() < HASH_LEN {
            return Err(malformed(hash, "a short node is referred to by hash"));
        }
        self.check(node, depth).map_err(|reason| malformed(hash, reason))?;
        Ok(Some(node))
    }

    /// The value of a hashed `key` under `root`.
    pub(crate) fn value(&self, root: B256, key: B256) -> Result<Option<Vec<u8>>, Error> {
        if root == EMPTY_ROOT {
            return Ok(None);
        }
        let (mut next, mut rest) = (NodeHandle::Hash(&root[..]), NibbleSlice::new(&key[..]));
        loop {
            let node = match next {
                NodeHandle::Inline(node) => node,
                NodeHandle::Hash(hash) => {
                    let hash = B256::from_slice(hash);
                    self.get_at(hash, rest.left())?.ok_or(Error::MissingNode(hash))?
                }
            };
            // `get_at` has checked that every key under the node has 32 bytes.
            let (child, nibbles) = match Self::decode(node).map_err(|reason| malformed(keccak256(node), reason))? {
                Node::Branch(children, _) => (children[usize::from(rest.at(0))], 1),
                Node::Extension(path, child) if rest.starts_with(&path) => (Some(child), path.len()),
                Node::Leaf(path, Value::Inline(value)) if path == rest => return Ok(Some(value.to_vec())),
                _ => (None, 0),
            };
            let Some(child) = child else { return Ok(None) };
            (next, rest) = (child, rest.mid(nibbles));
        }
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

fn malformed(hash: B256, reason: impl ToString) -> Error {
    Error::MalformedNode { hash, reason: reason.to_string() }
}

impl SparseNodes for UntrustedNodes {
    type Error = Error;

    fn get(&self, hash: B256, path: Path) -> Result<Option<Cow<'_, [u8]>>, Error> {
        Ok(self.get_at(hash, path.as_prefix())?.map(Cow::Borrowed))
    }

    fn add(&mut self, _: B256, node: Vec<u8>) {
        self.insert_unchecked(node.into());
    }
}
