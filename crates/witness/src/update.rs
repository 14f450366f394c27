//! The one way in which this crate's backends commit, so that a replay asks for the very nodes that were recorded.

use alloy_primitives::{B256, Bytes};
use erastate_account_state::{Backend, Commit, Result};
use erastate_trie::{Owner, TrieUpdate};

/// A commit that has been computed and not yet kept.
pub(crate) struct Updated {
    pub(crate) root: B256,
    pub(crate) nodes: Vec<NewNode>,
}

pub(crate) struct NewNode {
    pub(crate) owner: Owner,
    pub(crate) hash: B256,
    pub(crate) bytes: Bytes,
}

/// Tries come in no fixed order, so none may see what another has added.
pub(crate) fn apply(backend: &impl Backend, commit: &mut Commit) -> Result<Updated> {
    let mut nodes = Vec::new();
    let root = commit.apply(|updates| {
        let apply = |update: &TrieUpdate| {
            let owner = update.trie().owner;
            update.apply_sparse(&backend.nodes(owner), |hash, node| {
                nodes.push(NewNode { owner, hash, bytes: node.into() })
            })
        };
        updates.iter().map(apply).collect()
    })?;
    Ok(Updated { root, nodes })
}
