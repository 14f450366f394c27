//! The versions of one value since the last flush, on all forks.
//!
//! They are kept in the order in which they were journaled: the newest whole, and each older one
//! as a patch on the next. So the head of a chain reads in one step however many blocks are in memory.
//! A block is journaled after its ancestors, so the first version that it sees, going back, is its own.

use crate::block::Stamp;
use crate::key::{Value, bytes_of, value_of};
use crate::patch;

/// After each patch in the log: its version's era and serial, and its own length.
const TRAILER: usize = 8 + 4 + 4;
const OWN_PATCH: &str = "a patch made in memory fits the version it was made for";

pub(crate) struct Versions {
    newest: Value,
    stamp: Stamp,
    /// The older versions, oldest first. The oldest of all is the one on disk.
    log: Vec<u8>,
}

/// An older version.
#[derive(Clone, Copy)]
struct Older<'a> {
    stamp: Stamp,
    patch: &'a [u8],
    /// Where it ends in the log.
    end: usize,
}

impl Versions {
    /// Only the version on disk.
    pub(crate) fn flushed(value: Value) -> Self {
        Self { newest: value, stamp: Stamp::FLUSHED, log: Vec::new() }
    }

    /// Whether the disk has all that is here.
    #[inline]
    pub(crate) fn is_flushed(&self) -> bool {
        self.log.is_empty()
    }

    /// Whether there is nothing here to remember.
    pub(crate) fn is_void(&self) -> bool {
        self.is_flushed() && self.newest.is_none()
    }

    #[inline]
    pub(crate) fn heap_bytes(&self) -> usize {
        const ARC_COUNTS: usize = 2 * size_of::<usize>();
        self.newest.as_ref().map_or(0, |value| ARC_COUNTS + value.len()) + self.log.capacity()
    }

    /// The newest version that `sees` accepts, or else the oldest.
    #[inline]
    pub(crate) fn get(&self, sees: impl Fn(Stamp) -> bool) -> Value {
        if self.is_flushed() || sees(self.stamp) {
            return self.newest.clone();
        }
        let mut found = false;
        let way_back = self.older().take_while(|older| !std::mem::replace(&mut found, sees(older.stamp)));
        value_of(&patch::apply_all(bytes_of(&self.newest), way_back.map(|older| older.patch)).expect(OWN_PATCH))
    }

    /// Adds a version. `scratch` is a buffer to reuse.
    #[inline]
    pub(crate) fn push(&mut self, stamp: Stamp, value: Value, scratch: &mut Vec<u8>) {
        scratch.clear();
        patch::diff(bytes_of(&value), bytes_of(&self.newest), scratch);
        let len = scratch.len() as u32;
        scratch.extend(self.stamp.era.to_le_bytes());
        scratch.extend(self.stamp.serial.to_le_bytes());
        scratch.extend(len.to_le_bytes());
        self.log.extend_from_slice(scratch);
        (self.newest, self.stamp) = (value, stamp);
    }

    /// Removes the version of an abandoned block.
    pub(crate) fn remove(&mut self, stamp: Stamp) {
        let mut later = Vec::new();
        while self.stamp != stamp && !self.is_flushed() {
            later.push((self.stamp, self.newest.clone()));
            self.pop();
        }
        self.pop();
        let mut scratch = Vec::new();
        later.into_iter().rev().for_each(|(stamp, value)| self.push(stamp, value, &mut scratch));
    }

    fn pop(&mut self) {
        let Some(Older { stamp, patch, end }) = self.older().next() else { return };
        let start = end - TRAILER - patch.len();
        (self.newest, self.stamp) =
            (value_of(&patch::apply_all(bytes_of(&self.newest), [patch]).expect(OWN_PATCH)), stamp);
        self.log.truncate(start);
    }

    /// Each change up to the canonical `era` that is not on disk, newest first: its era, and the patch that undoes it.
    pub(crate) fn undos(&self, era: u64) -> impl Iterator<Item = (u64, &[u8])> {
        let mut made_in = self.stamp.era;
        let undos = self.older().map(move |older| (std::mem::replace(&mut made_in, older.stamp.era), older.patch));
        undos.skip_while(move |&(made_in, _)| made_in > era)
    }

    /// Forgets the versions that were replaced by the canonical `era`, which is now on disk.
    pub(crate) fn trim(&mut self, era: u64) {
        let flushed = self.older().find(|older| older.stamp.era <= era).filter(|_| self.stamp.era > era);
        let start = flushed.map_or(self.log.len(), |older| older.end - TRAILER - older.patch.len());
        if start > 0 {
            self.log = self.log[start..].to_vec();
        }
    }

    /// Newest first.
    fn older(&self) -> impl Iterator<Item = Older<'_>> {
        let mut log = &self.log[..];
        std::iter::from_fn(move || {
            let end = log.len();
            let (rest, len) = log.split_last_chunk()?;
            let (rest, serial) = rest.split_last_chunk()?;
            let (rest, era) = rest.split_last_chunk()?;
            let patch;
            (log, patch) = rest.split_at(rest.len() - u32::from_le_bytes(*len) as usize);
            Some(Older {
                stamp: Stamp { era: u64::from_le_bytes(*era), serial: u32::from_le_bytes(*serial) },
                patch,
                end,
            })
        })
    }
}
