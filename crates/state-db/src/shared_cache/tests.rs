//! Readers beside updates, in the interleavings that a model checker picks from a seed.

use super::*;
use alloy_primitives::B256;
use shuttle::scheduler::{PctScheduler, RandomScheduler};
use shuttle::{Config, Runner, thread};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

const ADDRESS: Address = Address::with_last_byte(0xa);
const SLOTS: [u64; 2] = [0, 1];

/// The blocks: 1 is the child of 0, and 2 and 3 are rival children of 1. Block 3 wipes the account's storage.
/// In each, the account's nonce and slot 0 are the block's number. Slot 1 is 7 from block 1 on, unless it was wiped.
fn expected_slot(number: u8, slot: u64) -> U256 {
    U256::from(match (slot, number) {
        (0, _) => number,
        (_, 1 | 2) => 7,
        _ => 0,
    })
}

fn block(number: u8) -> BlockRef {
    BlockRef { id: B256::repeat_byte(number), root: B256::repeat_byte(number) }
}

fn key(slot: u64) -> SlotKey {
    SlotKey { address: ADDRESS, slot: U256::from(slot) }
}

/// The update that makes a new block the best.
fn best(number: u8, parent: u8, retracted: &[u8]) -> Update {
    let mut cache = BlockCache::canonical();
    let info = erastate_account_state::AccountInfo { nonce: number.into(), ..Default::default() };
    cache.writes.accounts.push((ADDRESS, Some(info.with_storage_root(B256::ZERO))));
    let written = if number == 1 { &SLOTS[..] } else { &SLOTS[..1] };
    cache.writes.slots.extend(written.iter().map(|&slot| (key(slot), expected_slot(number, slot))));
    cache.writes.cleared.extend((number == 3).then_some(ADDRESS));
    let retracted = retracted.iter().map(|&number| block(number).id).collect();
    let committed =
        CommittedBlock { block: block(number), era: (parent + 1).into(), parent: Some(block(parent)), cache };
    Update {
        committed: Some(committed),
        route: Some(Route { to: block(number), enacted: Vec::new(), retracted }),
        canonical_era: 0,
    }
}

/// Reads as a handle on a block would, checks every hit, and counts them.
fn read(cache: &SharedCache, number: u8) -> usize {
    let Some(generation) = cache.generation(Some(block(number))) else { return 0 };
    let account = cache.account(generation, ADDRESS);
    account.inspect(|account| assert_eq!(account.map(|account| account.nonce), Some(number.into())));
    let slot =
        |slot| cache.slot(generation, &key(slot)).inspect(|&value| assert_eq!(value, expected_slot(number, slot)));
    account.iter().count() + SLOTS.into_iter().filter_map(slot).count()
}

fn check(scenario: impl Fn() + Clone + Send + Sync + 'static) {
    Runner::new(RandomScheduler::new_from_seed(1, 1000), Config::default()).run(scenario.clone());
    Runner::new(PctScheduler::new_from_seed(1, 3, 1000), Config::default()).run(scenario);
}

fn cache_at_block_1() -> Arc<SharedCache> {
    let cache = SharedCache::new(16 << 10, Some(block(0)));
    cache.sync(best(1, 0, &[]));
    Arc::new(cache)
}

#[test]
fn a_reader_takes_no_entry_of_another_block_while_the_head_moves_and_reorganizes() {
    static HITS: AtomicUsize = AtomicUsize::new(0);
    check(|| {
        let cache = cache_at_block_1();
        let readers = [[1, 2], [2, 3]].map(|blocks| {
            let cache = cache.clone();
            thread::spawn(move || blocks.map(|number| HITS.fetch_add(read(&cache, number), SeqCst)))
        });
        cache.sync(best(2, 1, &[]));
        cache.sync(best(3, 1, &[2]));
        readers.into_iter().for_each(|reader| _ = reader.join().unwrap());
        assert_eq!(read(&cache, 3), 2);
    });
    assert!(HITS.load(SeqCst) > 0);
}

#[test]
fn no_update_is_lost_when_two_threads_sync_at_once() {
    check(|| {
        let cache = cache_at_block_1();
        let syncs = [(2, 3), (3, 2)].map(|(number, rival)| {
            let cache = cache.clone();
            thread::spawn(move || cache.sync(best(number, 1, &[rival])))
        });
        (1..=3).for_each(|number| _ = read(&cache, number));
        syncs.into_iter().for_each(|sync| sync.join().unwrap());
        assert_eq!(cache.generation.load(SeqCst), 3);
        assert!(read(&cache, 2) + read(&cache, 3) >= 2);
    });
}
