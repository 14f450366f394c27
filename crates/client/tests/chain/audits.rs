//! `verify` and `repair`, on a chain with storage, code, preimages and a fork.

use std::{collections::BTreeMap, sync::Arc};

use erastate_client::{
    BlockId, COLUMNS, Client, Error, Pruning, Result, Settings,
    audit::{self, Part, Report},
    column,
    snapshot::{self, Snapshot},
};
use erastate_journaldb::checksum;
use erastate_kv::{DBTransaction, FailingStore, Store, in_memory};
use erastate_state_db::columns::{BLOOM, CODE, PREIMAGES};
use erastate_testkit::generate::{self, Chain};

use crate::tree::{import, options};

type Contents = BTreeMap<(u32, Vec<u8>), Vec<u8>>;

fn verify(store: &Arc<dyn Store>) -> Report {
    audit::verify(store, |_, _| ()).unwrap()
}

fn repair(store: &Arc<dyn Store>) -> Report {
    audit::repair(store, |_, _| ()).unwrap()
}

fn contents(store: &Arc<dyn Store>) -> Contents {
    let of_column =
        |column| store.iter(column).map(Result::unwrap).map(move |(key, value)| ((column, key.to_vec()), value));
    (0..COLUMNS).flat_map(of_column).collect()
}

fn store_of(contents: &Contents) -> Arc<dyn Store> {
    let (store, mut batch) = (in_memory(COLUMNS), DBTransaction::new());
    contents.iter().for_each(|((column, key), value)| batch.put(*column, key, value));
    store.write(batch).unwrap();
    store
}

/// Both the accounts and the token's slots are too many for one bucket.
fn chain() -> Chain {
    let options = generate::Options::default().blocks(8).transactions_per_block(2).senders(34).holders(36);
    Chain::generate(&options.fork_depth(1)).unwrap()
}

fn settings() -> Settings {
    Settings::default().with_history(6).with_reorg_depth(2).with_fat_db(true)
}

/// Flushes, a rewind behind the flush, a reorg, and blocks that wait for a flush.
fn scenario(store: &Arc<dyn Store>, chain: &Chain, settings: Settings) -> Result<()> {
    let client = Client::init(store.clone(), &chain.spec, settings, options())?;
    chain.blocks[..7].iter().try_for_each(|block| import(&client, block).map(drop))?;
    client.close()?;
    let client = Client::open(store.clone(), options())?;
    client.importer()?.rewind(4)?;
    chain.blocks.iter().chain(&chain.side_fork).try_for_each(|block| import(&client, block).map(drop))?;
    client.importer()?.set_finalized(chain.blocks[2].hash())
}

fn specimen(chain: &Chain) -> Contents {
    let store = in_memory(COLUMNS);
    scenario(&store, chain, settings()).unwrap();
    contents(&store)
}

/// Opens the store, and reads a slot and every sender's nonce at the head.
fn assert_serves(store: Arc<dyn Store>, chain: &Chain) {
    let client = Client::open(store, options()).unwrap();
    let state = client.state(BlockId::Latest).unwrap();
    assert_eq!(state.root().unwrap(), chain.side_fork.last().unwrap().header.state_root);
    let sent: u64 = chain.holders[..34].iter().map(|&sender| state.nonce(sender).unwrap()).sum();
    assert_eq!(sent, 2 * client.head().number);
    assert!(chain.holders[..34].iter().all(|&sender| !state.balance(sender).unwrap().is_zero()));
}

#[test]
fn a_stop_at_any_operation_leaves_nothing_to_find() {
    let chain = chain();
    for settings in [settings(), settings().with_fat_db(false).with_pruning(Pruning::Archive)] {
        let mut last_writes = None;
        for operation in 0.. {
            let failing = Arc::new(FailingStore::new(in_memory(COLUMNS)));
            let store: Arc<dyn Store> = failing.clone();
            failing.fail_at(operation);
            let is_finished = scenario(&store, &chain, settings).is_ok() && failing.operations() <= operation;
            failing.heal();
            let writes = failing.writes();
            if last_writes.replace(writes) != Some(writes) || is_finished || operation % 8 == 0 {
                match audit::repair(&store, |_, _| ()) {
                    Ok(report) => assert!(report.is_sound(), "operation {operation}: {report:#?}"),
                    Err(error) => assert!(matches!(error, Error::NotInitialized), "operation {operation}: {error}"),
                }
                assert_eq!(failing.writes(), writes, "operation {operation}");
            }
            if is_finished {
                assert!(verify(&store).is_sound());
                break;
            }
        }
    }
}

#[test]
fn a_snapshot_import_leaves_nothing_to_find_wherever_it_stops() {
    let chain = Chain::generate(&generate::Options::default().blocks(280).transactions_per_block(1)).unwrap();
    let store_with = |blocks: usize| {
        let store = in_memory(COLUMNS);
        let client = Client::init(store.clone(), &chain.spec, settings(), options()).unwrap();
        chain.blocks[..blocks].iter().for_each(|block| _ = import(&client, block).unwrap());
        (client, store)
    };
    let mut file = Vec::new();
    store_with(275).0.export_snapshot(BlockId::Latest, &mut file, |_| ()).unwrap();

    for before in [5, 30, 280].map(|blocks| contents(&store_with(blocks).1)) {
        let restore = |stop: Option<u64>| {
            let (store, file) = (store_of(&before), Snapshot::open(&file[..]).unwrap());
            let failing = Arc::new(FailingStore::new(store.clone()));
            stop.inspect(|&stop| failing.fail_at(stop));
            assert_eq!(snapshot::import(failing.clone(), file, options(), |_| ()).is_ok(), stop.is_none());
            assert_eq!(verify(&store).findings(), [], "{stop:?}");
            (store, failing.operations())
        };
        let (store, operations) = restore(None);
        // The writes come last.
        (operations - 8..operations).for_each(|stop| drop(restore(Some(stop))));

        let client = Client::open(store.clone(), options()).unwrap();
        chain.blocks[275..].iter().for_each(|block| _ = import(&client, block).unwrap());
        client.close().unwrap();
        assert_eq!(verify(&store).findings(), []);

        let sound = contents(&store);
        let mut damaged = sound.clone();
        damaged.remove(&(column::OTHER_PAGES, vec![1, 0])).unwrap();
        let store = store_of(&damaged);
        assert!(repair(&store).is_sound() && contents(&store) == sound);
    }
}

#[test]
fn damage_to_any_record_is_named_and_what_is_derived_is_mended() {
    let (chain, rng) = (chain(), &mut fastrand::Rng::with_seed(1));
    let sound = specimen(&chain);
    for (place @ (column, key), value) in &sound {
        let (part, is_derived) = match *column {
            column::PAGES => (Part::Pages, key[0] == 0xff || value[0] == 1),
            column::JOURNAL => (Part::Journal, b"EIT".contains(&key[0])),
            column::HISTORY => (Part::History, key[0] == 0xff),
            CODE => (Part::Code, false),
            PREIMAGES => (Part::Preimages, false),
            BLOOM => (Part::Bloom, true),
            column::CHAIN if [&b"format"[..], b"manifest", b"tip"].contains(&&key[..]) => (Part::Chain, false),
            // The writer's statistics may be anything.
            column::CHAIN => continue,
            column::HEADERS => (Part::Headers, false),
            column::BODIES => (Part::Bodies, false),
            column::CANONICAL => (Part::Canonical, true),
            other => panic!("column {other} is not tested"),
        };
        let mut flipped = if value.is_empty() { vec![0] } else { value.clone() };
        // The manifest has no checksum, so only some damage to it can be told.
        let at = if key == b"manifest" { 0 } else { rng.usize(..flipped.len()) };
        flipped[at] ^= 0x10;
        // The record of a block that has lost is needed by nothing else.
        let is_spare = key.starts_with(b"R") && key.ends_with(&chain.blocks[7].hash()[..]) && part == Part::Journal;
        // A bloom of release 0.1 has no record of the blocks that it covers.
        let is_spare = is_spare || (part == Part::Bloom && key.is_empty());
        for damage in [Some(flipped), None].into_iter().filter(|damage| damage.is_some() || !is_spare) {
            let case = format!("{key:02x?} in {part}, {}", if damage.is_some() { "flipped" } else { "deleted" });
            let mut damaged = sound.clone();
            damaged.remove(place);
            damaged.extend(damage.map(|damage| (place.clone(), damage)));
            let store = store_of(&damaged);

            let report = match audit::verify(&store, |_, _| ()) {
                Err(Error::UnsupportedFormat { .. }) if key == b"format" => continue,
                report => report.unwrap(),
            };
            assert!(report.findings().iter().any(|finding| finding.part() == part), "{case}: {report:#?}");
            assert!(contents(&store) == damaged, "{case}");

            let report = repair(&store);
            assert!(report.is_sound() || !is_derived, "{case}: {report:#?}");
            // A new bloom has not the accounts that only dropped states had, and an index may be in another order.
            let is_made_anew = part == Part::Bloom || (part == Part::History && is_derived);
            assert!(is_made_anew || contents(&store) == *if report.is_sound() { &sound } else { &damaged }, "{case}");
            if report.is_sound() {
                assert_serves(store, &chain);
            }
        }
    }
}

#[test]
fn all_that_is_derived_is_rebuilt_in_a_store_that_cannot_be_opened() {
    let chain = chain();
    let mut damaged = specimen(&chain);
    damaged.retain(|(column, key), value| match *column {
        column::PAGES => key[0] != 0xff && value[0] == 0,
        column::JOURNAL => !b"EIT".contains(&key[0]),
        column::HISTORY => key[0] != 0xff,
        other => ![BLOOM, column::CANONICAL].contains(&other),
    });
    let store = store_of(&damaged);
    assert!(Client::open(store.clone(), options()).is_err());
    let report = repair(&store);
    assert!(report.is_sound() && report.mended_count() > 25, "{report:#?}");
    assert_serves(store, &chain);
}

#[test]
fn a_sealed_bloom_that_lacks_accounts_gets_them() {
    let chain = chain();
    let other = specimen(&Chain::generate(&generate::Options::default().seed(1).blocks(8)).unwrap());
    let mut damaged = specimen(&chain);
    damaged.retain(|(column, _), _| *column != BLOOM);
    damaged.extend(other.into_iter().filter(|((column, _), _)| *column == BLOOM));
    let store = store_of(&damaged);
    assert!(verify(&store).findings()[0].to_string().contains("the account bloom leaves out the account with key"));
    assert!(repair(&store).is_sound());
    assert_serves(store, &chain);
}

#[test]
fn no_bloom_is_built_from_a_state_with_lost_accounts() {
    let mut damaged = specimen(&chain());
    damaged.retain(|(column, key), _| *column != column::HISTORY && (*column, &key[..]) != (column::PAGES, &[1, 1, 0]));
    damaged.insert((BLOOM, vec![0]), vec![0; 24]);
    let store = store_of(&damaged);
    assert!(repair(&store).findings().iter().any(|finding| finding.part() == Part::Pages));
    assert_eq!(store.iter(BLOOM).count(), 0);
}

#[test]
fn storage_that_no_account_has_is_an_orphan() {
    let sound = specimen(&chain());
    let root_page = |owner: &[u8]| (column::PAGES, [&[2], owner, &[0]].concat());
    let sender = alloy_primitives::keccak256(chain().holders[0]);
    for owner in [&sender[..], &[9; 32]] {
        let mut damaged = sound.clone();
        damaged.insert(root_page(owner), vec![0; 50]);
        let store = store_of(&damaged);
        let report = repair(&store);
        assert!(report.mended_count() == 1 && report.mended()[0].to_string().contains("orphan"), "{report:#?}");
        assert!(contents(&store) == sound);
    }
}

#[test]
fn statistics_that_cannot_be_read_are_dropped() {
    let mut damaged = specimen(&chain());
    damaged.insert((column::CHAIN, b"activity".to_vec()), vec![0xff]);
    let report = repair(&store_of(&damaged));
    assert!(report.is_sound() && report.mended()[0].part() == Part::Chain, "{report:#?}");
}

#[test]
fn a_wrong_total_difficulty_and_another_forks_index_are_named() {
    let chain = chain();
    let (mut damaged, head) = (specimen(&chain), chain.side_fork[1].hash());
    // A header's record ends in its total difficulty, its empty list of ommers and its epoch.
    let record = damaged.get_mut(&(column::HEADERS, head.to_vec())).unwrap();
    let mut body = checksum::verified(&head[..], record).unwrap().to_vec();
    *body.iter_mut().nth_back(2).unwrap() ^= 1;
    *record = checksum::appended(&head[..], body);
    let key = 8_u64.to_be_bytes();
    damaged.insert((column::CANONICAL, key.to_vec()), checksum::appended(&key, chain.blocks[7].hash().to_vec()));
    let report = verify(&store_of(&damaged));
    let found: Vec<_> = report.findings().iter().map(|finding| (finding.part(), finding.block())).collect();
    assert_eq!(found, [(Part::Canonical, Some(8)), (Part::Headers, Some(9))], "{report:#?}");
    assert!(report.findings()[1].to_string().contains("total difficulty"));
}
