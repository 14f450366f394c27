//! Proofs against `alloy-trie`, and nodes that no honest trie has.

use alloy_primitives::{B256, Bytes, keccak256};
use alloy_trie::proof::ProofRetainer;
use alloy_trie::{HashBuilder, Nibbles};
use erastate_trie::paged::{self, MemoryPages, PageNodes};
use erastate_trie::{CommitMethod, EMPTY_ROOT, Error, NodeView, Owner, Proof, ProofFault, TrieRef, TrieUpdate};
use erastate_trie::{UntrustedNodes, memory_db, verify_proof};
use fastrand::Rng;
use rlp::RlpStream;
use std::collections::BTreeMap;

type Leaves = BTreeMap<Vec<u8>, Vec<u8>>;

fn update_of(leaves: &Leaves) -> TrieUpdate {
    let mut update = TrieUpdate::new(TrieRef::new(Owner::Top, EMPTY_ROOT));
    leaves.iter().for_each(|(key, value)| update.insert(key, value));
    update
}

/// The proof from pages, and the root.
fn prove(leaves: &Leaves, key: &[u8]) -> (B256, Proof) {
    let mut pages = MemoryPages::default();
    let commit = paged::commit(&pages, &[update_of(leaves)], CommitMethod::Batch).unwrap();
    pages.apply(commit.writes);
    (commit.roots[0], NodeView::new(PageNodes::new(&pages, Owner::Top)).prove(commit.roots[0], key).unwrap())
}

/// `alloy-trie` lists inline nodes too.
fn prove_with_alloy(leaves: &Leaves, key: &[u8]) -> (B256, Vec<Bytes>) {
    let mut builder = HashBuilder::default().with_proof_retainer(ProofRetainer::new(vec![Nibbles::unpack(key)]));
    leaves.iter().for_each(|(key, value)| builder.add_leaf(Nibbles::unpack(key), value));
    (builder.root(), builder.take_proof_nodes().into_nodes_sorted().into_iter().map(|(_, node)| node).collect())
}

/// Few distinct bytes, so that extensions and inline nodes are common.
fn key(rng: &mut Rng, len: usize) -> Vec<u8> {
    let varied = rng.usize(..len);
    (0..len).map(|at| if at < varied { 0 } else { [0, 1, 0x10, 0xff][rng.usize(..4)] }).collect()
}

fn leaves(rng: &mut Rng, key_len: usize) -> Leaves {
    (0..rng.usize(..200)).map(|_| (key(rng, key_len), vec![rng.u8(1..); [1, 3, 40][rng.usize(..3)]])).collect()
}

fn fault<T: std::fmt::Debug>(result: Result<T, Error>) -> (usize, ProofFault) {
    match result {
        Err(Error::BadProof { index, fault }) => (index, fault),
        other => panic!("{other:?}"),
    }
}

#[test]
fn proofs_agree_with_alloy_trie_in_both_directions() {
    for seed in 0..300 {
        let rng = &mut Rng::with_seed(seed);
        let key_len = [2, 20, 32][rng.usize(..3)];
        let leaves = leaves(rng, key_len);
        let key = rng.choice(leaves.keys().cloned()).filter(|_| rng.bool()).unwrap_or_else(|| key(rng, key_len));
        let ((root, ours), (alloy_root, theirs)) = (prove(&leaves, &key), prove_with_alloy(&leaves, &key));
        let value = leaves.get(&key);

        assert_eq!((root, ours.value.as_ref()), (alloy_root, value), "seed {seed}");
        let by_hash = |(at, node): &(usize, &Bytes)| !leaves.is_empty() && (*at == 0 || node.len() >= 32);
        assert!(theirs.iter().enumerate().filter(by_hash).map(|(_, node)| node).eq(&ours.nodes), "seed {seed}");
        for nodes in [&ours.nodes, &theirs] {
            assert_eq!(verify_proof(root, &key, nodes), Ok(value.map(|value| &value[..])), "seed {seed}");
        }
    }
}

#[test]
fn fault_21_proofs_of_inline_nodes_verify() {
    let leaves = Leaves::from([1, 2].map(|last| (B256::with_last_byte(last).to_vec(), vec![last])));
    for (key, value) in &leaves {
        let (root, proof) = prove(&leaves, key);
        assert_eq!(proof.nodes.len(), 1, "the branch and both leaves lie inside the extension");
        assert_eq!(verify_proof(root, key, &proof.nodes), Ok(Some(&value[..])));
        assert_eq!(verify_proof(root, &B256::with_last_byte(3)[..], &proof.nodes), Ok(None));
        alloy_trie::proof::verify_proof(root, Nibbles::unpack(key), Some(value.clone()), &proof.nodes).unwrap();
    }
}

#[test]
fn fault_22_a_cut_proof_is_an_error_and_never_absent() {
    let leaves: Leaves = (0..300_u32).map(|n| (keccak256(n.to_be_bytes()).to_vec(), vec![7; 8])).collect();
    for key in (280..320_u32).map(|n| keccak256(n.to_be_bytes())) {
        let (root, Proof { nodes, .. }) = prove(&leaves, &key[..]);
        for kept in 0..nodes.len() {
            let missing = ProofFault::Missing(keccak256(&nodes[kept]));
            assert_eq!(fault(verify_proof(root, &key[..], &nodes[..kept])), (kept, missing));
        }
    }
}

#[test]
fn a_reordered_or_padded_proof_names_the_node() {
    let leaves: Leaves = (0..300_u32).map(|n| (keccak256(n.to_be_bytes()).to_vec(), vec![7; 8])).collect();
    let key = keccak256([0; 4]);
    let (root, Proof { nodes, .. }) = prove(&leaves, &key[..]);
    let changed = |change: fn(&mut Vec<Bytes>)| {
        let mut nodes = nodes.clone();
        change(&mut nodes);
        fault(verify_proof(root, &key[..], &nodes))
    };
    assert!(matches!(changed(|nodes| nodes.reverse()), (0, ProofFault::OtherRoot { .. })));
    assert!(matches!(changed(|nodes| nodes.swap(1, 2)), (1, ProofFault::WrongHash { .. })));
    assert!(matches!(changed(|nodes| nodes[1] = vec![0; 1 << 20].into()), (1, ProofFault::WrongHash { .. })));
    assert_eq!(changed(|nodes| nodes.extend(nodes.clone())), (nodes.len(), ProofFault::Surplus));
}

#[test]
fn keys_of_any_length_can_be_proven() {
    let keys = [&b""[..], b"do", b"dog", b"doge", &[b'd'; 100], &[b'd'; 101]];
    let leaves = Leaves::from(keys.map(|key| (key.to_vec(), [b"value of ", key].concat())));
    let no_nodes = memory_db();
    let mut view = NodeView::over(&no_nodes);
    let root = view.update(&update_of(&leaves)).unwrap();
    for key in keys.into_iter().chain([&b"d"[..], b"dogs", &[b'd'; 99], &[b'd'; 500]]) {
        let nodes = view.prove(root, key).unwrap().nodes;
        assert_eq!(verify_proof(root, key, &nodes), Ok(leaves.get(key).map(|value| &value[..])));
    }
}

/// Builds nodes by hand, with paths of zero nibbles only.
#[derive(Default)]
struct Forge(Vec<Bytes>);

impl Forge {
    fn node(&mut self, items: &[&[u8]]) -> B256 {
        let mut node = RlpStream::new_list(items.len());
        items.iter().for_each(|item| _ = node.append(item));
        self.0.push(node.out().to_vec().into());
        keccak256(&self.0[self.0.len() - 1])
    }

    fn path(flags: u8, nibbles: usize) -> Vec<u8> {
        [vec![flags | (nibbles as u8 % 2) << 4], vec![0; nibbles / 2]].concat()
    }

    fn leaf(&mut self, nibbles: usize) -> B256 {
        self.node(&[&Self::path(0x20, nibbles), &[7; 32]])
    }

    fn extension(&mut self, nibbles: usize, child: B256) -> B256 {
        self.node(&[&Self::path(0, nibbles), &child[..]])
    }

    fn branch(&mut self, [first, second]: [B256; 2], value: &[u8]) -> B256 {
        self.node(&[&[&first[..], &second[..]][..], &[&[][..]; 14], &[value]].concat())
    }

    /// What reading, listing and removing the zero key come to.
    fn outcomes(&self, root: B256) -> [Result<(), Error>; 3] {
        let mut nodes = UntrustedNodes::default();
        self.0.iter().for_each(|node| nodes.insert(node.clone()).unwrap());
        let (mut view, mut removal) = (NodeView::new(nodes), TrieUpdate::new(TrieRef::new(Owner::Top, root)));
        removal.remove(&[0; 32]);
        [view.get(root, &[0; 32]).map(drop), view.entries(root, &[], 9).map(drop), view.update(&removal).map(drop)]
    }
}

#[test]
fn nodes_in_impossible_places_are_refused() {
    type Shape = fn(&mut Forge) -> B256;
    let shapes: [(&str, Shape); 7] = [
        ("a chain of extensions", |forge| (0..20_000).fold(forge.leaf(2), |child, _| forge.extension(1, child))),
        ("a chain of branches", |forge| (0..5_000).fold(forge.leaf(0), |child, _| forge.branch([child; 2], &[]))),
        ("an extension to a leaf", |forge| {
            let leaf = forge.leaf(60);
            forge.extension(4, leaf)
        }),
        ("a long key", |forge| forge.leaf(66)),
        ("a short key", |forge| forge.leaf(63)),
        ("a value in a branch", |forge| {
            let leaf = forge.leaf(63);
            forge.branch([leaf; 2], &[1])
        }),
        ("a short node by hash", |forge| {
            let leaf = forge.node(&[&[0x20], &[1]]);
            let branch = forge.branch([leaf; 2], &[]);
            forge.extension(63, branch)
        }),
    ];
    for (name, shape) in shapes {
        let mut forge = Forge::default();
        let root = shape(&mut forge);
        for outcome in forge.outcomes(root) {
            assert!(matches!(outcome, Err(Error::MalformedNode { .. })), "{name}: {outcome:?}");
        }
        forge.0.reverse();
        // A proof may be of a trie with keys of any length, where these three are in order.
        let is_lawful = ["a long key", "a short key", "a value in a branch"].contains(&name);
        assert_eq!(verify_proof(root, &[0; 32], &forge.0).is_ok(), is_lawful, "{name}");
    }
}

#[test]
fn a_hostile_sibling_is_refused_when_a_delete_would_merge_it() {
    let mut forge = Forge::default();
    let chain = (0..20_000).fold(forge.leaf(2), |child, _| forge.extension(1, child));
    let leaf = forge.leaf(63);
    let root = forge.branch([leaf, chain], &[]);
    assert!(matches!(
        forge.outcomes(root),
        [Ok(()), Err(Error::MalformedNode { .. }), Err(Error::MalformedNode { .. })]
    ));
}

#[test]
fn a_spare_node_does_not_spoil_the_node_that_it_points_to() {
    let mut forge = Forge::default();
    let root = forge.leaf(64);
    forge.extension(1, root);
    assert_eq!(forge.outcomes(root), [Ok(()), Ok(()), Ok(())]);
}

#[test]
fn random_shapes_never_panic() {
    for seed in 0..3_000 {
        let (rng, mut forge) = (&mut Rng::with_seed(seed), Forge::default());
        let mut hashes = vec![forge.leaf(rng.usize(56..66))];
        for _ in 0..rng.usize(1..8) {
            let (last, other) = (hashes[hashes.len() - 1], hashes[rng.usize(..hashes.len())]);
            hashes.push(match rng.u8(..4) {
                0 => forge.leaf(rng.usize(58..66)),
                1 => forge.extension(rng.usize(1..4), last),
                _ => forge.branch([last, other], &[]),
            });
        }
        let root = hashes[hashes.len() - 1];
        for outcome in forge.outcomes(root) {
            assert!(matches!(outcome, Ok(()) | Err(Error::MalformedNode { .. })), "seed {seed}");
        }
    }
}
