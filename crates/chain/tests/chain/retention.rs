//! Changing what a store keeps, and keeping only some bodies.

use std::{collections::BTreeSet, num::NonZeroU64, sync::Arc};

use erastate_chain::{BlockId, Chain, Columns, Error, Options, Pruning, Settings, Store, snapshot::Snapshot};
use erastate_journaldb::columns::HISTORY;
use erastate_kv::{FailingStore, Failure};

use crate::{TestChain, TestHeader, alice, assert_sound, init, new_store, pay};

const HEAD: u64 = 34;

fn fast(history: u64, reorg_depth: u64) -> Settings {
    Settings::default().with_history(history).with_reorg_depth(reorg_depth)
}

fn archive() -> Settings {
    fast(64, 4).with_pruning(Pruning::Archive)
}

fn keeping(settings: Settings, blocks: u64) -> Settings {
    settings.with_keep_blocks(NonZeroU64::new(blocks))
}

/// Each block pays 1, and every third has a rival that it replaces.
fn grow(chain: &TestChain, head: u64) {
    for number in chain.head().number + 1..=head {
        let parent = chain.head().hash();
        if number % 3 == 0 && chain.settings().reorg_depth() > 0 {
            pay(chain, parent, 1000);
        }
        pay(chain, parent, 1);
    }
}

fn grown(settings: Settings, head: u64) -> Arc<dyn Store> {
    let store = new_store();
    let chain = init(store.clone(), settings, Options::default()).unwrap();
    grow(&chain, head);
    chain.close().unwrap();
    store
}

/// The oldest block with a state and the oldest with a body, the genesis aside.
#[derive(Clone, Copy)]
struct Kept {
    state: u64,
    body: u64,
}

impl Kept {
    fn by(settings: Settings, head: u64) -> Self {
        let state = if settings.pruning() == Pruning::Fast { head.saturating_sub(settings.history()) } else { 0 };
        Self { state, body: settings.keep_blocks().map_or(0, |count| (head + 1).saturating_sub(count.get())) }
    }

    fn and(self, other: Self) -> Self {
        Self { state: self.state.max(other.state), body: self.body.max(other.body) }
    }
}

/// Blocks from `kept` on must answer, and those before `served` must not. Between them either is right.
#[track_caller]
fn check(chain: &TestChain, kept: Kept, served: Kept) {
    for number in 1..=chain.head().number {
        let id = BlockId::Number(number);
        match chain.query(id, |_, _| Ok(())) {
            Ok(()) => assert!(number >= served.state && alice(chain, id) == number, "state {number}"),
            Err(error) => assert!(number < kept.state && matches!(error, Error::Pruned { .. }), "{number}: {error}"),
        }
        match chain.body(id) {
            Ok(body) => assert!(number >= served.body && body[..] == 1_u64.to_be_bytes(), "body {number}"),
            Err(error) => assert!(number < kept.body && matches!(error, Error::BodyPruned { .. }), "{number}: {error}"),
        }
    }
    assert!(chain.body(BlockId::Number(0)).unwrap().is_empty());
}

fn numbers_with_bodies(store: &dyn Store) -> BTreeSet<u64> {
    let keys = store.iter(Columns::DEFAULT.bodies()).map(|entry| entry.unwrap().0);
    keys.map(|key| u64::from_be_bytes(*key.first_chunk().unwrap())).collect()
}

#[test]
fn any_change_keeps_what_both_settings_do_wherever_it_is_interrupted() {
    let all = [archive(), fast(30, 4), fast(30, 30), keeping(fast(12, 0), 1), keeping(fast(2, 9), 20)];
    for (old, new) in all.into_iter().flat_map(|old| all.map(|new| (old, new))) {
        let mut checked_writes = None;
        for operation in 0.. {
            let store = grown(old, HEAD);
            let follower = TestChain::follow(store.clone(), Options::default()).unwrap();
            let failing = Arc::new(FailingStore::new(store.clone()));
            failing.fail_with(operation, Failure::Lasting);
            let outcome = TestChain::configure(failing.clone(), new, Options::default());
            assert_eq!(outcome.is_ok(), failing.failed().is_none());
            if outcome.is_err() && checked_writes.replace(failing.writes()) == Some(failing.writes()) {
                continue;
            }
            assert_sound(&store);

            let chain = TestChain::open(store.clone(), Options::default()).unwrap();
            let now = chain.settings();
            assert!(now == new || (now == old && outcome.is_err()));
            follower.catch_up().unwrap();
            let kept = Kept::by(old, HEAD).and(Kept::by(now, HEAD));
            [&chain, &follower].into_iter().for_each(|chain| check(chain, kept, Kept::by(now, HEAD)));

            grow(&chain, HEAD + 7);
            check(&chain, kept.and(Kept::by(now, HEAD + 7)), Kept::by(now, HEAD + 7));
            chain.close().unwrap();
            assert_sound(&store);
            if outcome.is_ok() {
                break;
            }
        }
    }
}

#[test]
fn a_cut_leaves_no_more_than_a_store_that_was_made_so() {
    let (settings, head) = (keeping(fast(10, 4), 12), 4400);
    let (cut, made) = (grown(archive(), head), grown(settings, head));
    TestChain::configure(cut.clone(), settings, Options::default()).unwrap();
    assert_eq!(numbers_with_bodies(&*cut), (head - 11..=head).chain([0]).collect());
    for column in [erastate_journaldb::columns::JOURNAL, HISTORY, Columns::DEFAULT.bodies()] {
        assert_eq!(cut.iter(column).count(), made.iter(column).count(), "column {column}");
    }
    assert_sound(&cut);
}

#[test]
fn a_larger_reorg_depth_takes_effect_as_the_chain_grows() {
    let store = grown(fast(20, 2), HEAD);
    TestChain::configure(store.clone(), fast(20, 10), Options::default()).unwrap();
    let chain = TestChain::open(store, Options::default()).unwrap();
    let draft = |depth: u64| chain.writer().unwrap().draft(BlockId::Number(chain.head().number - depth)).map(drop);
    assert!(matches!(draft(3), Err(Error::ReorgTooDeep { limit: 2, .. })));
    grow(&chain, HEAD + 8);
    assert!(draft(10).is_ok() && matches!(draft(11), Err(Error::ReorgTooDeep { limit: 10, .. })));
}

#[test]
fn bodies_are_kept_again_after_a_rewind_below_the_oldest() {
    let (settings, store) = (keeping(archive(), 3), grown(keeping(archive(), 3), HEAD));
    let chain = TestChain::open(store.clone(), Options::default()).unwrap();
    chain.writer().unwrap().rewind(10).unwrap();
    assert!(matches!(chain.body(BlockId::Latest), Err(Error::BodyPruned { number: 10, oldest: 11 })));
    assert_sound(&store);
    grow(&chain, 60);
    check(&chain, Kept::by(settings, 60), Kept::by(settings, 60));
    assert_eq!(numbers_with_bodies(&*store), (54..=60).chain([0]).collect());
    assert_sound(&store);
}

#[test]
fn the_head_has_a_snapshot_however_few_bodies_are_kept() {
    let source = TestChain::open(grown(keeping(fast(0, 0), 1), HEAD), Options::default()).unwrap();
    let (mut file, store) = (Vec::new(), grown(fast(4, 4), 0));
    source.export_snapshot(BlockId::Latest, &mut file, |_| ()).unwrap();
    Snapshot::<_, TestHeader>::open(&file[..]).unwrap().restore(store.clone(), Options::default(), |_| ()).unwrap();
    assert_eq!(alice(&Chain::open(store, Options::default()).unwrap(), BlockId::Latest), HEAD);
}

#[test]
fn a_cut_also_takes_the_bodies_before_a_snapshot() {
    let (source, store, mut file) =
        (TestChain::open(grown(archive(), 600), Options::default()).unwrap(), grown(archive(), 300), Vec::new());
    source.export_snapshot(BlockId::Latest, &mut file, |_| ()).unwrap();
    Snapshot::<_, TestHeader>::open(&file[..]).unwrap().restore(store.clone(), Options::default(), |_| ()).unwrap();
    TestChain::configure(store.clone(), keeping(archive(), 311), Options::default()).unwrap();
    assert_eq!(numbers_with_bodies(&*store), (290..=300).chain(594..=600).chain([0]).collect());
    assert_sound(&store);
}

#[test]
fn preimages_cannot_be_turned_on() {
    let refusal = TestChain::configure(grown(archive(), 1), archive().with_fat_db(true), Options::default());
    assert!(matches!(refusal, Err(Error::Mismatch { name, .. }) if name == "fat-db"));
}
