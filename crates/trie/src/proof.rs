//! Makes Merkle proofs as EIP-1186 lists them: the nodes on the way to a key, root first.

use crate::{EMPTY_ROOT, EthereumLayout, NodeSource, NodeView};
use alloy_primitives::{B256, Bytes};
use trie_db::{Recorder, Trie, TrieDBBuilder};

/// What a trie holds at one key, with the nodes that show it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Proof {
    /// The value; `None` if the key is absent.
    pub value: Option<Vec<u8>>,
    /// The nodes that are referred to by hash, root first. An empty trie has none.
    pub nodes: Vec<Bytes>,
}

impl<S: NodeSource> NodeView<S> {
    /// Proves the value of `key` under `root`, or its absence.
    pub fn prove(&self, root: B256, key: &[u8]) -> Result<Proof, S::Error> {
        if root == EMPTY_ROOT {
            return Ok(Proof::default());
        }
        let mut recorder = Recorder::<EthereumLayout>::new();
        let value = TrieDBBuilder::<EthereumLayout>::new(self, &root.0).with_recorder(&mut recorder).build().get(key);
        Ok(Proof { value: self.explain(value)?, nodes: recorder.drain().into_iter().map(|r| r.data.into()).collect() })
    }
}
