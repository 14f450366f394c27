//! Range proofs, with nodes that are checked against their own root.

use alloy_primitives::{B256, keccak256};
use erastate_trie::{NodeView, UntrustedNodes, verify_range};

use crate::{
    Verdict,
    nodes::{self, Values},
    template::{self, Expanded, literal},
};

/// The first part is the start, and the second a trie, whose nodes are the proof. Each further one is a key and its value.
pub(super) fn run(input: &[u8]) -> Verdict {
    let Expanded { parts, preimages } = template::expand(input);
    let Some(root) = preimages.first().map(keccak256) else { return Verdict::Refused };
    let start = split_key(&parts[0]).0;
    let entries: Vec<_> = parts.iter().skip(2).map(|part| split_key(part)).collect();
    if verify_range(root, start, &entries, &[]).is_ok() {
        assert_eq!(root, nodes::root_of(&entries.iter().map(|(key, value)| (key.to_vec(), value.to_vec())).collect()));
    }
    let Ok(next) = verify_range(root, start, &entries, &preimages) else { return Verdict::Refused };

    // Whatever passes is what `trie-db` lists from the same nodes, unless they are wrong outside the range.
    let mut nodes = UntrustedNodes::default();
    preimages.into_iter().for_each(|node| nodes.insert_unchecked(node));
    let Ok(mut listed) = NodeView::new(nodes).entries(root, &start[..], entries.len() + 1) else {
        return Verdict::Refused;
    };
    assert_eq!(next.is_some(), listed.len() > entries.len());
    listed.truncate(entries.len());
    assert_eq!(Vec::from_iter(listed.iter().map(|entry| (B256::from_slice(&entry.key), &entry.value[..]))), entries);
    Verdict::Accepted
}

fn split_key(part: &[u8]) -> (B256, &[u8]) {
    let (key, value) = part.split_at(part.len().min(32));
    (B256::right_padding_from(key), value)
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let key = |first: u8, last: u8| [&[first][..], &[0; 30], &[last]].concat();
    let keys = [key(0, 0), key(0, 1), key(0, 0x10), key(0, 0x11), key(1, 0), key(0x10, 0), key(0xff, 0xff)];
    let mut seeds = Vec::new();
    for (count, value_len) in [(1, 1), (4, 28), (7, 1), (7, 60)] {
        let values: Values = keys[..count].iter().map(|key| (key.clone(), vec![7; value_len])).collect();
        let (root, nodes) = nodes::trie_of(&values);
        for (start, length) in [(key(0, 0), 7), (key(0, 1), 2), (key(0, 2), 4), (key(0x20, 0), 1)] {
            let entries =
                values.range(start.clone()..).take(length).map(|(key, value)| literal(&[&key[..], value].concat()));
            seeds.push(template::parts([literal(&start), nodes::template_of(root, &nodes)].into_iter().chain(entries)));
        }
    }
    seeds
}
