//! The trie vectors of ethereum/tests.

use alloy_primitives::{B256, hex};
use erastate_trie::paged::{self, MemoryPages};
use erastate_trie::{CommitMethod, EMPTY_ROOT, EthereumLayout, NodeView, Owner, TrieFactory, TrieRef, TrieSpec};
use erastate_trie::{TrieUpdate, memory_db};
use serde_json::{Map, Value};
use std::path::Path;
use trie_db::{Trie, TrieDBBuilder};

fn cases(file: &str) -> Map<String, Value> {
    let fixtures = std::env::var_os("ERASTATE_FIXTURES").expect("ERASTATE_FIXTURES is set");
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(fixtures).join("trie").join(file);
    let cases: Map<_, _> = serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap();
    assert!(!cases.is_empty());
    cases
}

fn bytes(text: Option<&str>) -> Vec<u8> {
    let text = text.unwrap_or_default();
    text.strip_prefix("0x").map_or_else(|| text.into(), |digits| hex::decode(digits).unwrap())
}

fn check_roots(file: &str, spec: TrieSpec) {
    for (name, case) in cases(file) {
        let writes: Vec<_> = match &case["in"] {
            Value::Object(map) => map.iter().map(|(key, value)| (Some(&key[..]), value.as_str())).collect(),
            list => list.as_array().unwrap().iter().map(|pair| (pair[0].as_str(), pair[1].as_str())).collect(),
        };
        let expected: B256 = case["root"].as_str().unwrap().parse().unwrap();
        let (no_nodes, mut pages) = (memory_db(), MemoryPages::default());
        let (mut view, mut root) = (NodeView::over(&no_nodes), EMPTY_ROOT);
        for (key, value) in writes {
            let mut update = TrieUpdate::new(TrieRef::new(Owner::Top, root));
            update.insert(&TrieFactory::new(spec).key(&bytes(key)), &bytes(value));
            root = view.update(&update).unwrap();
            if spec == TrieSpec::Secure {
                let commit = paged::commit(&pages, &[update], CommitMethod::Batch).unwrap();
                assert_eq!(commit.roots, [root], "{name}");
                pages.apply(commit.writes);
            }
        }
        assert_eq!(root, expected, "{name}");
    }
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn roots_of_plain_keys() {
    check_roots("trietest.json", TrieSpec::Generic);
    check_roots("trieanyorder.json", TrieSpec::Generic);
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn roots_of_hashed_keys() {
    check_roots("trietest_secureTrie.json", TrieSpec::Secure);
    check_roots("trieanyorder_secureTrie.json", TrieSpec::Secure);
    check_roots("hex_encoded_securetrie_test.json", TrieSpec::Secure);
}

#[test]
#[ignore = "needs ERASTATE_FIXTURES"]
fn iteration_order() {
    for case in cases("trietestnextprev.json").values() {
        let mut update = TrieUpdate::new(TrieRef::new(Owner::Top, EMPTY_ROOT));
        case["in"].as_array().unwrap().iter().for_each(|key| update.insert(&bytes(key.as_str()), b"value"));
        let no_nodes = memory_db();
        let mut view = NodeView::over(&no_nodes);
        let root = view.update(&update).unwrap();
        let trie = TrieDBBuilder::<EthereumLayout>::new(&view, &root.0).build();
        for test in case["tests"].as_array().unwrap() {
            let [key, previous, next] = [0, 1, 2].map(|item| bytes(test[item].as_str()));
            let after = view.entries(root, &key, 2).unwrap().into_iter().map(|e| e.key).find(|found| *found != key);
            let before = trie.key_iter().unwrap().map(Result::unwrap).take_while(|found| *found < key).last();
            assert_eq!((before.unwrap_or_default(), after.unwrap_or_default()), (previous, next), "{test}");
        }
    }
}
