//! Checks the pages of a trie against its root, and mends them.
//!
//! [`check`] goes down from the root. It hashes each page, a bucket from its values, and compares the result with what
//! the page above records. So a mismatch names the page that is wrong, and memory does not grow with the trie.

mod mending;

pub use mending::adds_up_to_root;

use super::forest::{Forest, Node};
use super::nodes::branch_under;
use super::page::{BUCKET_LEAVES, Index, IndexBuilder, Leaves, MANY, NodeRef, Page};
use super::source::{child_page, required};
use super::{PageBytes, PageId, PageSource};
use crate::{EMPTY_ROOT, Owner, Path, TrieRef};
use mending::Remedy;
use std::fmt;

/// Pages that may be damaged.
pub trait AuditSource: PageSource {
    /// Whether `error` tells of damaged data, as the trie's own errors do. Any other error ends a check.
    fn is_damage(error: &Self::Error) -> bool;

    /// Whether any page is stored under `id`, at any depth. Without it, nothing under a damaged page is seen.
    fn has_pages_under(&self, _id: &PageId) -> Result<bool, Self::Error> {
        Ok(false)
    }

    /// What the page at `id` may have been, likeliest first. None is used unless its hash agrees.
    fn spares(&self, _id: &PageId) -> Result<Vec<PageBytes>, Self::Error> {
        Ok(Vec::new())
    }
}

/// Is told what a [`check`] meets.
pub trait Visitor<E> {
    /// A page whose hash is right.
    fn page(&mut self, id: PageId);

    /// A value in such a page.
    fn value(&mut self, owner: Owner, key: &[u8], value: &[u8]) -> Result<(), E>;

    /// A page that is wrong. Returns whether it has been [mended](Damage::mend), and should be read again.
    fn damage(&mut self, damage: &Damage) -> Result<bool, E>;
}

/// What is wrong with a page.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fault {
    /// It is not there.
    Missing,
    /// The source cannot give it.
    Unreadable,
    /// It breaks the rules of the format.
    Malformed,
    /// It is a bucket with another hash than is recorded for it.
    WrongValues,
    /// It is an index with another hash than is recorded for it.
    WrongHashes,
    /// It is an index with the right hashes, and wrong in something that they do not cover.
    WrongCounts,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Missing => "is missing",
            Self::Unreadable => "is not what was written",
            Self::Malformed => "is malformed",
            Self::WrongValues => "holds values that do not have the hash recorded for them",
            Self::WrongHashes => "holds hashes that do not have the hash recorded for them",
            Self::WrongCounts => "misdescribes the keys under it",
        })
    }
}

/// A page that is wrong.
#[derive(Debug)]
pub struct Damage {
    id: PageId,
    fault: Fault,
    remedy: Remedy,
}

impl Damage {
    /// Which page.
    pub fn page(&self) -> PageId {
        self.id
    }

    /// What is wrong with it.
    pub fn fault(&self) -> Fault {
        self.fault
    }
}

/// Checks every page of `trie`, and goes on after damage.
///
/// What `source` has in common with `checked`, another version of the pages, is passed over.
pub fn check<S: AuditSource>(
    source: &S,
    checked: Option<&S>,
    trie: TrieRef,
    visitor: &mut impl Visitor<S::Error>,
) -> Result<(), S::Error> {
    if trie.root == EMPTY_ROOT {
        return Ok(());
    }
    let mut walk = Walk { reader: Reader::new(source), checked, visitor };
    walk.subtree(PageId::root(trie.owner), Some(NodeRef::hash(trie.root.0))).map(drop)
}

/// Whether the page at the root of `trie` has its hash. The pages under it are not checked.
pub fn has_root<S: AuditSource>(source: &S, trie: TrieRef) -> Result<bool, S::Error> {
    let read = Reader::new(source).read(PageId::root(trie.owner), Some(NodeRef::hash(trie.root.0)))?;
    Ok(if trie.root == EMPTY_ROOT { read == Err(Fault::Missing) } else { read.is_ok() })
}

/// Whether the indexes of a sound trie, which has keys, lead from its root to `id`.
pub fn leads_to<S: PageSource>(source: &S, id: PageId) -> Result<bool, S::Error> {
    let mut above = PageId::root(id.owner);
    while above != id {
        let nibble = crate::leaf::nibble(id.path.packed(), above.path.len());
        match Page::parse(above, &required(source, above)?)? {
            Page::Index(index) if index.leaves(nibble) > 0 => above = child_page(above, nibble)?,
            _ => return Ok(false),
        }
    }
    Ok(true)
}

/// What an index records of a child, beside its node.
#[derive(Clone, Copy)]
struct Shape {
    leaves: u8,
    key_len: usize,
}

/// A page, hashed.
#[derive(Clone, Copy)]
struct Subtree {
    shape: Shape,
    node: NodeRef,
    /// Of an index: the first branch at or under it, where an extension from above would lead.
    branch: Option<(Path, NodeRef)>,
}

impl Subtree {
    fn is(&self, id: PageId, expected: NodeRef) -> bool {
        match self.node.as_hash() {
            // A root is hashed however short it is.
            None if id.path.is_empty() => NodeRef::hash(erastate_keccak::keccak256(self.node.as_bytes())) == expected,
            _ => self.node == expected,
        }
    }
}

/// A child's node without whatever pads it.
fn node_in(index: Index, nibble: u8) -> Option<NodeRef> {
    index.child(nibble).map(|node| if node.as_hash().is_some() { node } else { NodeRef::inline(node.as_bytes()) })
}

/// `None` for damage.
fn unless_damaged<S: AuditSource, T>(result: Result<T, S::Error>) -> Result<Option<T>, S::Error> {
    result.map(Some).or_else(|error| if S::is_damage(&error) { Ok(None) } else { Err(error) })
}

/// Reads and hashes single pages.
struct Reader<'a, S> {
    source: &'a S,
    forest: Forest,
}

impl<'a, S: AuditSource> Reader<'a, S> {
    fn new(source: &'a S) -> Self {
        Self { source, forest: Forest::default() }
    }

    fn has_pages_under(&self, id: PageId) -> Result<bool, S::Error> {
        Ok(unless_damaged::<S, _>(self.source.has_pages_under(&id))? == Some(true))
    }

    fn read(&mut self, id: PageId, expected: Option<NodeRef>) -> Result<Result<PageBytes, Fault>, S::Error> {
        let Some(stored) = unless_damaged::<S, _>(self.source.page(&id))? else { return Ok(Err(Fault::Unreadable)) };
        let Some(bytes) = stored else { return Ok(Err(Fault::Missing)) };
        let Some(subtree) = self.hash(id, &bytes)? else { return Ok(Err(Fault::Malformed)) };
        Ok(match subtree.branch {
            _ if expected.is_none_or(|expected| subtree.is(id, expected)) => Ok(bytes),
            None => Err(Fault::WrongValues),
            Some(_) => Err(Fault::WrongHashes),
        })
    }

    /// `None` if the page is malformed.
    fn hash(&mut self, id: PageId, bytes: &[u8]) -> Result<Option<Subtree>, S::Error> {
        let Ok(page) = Page::parse(id, bytes) else { return Ok(None) };
        let key_len = page.key_len();
        match page {
            Page::Bucket(bucket) => {
                let mut leaves = Leaves::new();
                let Ok(()) = bucket.read_into(&mut leaves) else { return Ok(None) };
                let node = self.hashed(|forest| forest.subtree(&leaves, id.path.len()));
                let shape = Shape { leaves: leaves.len() as u8, key_len };
                Ok(node.map(|node| Subtree { shape, node, branch: None }))
            }
            Page::Index(index) if index.occupied().count() == 1 => {
                let Some(branch) = unless_damaged::<S, _>(branch_under(self.source, id, index))? else {
                    return Ok(None);
                };
                // The slot holds the rest of the extension, which no hash above it covers.
                let rest = self.extension(id.path.len() + 1, branch);
                let is_sound = index.occupied().all(|nibble| index.child(nibble) == rest);
                Ok(self.hash_index(id, index, Some(branch)).filter(|_| is_sound))
            }
            Page::Index(index) => Ok(self.hash_index(id, index, None)),
        }
    }

    /// An index with one child is an extension to the branch `under` it.
    fn hash_index(&mut self, id: PageId, index: Index, under: Option<(Path, NodeRef)>) -> Option<Subtree> {
        let node = match under {
            Some(branch) => self.extension(id.path.len(), branch),
            None => self.hashed(|forest| forest.index_branch(index, std::iter::empty())),
        }?;
        let shape = Shape { leaves: MANY, key_len: Page::Index(index).key_len() };
        Some(Subtree { shape, node, branch: under.or(Some((id.path, node))) })
    }

    /// The node at `depth` that leads to a branch, which may be that branch itself.
    fn extension(&mut self, depth: usize, (end, branch): (Path, NodeRef)) -> Option<NodeRef> {
        self.hashed(|forest| {
            let branch = forest.known(Some(branch));
            if depth == end.len() { branch } else { forest.extension(end.packed(), depth..end.len(), branch) }
        })
    }

    fn hashed(&mut self, build: impl FnOnce(&mut Forest) -> Node) -> Option<NodeRef> {
        self.forest.clear();
        let node = build(&mut self.forest);
        self.forest.hash();
        self.forest.reference(node)
    }
}

struct Walk<'a, S, V> {
    reader: Reader<'a, S>,
    checked: Option<&'a S>,
    visitor: &'a mut V,
}

impl<S: AuditSource, V: Visitor<S::Error>> Walk<'_, S, V> {
    /// Under a damaged index nothing is `expected`, not even a page. Returns `None` unless there is a sound one.
    fn subtree(&mut self, id: PageId, expected: Option<NodeRef>) -> Result<Option<Shape>, S::Error> {
        let mut read = self.reader.read(id, expected)?;
        if let Err(fault) = read {
            if fault == Fault::Missing && expected.is_none() && !self.reader.has_pages_under(id)? {
                return Ok(None);
            }
            if self.visitor.damage(&Damage { id, fault, remedy: expected.map_or(Remedy::None, Remedy::Reach) })? {
                read = self.reader.read(id, expected)?;
            }
        }
        let Ok(bytes) = read else {
            if self.reader.has_pages_under(id)? {
                (0..16).try_for_each(|nibble| self.subtree(child_page(id, nibble)?, None).map(drop))?;
            }
            return Ok(None);
        };
        self.visitor.page(id);

        let old =
            self.checked.map(|checked| unless_damaged::<S, _>(checked.page(&id))).transpose()?.flatten().flatten();
        let old = old.as_deref().and_then(|old| Page::parse(id, old).ok());
        let page = Page::parse(id, &bytes)?;
        let key_len = page.key_len();
        match page {
            Page::Index(index) => {
                let old = if let Some(Page::Index(old)) = old { Some(old) } else { None };
                self.children(id, &bytes, index, old).map(Some)
            }
            Page::Bucket(bucket) => {
                let (mut leaves, mut seen) = (Leaves::new(), Leaves::new());
                bucket.read_into(&mut leaves)?;
                if let Some(Page::Bucket(old)) = old
                    && old.read_into(&mut seen).is_err()
                {
                    seen.clear();
                }
                for leaf in leaves.iter().filter(|leaf| !seen.contains(leaf)) {
                    leaf.with_value(|value| self.visitor.value(id.owner, leaf.key, value))?;
                }
                Ok(Some(Shape { leaves: leaves.len() as u8, key_len }))
            }
        }
    }

    fn children(&mut self, id: PageId, bytes: &[u8], index: Index, old: Option<Index>) -> Result<Shape, S::Error> {
        let slot = |index: Index, nibble| (index.leaves(nibble), index.child(nibble));
        let (mut counts, mut key_len) = ([0; 16], Page::Index(index).key_len());
        for nibble in index.occupied() {
            counts[usize::from(nibble)] = index.leaves(nibble);
            if old.is_none_or(|old| slot(old, nibble) != slot(index, nibble))
                && let Some(child) = self.subtree(child_page(id, nibble)?, node_in(index, nibble))?
            {
                (counts[usize::from(nibble)], key_len) = (child.leaves, child.key_len);
            }
        }
        let mut right = IndexBuilder::new(key_len, None);
        (0..).zip(counts).for_each(|(nibble, leaves)| right.set(nibble, leaves, node_in(index, nibble)));
        if counts.into_iter().map(usize::from).sum::<usize>() <= BUCKET_LEAVES {
            self.visitor.damage(&Damage { id, fault: Fault::Malformed, remedy: Remedy::None })?;
        } else if right.as_bytes() != bytes {
            let remedy = Remedy::Write(right.as_bytes().into());
            self.visitor.damage(&Damage { id, fault: Fault::WrongCounts, remedy })?;
        }
        Ok(Shape { leaves: MANY, key_len })
    }
}
