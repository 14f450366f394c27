//! The pages that a job has changed, as splices of the old ones, until their hashes are known.

use super::forest::{Forest, Node};
use super::page::NodeRef;
use super::source::{Splice, spliced};
use super::{PageBytes, PageId, PageSink, PageWrite};
use crate::codec::HASH_LEN;
use std::ops::Range;

#[derive(Default)]
pub(super) struct Drafts {
    pages: Vec<Draft>,
    splices: Vec<DraftSplice>,
    /// What all splices insert.
    bytes: Vec<u8>,
    holes: Vec<Hole>,
}

struct Draft {
    id: PageId,
    old: Option<PageBytes>,
    /// In `splices`. If there is no old page, this is one splice.
    splices: Range<usize>,
}

struct DraftSplice {
    /// In the old page.
    replaced: Range<usize>,
    /// In `bytes`.
    inserted: Range<usize>,
}

/// A place in `bytes` for the hash of a node.
struct Hole {
    offset: usize,
    node: Node,
}

impl Drafts {
    /// Replaces the page at `id` with what `write` appends. If that is nothing, the page is deleted.
    pub(super) fn replace(&mut self, id: PageId, old: Option<PageBytes>, write: impl FnOnce(&mut Vec<u8>)) {
        let len = old.as_ref().map_or(0, |old| old.len());
        self.begin(id, old);
        self.splice(0..len, write);
    }

    /// Starts a page that [`splice`](Self::splice) then changes.
    #[inline]
    pub(super) fn begin(&mut self, id: PageId, old: Option<PageBytes>) {
        self.pages.push(Draft { id, old, splices: self.splices.len()..self.splices.len() });
    }

    /// Replaces some bytes of the last page, after those of its last splice, with what `write` appends.
    #[inline]
    pub(super) fn splice(&mut self, replaced: Range<usize>, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        write(&mut self.bytes);
        self.splices.push(DraftSplice { replaced, inserted: start..self.bytes.len() });
        self.pages.last_mut().expect("a page has been begun").splices.end += 1;
    }

    /// Leaves the hash of `node`, if it is not known yet, to be filled in. `bytes_after` bytes follow the hash's place.
    #[inline]
    pub(super) fn await_hash(&mut self, node: Node, bytes_after: usize) {
        if matches!(node, Node::Waiting { .. }) {
            self.holes.push(Hole { offset: self.bytes.len() - bytes_after - HASH_LEN, node });
        }
    }

    /// Takes out the bucket that was drafted at `id`, and deletes that page.
    pub(super) fn take_bucket(&mut self, id: PageId) -> Option<PageBytes> {
        let draft = self.pages.remove(self.pages.iter().rposition(|draft| draft.id == id)?);
        let bucket = self.page(&draft);
        self.replace(id, draft.old, |_| ());
        bucket
    }

    /// Fills in the hashes from `forest`, and hands over every page: to `sink`, or as the result if `is_held` accepts it.
    pub(super) fn finish(
        &mut self,
        forest: &Forest,
        sink: &mut impl PageSink,
        is_held: impl Fn(&PageId) -> bool,
    ) -> Vec<PageWrite> {
        for Hole { offset, node } in self.holes.drain(..) {
            let node = forest.reference(node);
            let hash = node.as_ref().and_then(NodeRef::as_hash).expect("a waiting node has been hashed");
            self.bytes[offset..][..HASH_LEN].copy_from_slice(hash);
        }
        let created = self.pages.iter().filter(|draft| draft.old.is_none());
        sink.reserve(self.pages.len(), created.map(|draft| self.splices[draft.splices.start].inserted.len()).sum());
        let (mut pages, mut held) = (std::mem::take(&mut self.pages), Vec::new());
        for draft in pages.drain(..) {
            if is_held(&draft.id) {
                held.push(PageWrite { id: draft.id, new: self.page(&draft), old: draft.old });
            } else if let Some(old) = draft.old {
                sink.splice(draft.id, old, self.splices(draft.splices));
            } else if let Some(created) = self.splices(draft.splices).find(|splice| !splice.bytes.is_empty()) {
                sink.write(draft.id, None, Some(created.bytes));
            }
        }
        self.pages = pages;
        self.splices.clear();
        self.bytes.clear();
        held
    }

    #[inline]
    fn splices(&self, positions: Range<usize>) -> impl Iterator<Item = Splice<'_>> {
        let splices = self.splices[positions].iter();
        splices.map(|splice| Splice { replaced: splice.replaced.clone(), bytes: &self.bytes[splice.inserted.clone()] })
    }

    fn page(&self, draft: &Draft) -> Option<PageBytes> {
        spliced(draft.old.as_deref().unwrap_or_default(), self.splices(draft.splices.clone())).map(PageBytes::from)
    }
}
