//! A handle's changes that are not yet part of any block.
//!
//! They are kept as a commit makes them, as patches, which is what the journal record and the cache
//! take. Only a handle that is read or changed again needs them by key.

use crate::encoding::{Reader, push_bytes, push_number};
use crate::key::{Key, MAX_KEY_LEN, Value, bytes_of, page_key};
use crate::patch;
use crate::wipes::Owners;
use erastate_trie::paged::{PageBytes, PageId, PageSink, Splice};
use hashbrown::HashMap;
use std::sync::OnceLock;

/// The size of a part that is not a commit's own.
const CHANGES_PER_PART: usize = 256;

/// Some changes, which one thread has made and one thread can replay.
#[derive(Clone, Default)]
pub(crate) struct Part {
    /// Each key as the length of what it shares with the one before, and the rest.
    pub(crate) encoded_keys: Vec<u8>,
    /// Each patch after its length.
    pub(crate) patches: Vec<u8>,
    pub(crate) keys: Vec<Key>,
    /// What each patch applies to.
    pub(crate) olds: Vec<Value>,
    scratch: Vec<u8>,
}

impl Part {
    /// Adds a change, unless `new` equals `old`.
    #[inline]
    pub(crate) fn push(&mut self, key: Key, old: Value, new: &[u8]) {
        self.push_patch(key, old, |old, patch| patch::diff(old, new, patch));
    }

    /// Adds the change that `write` appends as a patch on `old`, unless that is empty.
    #[inline]
    fn push_patch(&mut self, key: Key, old: Value, write: impl FnOnce(&[u8], &mut Vec<u8>)) {
        self.scratch.clear();
        write(bytes_of(&old), &mut self.scratch);
        if self.scratch.is_empty() {
            return;
        }
        let shared = self.keys.last().map_or(0, |previous| patch::common_prefix(previous, &key));
        push_number(&mut self.encoded_keys, shared as u64);
        push_bytes(&mut self.encoded_keys, &key[shared..]);
        push_bytes(&mut self.patches, &self.scratch);
        self.keys.push(key);
        self.olds.push(old);
    }

    /// A stored part, whose `olds` the caller fills in.
    pub(crate) fn decode(encoded_keys: &[u8], patches: &[u8]) -> Option<Self> {
        let keys = Self::decode_keys(encoded_keys)?;
        (Reader(patches).all(Reader::bytes)?.len() == keys.len()).then(|| Self {
            encoded_keys: encoded_keys.into(),
            patches: patches.into(),
            keys,
            ..Self::default()
        })
    }

    pub(crate) fn decode_keys(encoded: &[u8]) -> Option<Vec<Key>> {
        let mut key = Key::new();
        Reader(encoded).all(|item| {
            key.truncate(item.length()?);
            key.extend_from_slice(item.bytes()?);
            (key.len() <= MAX_KEY_LEN).then(|| Key::from_slice(&key))
        })
    }

    /// Each key with its old value and its patch.
    pub(crate) fn changes(&self) -> impl Iterator<Item = (&Key, &Value, &[u8])> {
        self.keys.iter().zip(&self.olds).zip(Reader(&self.patches).items()).map(|((key, old), patch)| (key, old, patch))
    }
}

/// Where a change is in its part.
#[derive(Clone, Copy)]
pub(crate) struct Position {
    key: usize,
    patch: usize,
}

impl Part {
    /// Takes out the old values, and gives each with its key and the position of its change.
    pub(crate) fn take_olds(&mut self) -> impl Iterator<Item = (&[u8], Position, Value)> {
        let (total, mut rest) = (self.patches.len(), Reader(&self.patches));
        self.keys.iter().zip(self.olds.drain(..)).enumerate().map(move |(index, (key, old))| {
            let position = Position { key: index, patch: total - rest.0.len() };
            rest.bytes();
            (&key[..], position, old)
        })
    }

    #[inline]
    pub(crate) fn key_at(&self, position: Position) -> &[u8] {
        &self.keys[position.key]
    }

    #[inline]
    pub(crate) fn patch_at(&self, position: Position) -> &[u8] {
        Reader(&self.patches[position.patch..]).bytes().expect("a part has a patch for each key")
    }
}

impl PageSink for Part {
    fn reserve(&mut self, pages: usize, created_bytes: usize) {
        // A hash or a leaf changes in each, and most keys share their owner with the one before.
        self.patches.reserve(pages * 56 + created_bytes);
        self.encoded_keys.reserve(pages * 12);
        self.keys.reserve(pages);
        self.olds.reserve(pages);
    }

    #[inline]
    fn write(&mut self, id: PageId, old: Option<PageBytes>, new: Option<&[u8]>) {
        self.push(page_key(&id), old, new.unwrap_or_default());
    }

    #[inline]
    fn splice<'a>(&mut self, id: PageId, old: PageBytes, splices: impl Iterator<Item = Splice<'a>>) {
        self.push_patch(page_key(&id), Some(old), |old, patch| patch::of_splices(old, splices, patch));
    }
}

/// A value at the handle's block, and with its changes.
#[derive(Clone)]
struct Change {
    old: Value,
    new: Value,
}

/// Whether several changes may have one key.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Repeats {
    #[default]
    None,
    Possible,
}

#[derive(Clone, Default)]
pub(crate) struct Overlay {
    /// These tries are empty before `parts` apply.
    wiped: Owners,
    parts: Vec<Part>,
    repeats: Repeats,
    by_key: OnceLock<HashMap<Key, Change>>,
}

impl Overlay {
    pub(crate) fn wiped(&self) -> &Owners {
        &self.wiped
    }

    /// Each key is in one of them at most if the overlay has just been [merged](Self::merged).
    pub(crate) fn parts(&self) -> &[Part] {
        &self.parts
    }

    #[inline]
    pub(crate) fn get(&self, key: &Key) -> Option<Value> {
        let changed = if self.parts.is_empty() { None } else { self.by_key().get(key) };
        changed.map(|change| change.new.clone()).or_else(|| self.wiped.has_page(key).then_some(None))
    }

    /// Empties the tries of `owners`, and drops the earlier changes to them.
    pub(crate) fn wipe(&mut self, mut owners: Owners) {
        if self.parts.iter().flat_map(|part| &part.keys).any(|key| owners.has_page(key)) {
            self.merge(|key| !owners.has_page(key));
        }
        self.wiped.0.append(&mut owners.0);
    }

    /// Adds changes that were made on top of those here.
    pub(crate) fn extend(&mut self, mut parts: Vec<Part>, repeats: Repeats) {
        parts.retain(|part| !part.keys.is_empty());
        if repeats == Repeats::Possible || !(self.parts.is_empty() || parts.is_empty()) {
            self.repeats = Repeats::Possible;
        }
        if let Some(by_key) = self.by_key.get_mut() {
            index(&parts, by_key);
        }
        self.parts.extend(parts);
    }

    /// The same changes, with each key once.
    pub(crate) fn merged(&mut self) -> &Self {
        if self.repeats == Repeats::Possible {
            self.merge(|_| true);
        }
        self
    }

    /// Leaves one change for each key that `keep` accepts.
    fn merge(&mut self, keep: impl Fn(&Key) -> bool) {
        // In key order, keys share most of their bytes.
        let mut changes: Vec<_> = self.by_key().iter().filter(|(key, _)| keep(key)).collect();
        changes.sort_unstable_by_key(|&(key, _)| key);
        let parts = changes.chunks(CHANGES_PER_PART).map(|changes| {
            let mut part = Part::default();
            changes.iter().for_each(|&(key, Change { old, new })| part.push(key.clone(), old.clone(), bytes_of(new)));
            part
        });
        let parts = parts.filter(|part| !part.keys.is_empty()).collect();
        *self = Self { wiped: std::mem::take(&mut self.wiped), parts, ..Self::default() };
    }

    pub(crate) fn into_merged(mut self) -> Vec<Part> {
        self.merged();
        self.parts
    }

    fn by_key(&self) -> &HashMap<Key, Change> {
        self.by_key.get_or_init(|| {
            let mut by_key = HashMap::new();
            index(&self.parts, &mut by_key);
            by_key
        })
    }
}

fn index(parts: &[Part], by_key: &mut HashMap<Key, Change>) {
    for (key, old, patch) in parts.iter().flat_map(Part::changes) {
        let new = patch::applied(bytes_of(old), [patch]).expect(patch::FITS);
        by_key.entry(key.clone()).or_insert_with(|| Change { old: old.clone(), new: None }).new = new;
    }
}
