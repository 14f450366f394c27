//! The versions of one value since the last flush, on all forks.
//!
//! They are kept in the order in which they were journaled: the newest whole, and each older one
//! as a patch on the next. So the head of a chain reads in one step however many blocks are in memory.
//! A block is journaled after its ancestors, so the first version that it sees, going back, is its own.

use crate::block::Stamp;
use crate::key::{ARC_COUNTS, Value, bytes_of, warm};
use crate::patch::{self, FITS};
use prefetch_index::prefetch_index;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// After each patch in the log: its version's era and serial, and its own length.
const TRAILER: usize = 8 + 4 + 4;

pub(crate) struct Versions {
    newest: Value,
    stamp: Stamp,
    /// The older versions, oldest first. Those that no kept era needs may be gone.
    log: Vec<u8>,
    /// Whether the oldest version here is the one on disk. It is false from when that version is dropped to make room
    /// until a flush writes a version that is still here. The entry must not be evicted meanwhile.
    starts_on_disk: bool,
    /// For the cache's clock: whether it was read since the hand last passed.
    pub(crate) wanted: AtomicBool,
}

/// An older version.
#[derive(Clone, Copy)]
struct Older<'a> {
    stamp: Stamp,
    patch: &'a [u8],
    /// Where it ends in the log.
    end: usize,
}

impl Older<'_> {
    fn start(self) -> usize {
        self.end - TRAILER - self.patch.len()
    }
}

/// Appends the version `stamp` to `log`, as the patch that `write` appends.
#[inline]
fn log_version(log: &mut Vec<u8>, Stamp { era, serial }: Stamp, write: impl FnOnce(&mut Vec<u8>)) {
    let start = log.len();
    write(log);
    let len = (log.len() - start) as u32;
    log.extend(era.to_le_bytes());
    log.extend(serial.to_le_bytes());
    log.extend(len.to_le_bytes());
}

impl Versions {
    /// Only the version on disk.
    pub(crate) fn flushed(value: Value) -> Self {
        Self {
            newest: value,
            stamp: Stamp::FLUSHED,
            log: Vec::new(),
            starts_on_disk: true,
            wanted: AtomicBool::new(false),
        }
    }

    /// Whether the disk has all that is here.
    #[inline]
    pub(crate) fn is_flushed(&self) -> bool {
        self.log.is_empty() && self.starts_on_disk
    }

    /// Whether there is nothing here to remember.
    pub(crate) fn is_void(&self) -> bool {
        self.is_flushed() && self.newest.is_none()
    }

    #[inline]
    pub(crate) fn heap_bytes(&self) -> usize {
        let asked = self.newest.as_ref().map_or(0, |value| ARC_COUNTS + value.len()) + self.log.capacity();
        // Allocators round sizes up, and leave gaps.
        asked + asked / 6
    }

    /// Spares it from the next pass of the cache's clock.
    #[inline]
    pub(crate) fn want(&self) -> &Self {
        if !self.wanted.load(Relaxed) {
            self.wanted.store(true, Relaxed);
        }
        self
    }

    /// Readies the processor's cache for [`get`](Self::get).
    #[inline]
    pub(crate) fn warm_for_get(&self) {
        warm(&self.newest);
    }

    /// Readies the processor's cache for [`push`](Self::push).
    #[inline]
    pub(crate) fn warm_for_push(&self, patch: &[u8]) {
        match patch::start_if_in_place(patch) {
            Some(start) => [0usize.wrapping_sub(ARC_COUNTS), start, start + 31]
                .into_iter()
                .for_each(|at| prefetch_index(bytes_of(&self.newest), at)),
            None => warm(&self.newest),
        }
        self.warm_log();
    }

    /// Readies the processor's cache for finding an older version and sharing it with another thread.
    pub(crate) fn warm_for_flush(&self) {
        prefetch_index(bytes_of(&self.newest), 0usize.wrapping_sub(ARC_COUNTS));
        self.warm_log();
    }

    #[inline]
    pub(crate) fn warm_log(&self) {
        prefetch_index(&self.log, self.log.len().saturating_sub(TRAILER));
        prefetch_index(&self.log, self.log.len() + 48);
    }

    /// The newest version that `sees` accepts, or else the oldest.
    #[inline]
    pub(crate) fn get(&self, sees: impl Fn(Stamp) -> bool) -> Value {
        if self.log.is_empty() || sees(self.stamp) {
            return self.newest.clone();
        }
        let mut found = false;
        let way_back = self.older().take_while(|older| !std::mem::replace(&mut found, sees(older.stamp)));
        patch::applied(bytes_of(&self.newest), way_back.map(|older| older.patch)).expect(FITS)
    }

    /// Every version, newest first.
    pub(crate) fn all(&self) -> impl Iterator<Item = Value> {
        let mut older = self.older();
        std::iter::successors(Some(self.newest.clone()), move |newer| {
            Some(patch::applied(bytes_of(newer), [older.next()?.patch]).expect(FITS))
        })
    }

    /// Adds the version that `patch` makes of `parent`. No one will read an era before `floor`.
    #[inline]
    pub(crate) fn push(&mut self, stamp: Stamp, parent: Value, patch: &[u8], floor: u64) {
        // The block has wiped the page's trie, and then written the page again.
        if self.stamp == stamp {
            self.pop();
        }
        self.make_room(patch.len(), floor);
        // After a fork, the newest version is another block's and not the parent's.
        if self.newest.as_ref().map(Arc::as_ptr) != parent.as_ref().map(Arc::as_ptr) {
            return self.push_value(stamp, patch::applied(bytes_of(&parent), [patch]).expect(FITS));
        }
        drop(parent);
        self.log_newest(stamp, |newest, log| patch::invert(newest, patch, log).expect(FITS));
        match patch::start_if_in_place(patch).and(self.newest.as_mut()).and_then(Arc::get_mut) {
            Some(unshared) => patch::apply_in_place(unshared, patch).expect(FITS),
            None => self.newest = patch::applied(bytes_of(&self.newest), [patch]).expect(FITS),
        }
    }

    fn push_value(&mut self, stamp: Stamp, value: Value) {
        self.log_newest(stamp, |newest, log| patch::diff(bytes_of(&value), newest, log));
        self.newest = value;
    }

    /// Moves the newest version to the log, as the patch that `write` appends, to make way for `stamp`'s.
    #[inline]
    fn log_newest(&mut self, stamp: Stamp, write: impl FnOnce(&[u8], &mut Vec<u8>)) {
        let replaced = std::mem::replace(&mut self.stamp, stamp);
        log_version(&mut self.log, replaced, |log| write(bytes_of(&self.newest), log));
    }

    /// Grows the log only if dropping what the canonical era `floor` has replaced is not enough.
    #[inline]
    fn make_room(&mut self, patch_len: usize, floor: u64) {
        if self.log.capacity() - self.log.len() < patch_len + TRAILER {
            self.starts_on_disk &= self.log.drain(..self.replaced_by(floor)).len() == 0;
            // The walk over the log must stay rare.
            self.log.reserve(patch_len + TRAILER + self.log.len() / 4);
        }
    }

    /// Removes the version of an abandoned block, if there is one.
    pub(crate) fn remove(&mut self, stamp: Stamp) {
        if self.stamp == stamp {
            return self.pop();
        }
        let mut rest = self.older().skip_while(|older| older.stamp != stamp);
        let (Some(removed), Some(before)) = (rest.next(), rest.next()) else { return };
        drop(rest);
        // The version before it gets one patch from the version after it, in place of their two.
        let mut entry = Vec::new();
        log_version(&mut entry, before.stamp, |log| patch::compose(removed.patch, before.patch, log).expect(FITS));
        self.log.splice(before.start()..removed.end, entry);
    }

    fn pop(&mut self) {
        let Some(older @ Older { stamp, patch, .. }) = self.older().next() else { return };
        let start = older.start();
        (self.newest, self.stamp) = (patch::applied(bytes_of(&self.newest), [patch]).expect(FITS), stamp);
        self.log.truncate(start);
    }

    /// The era of the last change up to the canonical `era`.
    pub(crate) fn last_change(&self, era: u64) -> u64 {
        self.stamps().find(|stamp| stamp.era <= era).map_or(0, |stamp| stamp.era)
    }

    /// Newest first.
    fn stamps(&self) -> impl Iterator<Item = Stamp> {
        std::iter::once(self.stamp).chain(self.older().map(|older| older.stamp))
    }

    /// Each change up to the canonical `era` that can still be undone, newest first: its era, and the patch that undoes it.
    pub(crate) fn undos(&self, era: u64) -> impl Iterator<Item = (u64, &[u8])> {
        let mut made_in = self.stamp.era;
        let undos = self.older().map(move |older| (std::mem::replace(&mut made_in, older.stamp.era), older.patch));
        undos.skip_while(move |&(made_in, _)| made_in > era)
    }

    /// Forgets the versions that were replaced by the canonical `era`, which is now on disk.
    pub(crate) fn trim(&mut self, era: u64) {
        // A follower learns of marks before it learns that an earlier flush has landed. So it may have dropped the
        // version that this flush wrote, and have only later ones.
        let has_flushed_version = self.stamps().any(|stamp| stamp.era <= era);
        self.starts_on_disk = has_flushed_version;
        let start = self.replaced_by(era);
        if start > 0 {
            self.log = self.log[start..].to_vec();
        }
    }

    /// The length of the log's versions that the canonical `era` or an earlier one replaced.
    fn replaced_by(&self, era: u64) -> usize {
        if self.stamp.era <= era {
            return self.log.len();
        }
        self.older().find(|older| older.stamp.era <= era).map_or(0, Older::start)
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
