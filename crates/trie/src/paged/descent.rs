//! Fetches the pages that a batch of changes passes through, a level at a time.

use super::branches::{Branch, FEWEST_LEAVES, Place};
use super::page::{BUCKET_LEAVES, Index, Page, by_nibble, check_key_lengths};
use super::source::child_page;
use super::{PageBytes, PageId, PageSource};
use crate::leaf::Leaf;
use crate::leaf::nibble;
use crate::{EMPTY_ROOT, Error, TrieUpdate};
use erastate_keccak::Hash;
use std::cell::Cell;
use std::ops::Range;

/// About how many changes one thread takes at a time: enough to fill the vector lanes at every
/// height, and few enough for their nodes to stay in the core's own cache.
pub(super) const CHANGES_PER_JOB: usize = 128;

/// Changes to the subtree at `id`.
#[derive(Clone, Copy)]
pub(super) struct Task<'a> {
    pub(super) id: PageId,
    /// Whether the subtree has keys, and so a page, before the changes.
    pub(super) exists: bool,
    /// Sorted, and not empty.
    pub(super) changes: &'a [Leaf<'a>],
}

impl<'a> Task<'a> {
    /// Whether the tasks under this one are worth sharing among threads.
    pub(super) fn is_large(&self) -> bool {
        self.changes.len() > 3 * CHANGES_PER_JOB
    }

    /// Reads the task's page, whose keys must be as long as its own.
    #[inline]
    fn parse<'p>(&self, bytes: &'p [u8]) -> Result<Page<'p>, Error> {
        let page = Page::parse(self.id, bytes)?;
        if page.key_len() == self.changes[0].key.len() { Ok(page) } else { Err(Error::KeyLength) }
    }

    /// The same changes, by child.
    pub(super) fn split(self, exists: impl Fn(u8) -> bool) -> impl Iterator<Item = Result<Task<'a>, Error>> {
        by_nibble(self.changes, self.id.path.len()).map(move |(nibble, changes)| {
            Ok(Task { id: child_page(self.id, nibble)?, exists: exists(nibble), changes })
        })
    }
}

/// A task with the page that it changes.
pub(super) struct Visit<'a> {
    pub(super) task: Task<'a>,
    pub(super) page: Option<PageBytes>,
    /// The positions of the visits under this one. A large task has none; other threads descend from it.
    pub(super) children: Range<usize>,
    /// Set if the page is a bucket whose top node is worth caching.
    pub(super) top: Cell<Option<BucketTop>>,
}

/// The top node of a bucket before its changes.
pub(super) struct BucketTop {
    /// As the bucket's parent has it.
    pub(super) hash: Hash,
    pub(super) place: Place,
    /// What the cache had for the bucket, which may be another node.
    pub(super) cached: Branch,
}

/// The hash of an index's child, if that is a bucket whose top node is worth caching.
#[inline]
fn bucket_hash(index: Index, nibble: u8) -> Option<Hash> {
    let is_worth = (FEWEST_LEAVES..=BUCKET_LEAVES as u8).contains(&index.leaves(nibble));
    index.child(nibble).filter(|_| is_worth)?.as_hash().copied()
}

/// The visits of `tasks`, in their order, and then those of all pages under them.
pub(super) fn descend<'a, S: PageSource>(source: &S, tasks: &[Task<'a>]) -> Result<Vec<Visit<'a>>, S::Error> {
    let unfetched = |task| Visit { task, page: None, children: 0..0, top: Cell::new(None) };
    let mut visits = Vec::with_capacity(tasks.len() + 3 * CHANGES_PER_JOB);
    visits.extend(tasks.iter().copied().map(unfetched));
    let (cache, mut buckets) = (source.branch_cache(), Vec::with_capacity(2 * CHANGES_PER_JOB));
    let mut level = 0..visits.len();
    while !level.is_empty() {
        let ids: Vec<_> = visits[level.clone()].iter().filter(|v| v.task.exists).map(|v| v.task.id).collect();
        let mut pages = source.pages(&ids)?.into_iter();
        for position in level.clone() {
            let task = visits[position].task;
            if !task.exists {
                continue;
            }
            let bytes = pages.next().flatten().ok_or(Error::MissingPage(task.id))?;
            let page = task.parse(&bytes)?;
            let first_child = visits.len();
            if let (Page::Index(index), false) = (page, task.is_large()) {
                for child in task.split(|nibble| index.leaves(nibble) > 0) {
                    let child = child?;
                    let hash = bucket_hash(index, nibble(child.changes[0].key, task.id.path.len()));
                    buckets.extend(hash.map(|hash| (visits.len(), hash)));
                    visits.push(unfetched(child));
                }
            }
            (visits[position].page, visits[position].children) = (Some(bytes), first_child..visits.len());
        }
        level = level.end..visits.len();
    }
    if let Some(cache) = cache.filter(|_| !buckets.is_empty()) {
        let places: Vec<_> = buckets.iter().map(|&(position, _)| cache.place(&visits[position].task.id)).collect();
        for (((position, hash), cached), place) in buckets.into_iter().zip(cache.take(&places)).zip(places) {
            visits[position].top.set(Some(BucketTop { hash, place, cached }));
        }
    }
    Ok(visits)
}

/// Asks `source` for the pages that `updates` pass through, in one call for each level of all their tries.
///
/// A commit asks once for each level of each of its jobs. So call this first if `source` caches what it gives and a call
/// is dear.
pub fn prefetch<S: PageSource>(source: &S, updates: &[TrieUpdate]) -> Result<(), S::Error> {
    let stored = updates.iter().filter(|update| update.base_root() != EMPTY_ROOT && !update.is_empty());
    let tries: Vec<_> = stored.map(|update| (PageId::root(update.trie().owner), update.sorted())).collect();
    tries.iter().try_for_each(|(_, changes)| check_key_lengths(changes.iter().map(|leaf| leaf.key.len())))?;
    let mut tasks: Vec<_> = tries.iter().map(|(id, changes)| Task { id: *id, exists: true, changes }).collect();
    while !tasks.is_empty() {
        let pages = source.pages(&Vec::from_iter(tasks.iter().map(|task| task.id)))?;
        for (task, bytes) in std::mem::take(&mut tasks).into_iter().zip(pages) {
            if let Page::Index(index) = task.parse(&bytes.ok_or(Error::MissingPage(task.id))?)? {
                for child in task.split(|nibble| index.leaves(nibble) > 0) {
                    tasks.extend(Some(child?).filter(|child| child.exists));
                }
            }
        }
    }
    Ok(())
}
