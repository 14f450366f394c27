//! The bytes of a page. Both kinds start with their kind and the length of the trie's keys.
//!
//! - A bucket goes on with its leaves in key order: key, value length, value. A length is one byte, or
//!   127 and eight little-endian bytes. The first byte's top bit says that the value's usual tail is left out.
//! - An index goes on with 16 slots of 33 bytes. The first is the child's leaf count, capped at
//!   [`MANY`], with the top bit set for an inline node. The rest is its hash, or the node padded with zeros.
//!
//! A change to one leaf or slot is thus a change to one run of bytes.

use super::PageId;
use crate::codec::{HASH_LEN, HASH_START, STRING};
use crate::leaf::{Leaf, head};
use crate::{Error, Path};
use smallvec::SmallVec;
use std::cmp::Ordering;
use std::ops::Range;

/// The most leaves in a bucket. This is part of the stored format.
pub const BUCKET_LEAVES: usize = 32;
/// The leaf count of every subtree that is too large for a bucket.
pub(super) const MANY: u8 = BUCKET_LEAVES as u8 + 1;

const BUCKET: u8 = 0;
const INDEX: u8 = 1;
const HEADER_LEN: usize = 2;
const LONG_VALUE: u8 = 0x7f;
const HAS_TAIL: u8 = 0x80;
const INLINE: u8 = 0x80;
const SLOT_LEN: usize = 1 + HASH_LEN;
const INDEX_LEN: usize = HEADER_LEN + 16 * SLOT_LEN;

/// How a parent node refers to a child: by its hash, or by its encoding if that is shorter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct NodeRef {
    len: u8,
    bytes: [u8; HASH_LEN],
}

impl NodeRef {
    #[inline]
    pub(super) fn hash(bytes: [u8; HASH_LEN]) -> Self {
        Self { len: HASH_LEN as u8, bytes }
    }

    /// `node` is shorter than a hash.
    pub(super) fn inline(node: &[u8]) -> Self {
        let mut bytes = [0; HASH_LEN];
        bytes[..node.len()].copy_from_slice(node);
        Self { len: node.len() as u8, bytes }
    }

    #[inline]
    pub(super) fn as_hash(&self) -> Option<&[u8; HASH_LEN]> {
        (usize::from(self.len) == HASH_LEN).then_some(&self.bytes)
    }

    pub(super) fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }
}

/// Holds a bucket's leaves, and a few more, without allocating.
pub(super) type Leaves<'a> = SmallVec<[Leaf<'a>; BUCKET_LEAVES + 4]>;

pub(super) enum Page<'a> {
    Bucket(Bucket<'a>),
    Index(Index<'a>),
}

impl<'a> Page<'a> {
    #[inline]
    pub(super) fn parse(id: PageId, bytes: &'a [u8]) -> Result<Self, Error> {
        let [kind, key_len @ 1..=32, body @ ..] = bytes else { return Err(Error::MalformedPage(id)) };
        let key_len = usize::from(*key_len);
        match (*kind, body.as_chunks()) {
            (BUCKET, _) if !body.is_empty() => Ok(Self::Bucket(Bucket { id, key_len, body })),
            (INDEX, (slots, [])) if id.path.len() < key_len * 2 => {
                Ok(Self::Index(Index { key_len, slots: slots.try_into().map_err(|_| Error::MalformedPage(id))? }))
            }
            _ => Err(Error::MalformedPage(id)),
        }
    }

    pub(super) fn key_len(&self) -> usize {
        match self {
            Self::Bucket(bucket) => bucket.key_len,
            Self::Index(index) => index.key_len,
        }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Bucket<'a> {
    id: PageId,
    key_len: usize,
    body: &'a [u8],
}

impl<'a> Bucket<'a> {
    /// Appends the bucket of `leaves`, which are not empty.
    pub(super) fn encode(leaves: &[Leaf], buffer: &mut Vec<u8>) {
        buffer.extend([BUCKET, leaves[0].key.len() as u8]);
        leaves.iter().for_each(|leaf| Self::encode_leaf(leaf, buffer));
    }

    #[inline]
    pub(super) fn encode_leaf(Leaf { key, body, has_tail }: &Leaf, buffer: &mut Vec<u8>) {
        // A copy of fixed length needs no call.
        match <&[u8; HASH_LEN]>::try_from(*key) {
            Ok(hashed) => buffer.extend_from_slice(hashed),
            Err(_) => buffer.extend_from_slice(key),
        }
        let len = body.len().min(LONG_VALUE.into()) as u8;
        buffer.push(if *has_tail { len | HAS_TAIL } else { len });
        if len == LONG_VALUE {
            buffer.extend((body.len() as u64).to_le_bytes());
        }
        buffer.extend_from_slice(body);
    }

    /// Where in the page the first of `rest` starts, or else where the page ends. `rest` were read from this bucket.
    #[inline]
    pub(super) fn start_of(&self, rest: &[Leaf]) -> usize {
        HEADER_LEN + rest.first().map_or(self.body.len(), |leaf| leaf.key.as_ptr().addr() - self.body.as_ptr().addr())
    }

    #[inline]
    pub(super) fn get(mut self, key: &[u8]) -> Result<Option<Leaf<'a>>, Error> {
        while !self.body.is_empty() {
            let leaf = self.take_leaf().ok_or(Error::MalformedPage(self.id))?;
            match compare(leaf.key, key) {
                Ordering::Less => {}
                Ordering::Equal => return Ok(Some(leaf)),
                Ordering::Greater => break,
            }
        }
        Ok(None)
    }

    /// Appends the leaves, having checked that they are in order and belong at this path.
    pub(super) fn read_into(mut self, leaves: &mut Leaves<'a>) -> Result<(), Error> {
        let start = leaves.len();
        while !self.body.is_empty() {
            leaves.push(self.take_leaf().ok_or(Error::MalformedPage(self.id))?);
        }
        let read = &leaves[start..];
        let sound = read.len() <= BUCKET_LEAVES
            && read.is_sorted_by(|a, b| compare(a.key, b.key).is_lt())
            && [read[0], read[read.len() - 1]].iter().all(|leaf| self.id.path.leads_to(leaf.key));
        if sound { Ok(()) } else { Err(Error::MalformedPage(self.id)) }
    }

    #[inline]
    fn take_leaf(&mut self) -> Option<Leaf<'a>> {
        let (key, rest) = self.body.split_at_checked(self.key_len)?;
        let (flags, rest) = rest.split_first()?;
        let (len, rest) = match flags & !HAS_TAIL {
            LONG_VALUE => {
                let (len, rest) = rest.split_first_chunk()?;
                (usize::try_from(u64::from_le_bytes(*len)).ok()?, rest)
            }
            len => (len.into(), rest),
        };
        let body;
        (body, self.body) = rest.split_at_checked(len)?;
        (len > 0).then_some(Leaf { key, body, has_tail: flags & HAS_TAIL != 0 })
    }
}

/// The order of keys, mostly without a call to `memcmp`.
#[inline]
pub(super) fn compare(a: &[u8], b: &[u8]) -> Ordering {
    head(a).cmp(&head(b)).then_with(|| a.cmp(b))
}

/// Splits sorted `leaves` by their nibble at `depth`.
pub(super) fn by_nibble<'a, 'b>(
    mut leaves: &'a [Leaf<'b>],
    depth: usize,
) -> impl Iterator<Item = (u8, &'a [Leaf<'b>])> {
    std::iter::from_fn(move || {
        let nibble = crate::leaf::nibble(leaves.first()?.key, depth);
        let same = |leaf: &Leaf| crate::leaf::nibble(leaf.key, depth) == nibble;
        let len = match leaves.len() {
            ..=BUCKET_LEAVES => leaves.iter().take_while(|leaf| same(leaf)).count(),
            _ => leaves.partition_point(same),
        };
        Some((nibble, leaves.split_off(..len)?))
    })
}

/// Refuses keys that a paged trie cannot hold together.
pub(super) fn check_key_lengths(mut keys: impl Iterator<Item = usize>) -> Result<(), Error> {
    let Some(first) = keys.next() else { return Ok(()) };
    let sound = (1..=Path::MAX_LEN / 2).contains(&first) && keys.all(|len| len == first);
    if sound { Ok(()) } else { Err(Error::KeyLength) }
}

#[derive(Clone, Copy)]
pub(super) struct Index<'a> {
    key_len: usize,
    slots: &'a [[u8; SLOT_LEN]; 16],
}

impl Index<'_> {
    /// How many leaves lie under the child `nibble`, up to [`MANY`].
    #[inline]
    pub(super) fn leaves(&self, nibble: u8) -> u8 {
        self.slots[usize::from(nibble)][0] & !INLINE
    }

    pub(super) fn occupied(self) -> impl Iterator<Item = u8> {
        (0..16).filter(move |&nibble| self.leaves(nibble) > 0)
    }

    #[inline]
    pub(super) fn child(&self, nibble: u8) -> Option<NodeRef> {
        let [count, bytes @ ..] = self.slots[usize::from(nibble)];
        // An inline node is a short RLP list, whose first byte gives its length.
        let len = if count & INLINE == 0 { HASH_LEN as u8 } else { 1 + (bytes[0] & 0x1f).min(30) };
        (count & !INLINE > 0).then_some(NodeRef { len, bytes })
    }

    /// Writes the child as an item of its branch node, and returns its length. `out` has room for a hash's.
    #[inline]
    pub(super) fn write_item(&self, nibble: u8, out: &mut [u8]) -> usize {
        let slot = &self.slots[usize::from(nibble)];
        if slot[0] & INLINE != 0
            && let Some(inline) = self.child(nibble)
        {
            out[..inline.as_bytes().len()].copy_from_slice(inline.as_bytes());
            return inline.as_bytes().len();
        }
        out[..SLOT_LEN].copy_from_slice(slot);
        let len;
        (out[0], len) = if self.leaves(nibble) == 0 { (STRING, 1) } else { (HASH_START, SLOT_LEN) };
        len
    }
}

/// An index page being written.
pub(super) struct IndexBuilder([u8; INDEX_LEN]);

impl IndexBuilder {
    /// Starts as a copy of `old`, or with no children.
    #[inline]
    pub(super) fn new(key_len: usize, old: Option<Index>) -> Self {
        let mut bytes = [0; INDEX_LEN];
        (bytes[0], bytes[1]) = (INDEX, key_len as u8);
        if let Some(old) = old {
            bytes[HEADER_LEN..].copy_from_slice(old.slots.as_flattened());
        }
        Self(bytes)
    }

    /// Sets a child's leaf count and, if it has leaves and is hashed already, its node.
    #[inline]
    pub(super) fn set(&mut self, nibble: u8, leaves: u8, node: Option<NodeRef>) {
        let node = node.unwrap_or(NodeRef::hash([0; HASH_LEN]));
        let slot = &mut self.0[HEADER_LEN..].as_chunks_mut::<SLOT_LEN>().0[usize::from(nibble)];
        slot[0] = if node.as_hash().is_some() { leaves } else { leaves | INLINE };
        slot[1..].copy_from_slice(&node.bytes);
    }

    #[inline]
    pub(super) fn as_index(&self) -> Index<'_> {
        let slots = self.0[HEADER_LEN..].as_chunks().0.try_into().expect("INDEX_LEN holds 16 slots");
        Index { key_len: self.0[1].into(), slots }
    }

    pub(super) fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// Where in the page the slot of a child is. It ends with the child's hash.
    #[inline]
    pub(super) fn slot(nibble: u8) -> Range<usize> {
        let start = HEADER_LEN + usize::from(nibble) * SLOT_LEN;
        start..start + SLOT_LEN
    }
}
