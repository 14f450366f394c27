//! All that the journal stores: records with their patches, history entries, pages and bookkeeping.

use std::sync::{Arc, LazyLock};

use alloy_primitives::B256;
use erastate_journaldb::{
    COLUMNS, Error, JournalDB, Options, Pruning, Result,
    audit::{self, Audit},
    checksum,
    columns::{HISTORY, JOURNAL, PAGES},
};
use erastate_kv::{DBTransaction, Store, in_memory};
use erastate_trie::{CommitMethod, TrieUpdate};

use crate::{
    Verdict,
    nodes::{Values, root_of},
    records::{Record, Records},
    template::{self, Frame, literal},
};

const FLUSHED: u8 = 2;
const CANONICAL: u8 = 3;
const LATEST: u8 = 4;
const KEYS: u8 = 34;

/// A journal with eras in the history, on disk, waiting for a flush, and not yet canonical.
static SOUND: LazyLock<Records> = LazyLock::new(|| {
    let store = in_memory(erastate_client::COLUMNS);
    let mut db = JournalDB::open(store.clone(), options()).unwrap();
    for era in 0..=LATEST {
        extend(&mut db, era).unwrap();
        if (1..=CANONICAL).contains(&era) {
            mark(&db, era).unwrap();
        }
        if era == FLUSHED {
            db.flush().unwrap();
        }
    }
    Records::of(&*store)
});

/// The root and the values of each era.
static STATES: LazyLock<Vec<(B256, Values)>> = LazyLock::new(|| {
    let state = |era| (0..=era).flat_map(writes).collect::<Values>().into_iter().filter(|(_, value)| !value.is_empty());
    (0..=LATEST).map(|era| state(era).collect()).map(|values| (root_of(&values), values)).collect()
});

/// The parts are pairs that overwrite the sound journal: a column with a key, and a value without its checksum.
/// The top bit of the column removes the key.
pub(super) fn run(input: &[u8]) -> Verdict {
    let (store, mut batch) = (SOUND.store(), DBTransaction::new());
    for [place, body] in template::expand(input).parts.as_chunks().0 {
        let Some((column, key)) = place.split_first() else { continue };
        let (is_removal, column) = (*column >= 0x80, u32::from(*column) % COLUMNS);
        match is_removal {
            true => batch.delete(column, key),
            false => batch.put(column, key, &checksum::appended(key, body.clone())),
        }
    }
    store.write(batch).unwrap();

    let is_sound = Audit::verify(&*store, &mut |_, _| (), check).is_ok_and(|report| report.is_sound());
    if !is_sound {
        let repaired = Records::of(&*store).store();
        if Audit::repair(&*repaired, &mut |_, _| (), check).is_ok_and(|report| report.is_sound()) {
            let _ = operate(repaired, true);
        }
    }
    Verdict::of(operate(store, is_sound).is_ok() && is_sound)
}

fn check(audit: &mut Audit) -> erastate_journaldb::Result<()> {
    struct Plain;
    impl audit::Blocks for Plain {}
    impl audit::Values for Plain {
        fn sub_root(&self, _: &[u8]) -> Option<B256> {
            None
        }
    }
    audit.check_journal(&mut Plain, &mut Plain)
}

/// Reads, extends, flushes and rewinds. A value must be its root's if it was read by hash, or the audit has passed.
fn operate(store: Arc<dyn Store>, is_sound: bool) -> Result<()> {
    let read = |db: &JournalDB| {
        for db in (0..=LATEST).filter_map(|era| db.at(id(era)).ok()) {
            let trie = db.top_trie();
            let known = STATES.iter().find(|(root, _)| *root == trie.root).map(|(_, values)| values);
            for key in [0, 1, KEYS - 1].map(key) {
                let (flat, by_hash) = (db.get(trie, &key), db.nodes(trie.owner).get(trie.root, &key));
                let Some(expected) = known.map(|values| values.get(&key)) else { continue };
                assert!(by_hash.ok().is_none_or(|value| value.as_ref() == expected));
                assert!(!is_sound || flat.ok().is_none_or(|value| value.as_ref() == expected));
            }
        }
    };
    let db = match JournalDB::open(store.clone(), options()) {
        Err(Error::PruningMismatch { stored, .. }) => JournalDB::open(store, options().pruning(stored))?,
        opened => opened?,
    };
    read(&db);
    let grown = db.at(id(LATEST)).and_then(|mut latest| extend(&mut latest, LATEST + 1));
    let flushed = mark(&db, LATEST).and_then(|()| db.flush());
    // Whatever era the journal claims to have reached.
    let (mut next, mut batch) =
        (db.at_era(db.canonical_era().unwrap_or(0))?.unwrap_or(db.unchanged()), DBTransaction::new());
    let era = next.era().map_or(0, |era| era.saturating_add(1));
    next.journal_under(&mut batch, era, id(u8::MAX))?;
    next.mark_canonical(&mut batch, era, id(u8::MAX))?;
    next.commit(batch)?;
    db.rewind(DBTransaction::new(), 1)?;
    read(&db);
    grown.and(flushed)
}

fn options() -> Options {
    Options::default().pruning(Pruning::Archive).cache_bytes(1 << 20)
}

fn id(era: u8) -> B256 {
    B256::with_last_byte(era)
}

fn key(index: u8) -> Vec<u8> {
    vec![index * 2]
}

/// The trie shrinks to one page and grows again, and its values change in place and in length.
fn writes(era: u8) -> Vec<(Vec<u8>, Vec<u8>)> {
    let (keys, len) = [(KEYS, 1), (1, 1), (4, 0), (4, 3), (2, 3), (2, 1)][usize::from(era)];
    (0..keys).map(|index| (key(index), vec![era; len])).collect()
}

fn extend(db: &mut JournalDB, era: u8) -> Result<()> {
    let (mut update, mut batch) = (TrieUpdate::new(db.top_trie()), DBTransaction::new());
    writes(era).iter().for_each(|(key, value)| update.insert(key, value));
    db.update(&[update], CommitMethod::Batch)?;
    db.journal_under(&mut batch, era.into(), id(era))?;
    db.commit(batch)
}

fn mark(db: &JournalDB, era: u8) -> Result<()> {
    let (mut db, mut batch) = (db.unchanged(), DBTransaction::new());
    db.mark_canonical(&mut batch, era.into(), id(era))?;
    db.commit(batch)
}

/// Takes an item that follows its length.
fn counted<'a>(bytes: &mut &'a [u8]) -> &'a [u8] {
    let digits = bytes.split_off(..=bytes.iter().position(|&byte| byte < 0x80).unwrap()).unwrap();
    bytes.split_off(..digits.iter().rev().fold(0, |len, digit| len << 7 | usize::from(digit & 0x7f))).unwrap()
}

/// The template of items that each follow `plain` bytes and their length.
fn items(mut bytes: &[u8], plain: usize, mut item: impl FnMut(&[u8]) -> Vec<u8>) -> Vec<u8> {
    let mut template = Vec::new();
    while !bytes.is_empty() {
        template.extend(literal(bytes.split_off(..plain).unwrap()));
        template.extend(Frame::Counted.around(&item(counted(&mut bytes))));
    }
    template
}

/// The template of numbers of one byte each, with room for mutations to make them any size.
fn numbers(bytes: &[u8]) -> Vec<u8> {
    bytes.iter().flat_map(|&byte| Frame::Number.around(&literal(&u64::from(byte).to_le_bytes()))).collect()
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let seed = |Record { column, key, value }: &Record| {
        let mut body = checksum::verified(key, value)?;
        let template = match (*column, key[0]) {
            (JOURNAL, b'R') => {
                let mut template = literal(body.split_off(..64)?);
                while !body.is_empty() {
                    template.extend(Frame::Counted.around(&items(counted(&mut body), 1, literal)));
                    template.extend(Frame::Counted.around(&items(counted(&mut body), 0, literal)));
                }
                template
            }
            (JOURNAL, b'M') => [literal(&body[..1]), numbers(&body[1..])].concat(),
            (JOURNAL, _) | (PAGES, 0xff) => [literal(&body[..64]), numbers(&body[64..])].concat(),
            (HISTORY, 0xff) => items(body, 0, literal),
            (HISTORY, _) => [Frame::Counted.around(&literal(counted(&mut body))), items(body, 1, literal)].concat(),
            _ => literal(body),
        };
        Some(template::parts([literal(&[&[*column as u8], &key[..]].concat()), template]))
    };
    SOUND.0.iter().filter_map(seed).collect()
}
