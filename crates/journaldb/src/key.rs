//! The keys of journaled values. None is a prefix of another, so an era can follow one in the history.

use crate::encoding::Reader;
use alloy_primitives::B256;
use erastate_kv::DBKey;
use erastate_trie::paged::PageId;
use erastate_trie::{Owner, Path};
use smallvec::SmallVec;
use std::ops::Range;
use std::sync::Arc;

/// Holds the key of any page up to 12 nibbles deep without allocating.
pub(crate) type Key = SmallVec<[u8; 40]>;
/// A journaled value, or its absence. Never empty.
pub(crate) type Value = Option<Arc<[u8]>>;

/// What an `Arc` takes beside its content.
pub(crate) const ARC_COUNTS: usize = 2 * size_of::<usize>();

/// That of the deepest page of a trie under the top one.
pub(crate) const MAX_KEY_LEN: usize = 66;

/// The bytes of a path that any [`Key`] holds without allocating.
const SHORT_PATH: usize = 6;

const TOP_PAGE: u8 = 1;
const SUB_PAGE: u8 = 2;
const BY_HASH: u8 = 3;
/// Starts the keys of the top trie's pages.
pub(crate) const TOP_PAGES: &[u8] = &[TOP_PAGE];
/// Starts the keys, in the pages and history columns, that are no value's. It sorts after them all.
pub(crate) const BOOKKEEPING: u8 = 0xff;

/// Depth comes before the path, so that a trie's few index pages lie together on disk.
#[inline]
pub(crate) fn page_key(id: &PageId) -> Key {
    let (mut head, depth) = ([0; 40], id.path.len() as u8);
    let len = match id.owner {
        Owner::Top => {
            (head[0], head[1]) = (TOP_PAGE, depth);
            2
        }
        Owner::Sub(owner) => {
            head[1..33].copy_from_slice(&owner[..]);
            (head[0], head[33]) = (SUB_PAGE, depth);
            34
        }
    };
    // A copy of fixed length needs no call and no loop.
    head[len..][..SHORT_PATH].copy_from_slice(&id.path.padded()[..SHORT_PATH]);
    let path = id.path.packed();
    let mut key = Key::from_buf_and_len(head, len + path.len().min(SHORT_PATH));
    if path.len() > SHORT_PATH {
        key.extend_from_slice(&path[SHORT_PATH..]);
    }
    key
}

/// The page that is stored under `key`, if it is a page's key.
pub(crate) fn page_id(key: &[u8]) -> Option<PageId> {
    let mut rest = Reader(key.get(1..)?);
    let is_top = key[0] == TOP_PAGE;
    let owner = if is_top { Owner::Top } else { Owner::Sub(rest.hash()?) };
    let (&depth, path) = rest.0.split_first()?;
    Some(PageId { owner, path: Path::of_key(path, depth.into())? }).filter(|id| page_key(id)[..] == *key)
}

/// The owner of the trie under the top one that has a page at `key`.
#[inline]
pub(crate) fn owner_of(key: &[u8]) -> Option<B256> {
    Reader(key.strip_prefix(&[SUB_PAGE])?).hash()
}

/// Starts the keys of the pages of the trie that `owner` has.
pub(crate) fn pages_of(owner: B256) -> Vec<u8> {
    [&[SUB_PAGE], &owner[..]].concat()
}

/// Cuts the keys of all values into ranges, in their order: the top trie, and then about equal shares of the others.
pub(crate) fn page_ranges() -> impl Iterator<Item = Range<DBKey>> {
    let starts = (0..16).map(|nibble| DBKey::from_slice(&[SUB_PAGE, nibble << 4]));
    let ends = starts.clone().chain([DBKey::from_slice(&[BOOKKEEPING])]);
    [DBKey::new()].into_iter().chain(starts).zip(ends).map(|(start, end)| start..end)
}

pub(crate) fn hash_key(hash: &[u8; 32]) -> Key {
    [BY_HASH].iter().chain(hash).copied().collect()
}

/// `prefix`, then an era that sorts by number, then `suffix`.
pub(crate) fn with_era(prefix: &[u8], era: u64, suffix: Option<B256>) -> Vec<u8> {
    [prefix, &era.to_be_bytes(), suffix.as_ref().map_or(&[], |hash| &hash[..])].concat()
}

/// The era at `offset` in a key made by [`with_era`].
pub(crate) fn era_in(key: &[u8], offset: usize) -> Option<u64> {
    key.get(offset..)?.first_chunk().copied().map(u64::from_be_bytes)
}

/// A value as patches see it, where absent is empty.
#[inline]
pub(crate) fn bytes_of(value: &Value) -> &[u8] {
    value.as_deref().unwrap_or_default()
}

#[inline]
pub(crate) fn value_of(bytes: &[u8]) -> Value {
    (!bytes.is_empty()).then(|| bytes.into())
}

/// Asks the processor to fetch all of a value now. Waiting for its cache lines one by one takes
/// several times as long, and is most of what a read or a commit would cost.
#[inline]
pub(crate) fn warm(value: &Value) {
    const LINE: usize = 64;
    const MOST: usize = 4096;
    if let Some(bytes) = value {
        // The reference counts lie just before the bytes.
        let start = 0usize.wrapping_sub(ARC_COUNTS);
        for line in 0..=(ARC_COUNTS + bytes.len()).min(MOST).div_ceil(LINE) {
            prefetch_index::prefetch_index(&bytes[..], start.wrapping_add(line * LINE));
        }
    }
}
