//! Updates a trie of which only some nodes are known.
//!
//! It reads the nodes on the way to each key, and the last child of each branch that removals leave with one. Those are
//! what every client puts in a witness. `trie-db` would also read the branch under such a child, if that is an extension.

use super::codec::{HASH_LEN, NULL_NODE};
use super::{EMPTY_ROOT, Error, Path, RlpCodec, subtree};
use alloc::{borrow::Cow, string::ToString, vec::Vec};
use alloy_primitives::{B256, keccak256};
use core::{array, mem};
use trie_db::node::{Node, NodeHandle, Value};
use trie_db::{ChildReference, NibbleSlice, NodeCodec};

/// Where [`update_root`] finds nodes, and leaves the new ones.
pub trait SparseNodes {
    /// The source's own faults, and the trie's.
    type Error: From<Error>;

    /// The node with `hash`, which lies at `path`. [`update_root`] does not hash it again, so nodes from another party
    /// belong in [`UntrustedNodes`](super::UntrustedNodes).
    fn get(&self, hash: B256, path: Path) -> Result<Option<Cow<'_, [u8]>>, Self::Error>;

    /// Takes a node of the new trie. The default drops it.
    fn add(&mut self, _hash: B256, _node: Vec<u8>) {}
}

/// A key with its new value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct KeyWrite<'a> {
    /// The key as the trie holds it.
    pub key: &'a [u8],
    /// An empty value removes the key.
    pub value: &'a [u8],
}

/// The root of the trie with `root` after `writes`, of which the last to a key wins. All keys of the trie must have one
/// length, from 1 to 32 bytes.
pub fn update_root<N: SparseNodes>(nodes: &mut N, root: B256, mut writes: Vec<KeyWrite>) -> Result<B256, N::Error> {
    let Some(key_len) = writes.first().map(|write| write.key.len()) else { return Ok(root) };
    if !(1..=HASH_LEN).contains(&key_len) || writes.iter().any(|write| write.key.len() != key_len) {
        return Err(Error::KeyLength.into());
    }
    writes.reverse();
    writes.sort_by_key(|write| write.key);
    writes.dedup_by_key(|write| write.key);

    let mut updater = Updater { nodes, key_nibbles: 2 * key_len };
    let old = if root == EMPTY_ROOT { Subtree::Empty } else { Subtree::Unread(ChildReference::Hash(root.0)) };
    let new = updater.update(old, Path::ROOT, &writes)?;
    Ok(match updater.finish(new) {
        None => EMPTY_ROOT,
        Some(ChildReference::Hash(hash)) => hash.into(),
        // The root is hashed however short it is.
        Some(ChildReference::Inline(node, len)) => {
            let hash = keccak256(&node[..len]);
            nodes.add(hash, node[..len].to_vec());
            hash
        }
    })
}

type Reference = ChildReference<[u8; HASH_LEN]>;

/// All keys under one place. A path has one nibble in each byte, and the last nibble first.
#[derive(Default)]
enum Subtree {
    #[default]
    Empty,
    /// A node of the old trie, of any kind.
    Unread(Reference),
    Leaf {
        path: Vec<u8>,
        value: Vec<u8>,
    },
    /// A branch, under an extension unless `path` is empty.
    Branch {
        path: Vec<u8>,
        node: Reference,
    },
}

type Children = [Subtree; 16];

#[expect(clippy::large_enum_variant, reason = "it is taken apart at once")]
enum Opened {
    Short(Subtree),
    Branch(Children),
}

struct Updater<'a, N> {
    nodes: &'a mut N,
    key_nibbles: usize,
}

impl<N: SparseNodes> Updater<'_, N> {
    /// `writes` ascend, and all lie under `at`. Each call goes one nibble down.
    fn update(&mut self, old: Subtree, at: Path, writes: &[KeyWrite]) -> Result<Subtree, N::Error> {
        let rest_of = |write: &KeyWrite| reversed(NibbleSlice::new_offset(write.key, at.len()));
        let mut insertions = writes.iter().filter(|write| !write.value.is_empty());
        let mut children = match old {
            Subtree::Empty => match (insertions.next(), insertions.next()) {
                (None, _) => return Ok(Subtree::Empty),
                (Some(only), None) => return Ok(Subtree::Leaf { path: rest_of(only), value: only.value.to_vec() }),
                _ => Children::default(),
            },
            Subtree::Unread(node) => match self.open(node, at)? {
                Opened::Short(subtree) => return self.update(subtree, at, writes),
                Opened::Branch(children) => children,
            },
            Subtree::Leaf { ref path, .. } if at.len() + path.len() != self.key_nibbles => {
                return Err(Error::KeyLength.into());
            }
            Subtree::Leaf { ref path, .. } if writes.iter().any(|write| rest_of(write) == *path) => {
                return self.update(Subtree::Empty, at, writes);
            }
            Subtree::Leaf { mut path, value } => {
                let nibble = path.pop().ok_or(Error::KeyLength)?;
                only_child(nibble, Subtree::Leaf { path, value })
            }
            Subtree::Branch { mut path, node } => match path.pop() {
                Some(nibble) => only_child(nibble, Subtree::Branch { path, node }),
                None => match self.open(node, at)? {
                    Opened::Branch(children) => children,
                    Opened::Short(_) => return Err(malformed(node, "an extension leads to it, and it is no branch")),
                },
            },
        };
        if at.len() >= self.key_nibbles {
            return Err(Error::KeyLength.into());
        }
        let nibble_of = |write: &KeyWrite| NibbleSlice::new(write.key).at(at.len());
        for group in writes.chunk_by(|a, b| nibble_of(a) == nibble_of(b)) {
            let nibble = nibble_of(&group[0]);
            let child = &mut children[usize::from(nibble)];
            *child = self.update(mem::take(child), below(at, nibble)?, group)?;
        }
        self.join(children, at)
    }

    fn join(&mut self, mut children: Children, at: Path) -> Result<Subtree, N::Error> {
        let mut occupied = (0..16).filter(|&nibble| !matches!(children[usize::from(nibble)], Subtree::Empty));
        let nibble = match (occupied.next(), occupied.next()) {
            (None, _) => return Ok(Subtree::Empty),
            (Some(only), None) => only,
            _ => {
                let node = RlpCodec::branch_node(children.map(|child| self.finish(child)).iter(), None);
                return Ok(Subtree::Branch { path: Vec::new(), node: self.add(node) });
            }
        };
        let mut only = mem::take(&mut children[usize::from(nibble)]);
        if let Subtree::Unread(node) = only {
            only = match self.open(node, below(at, nibble)?)? {
                Opened::Short(subtree) => subtree,
                Opened::Branch(_) => Subtree::Branch { path: Vec::new(), node },
            };
        }
        if let Subtree::Leaf { path, .. } | Subtree::Branch { path, .. } = &mut only {
            path.push(nibble);
        }
        Ok(only)
    }

    fn open(&self, reference: Reference, at: Path) -> Result<Opened, N::Error> {
        let bytes = match &reference {
            ChildReference::Hash(hash) => self.nodes.get(hash.into(), at)?.ok_or(Error::MissingNode(hash.into()))?,
            ChildReference::Inline(node, len) => Cow::Borrowed(&node[..*len]),
        };
        let child = |handle: NodeHandle| {
            Reference::try_from(handle).map_err(|_| malformed::<N::Error>(reference, "a child has the wrong length"))
        };
        Ok(match RlpCodec::decode(&bytes).map_err(|reason| malformed::<N::Error>(reference, reason))? {
            Node::Leaf(path, Value::Inline(value)) => {
                Opened::Short(Subtree::Leaf { path: reversed(path), value: value.to_vec() })
            }
            Node::Extension(path, node) => Opened::Short(Subtree::Branch { path: reversed(path), node: child(node)? }),
            Node::Branch(handles, None) => {
                let mut children = Children::default();
                for (place, handle) in children.iter_mut().zip(handles) {
                    *place = handle.map(child).transpose()?.map_or(Subtree::Empty, Subtree::Unread);
                }
                Opened::Branch(children)
            }
            _ if *bytes == *NULL_NODE => return Err(malformed(reference, "an empty node is a child")),
            _ => return Err(Error::KeyLength.into()),
        })
    }

    /// Encodes the subtree's top node, unless that has been done.
    fn finish(&mut self, subtree: Subtree) -> Option<Reference> {
        let node = match subtree {
            Subtree::Empty => return None,
            Subtree::Unread(node) => return Some(node),
            Subtree::Branch { path, node } if path.is_empty() => return Some(node),
            Subtree::Branch { path, node } => RlpCodec::extension_node(packed(&path), path.len(), node),
            Subtree::Leaf { path, value } => RlpCodec::leaf_node(packed(&path), path.len(), Value::Inline(&value)),
        };
        Some(self.add(node))
    }

    fn add(&mut self, node: Vec<u8>) -> Reference {
        let reference = subtree::reference(&node);
        if let ChildReference::Hash(hash) = reference {
            self.nodes.add(hash.into(), node);
        }
        reference
    }
}

fn only_child(nibble: u8, mut child: Subtree) -> Children {
    array::from_fn(|index| if index == usize::from(nibble) { mem::take(&mut child) } else { Subtree::Empty })
}

fn below(at: Path, nibble: u8) -> Result<Path, Error> {
    at.child(nibble).ok_or(Error::KeyLength)
}

fn reversed(path: NibbleSlice) -> Vec<u8> {
    (0..path.len()).rev().map(|index| path.at(index)).collect()
}

/// A reversed path as the codec takes it: two nibbles to a byte, and an odd first nibble alone.
fn packed(path: &[u8]) -> impl Iterator<Item = u8> {
    path.chunks(2).rev().map(|pair| pair.iter().rev().fold(0, |byte, nibble| byte << 4 | nibble))
}

fn malformed<E: From<Error>>(node: Reference, reason: impl ToString) -> E {
    let hash = match node {
        ChildReference::Hash(hash) => hash.into(),
        ChildReference::Inline(node, len) => keccak256(&node[..len]),
    };
    Error::MalformedNode { hash, reason: reason.to_string() }.into()
}
