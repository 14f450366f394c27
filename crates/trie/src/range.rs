//! Range proofs as snap/1 has them: consecutive entries of a trie with 32-byte keys, and the nodes at both ends.

use crate::{Error, EthereumLayout, NodeSource, NodeView};
use alloy_primitives::{B256, Bytes};
use std::ops::RangeInclusive;
use trie_db::{TrieDBBuilder, TrieDBIterator};

/// Consecutive entries of a trie, with the nodes that show that none is left out.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RangeProof {
    /// Keys and values, by ascending key.
    pub entries: Vec<(B256, Vec<u8>)>,
    /// The nodes on the way to the start and to the last entry, each once. A whole trie needs none.
    pub nodes: Vec<Bytes>,
}

impl RangeProof {
    /// The bytes of its keys and values, as [`NodeView::prove_range`] counts them.
    pub fn entry_bytes(&self) -> usize {
        self.entries.iter().map(|(key, value)| key.len() + value.len()).sum()
    }
}

impl<S: NodeSource> NodeView<S> {
    /// Proves the entries under `root` from the start of `keys` on, for [`verify_range`](crate::verify_range).
    ///
    /// The range ends with the first entry that is at or past the end of `keys`, or that brings its keys and values to
    /// `max_bytes`. So it is empty only if no key is at or after the start.
    ///
    /// ```
    /// use erastate_trie::{B256, EMPTY_ROOT, NodeView, Owner, TrieRef, TrieUpdate, memory_db, verify_range};
    ///
    /// let key = B256::with_last_byte;
    /// let mut update = TrieUpdate::new(TrieRef::new(Owner::Top, EMPTY_ROOT));
    /// [10, 20, 30, 40].iter().for_each(|&last| update.insert(&key(last)[..], b"value"));
    /// let no_nodes = memory_db();
    /// let mut view = NodeView::over(&no_nodes);
    /// let root = view.update(&update)?;
    ///
    /// let range = view.prove_range(root, key(15)..=key(30), usize::MAX)?;
    /// assert_eq!(range.entries.len(), 2);
    /// assert_eq!(verify_range(root, key(15), &range.entries, &range.nodes), Ok(Some(key(31))));
    /// assert!(verify_range(root, key(15), &range.entries[1..], &range.nodes).is_err());
    /// # Ok::<(), erastate_trie::Error>(())
    /// ```
    pub fn prove_range(
        &self,
        root: B256,
        keys: RangeInclusive<B256>,
        max_bytes: usize,
    ) -> Result<RangeProof, S::Error> {
        let (start, limit) = keys.into_inner();
        let trie = TrieDBBuilder::<EthereumLayout>::new(self, &root.0).build();
        let mut rest = self.explain(TrieDBIterator::new_prefixed_then_seek(&trie, &[], &start[..]))?;
        let (mut range, mut bytes) = (RangeProof::default(), 0);
        while let Some((key, value)) = self.explain(rest.next().transpose())? {
            let key = B256::try_from(&key[..]).map_err(|_| Error::RangeKeyLength)?;
            bytes += key.len() + value.len();
            range.entries.push((key, value));
            if key >= limit || bytes >= max_bytes {
                break;
            }
        }
        if start.is_zero() && self.explain(rest.next().transpose())?.is_none() {
            return Ok(range);
        }
        range.nodes = self.prove(root, &start[..])?.nodes;
        if let Some((last, _)) = range.entries.last() {
            let mut to_last = self.prove(root, &last[..])?.nodes;
            to_last.retain(|node| !range.nodes.contains(node));
            range.nodes.extend(to_last);
        }
        Ok(range)
    }
}
