use super::page::Page;
use super::source::{child_page, required};
use super::{PageId, PageSource};
use crate::leaf::nibble;
use crate::{EMPTY_ROOT, Error, Path, TrieRef};
use std::fmt;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

/// The read of one value from a paged trie.
///
/// It checks no hashes, so the trie's root must be the one that the source holds for its owner.
#[must_use]
pub struct Lookup<'a> {
    trie: TrieRef,
    key: &'a [u8],
    depth_hint: Option<&'a AtomicU8>,
    may_exist: Option<&'a dyn Fn() -> bool>,
}

impl<'a> Lookup<'a> {
    /// A read of `key` in `trie`.
    pub fn new(trie: TrieRef, key: &'a [u8]) -> Self {
        Self { trie, key, depth_hint: None, may_exist: None }
    }

    /// Starts at the depth in `hint`, and leaves the depth that it found there. A wrong hint costs only time.
    ///
    /// Hashed keys spread evenly, so a trie's buckets lie at about one depth. Given a hint of that depth,
    /// a read fetches one page and does not walk from the root.
    pub fn depth_hint(self, hint: &'a AtomicU8) -> Self {
        Self { depth_hint: Some(hint), ..self }
    }

    /// Asks `may_exist` before a page is fetched by I/O. If it says no, the key is absent.
    pub fn filter(self, may_exist: &'a dyn Fn() -> bool) -> Self {
        Self { may_exist: Some(may_exist), ..self }
    }

    /// Finds the value in `source` and returns what `read` makes of it.
    #[inline]
    pub fn run<S: PageSource, T>(self, source: &S, read: impl FnOnce(&[u8]) -> T) -> Result<Option<T>, S::Error> {
        let Self { trie, key, depth_hint, mut may_exist } = self;
        if trie.root == EMPTY_ROOT {
            return Ok(None);
        }
        let mut ruled_out = || may_exist.take().is_some_and(|may_exist| !may_exist());
        let hinted = depth_hint.map_or(0, |hint| hint.load(Relaxed));
        let start = PageId { owner: trie.owner, path: Path::of_key(key, hinted.into()).unwrap_or(Path::ROOT) };
        let parent = |id: PageId| id.path.parent().map(|path| PageId { path, ..id });
        let cached = |id: PageId| Some((id, source.cached_page(&id)?));

        // A parent in memory tells for certain whether the hinted page exists.
        let (mut id, mut bytes) = match cached(start).or_else(|| cached(parent(start)?)) {
            Some(found) => found,
            None if ruled_out() => return Ok(None),
            None => {
                let mut id = start;
                loop {
                    match source.page(&id)? {
                        Some(bytes) => break (id, bytes),
                        None => id = parent(id).ok_or(Error::MissingPage(id))?,
                    }
                }
            }
        };
        loop {
            let index = match Page::parse(id, &bytes)? {
                Page::Index(index) => index,
                Page::Bucket(bucket) => {
                    if let Some(hint) = depth_hint.filter(|_| id.path.len() != hinted.into()) {
                        hint.store(id.path.len() as u8, Relaxed);
                    }
                    return Ok(bucket.get(key)?.map(|leaf| leaf.with_value(read)));
                }
            };
            let next = (id.path.len() < key.len() * 2).then(|| nibble(key, id.path.len()));
            let Some(next) = next.filter(|&next| index.leaves(next) > 0) else { return Ok(None) };
            id = child_page(id, next)?;
            bytes = match source.cached_page(&id) {
                Some(bytes) => bytes,
                None if ruled_out() => return Ok(None),
                None => required(source, id)?,
            };
        }
    }
}

impl fmt::Debug for Lookup<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("Lookup").field("trie", &self.trie).field("key", &self.key).finish_non_exhaustive()
    }
}
