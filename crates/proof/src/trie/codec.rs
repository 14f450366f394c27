//! Ethereum's node encoding as a `trie-db` codec.
//!
//! `trie-db` trusts its codec and panics on shapes that no trie has, so decoding accepts canonical nodes only.

use alloc::vec::Vec;
use alloy_primitives::{B256, b256};
use core::{borrow::Borrow, ops::Range};
use rlp::{DecoderError, Rlp, RlpStream};
use smallvec::SmallVec;
use trie_db::node::{NibbleSlicePlan, NodeHandlePlan, NodePlan, Value, ValuePlan};
use trie_db::{ChildReference, NodeCodec};

/// The root of a trie with no keys: the hash of RLP's empty string.
pub const EMPTY_ROOT: B256 = b256!("0x56e81f171bcc55a6ff8345e692c0f86e5b48e01b996cadc001622fb5e363b421");

pub(crate) const NULL_NODE: &[u8] = &rlp::NULL_RLP;
/// A child whose encoding has this many bytes or more is referred to by hash.
pub(crate) const HASH_LEN: usize = 32;
/// Flags in the first byte of a hex-prefix path.
const ODD: u8 = 0x10;
const LEAF: u8 = 0x20;

type Hash = [u8; HASH_LEN];

/// Ethereum's node codec, for `trie-db`.
#[derive(Clone, Copy, Debug, Default)]
pub struct RlpCodec;

impl NodeCodec for RlpCodec {
    type Error = DecoderError;
    type HashOut = Hash;

    fn hashed_null_node() -> Hash {
        EMPTY_ROOT.0
    }

    fn decode_plan(node: &[u8]) -> Result<NodePlan, DecoderError> {
        if node == NULL_NODE {
            return Ok(NodePlan::Empty);
        }
        match &Item::list(node)?[..] {
            [path, second] => short_node(node, path, second),
            [children @ .., value] if children.len() == 16 => branch(node, children, value),
            _ => Err(DecoderError::Custom("a node has 2 or 17 items")),
        }
    }

    fn is_empty_node(node: &[u8]) -> bool {
        node == NULL_NODE
    }

    fn empty_node() -> &'static [u8] {
        NULL_NODE
    }

    fn leaf_node(partial: impl Iterator<Item = u8>, nibbles: usize, value: Value) -> Vec<u8> {
        let mut node = RlpStream::new_list(2);
        node.append(&hex_prefix(partial, nibbles, LEAF));
        append_value(&mut node, Some(value));
        node.out().into()
    }

    fn extension_node(partial: impl Iterator<Item = u8>, nibbles: usize, child: ChildReference<Hash>) -> Vec<u8> {
        let mut node = RlpStream::new_list(2);
        node.append(&hex_prefix(partial, nibbles, 0));
        append_child(&mut node, &Some(child));
        node.out().into()
    }

    fn branch_node(
        children: impl Iterator<Item = impl Borrow<Option<ChildReference<Hash>>>>,
        value: Option<Value>,
    ) -> Vec<u8> {
        let mut node = RlpStream::new_list(17);
        children.for_each(|child| append_child(&mut node, child.borrow()));
        append_value(&mut node, value);
        node.out().into()
    }

    fn branch_node_nibbled(
        _partial: impl Iterator<Item = u8>,
        _nibbles: usize,
        _children: impl Iterator<Item = impl Borrow<Option<ChildReference<Hash>>>>,
        _value: Option<Value>,
    ) -> Vec<u8> {
        unreachable!("a layout with extension nodes has no nibbled branches")
    }
}

fn short_node(node: &[u8], path: &Item, second: &Item) -> Result<NodePlan, DecoderError> {
    let path = path.string()?;
    // The nibble offset must be 0 or 1. Skipping an even path's flag byte with an offset of 2
    // reads correctly, but corrupts the key when a removal merges an extension.
    let (flags, partial) = match node[path.clone()].first() {
        Some(&flags @ (0 | LEAF)) => (flags, NibbleSlicePlan::new(path.start + 1..path.end, 0)),
        Some(&flags) if flags & 0xd0 == ODD => (flags, NibbleSlicePlan::new(path, 1)),
        _ => return Err(DecoderError::Custom("a path has invalid flags")),
    };
    if flags & LEAF != 0 {
        let value = second.value()?.ok_or(DecoderError::Custom("a leaf has no value"))?;
        return Ok(NodePlan::Leaf { partial, value });
    }
    match second.child(node)? {
        Some(child) if partial.len() > 0 => Ok(NodePlan::Extension { partial, child }),
        _ => Err(DecoderError::Custom("an extension has no path or no child")),
    }
}

fn branch(node: &[u8], items: &[Item], value: &Item) -> Result<NodePlan, DecoderError> {
    let mut children = [const { None }; 16];
    for (child, item) in children.iter_mut().zip(items) {
        *child = item.child(node)?;
    }
    let value = value.value()?;
    if children.iter().flatten().count() + usize::from(value.is_some()) < 2 {
        return Err(DecoderError::Custom("a branch has fewer than two entries"));
    }
    Ok(NodePlan::Branch { value, children })
}

/// Where one RLP item lies in a node.
struct Item {
    start: usize,
    payload: Range<usize>,
    is_list: bool,
}

impl Item {
    /// The items of the one list that fills `node`; no more than 18, which is already too many.
    fn list(node: &[u8]) -> Result<SmallVec<[Self; 18]>, DecoderError> {
        let list = Self::at(node, 0)?;
        if !list.is_list || list.payload.end != node.len() {
            return Err(DecoderError::Custom("a node is exactly one list"));
        }
        let (mut items, mut next) = (SmallVec::<[Self; 18]>::new(), list.payload.start);
        while next < node.len() && items.len() < items.inline_size() {
            let item = Self::at(node, next)?;
            next = item.payload.end;
            items.push(item);
        }
        Ok(items)
    }

    fn at(node: &[u8], start: usize) -> Result<Self, DecoderError> {
        // This refuses long forms of short lengths, and payloads that run past the node.
        let rlp = Rlp::new(&node[start..]);
        let info = rlp.payload_info()?;
        let payload = start + info.header_len..start + info.total();
        if matches!(node[start..payload.end], [0x81, byte] if byte < 0x80) {
            return Err(DecoderError::RlpInvalidIndirection);
        }
        Ok(Self { start, payload, is_list: rlp.is_list() })
    }

    fn string(&self) -> Result<Range<usize>, DecoderError> {
        if self.is_list { Err(DecoderError::RlpExpectedToBeData) } else { Ok(self.payload.clone()) }
    }

    fn value(&self) -> Result<Option<ValuePlan>, DecoderError> {
        Ok(Some(self.string()?).filter(|value| !value.is_empty()).map(ValuePlan::Inline))
    }

    /// An inline child's range includes its RLP header; a hash's does not.
    fn child(&self, node: &[u8]) -> Result<Option<NodeHandlePlan>, DecoderError> {
        let whole = self.start..self.payload.end;
        match self.payload.len() {
            // Each nested node is shorter than its parent, so this recursion is shallow.
            _ if self.is_list && whole.len() < HASH_LEN => {
                RlpCodec::decode_plan(&node[whole.clone()]).map(|_| Some(NodeHandlePlan::Inline(whole)))
            }
            0 if !self.is_list => Ok(None),
            HASH_LEN if !self.is_list && node[self.payload.clone()] != EMPTY_ROOT[..] => {
                Ok(Some(NodeHandlePlan::Hash(self.payload.clone())))
            }
            _ => Err(DecoderError::Custom("a child is neither the hash of a node nor a short node")),
        }
    }
}

/// `partial` yields packed, right-aligned bytes, not nibbles: an odd path starts with a lone nibble.
fn hex_prefix(mut partial: impl Iterator<Item = u8>, nibbles: usize, kind: u8) -> Vec<u8> {
    let lone = if nibbles % 2 == 1 { partial.next() } else { None };
    core::iter::once(lone.map_or(kind, |nibble| kind | ODD | nibble)).chain(partial).collect()
}

fn append_child(node: &mut RlpStream, child: &Option<ChildReference<Hash>>) {
    match child {
        Some(ChildReference::Hash(hash)) => node.append(&&hash[..]),
        // Already RLP, held in the first `len` bytes of a hash-sized buffer.
        Some(ChildReference::Inline(buffer, len)) => node.append_raw(&buffer[..*len], 1),
        None => node.append_empty_data(),
    };
}

fn append_value(node: &mut RlpStream, value: Option<Value>) {
    match value {
        Some(Value::Inline(bytes)) => node.append(&bytes),
        Some(Value::Node(_)) => unreachable!("MAX_INLINE_VALUE is None"),
        None => node.append_empty_data(),
    };
}
