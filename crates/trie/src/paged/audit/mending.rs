//! Finds what a damaged page was: an index from the pages under it, and any page among its spares.

use super::super::source::child_page;
use super::{AuditSource, Damage, Reader, Subtree, unless_damaged};
use crate::TrieRef;
use crate::paged::page::{BUCKET_LEAVES, IndexBuilder, NodeRef};
use crate::paged::{PageBytes, PageId};

#[derive(Debug)]
pub(super) enum Remedy {
    /// Nothing is known that could prove a page right.
    None,
    /// Any page with this node is the right one.
    Reach(NodeRef),
    Write(PageBytes),
}

/// How far down a rebuilding goes.
#[derive(Clone, Copy, PartialEq)]
enum Stop {
    AtAnyPage,
    AtBuckets,
}

type Write<'a, E> = &'a mut dyn FnMut(PageId, &[u8]) -> Result<(), E>;

impl Damage {
    /// Gives `write` the right page, and any under it that are wrong too, and returns whether it could.
    ///
    /// Nothing is written before the hash is seen to agree, and children come before their parents. So every write is
    /// right by itself, and mending may stop after any.
    pub fn mend<S: AuditSource>(
        &self,
        source: &S,
        mut write: impl FnMut(PageId, &[u8]) -> Result<(), S::Error>,
    ) -> Result<bool, S::Error> {
        let (id, mut reader) = (self.id, Reader::new(source));
        let expected = match &self.remedy {
            Remedy::None => return Ok(false),
            Remedy::Write(page) => return write(id, page).map(|()| true),
            Remedy::Reach(expected) => *expected,
        };
        let is_right = |subtree: Option<Subtree>| subtree.is_some_and(|subtree| subtree.is(id, expected));
        for spare in reader.spares(id)? {
            if is_right(reader.hash(id, &spare)?) {
                return write(id, &spare).map(|()| true);
            }
        }
        for stop in [Stop::AtAnyPage, Stop::AtBuckets] {
            // The first time only finds the hash, since the pages might not fit in memory.
            if is_right(reader.rebuild_index(id, stop, &mut |_, _| Ok(()))?) {
                return reader.rebuild_index(id, stop, &mut write).map(is_right);
            }
        }
        Ok(false)
    }
}

/// Whether the buckets of `trie` have its root, whatever has become of the indexes over them.
pub fn adds_up_to_root<S: AuditSource>(source: &S, trie: TrieRef) -> Result<bool, S::Error> {
    let id = PageId::root(trie.owner);
    let rebuilt = Reader::new(source).rebuild_index(id, Stop::AtBuckets, &mut |_, _| Ok(()))?;
    Ok(rebuilt.is_some_and(|rebuilt| rebuilt.is(id, NodeRef::hash(trie.root.0))))
}

impl<S: AuditSource> Reader<'_, S> {
    fn spares(&self, id: PageId) -> Result<Vec<PageBytes>, S::Error> {
        Ok(unless_damaged::<S, _>(self.source.spares(&id))?.unwrap_or_default())
    }

    fn stored(&self, id: PageId) -> Result<Option<PageBytes>, S::Error> {
        Ok(unless_damaged::<S, _>(self.source.page(&id))?.flatten())
    }

    /// The index that the pages under `id` call for, if they call for one.
    fn rebuild_index(&mut self, id: PageId, stop: Stop, write: Write<S::Error>) -> Result<Option<Subtree>, S::Error> {
        if !self.has_pages_under(id)? {
            return Ok(None);
        }
        let mut children = Vec::new();
        for nibble in 0..16 {
            children.extend(self.rebuild(child_page(id, nibble)?, stop, write)?.map(|child| (nibble, child)));
        }
        if children.iter().map(|(_, child)| usize::from(child.shape.leaves)).sum::<usize>() <= BUCKET_LEAVES {
            return Ok(None);
        }
        let mut index = IndexBuilder::new(children[0].1.shape.key_len, None);
        children.iter().for_each(|(nibble, child)| index.set(*nibble, child.shape.leaves, Some(child.node)));
        if self.stored(id)?.as_deref() != Some(index.as_bytes()) {
            write(id, index.as_bytes())?;
        }
        let under = if let [(_, only)] = children[..] { only.branch } else { None };
        Ok(self.hash_index(id, index.as_index(), under))
    }

    /// The best guess at what lies at `id`.
    fn rebuild(&mut self, id: PageId, stop: Stop, write: Write<S::Error>) -> Result<Option<Subtree>, S::Error> {
        let stored = self.stored(id)?.map(|bytes| self.hash(id, &bytes)).transpose()?.flatten();
        if stored.is_some_and(|stored| stop == Stop::AtAnyPage || stored.branch.is_none()) {
            return Ok(stored);
        }
        if let Some(index) = self.rebuild_index(id, stop, write)?.or(stored) {
            return Ok(Some(index));
        }
        for spare in self.spares(id)? {
            if let Some(subtree) = self.hash(id, &spare)? {
                return write(id, &spare).map(|()| Some(subtree));
            }
        }
        Ok(None)
    }
}
