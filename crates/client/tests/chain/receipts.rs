//! Receipts, logs and transactions by hash, against what the generated transactions say.

use std::{num::NonZeroU64, ops::RangeInclusive, sync::Arc};

use alloy_consensus::{Block, Sealed};
use erastate_client::{
    Address, B256, BlockId, COLUMNS, Chain, Client, Pruning, Result, Settings, Transaction, audit, column,
    logs::{LogFilter, LogSearch},
};
use erastate_kv::{DBTransaction, Store, in_memory};
use erastate_testkit::generate::{self, token};

use crate::tree::{import, options};

type Stored = Sealed<Block<Transaction>>;
/// A log, after its block's hash and its transaction's.
type Found = (B256, B256, alloy_primitives::Log);

fn generated(seed: u64) -> generate::Chain {
    generate::Chain::generate(
        &generate::Options::default().seed(seed).blocks(14).transactions_per_block(3).fork_depth(3),
    )
    .unwrap()
}

fn settings() -> Settings {
    Settings::default().with_reorg_depth(4).with_history(8).with_receipts(true)
}

fn start(chain: &generate::Chain, settings: Settings, blocks: &[Stored]) -> (Arc<dyn Store>, Client) {
    let store: Arc<dyn Store> = in_memory(COLUMNS);
    let client = Client::init(store.clone(), &chain.spec, settings, options()).unwrap();
    blocks.iter().for_each(|block| _ = import(&client, block).unwrap());
    (store, client)
}

/// The logs, and how many steps the search took.
fn search(client: &Client, filter: &LogFilter, numbers: RangeInclusive<u64>) -> Result<(Vec<Found>, usize)> {
    let view = client.chain().view();
    let (mut search, mut all, mut steps) = (LogSearch::new(&view, filter, numbers)?, Vec::new(), 0);
    while let Some(logs) = search.step()? {
        all.extend(logs.into_iter().map(|log| (log.block_hash.unwrap(), log.transaction_hash.unwrap(), log.inner)));
        steps += 1;
    }
    Ok((all, steps))
}

fn logs_of<'a>(blocks: impl IntoIterator<Item = &'a Stored>) -> Vec<Found> {
    let of_block = |block: &'a Stored| {
        block.body.transactions.iter().filter_map(|it| Some((block.hash(), *it.tx_hash(), token::log_of(it)?)))
    };
    blocks.into_iter().flat_map(of_block).collect()
}

#[track_caller]
fn assert_healthy(store: &Arc<dyn Store>) {
    let report = audit::verify(store, |_, _| ()).unwrap();
    assert!(report.findings().is_empty(), "{report:?}");
}

/// Checks the store against its `canonical` blocks from number 1 on, of which those from `oldest` on have receipts.
fn check(client: &Client, chain: &generate::Chain, canonical: &[Stored], oldest: u64, rng: &mut fastrand::Rng) {
    let kept = &canonical[(oldest.max(1) as usize - 1).min(canonical.len())..];
    for transaction in chain.blocks.iter().chain(&chain.side_fork).flat_map(|block| &block.body.transactions) {
        let place =
            |block: &Stored| Some((block.hash(), block.body.transactions.iter().position(|it| it == transaction)?));
        let found = client.find_transaction(*transaction.tx_hash()).unwrap();
        assert_eq!(found.map(|found| (found.block.hash(), found.index)), kept.iter().find_map(place));
    }
    for _ in 0..20 {
        let some = |rng: &mut fastrand::Rng, among: usize| {
            Vec::from_iter((0..rng.u8(..4)).map(|_| chain.holders[rng.usize(..among)].into_word()))
        };
        let (senders, recipients) = (some(rng, 8), some(rng, 32));
        let addresses =
            [&[][..], &[token::ADDRESS], &[Address::ZERO], &[Address::ZERO, token::ADDRESS]][rng.usize(..4)];
        let filter = LogFilter::default()
            .addresses(addresses.to_vec())
            .next_topic([])
            .next_topic(senders.clone())
            .next_topic(recipients.clone());
        let numbers = rng.u64(oldest..oldest + 4)..=rng.u64(oldest..20);
        let mut expected = logs_of(kept.iter().filter(|block| numbers.contains(&block.header.number)));
        let takes = |choices: &[B256], topic: &B256| choices.is_empty() || choices.contains(topic);
        expected.retain(|(_, _, log)| {
            addresses != [Address::ZERO] && takes(&senders, &log.topics()[1]) && takes(&recipients, &log.topics()[2])
        });
        assert_eq!(search(client, &filter, numbers).unwrap().0, expected);
    }
    if oldest > 1 {
        let error = search(client, &LogFilter::default(), oldest - 1..=20).unwrap_err().to_string();
        assert!(error.contains(&format!("they begin at block {oldest}")), "{error}");
    }
}

#[test]
fn they_follow_reorgs_rewinds_and_the_pruning_of_bodies() {
    for seed in 0..4 {
        let (chain, rng) = (generated(seed), &mut fastrand::Rng::with_seed(seed));
        let keep = NonZeroU64::new(seed % 2 * 9);
        let (store, client) = start(&chain, settings().with_keep_blocks(keep), &chain.blocks);
        let oldest = |head: u64| keep.map_or(0, |keep| head + 1 - keep.get());
        check(&client, &chain, &chain.blocks, oldest(14), rng);

        chain.side_fork.iter().for_each(|block| _ = import(&client, block).unwrap());
        check(&client, &chain, &[&chain.blocks[..11], &chain.side_fork].concat(), oldest(15), rng);
        assert_eq!(client.receipts(BlockId::Hash(chain.blocks[13].hash())).unwrap().len(), 3);

        client.importer().unwrap().rewind(9).unwrap();
        check(&client, &chain, &chain.blocks[..9], oldest(15), rng);
        chain.blocks[9..].iter().for_each(|block| _ = import(&client, block).unwrap());
        client.close().unwrap();
        check(&Client::follow(store.clone(), options()).unwrap(), &chain, &chain.blocks, oldest(15), rng);
        assert_healthy(&store);
    }
}

fn index_entries(store: &Arc<dyn Store>) -> Vec<Vec<u8>> {
    store.iter_with_prefix(column::CANONICAL, &[0xfe]).map(|entry| entry.unwrap().0.to_vec()).collect()
}

#[test]
fn turned_on_later_they_reach_as_far_as_the_states_and_turned_off_they_leave_nothing() {
    let (chain, rng) = (generated(1), &mut fastrand::Rng::with_seed(1));
    for (pruning, oldest) in [(Pruning::Archive, 0), (Pruning::Fast, 7)] {
        let (on, off) = (settings().with_pruning(pruning), settings().with_pruning(pruning).with_receipts(false));
        let (store, client) = start(&chain, off, &[&chain.blocks, &chain.side_fork[..3]].concat());
        assert!(client.find_transaction(B256::ZERO).unwrap_err().to_string().contains("receipts are off"));
        client.close().unwrap();
        let bodies = store.iter(column::BODIES).count();

        <Chain>::configure(store.clone(), on, options()).unwrap();
        let client = Client::open(store.clone(), options()).unwrap();
        assert!(client.find_transaction(B256::ZERO).unwrap_err().to_string().contains("indexing is in progress"));
        while client.importer().unwrap().fill_receipts().unwrap().is_some() {}
        check(&client, &chain, &chain.blocks, oldest, rng);
        // The side fork has been filled in too.
        import(&client, &chain.side_fork[3]).unwrap();
        check(&client, &chain, &[&chain.blocks[..11], &chain.side_fork].concat(), oldest, rng);
        client.close().unwrap();
        assert_healthy(&store);

        <Chain>::configure(store.clone(), off, options()).unwrap();
        assert_eq!((store.iter(column::BODIES).count(), index_entries(&store).len()), (bodies + 1, 0));
        assert_healthy(&store);
    }
}

#[test]
fn the_index_is_pruned_with_the_bodies() {
    let chain = generated(2);
    let (store, client) = start(&chain, settings().with_keep_blocks(NonZeroU64::new(6)), &chain.blocks);
    client.close().unwrap();
    let numbers = index_entries(&store).into_iter().map(|key| u64::from_be_bytes(*key.last_chunk().unwrap()));
    let bodies = store.iter(column::BODIES).map(|entry| u64::from_be_bytes(*entry.unwrap().0.first_chunk().unwrap()));
    let oldest = bodies.filter(|&number| number > 0).min();
    assert!(numbers.min() == oldest && oldest > Some(5), "{oldest:?}");
}

#[test]
fn a_search_visits_only_the_blocks_with_a_match() {
    let chain = generated(3);
    let ((_, client), logs) = (start(&chain, settings(), &chain.blocks), logs_of(&chain.blocks));
    let recipient = logs[5].2.topics()[2];
    let filter = LogFilter::default().next_topic([]).next_topic([]).next_topic([recipient]);
    let (found, steps) = search(&client, &filter, 0..=14).unwrap();
    assert!(found.contains(&logs[5]) && steps <= found.len(), "{steps} steps for {found:?}");
}

#[test]
fn damage_is_an_error_that_verify_finds_and_a_lost_entry_of_the_index_is_repaired() {
    let chain = generated(4);
    let (store, client) = start(&chain, settings(), &chain.blocks);
    client.close().unwrap();
    let change = |change: &dyn Fn(&mut DBTransaction)| {
        let mut batch = DBTransaction::new();
        change(&mut batch);
        store.write(batch).unwrap();
        format!("{:?}", audit::verify(&store, |_, _| ()).unwrap().findings())
    };
    let entries = index_entries(&store);
    assert!(change(&|batch| batch.delete(column::CANONICAL, &entries[3])).contains("missing from the index"));
    audit::repair(&store, |_, _| ()).unwrap();
    assert_eq!(index_entries(&store), entries);

    let key = [&5_u64.to_be_bytes()[..], &chain.blocks[4].hash()[..], b"r"].concat();
    let hash = *chain.blocks[4].body.transactions[0].tx_hash();
    for damage in [
        &(|batch: &mut DBTransaction| batch.put(column::BODIES, &key, b"other")) as &dyn Fn(&mut DBTransaction),
        &|batch| batch.delete(column::BODIES, &key),
    ] {
        assert!(change(damage).contains("receipts"));
        let client = Client::follow(store.clone(), options()).unwrap();
        assert!(client.find_transaction(hash).is_err() && search(&client, &LogFilter::default(), 0..=14).is_err());
    }
}
