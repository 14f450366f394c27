//! Range proofs against a plain map, with roots and nodes from `alloy-trie`.

use alloy_primitives::{B256, Bytes, U256, keccak256};
use alloy_trie::proof::ProofRetainer;
use alloy_trie::{HashBuilder, Nibbles};
use erastate_trie::paged::{self, MemoryPages, PageNodes};
use erastate_trie::{CommitMethod, EMPTY_ROOT, Error, NodeView, Owner, RangeFault, RangeProof, TrieRef, TrieUpdate};
use erastate_trie::{memory_db, verify_range};
use fastrand::Rng;
use std::collections::{BTreeMap, BTreeSet};

type Entries = Vec<(B256, Vec<u8>)>;

const HIGHEST: B256 = B256::repeat_byte(0xff);
const NO_ENTRIES: &[(B256, Vec<u8>)] = &[];

struct Model {
    values: BTreeMap<B256, Vec<u8>>,
    root: B256,
    pages: MemoryPages,
}

impl Model {
    fn new(entries: impl IntoIterator<Item = (B256, Vec<u8>)>) -> Self {
        let mut model = Self { values: entries.into_iter().collect(), root: EMPTY_ROOT, pages: MemoryPages::default() };
        let mut update = TrieUpdate::new(TrieRef::new(Owner::Top, EMPTY_ROOT));
        model.values.iter().for_each(|(key, value)| update.insert(&key[..], value));
        model.pages.apply(paged::commit(&model.pages, &[update], CommitMethod::Batch).unwrap().writes);
        model.root = model.builder(&[]).root();
        model
    }

    /// From one key to a few pages of them, with values that make inline nodes and values that do not.
    fn random(rng: &mut Rng) -> Self {
        let count = [1, 2, 3, 8, 30, 150][rng.usize(..6)];
        Self::new((0..count).map(|_| (key(rng), vec![rng.u8(..); [1, 3, 40][rng.usize(..3)]])))
    }

    fn builder(&self, proven: &[B256]) -> HashBuilder {
        let retainer = ProofRetainer::new(proven.iter().map(Nibbles::unpack).collect());
        let mut builder = HashBuilder::default().with_proof_retainer(retainer);
        self.values.iter().for_each(|(key, value)| builder.add_leaf(Nibbles::unpack(key), value));
        builder
    }

    /// The nodes on the way to `keys`. `alloy-trie` lists inline ones too.
    fn nodes_to(&self, keys: &[B256]) -> Vec<Bytes> {
        let mut builder = self.builder(keys);
        builder.root();
        builder.take_proof_nodes().into_nodes_sorted().into_iter().map(|(_, node)| node).collect()
    }

    fn prove(&self, start: B256, limit: B256, bytes: usize) -> RangeProof {
        NodeView::new(PageNodes::new(&self.pages, Owner::Top)).prove_range(self.root, start..=limit, bytes).unwrap()
    }

    fn from(&self, start: B256) -> Entries {
        self.values.range(start..).map(|(key, value)| (*key, value.clone())).collect()
    }

    /// What a verifier must return for these entries; `None` if they are not a range.
    fn verdict(&self, start: B256, entries: &[(B256, Vec<u8>)]) -> Option<Option<B256>> {
        let all = self.from(start);
        match entries.last() {
            _ if all == entries => Some(None),
            Some((last, _)) if all.starts_with(entries) => Some(Some(step(*last, U256::ONE))),
            _ => None,
        }
    }

    /// A key of the trie, a neighbour of one, an end of the key space, or any other.
    fn bound(&self, rng: &mut Rng) -> B256 {
        let present = *rng.choice(self.values.keys()).unwrap();
        [present, step(present, U256::ONE), step(present, U256::MAX), B256::ZERO, HIGHEST, key(rng)][rng.usize(..6)]
    }
}

fn step(key: B256, by: U256) -> B256 {
    U256::from_be_bytes(key.0).wrapping_add(by).into()
}

/// Keys share long prefixes, so that extensions and inline nodes are common.
fn key(rng: &mut Rng) -> B256 {
    let (shared, fill) = ([0, 1, 15, 30, 31, 32][rng.usize(..6)], [0, 0x5a, 0xff][rng.usize(..3)]);
    B256::from(std::array::from_fn(|at| if at < shared { fill } else { [0, 1, 0x10, 0x5a, 0xff][rng.usize(..5)] }))
}

#[test]
fn ranges_and_their_nodes_are_those_of_the_model() {
    let (mut empty, mut whole, mut single, mut inline) = (0, 0, 0, 0);
    for seed in 0..300 {
        let rng = &mut Rng::with_seed(seed);
        let model = Model::random(rng);
        for _ in 0..10 {
            let (start, limit, budget) = (model.bound(rng), model.bound(rng), [0, 66, 400, usize::MAX][rng.usize(..4)]);
            let (mut expected, mut bytes) = (model.from(start), 0);
            let end = expected.iter().position(|(key, value)| {
                bytes += 32 + value.len();
                *key >= limit || bytes >= budget
            });
            expected.truncate(end.map_or(usize::MAX, |end| end + 1));
            let range = model.prove(start, limit, budget);
            assert_eq!((&range.entries, range.entry_bytes()), (&expected, bytes), "seed {seed}");

            let edges: Vec<_> = expected.last().map(|(key, _)| *key).into_iter().chain([start]).collect();
            let theirs = model.nodes_to(&edges);
            let is_whole = start.is_zero() && expected.len() == model.values.len();
            let hashed = theirs.iter().filter(|node| !is_whole && (node.len() >= 32 || keccak256(node) == model.root));
            assert_eq!(BTreeSet::from_iter(&range.nodes), hashed.collect(), "seed {seed}");
            for nodes in [&range.nodes, &theirs] {
                let verdict = model.verdict(start, &expected).unwrap();
                assert_eq!(verify_range(model.root, start, &expected, nodes), Ok(verdict), "seed {seed}");
            }
            empty += usize::from(expected.is_empty());
            whole += usize::from(is_whole);
            single += usize::from(expected.len() == 1);
            inline += usize::from(theirs.iter().any(|node| node.len() < 32));
        }
    }
    assert!([empty, whole, single, inline].iter().all(|&met| met > 50), "{empty} {whole} {single} {inline}");
}

#[test]
fn following_the_next_start_lists_the_whole_trie() {
    for seed in 0..50 {
        let model = Model::random(&mut Rng::with_seed(seed));
        let (mut listed, mut next) = (Vec::new(), Some(B256::ZERO));
        while let Some(start) = next {
            let range = model.prove(start, HIGHEST, 200);
            next = verify_range(model.root, start, &range.entries, &range.nodes).unwrap();
            listed.extend(range.entries);
        }
        assert_eq!(listed, model.from(B256::ZERO), "seed {seed}");
    }
}

/// Each list that differs from `entries` by one edit.
fn edits(entries: &Entries, rng: &mut Rng) -> Vec<Entries> {
    let mut edited = Vec::new();
    let mut edit = |change: &mut dyn FnMut(&mut Entries)| {
        edited.push(entries.clone());
        change(edited.last_mut().unwrap());
    };
    for at in 0..entries.len() {
        let other = (at + 1) % entries.len();
        edit(&mut |list| drop(list.remove(at)));
        edit(&mut |list| list.insert(at, entries[at].clone()));
        edit(&mut |list| list.swap(at, other));
        edit(&mut |list| (list[at].1, list[other].1) = (entries[other].1.clone(), entries[at].1.clone()));
        edit(&mut |list| list[at].1[0] ^= 1);
        edit(&mut |list| list[at].1.push(0));
        edit(&mut |list| list[at].1.clear());
        edit(&mut |list| list[at].0[rng.usize(..32)] ^= 1 << rng.u8(..8));
        edit(&mut |list| list[at].0[31] ^= 1);
        edit(&mut |list| list.insert(at, (step(entries[at].0, U256::MAX), entries[at].1.clone())));
        edit(&mut |list| list.insert(at + 1, (step(entries[at].0, U256::ONE), entries[at].1.clone())));
    }
    edit(&mut Vec::clear);
    edit(&mut |list| list.push((HIGHEST, vec![1])));
    edited
}

#[test]
fn no_edit_of_the_entries_passes_even_with_every_node_of_the_trie() {
    let mut refused = 0;
    for seed in 0..150 {
        let rng = &mut Rng::with_seed(seed);
        let model = Model::random(rng);
        let start = model.bound(rng);
        let range = model.prove(start, HIGHEST, 700);
        let every_node = model.nodes_to(&Vec::from_iter(model.values.keys().copied()));
        for entries in edits(&range.entries, rng) {
            // A few edits leave a range, as dropping the last entry does.
            let verdict = model.verdict(start, &entries);
            assert_eq!(verify_range(model.root, start, &entries, &every_node).ok(), verdict, "seed {seed}");
            for nodes in [&range.nodes[..], &[]] {
                let found = verify_range(model.root, start, &entries, nodes).ok();
                assert!(found.is_none() || found == verdict, "seed {seed}");
            }
            refused += usize::from(verdict.is_none());
        }
    }
    assert!(refused > 5_000, "{refused}");
}

#[test]
fn a_cut_or_altered_proof_names_the_node_that_it_lacks() {
    let mut checked = 0;
    for seed in 0..300 {
        let rng = &mut Rng::with_seed(seed);
        let model = Model::random(rng);
        let start = model.bound(rng);
        let RangeProof { entries, nodes, .. } = model.prove(start, model.bound(rng), 700);
        for (at, node) in nodes.iter().enumerate() {
            let lacks = Err(RangeFault::MissingNode(keccak256(node)));
            let (mut edited, mut bytes) = (nodes.clone(), node.to_vec());
            bytes[rng.usize(..node.len())] ^= 1 << rng.u8(..8);
            edited[at] = bytes.into();
            assert_eq!(verify_range(model.root, start, &entries, &edited), lacks, "seed {seed}");
            edited.remove(at);
            if !edited.is_empty() {
                assert_eq!(verify_range(model.root, start, &entries, &edited), lacks, "seed {seed}");
                checked += 1;
            }
        }
        if entries.len() < model.values.len() {
            assert_eq!(verify_range(model.root, start, &entries, &[]), Err(RangeFault::NotWhole), "seed {seed}");
        }
    }
    assert!(checked > 500, "{checked}");
}

#[test]
fn an_empty_trie_has_only_the_empty_range() {
    let (model, entry) = (Model::new([]), [(HIGHEST, [1])]);
    for start in [B256::ZERO, HIGHEST] {
        assert_eq!(model.prove(start, HIGHEST, 100), RangeProof::default());
        for nodes in [&[][..], &[Bytes::from([0x80])]] {
            assert_eq!(verify_range(EMPTY_ROOT, start, NO_ENTRIES, nodes), Ok(None));
            assert_eq!(verify_range(EMPTY_ROOT, start, &entry, nodes), Err(RangeFault::NotWhole));
        }
    }
}

#[test]
fn a_single_leaf_is_proven_from_either_side() {
    let [before, key, after] = [4, 5, 6].map(B256::repeat_byte);
    let model = Model::new([(key, vec![1])]);
    let (leaf, entry) = (model.nodes_to(&[key]), model.from(B256::ZERO));
    for start in [before, key] {
        assert_eq!(verify_range(model.root, start, &entry, &leaf), Ok(None));
        assert!(matches!(verify_range(model.root, start, NO_ENTRIES, &leaf), Err(RangeFault::WrongEntries(_))));
    }
    assert_eq!(verify_range(model.root, after, NO_ENTRIES, &leaf), Ok(None));
    assert_eq!(verify_range(model.root, after, &entry, &leaf), Err(RangeFault::BeforeStart));
}

#[test]
fn a_trie_with_shorter_keys_has_no_ranges() {
    let (no_nodes, mut update) = (memory_db(), TrieUpdate::new(TrieRef::new(Owner::Top, EMPTY_ROOT)));
    update.insert(b"dog", b"puppy");
    let mut view = NodeView::over(&no_nodes);
    let root = view.update(&update).unwrap();
    assert_eq!(view.prove_range(root, B256::ZERO..=HIGHEST, 100), Err(Error::RangeKeyLength));
    let nodes = view.prove(root, b"dog").unwrap().nodes;
    assert!(matches!(verify_range(root, HIGHEST, NO_ENTRIES, &nodes), Err(RangeFault::MalformedNode(_))));
}
