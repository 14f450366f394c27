//! Random histories: the batch commit, `trie-db` and `alloy-trie` must agree.

use alloy_primitives::B256;
use alloy_trie::{HashBuilder, Nibbles};
use erastate_trie::paged::{self, BranchCache, Lookup, MemoryPages, PageId, PageNodes, PageSource, PageWrite};
use erastate_trie::{
    CommitMethod, EMPTY_ROOT, Error, NodeView, Owner, RlpCodec, TrieRef, TrieUpdate, memory_db, ordered_root,
};
use fastrand::Rng;
use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU8, AtomicUsize, Ordering::Relaxed};
use trie_db::NodeCodec;

type Model = BTreeMap<Vec<u8>, Vec<u8>>;

fn alloy_root(model: &Model) -> B256 {
    let mut builder = HashBuilder::default();
    model.iter().for_each(|(key, value)| builder.add_leaf(Nibbles::unpack(key), value));
    builder.root()
}

/// One trie, with keys that share long prefixes to a random degree.
#[derive(Clone)]
struct Subject {
    trie: TrieRef,
    model: Model,
    /// The bits of a key that vary.
    mask: Vec<u8>,
}

impl Subject {
    fn new(rng: &mut Rng, owner: Owner) -> Self {
        let len = [1, 2, 3, 20, 32, 32][rng.usize(..6)];
        let fixed_percent = [0, 50, 90][rng.usize(..3)];
        let byte = |at| match at + 1 < len && rng.u8(..100) < fixed_percent {
            true => 0,
            false => [0xff, 0xff, 0x0f, 0xf1, 0x11][rng.usize(..5)],
        };
        Self { trie: TrieRef::new(owner, EMPTY_ROOT), model: Model::new(), mask: (0..len).map(byte).collect() }
    }

    fn key(&self, rng: &mut Rng) -> Vec<u8> {
        let mut key: Vec<u8> = self.mask.iter().map(|mask| rng.u8(..) & mask).collect();
        // A stray key splits an extension, and its removal joins it again.
        if rng.u8(..40) == 0 {
            key[rng.usize(..self.mask.len())] ^= rng.u8(..);
        }
        key
    }

    fn change(&mut self, rng: &mut Rng) -> TrieUpdate {
        let mut update = TrieUpdate::new(self.trie);
        if rng.u8(..15) == 0 {
            update.clear();
            self.model.clear();
        }
        let removed_percent = [0, 0, 3, 30, 90, 100][rng.usize(..6)];
        self.model.retain(|key, _| rng.u8(..100) >= removed_percent || (update.remove(key), false).1);
        let most = [1, 3, 40, 100, 700][rng.usize(..5)];
        for _ in 0..rng.usize(..most) {
            let key = self.key(rng);
            let len = [0, 1, 1, 1, 2, 8, 27, 33, 55, 56, 126, 127, 300][rng.usize(..13)];
            let mut value: Vec<u8> = (0..len).map(|_| rng.u8(..)).collect();
            // Pages abbreviate the end of an account with no storage and no code.
            if rng.u8(..6) == 0 {
                value.extend([&[0xa0], &EMPTY_ROOT[..], &[0xa0], &alloy_primitives::KECCAK256_EMPTY[..]].concat());
            }
            update.insert(&key, &value);
            if value.is_empty() {
                self.model.remove(&key)
            } else {
                self.model.insert(key, value)
            };
        }
        update
    }

    fn check_reads(&self, rng: &mut Rng, pages: &MemoryPages) {
        let absent: Vec<_> = (0..20).map(|_| self.key(rng)).collect();
        for key in self.model.keys().chain(&absent) {
            let hint = AtomicU8::new(rng.u8(..70));
            let found = Lookup::new(self.trie, key).depth_hint(&hint).run(pages, <[u8]>::to_vec).unwrap();
            assert_eq!(found.as_ref(), self.model.get(key));
        }
        let view = NodeView::new(PageNodes::new(pages, self.trie.owner));
        for start in [&[][..], &absent[0]] {
            let listed = view.entries(self.trie.root, start, 80).unwrap().into_iter().map(|e| (e.key, e.value));
            assert!(listed.eq(self.model.range(start.to_vec()..).take(80).map(|(k, v)| (k.clone(), v.clone()))));
        }
    }
}

fn apply(pages: &mut MemoryPages, writes: Vec<Vec<PageWrite>>) {
    for write in writes.into_iter().flatten() {
        assert_eq!(pages.page(&write.id).unwrap(), write.old, "{} names what it replaces", write.id);
        pages.apply(vec![vec![write]]);
    }
}

#[test]
fn both_commit_methods_give_alloy_roots_and_the_same_pages() {
    for seed in 0..60 {
        println!("seed {seed}");
        let rng = &mut Rng::with_seed(seed);
        let owners = [Owner::Top, Owner::Sub(B256::ZERO), Owner::Sub(B256::repeat_byte(1))];
        let mut subjects = owners.map(|owner| Subject::new(rng, owner));
        let (mut tuned, mut stock) = (MemoryPages::default(), MemoryPages::default());
        for _ in 0..10 {
            let updates = subjects.each_mut().map(|subject| subject.change(rng));
            let expected = subjects.each_ref().map(|subject| alloy_root(&subject.model));
            for (pages, method) in [(&mut tuned, CommitMethod::Batch), (&mut stock, CommitMethod::TrieDb)] {
                let commit = paged::commit(pages, &updates, method).unwrap();
                assert_eq!(commit.roots, expected, "{method:?}");
                apply(pages, commit.writes);
            }
            assert!(tuned == stock, "the methods store different pages");
            for (subject, root) in subjects.iter_mut().zip(expected) {
                subject.trie.root = root;
                subject.check_reads(rng, &tuned);
            }
        }
        let mut fresh = MemoryPages::default();
        for subject in &subjects {
            load(&mut fresh, subject.trie.owner, &subject.model);
        }
        assert!(tuned == fresh, "the pages depend on the history");
    }
}

struct Remembering(MemoryPages, BranchCache);

impl PageSource for Remembering {
    type Error = Error;

    fn page(&self, id: &PageId) -> Result<Option<paged::PageBytes>, Error> {
        self.0.page(id)
    }

    fn branch_cache(&self) -> Option<&BranchCache> {
        Some(&self.1)
    }
}

#[test]
fn cached_branches_change_no_root_or_page_on_any_fork() {
    let mut most_held = 0;
    for seed in 0..90 {
        println!("seed {seed}");
        let (rng, budget) = (&mut Rng::with_seed(seed), [0, 3000, 1 << 20][seed as usize % 3]);
        let mut source = Remembering(MemoryPages::default(), BranchCache::new(budget));
        let mut subject = Subject::new(rng, Owner::Top);
        let mut forks = Vec::new();
        for _ in 0..40 {
            forks.push((subject.clone(), source.0.clone()));
            if rng.u8(..5) == 0 {
                (subject, source.0) = forks[forks.len().saturating_sub(rng.usize(1..4))].clone();
            }
            let commit = paged::commit(&source, &[subject.change(rng)], CommitMethod::Batch).unwrap();
            subject.trie.root = alloy_root(&subject.model);
            assert_eq!(commit.roots, [subject.trie.root]);
            apply(&mut source.0, commit.writes);
            assert!(source.1.mem_used() <= budget);
            most_held = source.1.mem_used().max(most_held);
        }
        let mut fresh = MemoryPages::default();
        load(&mut fresh, Owner::Top, &subject.model);
        assert!(source.0 == fresh);
    }
    assert!(most_held > 3000);
}

fn load(pages: &mut MemoryPages, owner: Owner, model: &Model) -> TrieRef {
    let mut update = TrieUpdate::new(TrieRef::new(owner, EMPTY_ROOT));
    model.iter().for_each(|(key, value)| update.insert(key, value));
    let commit = paged::commit(pages, &[update], CommitMethod::Batch).unwrap();
    pages.apply(commit.writes);
    TrieRef::new(owner, commit.roots[0])
}

fn hashed_model(len: u32) -> Model {
    (0..len).map(|n| (alloy_primitives::keccak256(n.to_be_bytes()).to_vec(), n.to_be_bytes().to_vec())).collect()
}

#[test]
fn a_hinted_read_fetches_one_page() {
    struct Counted(MemoryPages, AtomicUsize);
    impl PageSource for Counted {
        type Error = Error;
        fn page(&self, id: &PageId) -> Result<Option<paged::PageBytes>, Error> {
            self.1.fetch_add(1, Relaxed);
            self.0.page(id)
        }
    }
    let (mut pages, model) = (MemoryPages::default(), hashed_model(30_000));
    let trie = load(&mut pages, Owner::Top, &model);
    assert_eq!(trie.root, alloy_root(&model));
    let (source, hint) = (Counted(pages, AtomicUsize::new(0)), AtomicU8::new(0));
    for key in model.keys() {
        assert!(Lookup::new(trie, key).depth_hint(&hint).run(&source, |_| ()).unwrap().is_some());
    }
    assert!(source.1.into_inner() < model.len() + 10);
}

#[test]
fn a_lost_page_is_an_error_and_never_an_absent_key() {
    let (mut pages, model) = (MemoryPages::default(), hashed_model(200));
    let trie = load(&mut pages, Owner::Top, &model);
    let (key, id) = (model.keys().last().unwrap(), *pages.iter().last().unwrap().0);
    pages.apply(vec![vec![PageWrite { id, old: None, new: None }]]);
    for depth in 0..4 {
        let found = Lookup::new(trie, key).depth_hint(&AtomicU8::new(depth)).run(&pages, |_| ());
        assert_eq!(found, Err(Error::MissingPage(id)));
    }
    let mut update = TrieUpdate::new(trie);
    update.remove(key);
    for method in [CommitMethod::Batch, CommitMethod::TrieDb] {
        assert!(paged::commit::<_, Vec<_>>(&pages, std::slice::from_ref(&update), method).is_err());
    }
}

#[test]
fn damaged_pages_cause_no_panic_and_no_false_node() {
    let (mut sound, model) = (MemoryPages::default(), hashed_model(40));
    let trie = load(&mut sound, Owner::Top, &model);
    let rng = &mut Rng::with_seed(1);
    for _ in 0..1500 {
        let (&id, bytes) = sound.iter().nth(rng.usize(..sound.iter().count())).unwrap();
        let mut bytes = bytes.to_vec();
        let span = if rng.bool() { 4 } else { bytes.len() };
        bytes[rng.usize(..span)] ^= 1 << rng.u8(..8);
        bytes.truncate(if rng.u8(..8) == 0 { rng.usize(..span) } else { usize::MAX });
        let mut pages = sound.clone();
        pages.apply(vec![vec![PageWrite { id, old: None, new: Some(bytes.into()) }]]);

        let mut update = TrieUpdate::new(trie);
        model.keys().filter(|_| rng.bool()).for_each(|key| update.remove(key));
        let _ = paged::commit::<_, Vec<_>>(&pages, &[update], CommitMethod::Batch);
        if let Ok(entries) = NodeView::new(PageNodes::new(&pages, Owner::Top)).entries(trie.root, &[], 100) {
            assert_eq!(entries.into_iter().map(|e| (e.key, e.value)).collect::<Model>(), model);
        }
    }
}

#[test]
fn keys_of_mixed_or_excessive_length_are_refused() {
    let mut pages = MemoryPages::default();
    let trie = load(&mut pages, Owner::Top, &hashed_model(100));
    for (key, method) in [&[][..], &[0xff; 31], &[7; 33]]
        .into_iter()
        .flat_map(|key| [(key, CommitMethod::Batch), (key, CommitMethod::TrieDb)])
    {
        let mut update = TrieUpdate::new(trie);
        update.insert(key, b"value");
        assert_eq!(
            paged::commit::<_, Vec<_>>(&pages, &[update], method).unwrap_err(),
            Error::KeyLength,
            "{key:?} {method:?}"
        );
    }
}

#[test]
fn the_codec_refuses_shapes_that_no_trie_has() {
    let one_child = [&[0xd3, 0xc2, 0x20, 0x01][..], &[0x80; 16]].concat();
    let childless = [&[0xd1][..], &[0x80; 17]].concat();
    let cases: [&[u8]; 11] = [
        &[],
        &[0xc0],
        &[0xc2, 0x20, 0x01, 0x00],       // trailing byte
        &[0xc3, 0x20, 0x01],             // cut
        &[0xc2, 0x20, 0x80],             // empty value
        &[0xc2, 0x21, 0x01],             // padding nibble set
        &[0xc3, 0x20, 0x81, 0x01],       // long form of one byte
        &[0xc4, 0x00, 0xc2, 0x20, 0x01], // empty extension
        &[0xc4, 0x11, 0x82, 0x01, 0x02], // short hash
        &one_child,
        &childless,
    ];
    assert!(RlpCodec::decode(&[0xc2, 0x20, 0x01]).is_ok());
    for node in cases {
        assert!(RlpCodec::decode(node).is_err(), "{node:02x?}");
    }
}

#[test]
fn a_missing_node_is_an_error() {
    let (root, nodes) = (B256::repeat_byte(1), memory_db());
    assert_eq!(NodeView::over(&nodes).get(root, b"key"), Err(Error::MissingNode(root)));
}

#[test]
fn a_list_has_alloys_root() {
    let rng = &mut Rng::with_seed(1);
    for len in (0..300).chain([65_537]) {
        let most = if len < 300 { [1, 4, 400][len % 3] } else { 4 };
        let items: Vec<Vec<u8>> = (0..len).map(|_| (0..rng.usize(1..=most)).map(|_| rng.u8(..)).collect()).collect();
        let encode = |item: &Vec<u8>, out: &mut Vec<u8>| out.extend(item);
        assert_eq!(
            ordered_root(&items, encode),
            alloy_trie::root::ordered_trie_root_with_encoder(&items, encode),
            "{len}"
        );
    }
}
