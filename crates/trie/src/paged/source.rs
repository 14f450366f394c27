use super::BranchCache;
use super::page::Page;
use crate::{Error, Owner};
use erastate_proof::trie::PageId;
use std::{collections::BTreeMap, ops::Range, sync::Arc};

/// An encoded page.
pub type PageBytes = Arc<[u8]>;

/// The page under `index`.
#[inline]
pub(super) fn child_page(index: PageId, nibble: u8) -> Result<PageId, Error> {
    Ok(PageId { path: index.path.child(nibble).ok_or(Error::MalformedPage(index))?, ..index })
}

/// One page's change.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PageWrite {
    /// Where.
    pub id: PageId,
    /// What was there.
    pub old: Option<PageBytes>,
    /// What is there now.
    pub new: Option<PageBytes>,
}

/// A change to one run of a page's bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Splice<'a> {
    /// Where the run is in the old page.
    pub replaced: Range<usize>,
    /// What is there now. It may be what was there.
    pub bytes: &'a [u8],
}

/// The page that `splices` make of `old`, unless nothing is left.
pub(super) fn spliced<'a>(old: &[u8], splices: impl Iterator<Item = Splice<'a>>) -> Option<Vec<u8>> {
    let (mut new, mut done) = (Vec::with_capacity(old.len()), 0);
    for Splice { replaced, bytes } in splices {
        new.extend_from_slice(&old[done..replaced.start]);
        new.extend_from_slice(bytes);
        done = replaced.end;
    }
    new.extend_from_slice(&old[done..]);
    (!new.is_empty()).then_some(new)
}

/// Takes the pages that a commit writes. Each thread fills sinks of its own.
///
/// A sink is handed a page while both versions are still in the processor's cache.
pub trait PageSink: Default + Send {
    /// About `pages` more are coming, and those that replace none take `created_bytes`.
    fn reserve(&mut self, _pages: usize, _created_bytes: usize) {}

    /// The page at `id` was `old` and is now `new`.
    fn write(&mut self, id: PageId, old: Option<PageBytes>, new: Option<&[u8]>);

    /// The page at `id` was `old`, and has had `splices`, which ascend and do not overlap. If they leave nothing, it is
    /// deleted. The default builds the new page for [`write`](Self::write).
    fn splice<'a>(&mut self, id: PageId, old: PageBytes, splices: impl Iterator<Item = Splice<'a>>) {
        let new = spliced(&old, splices);
        self.write(id, Some(old), new.as_deref());
    }
}

impl PageSink for Vec<PageWrite> {
    fn write(&mut self, id: PageId, old: Option<PageBytes>, new: Option<&[u8]>) {
        self.push(PageWrite { id, old, new: new.map(PageBytes::from) });
    }
}

/// The pages of one state.
pub trait PageSource: Sync {
    /// The source's own faults, and the trie's.
    type Error: From<Error> + Send;

    /// The page at `id`.
    fn page(&self, id: &PageId) -> Result<Option<PageBytes>, Self::Error>;

    /// The pages at `ids`, in their order.
    fn pages(&self, ids: &[PageId]) -> Result<Vec<Option<PageBytes>>, Self::Error> {
        ids.iter().map(|id| self.page(id)).collect()
    }

    /// The page at `id`, if there is one and it can be had without I/O.
    fn cached_page(&self, _id: &PageId) -> Option<PageBytes> {
        None
    }

    /// Where commits on this source remember nodes for each other.
    fn branch_cache(&self) -> Option<&BranchCache> {
        None
    }
}

/// The page at `id`, which its parent says is there.
pub(super) fn required<S: PageSource>(source: &S, id: PageId) -> Result<PageBytes, S::Error> {
    Ok(source.page(&id)?.ok_or(Error::MissingPage(id))?)
}

/// Whether the trie of `owner`, which must have keys, has more than `count` pages. It reads no more than so many.
pub fn has_more_pages<S: PageSource>(source: &S, owner: Owner, count: usize) -> Result<bool, S::Error> {
    let (mut level, mut found) = (vec![PageId::root(owner)], 1);
    while !level.is_empty() && found <= count {
        level = walk_level(source, level, |_, _| ())?;
        found += level.len();
    }
    Ok(found > count)
}

/// Deletes the page at `top` and all under it, a level at a time.
pub(super) fn delete_subtree<S: PageSource>(source: &S, top: PageId, sink: &mut impl PageSink) -> Result<(), S::Error> {
    let mut level = vec![top];
    while !level.is_empty() {
        level = walk_level(source, level, |id, page| sink.write(id, Some(page), None))?;
    }
    Ok(())
}

/// Gives `visit` the pages at `level`, which must all be there, and returns the ids of their children.
fn walk_level<S: PageSource>(
    source: &S,
    level: Vec<PageId>,
    mut visit: impl FnMut(PageId, PageBytes),
) -> Result<Vec<PageId>, S::Error> {
    let (pages, mut children) = (source.pages(&level)?, Vec::new());
    for (id, page) in level.into_iter().zip(pages) {
        let page = page.ok_or(Error::MissingPage(id))?;
        if let Page::Index(index) = Page::parse(id, &page)? {
            for nibble in index.occupied() {
                children.push(child_page(id, nibble)?);
            }
        }
        visit(id, page);
    }
    Ok(children)
}

/// Pages in an ordered map.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MemoryPages(BTreeMap<PageId, PageBytes>);

impl MemoryPages {
    /// Carries out a commit's writes.
    pub fn apply(&mut self, writes: Vec<Vec<PageWrite>>) {
        for PageWrite { id, new, .. } in writes.into_iter().flatten() {
            match new {
                Some(page) => self.0.insert(id, page),
                None => self.0.remove(&id),
            };
        }
    }

    /// Every page, by owner and path.
    pub fn iter(&self) -> impl Iterator<Item = (&PageId, &PageBytes)> {
        self.0.iter()
    }
}

impl PageSource for MemoryPages {
    type Error = Error;

    fn page(&self, id: &PageId) -> Result<Option<PageBytes>, Error> {
        Ok(self.cached_page(id))
    }

    fn cached_page(&self, id: &PageId) -> Option<PageBytes> {
        self.0.get(id).cloned()
    }
}
