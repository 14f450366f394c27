//! Fetches the pages that a batch of changes passes through, a level at a time.

use super::page::{Page, by_nibble};
use super::{PageBytes, PageId, PageSource};
use crate::Error;
use crate::leaf::Leaf;
use std::ops::Range;

/// About how many changes one thread takes at a time: enough to fill the vector lanes at every
/// height, and few enough for their nodes to stay in the core's own cache.
pub(super) const CHANGES_PER_JOB: usize = 64;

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

    /// The same changes, by child.
    pub(super) fn split(self, exists: impl Fn(u8) -> bool) -> impl Iterator<Item = Result<Task<'a>, Error>> {
        by_nibble(self.changes, self.id.path.len())
            .map(move |(nibble, changes)| Ok(Task { id: self.id.child(nibble)?, exists: exists(nibble), changes }))
    }
}

/// A task with the page that it changes.
pub(super) struct Visit<'a> {
    pub(super) task: Task<'a>,
    pub(super) page: Option<PageBytes>,
    /// The positions of the visits under this one. A large task has none; other threads descend from it.
    pub(super) children: Range<usize>,
}

/// The visits of `tasks`, in their order, and then those of all pages under them.
pub(super) fn descend<'a, S: PageSource>(source: &S, tasks: &[Task<'a>]) -> Result<Vec<Visit<'a>>, S::Error> {
    let unfetched = |task| Visit { task, page: None, children: 0..0 };
    let mut visits: Vec<_> = tasks.iter().copied().map(unfetched).collect();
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
            let page = Page::parse(task.id, &bytes)?;
            if page.key_len() != task.changes[0].key.len() {
                return Err(Error::KeyLength.into());
            }
            let first_child = visits.len();
            if let (Page::Index(index), false) = (page, task.is_large()) {
                for child in task.split(|nibble| index.leaves(nibble) > 0) {
                    visits.push(unfetched(child?));
                }
            }
            visits[position] = Visit { task, page: Some(bytes), children: first_child..visits.len() };
        }
        level = level.end..visits.len();
    }
    Ok(visits)
}
