//! The root of a list, as a block's header has it for transactions and receipts.

use crate::EMPTY_ROOT;
use crate::leaf::Leaf;
use crate::paged::Forest;
use alloy_primitives::B256;

/// The root of the trie that has each of `items` under the RLP of its position. `encode` appends an item's value, which
/// must not be empty.
pub fn ordered_root<T>(items: &[T], mut encode: impl FnMut(&T, &mut Vec<u8>)) -> B256 {
    let (mut bytes, mut ends) = (Vec::new(), Vec::with_capacity(items.len()));
    for (position, item) in items.iter().enumerate() {
        let key = bytes.len();
        bytes.extend_from_slice(&rlp::encode(&position));
        let value = bytes.len();
        encode(item, &mut bytes);
        ends.push((key..value, value..bytes.len()));
    }
    let mut leaves: Vec<_> = ends.into_iter().map(|(key, value)| Leaf::new(&bytes[key], &bytes[value])).collect();
    // No key is a prefix of another, which is all that the nodes need of their lengths.
    leaves.sort_by_key(|leaf| leaf.key);
    if leaves.is_empty() { EMPTY_ROOT } else { Forest::default().root_of(&leaves).into() }
}
