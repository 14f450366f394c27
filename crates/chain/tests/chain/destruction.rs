//! Destroying a contract that is too large to have its pages deleted one by one.

use std::sync::{
    Arc,
    atomic::{AtomicU64, Ordering::Relaxed},
};

use erastate_chain::{
    Address, B256, BlockId, Change, EmptyAccounts, Options, Pruning, Settings, Store, U256, fork_choice,
};
use erastate_journaldb::columns::{JOURNAL, PAGES};
use erastate_kv::FailingStore;

use crate::{TestChain, TestHeader, assert_sound, init, model::Accounts, new_store};

const CONTRACT: Address = Address::repeat_byte(0xc0);
const SLOTS: u64 = 12_000;

fn slots(count: u64, value: u64) -> Vec<Change> {
    (0..count)
        .map(|slot| Change::Slot { address: CONTRACT, slot: U256::from(slot), value: U256::from(value) })
        .collect()
}

/// A sealed block, with the state that it must have.
#[derive(Clone, Default)]
struct Block {
    number: u64,
    hash: B256,
    accounts: Accounts,
}

impl Block {
    fn child(&self, chain: &TestChain, changes: Vec<Change>) -> Self {
        static SALT: AtomicU64 = AtomicU64::new(0);
        let mut accounts = self.accounts.clone();
        changes.iter().for_each(|change| accounts.apply(change));
        let (number, salt) = (self.number + 1, SALT.fetch_add(1, Relaxed));
        let header = TestHeader { number, parent: self.hash, root: accounts.root(), salt };
        let sealed = chain.writer().unwrap().seal_changes(changes, EmptyAccounts::Keep, header, fork_choice::always);
        Self { number, hash: sealed.unwrap().hash, accounts }
    }

    #[track_caller]
    fn check(&self, chain: &TestChain) {
        let expected = self.accounts.0.get(&CONTRACT).map(|account| account.slots.clone()).unwrap_or_default();
        for slot in (0..SLOTS).step_by(97).map(U256::from) {
            let found = chain.query(BlockId::Hash(self.hash), |_, state| Ok(state.storage(CONTRACT, slot)?));
            assert_eq!(found.unwrap(), expected.get(&slot).copied().unwrap_or_default(), "block {}", self.number);
        }
    }
}

/// A closed store whose block 1 has the contract, on disk, and whose head is block 4.
fn deployed(settings: Settings) -> (Arc<dyn Store>, Block) {
    let store = new_store();
    let chain = init(store.clone(), settings.with_reorg_depth(3), Options::default()).unwrap();
    let first = Block { hash: chain.head().hash(), ..Block::default() }.child(&chain, slots(SLOTS, 7));
    let head = (0..3).fold(first, |block, _| block.child(&chain, Vec::new()));
    chain.close().unwrap();
    (store, head)
}

#[test]
fn it_is_not_read_and_yet_leaves_no_page() {
    let (store, head) = deployed(Settings::default().with_history(0));
    let (counted, pages) = (Arc::new(FailingStore::new(store.clone())), store.iter(PAGES).count());
    let chain = TestChain::open(counted.clone(), Options::default()).unwrap();
    let destroyed = head.child(&chain, vec![Change::Delete(CONTRACT)]);
    let journal_bytes: usize = store.iter(JOURNAL).map(|entry| entry.unwrap().1.len()).sum();
    assert!(pages > 3000 && counted.operations() < 100 && journal_bytes < 2000, "{pages} {journal_bytes}");

    let version = || store.get(JOURNAL, b"M").unwrap().unwrap()[0];
    assert_eq!(version(), 2);
    let head = (0..3).fold(destroyed, |block, _| block.child(&chain, Vec::new()));
    chain.clone().close().unwrap();
    assert_eq!(store.iter(PAGES).count(), 1, "only the flush marker is left");
    head.child(&chain, Vec::new());
    assert_eq!(version(), 1);
    assert_sound(&store);
}

#[test]
fn every_fork_and_every_old_block_keeps_its_own_slots() {
    let (store, head) = deployed(Settings::default().with_pruning(Pruning::Archive));
    let open = || TestChain::open(store.clone(), Options::default()).unwrap();
    let (chain, follower) = (open(), TestChain::follow(store.clone(), Options::default()).unwrap());
    let lost = head.child(&chain, [vec![Change::Delete(CONTRACT)], slots(300, 1)].concat());
    let changed = head.child(&chain, slots(200, 2));
    let again = changed.child(&chain, [vec![Change::ClearStorage(CONTRACT)], slots(10_000, 3)].concat());
    let destroyed = again.child(&chain, vec![Change::Delete(CONTRACT)]);
    let mut kept = vec![head, changed, again, destroyed];
    let check_all = |chain: &TestChain, blocks: &[Block]| {
        follower.catch_up().unwrap();
        blocks.iter().for_each(|block| [chain, &follower].into_iter().for_each(|chain| block.check(chain)));
        assert_sound(&store);
    };
    check_all(&chain, &[&kept[..], &[lost]].concat());

    drop(chain);
    let chain = open();
    for _ in 0..3 {
        kept.push(kept[kept.len() - 1].child(&chain, slots(100, 4)));
        chain.clone().close().unwrap();
        check_all(&chain, &kept);
    }
    chain.writer().unwrap().rewind(kept[1].number).unwrap();
    check_all(&chain, &kept[..2]);
}
