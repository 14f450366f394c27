//! Audits of sound journals, of crashed ones, and of every kind of damage to every record.

use crate::chain::*;
use erastate_journaldb::audit::{Audit, Blocks, Finding, KeptBlock, Part, Report, Values};
use erastate_journaldb::columns::{HISTORY, JOURNAL, PAGES};
use erastate_journaldb::{B256, COLUMNS, JournalDB, Options, Result};
use erastate_kv::{DBTransaction, FailingStore, Store};
use std::collections::BTreeMap;
use std::sync::Arc;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

type Contents = BTreeMap<(u32, Vec<u8>), Vec<u8>>;

/// The roots of the main chain, as far as they are known.
struct Headers(Vec<B256>);

impl Blocks for Headers {
    fn canonical(&self, era: u64) -> Result<Option<KeptBlock>> {
        Ok(self.0.get(era as usize).map(|&root| KeptBlock { era, id: id(era), root }))
    }
}

struct OneTrie;

impl Values for OneTrie {
    fn sub_root(&self, _: &[u8]) -> Option<B256> {
        None
    }
}

fn verify(store: &dyn Store, roots: &[B256]) -> Result<Report> {
    Audit::verify(store, &mut |_, _| (), |audit| audit.check_journal(&mut Headers(roots.to_vec()), &mut OneTrie))
}

fn repair(store: &dyn Store, roots: &[B256]) -> Result<Report> {
    Audit::repair(store, &mut |_, _| (), |audit| audit.check_journal(&mut Headers(roots.to_vec()), &mut OneTrie))
}

fn contents(store: &dyn Store) -> Contents {
    let of_column = |column| entries(store, column).into_iter().map(move |(key, value)| ((column, key), value));
    (0..COLUMNS).flat_map(of_column).collect()
}

fn store_of(contents: &Contents) -> Arc<dyn Store> {
    let store = store();
    contents.iter().for_each(|((column, key), value)| put(&*store, *column, key, value));
    store
}

fn checksummed(key: &[u8], body: &[u8]) -> Vec<u8> {
    [body, &xxh3_64_with_seed(body, xxh3_64(key)).to_le_bytes()].concat()
}

const FLUSHED: u64 = 12;
const CANONICAL: u64 = 14;

/// Three flushes, canonical blocks after them, and two forks on top.
fn specimen(options: Options) -> Result<(Contents, Vec<B256>)> {
    let (store, mut roots) = (store(), Vec::new());
    let db = JournalDB::open(store.clone(), options)?;
    for era in 0..=CANONICAL {
        grow(&db, era)?;
        check_eras(&db, [era])?;
        roots.push(db.at(id(era))?.top_trie().root);
        if [3, 8, FLUSHED].contains(&era) {
            db.flush()?;
        }
    }
    for (id, value) in [(id as fn(u64) -> B256, 7), (rival, 8)] {
        let first = child(&db.at(crate::chain::id(CANONICAL))?, id(CANONICAL + 1), &[(1, value), (2, value)])?;
        child(&first, id(CANONICAL + 2), &[(1, value + 2)])?;
    }
    Ok((contents(&*store), roots))
}

fn is_index(((column, key), value): (&(u32, Vec<u8>), &Vec<u8>)) -> bool {
    *column == PAGES && key[0] == 1 && value[0] == 1
}

#[test]
fn a_stop_at_any_operation_leaves_nothing_to_find() -> Result<()> {
    let scenario = |store: Arc<dyn Store>, options| {
        let db = JournalDB::open(store, options)?;
        grow(&db, 2)?;
        child(&child(&db.at(id(2))?, rival(3), &[(1, 99)])?, rival(4), &[(2, 99)])?;
        [3, 8, 12].into_iter().try_for_each(|last| grow(&db, last).and_then(|()| db.flush()))?;
        grow(&db, 14)?;
        [13, 6].into_iter().try_for_each(|era| db.rewind(DBTransaction::new(), era))?;
        grow(&db, 16)?;
        db.close()
    };
    for options in [fast(9), archive().cache_bytes(1 << 20).flush_every(3)] {
        for operation in 0.. {
            let store = Arc::new(FailingStore::new(store()));
            store.fail_at(operation);
            let is_finished = scenario(store.clone(), options).is_ok() && store.operations() <= operation;
            store.heal();
            let writes = store.writes();
            let report = repair(&*store, &[])?;
            assert!(report.is_sound() && store.writes() == writes, "operation {operation}: {report:#?}");
            if is_finished {
                assert!(operation > 100);
                break;
            }
        }
    }
    Ok(())
}

#[test]
fn damage_to_any_record_is_named_and_what_is_derived_is_mended() -> Result<()> {
    for options in [fast(7), archive()] {
        let (sound, roots) = specimen(options)?;
        assert_eq!(verify(&*store_of(&sound), &roots)?.findings(), []);
        for record @ (place @ (column, key), value) in &sound {
            let body = &value[..value.len().saturating_sub(8)];
            let flipped = |bytes: &[u8], at: usize| match bytes {
                [] => vec![1],
                _ => [&bytes[..at], &[bytes[at] ^ 0x10], &bytes[at + 1..]].concat(),
            };
            let mut damages = vec![None, Some(flipped(value, body.len() / 2))];
            // Only the journal's owner can tell which summary is right, and an entry may end in what is pruned.
            if key != b"M" && (*column != HISTORY || options == archive()) {
                damages.push(Some(checksummed(key, &flipped(body, body.len().saturating_sub(1)))));
            }
            let is_derived = match (*column, key[0]) {
                (JOURNAL, kind) => b"EIT".contains(&kind),
                (_, kind) => kind == 0xff || is_index(record),
            };
            // Nothing in the journal refers to the last block of a fork.
            let is_tip = key.starts_with(&[&b"R"[..], &(CANONICAL + 2).to_be_bytes()].concat());
            // Nor to the empty index of an era that is pruned.
            let is_pruned = options != archive() && key[1..] <= (CANONICAL - 7).to_be_bytes()[..];
            let is_spare = is_tip || (*column == HISTORY && body.is_empty() && is_pruned);
            for damage in damages.into_iter().filter(|damage| damage.is_some() || !is_spare) {
                let mut damaged = sound.clone();
                damaged.remove(place);
                damaged.extend(damage.clone().map(|damage| (place.clone(), damage)));
                let (store, case) = (store_of(&damaged), format!("{key:02x?} in column {column} as {damage:02x?}"));

                let report = verify(&*store, &roots)?;
                let part = [Part::Pages, Part::Journal, Part::History][*column as usize];
                assert!(report.findings().iter().any(|finding| finding.part() == part), "{case}: {report:#?}");
                assert!(contents(&*store) == damaged, "{case}");
                if *column == PAGES && key[0] == 1 {
                    let named: Vec<_> = report.findings().iter().map(|finding| finding.page().unwrap().path).collect();
                    assert!(named.len() == 1 && named[0].packed() == &key[2..], "{case}: {report:#?}");
                }

                let report = repair(&*store, &roots)?;
                let after = contents(&*store);
                assert!(report.is_sound() || !is_derived, "{case}: {report:#?}");
                // A history index that lists a key which has no entry stays wrong in that.
                let is_history_index = *column == HISTORY && key[0] == 0xff;
                assert!(after == *if report.is_sound() { &sound } else { &damaged } || is_history_index, "{case}");
            }
        }
    }
    Ok(())
}

#[test]
fn a_bucket_comes_back_from_the_history_only_if_that_has_it() -> Result<()> {
    for (options, is_kept) in [(archive(), true), (fast(0), false)] {
        let (sound, roots) = specimen(options)?;
        let mut damaged = sound.clone();
        damaged.retain(|(column, key), _| *column != PAGES || key[0] == 0xff);
        damaged
            .extend(sound.iter().filter(|&record| is_index(record)).map(|(key, value)| (key.clone(), value.clone())));
        let store = store_of(&damaged);
        let report = repair(&*store, &roots)?;
        assert_eq!(report.is_sound(), is_kept, "{report:#?}");
        assert!(contents(&*store) == if is_kept { sound } else { damaged });
        if is_kept {
            check_eras(&JournalDB::open(store, options)?, 0..=CANONICAL)?;
        }
    }
    Ok(())
}

#[test]
fn an_index_is_not_made_to_agree_with_wrong_values() -> Result<()> {
    let (mut damaged, roots) = specimen(fast(0))?;
    damaged.remove(&(PAGES, vec![1, 0])).unwrap();
    let ((_, key), bucket) = damaged.iter_mut().next().unwrap();
    let last = bucket.len() - 9;
    *bucket = checksummed(key, &[&bucket[..last], &[!bucket[last]]].concat());
    let store = store_of(&damaged);
    assert!(!repair(&*store, &roots)?.is_sound());
    assert!(contents(&*store) == damaged);
    Ok(())
}

#[test]
fn records_that_belong_nowhere_are_named_and_removed() -> Result<()> {
    let (sound, roots) = specimen(fast(7))?;
    let bucket = sound.values().next().unwrap();
    let era = |era: u64| era.to_be_bytes().to_vec();
    let strays = [
        (PAGES, vec![1, 2, 0x34]),
        (PAGES, [vec![2], vec![9; 32], vec![0]].concat()),
        (PAGES, vec![1, 1, 0x01]),
        (JOURNAL, [vec![b'E'], era(2)].concat()),
        (JOURNAL, [vec![b'E'], era(CANONICAL + 1)].concat()),
        (JOURNAL, [vec![b'I'], vec![9; 32]].concat()),
        (JOURNAL, [vec![b'T'], vec![9; 32], era(!CANONICAL)].concat()),
        (HISTORY, vec![1]),
    ];
    for (column, key) in strays {
        let store = store_of(&sound);
        put(&*store, column, &key, &checksummed(&key, &bucket[..bucket.len() - 8]));
        assert_eq!(verify(&*store, &roots)?.finding_count(), 1, "{key:02x?}");
        assert!(repair(&*store, &roots)?.is_sound());
        assert!(contents(&*store) == sound, "{key:02x?}");
    }
    Ok(())
}

#[test]
fn an_invented_history_entry_stays_a_finding() -> Result<()> {
    let (sound, roots) = specimen(archive())?;
    // Block 4 changes nothing. This entry says that the root page was the one byte 7 then.
    let (store, key) = (store_of(&sound), [&[1, 0][..], &4_u64.to_be_bytes()].concat());
    put(&*store, HISTORY, &key, &checksummed(&key, &[1, 7]));
    let report = repair(&*store, &roots)?;
    assert!(report.findings().iter().any(|finding| (finding.part(), finding.block()) == (Part::History, Some(4))));
    Ok(())
}

#[test]
fn a_repair_that_is_stopped_at_any_operation_can_be_run_again() -> Result<()> {
    let (sound, roots) = specimen(archive())?;
    let mut damaged = sound.clone();
    damaged.retain(|place @ (column, key), value| {
        !(is_index((place, value)) || (*column == HISTORY && key[0] == 0xff) || key[0] == b'I')
    });
    damaged.insert((PAGES, vec![1, 2, 0x34]), vec![0; 20]);
    for operation in (0..).step_by(7) {
        let store = FailingStore::new(store_of(&damaged));
        store.fail_at(operation);
        let is_finished = repair(&store, &roots).is_ok();
        assert_eq!(is_finished, store.operations() <= operation, "a failed operation is an error");
        store.heal();
        assert!(repair(&store, &roots)?.is_sound() && contents(&store) == sound, "operation {operation}");
        if is_finished {
            break;
        }
    }
    Ok(())
}

#[test]
fn many_findings_are_counted_and_few_are_listed() -> Result<()> {
    let (sound, roots) = specimen(fast(0))?;
    let store = store_of(&sound);
    (0..200).for_each(|path| put(&*store, PAGES, &[1, 2, path], &[0]));
    put(&*store, HISTORY, &[1], &[0]);
    let report = verify(&*store, &roots)?;
    assert_eq!((report.finding_count(), report.findings().len()), (201, Report::LISTED_PER_PART + 1));
    assert_eq!(report.findings().last().map(Finding::part), Some(Part::History));
    Ok(())
}
