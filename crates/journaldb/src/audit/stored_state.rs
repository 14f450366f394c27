//! A state read straight from the store, with no cache and no open journal.

use super::unless_damaged;
use crate::columns::HISTORY;
use crate::encoding::{Reader, parse_stored};
use crate::key::{Key, Value, page_id, page_key, value_of, with_era};
use crate::{Error, Result, history};
use erastate_kv::Store;
use erastate_trie::Path;
use erastate_trie::paged::audit::AuditSource;
use erastate_trie::paged::{PageBytes, PageId, PageSource};
use hashbrown::HashMap;

/// The values that records have changed; `None` where damage keeps one from being known.
pub(super) type Changes = HashMap<Key, Option<Value>>;

#[derive(Clone, Copy)]
pub(super) struct StoredState<'a> {
    pub(super) store: &'a dyn Store,
    /// The column of the pages.
    pub(super) pages: u32,
    pub(super) era: u64,
    /// The era that the pages are at.
    pub(super) flushed: u64,
    /// Newest first.
    pub(super) changes: &'a [&'a Changes],
}

impl StoredState<'_> {
    pub(super) fn value(&self, key: &[u8]) -> Result<Value> {
        if let Some(changed) = self.changes.iter().find_map(|changes| changes.get(key)) {
            return changed.clone().ok_or_else(|| Error::damaged("the page", key));
        }
        if self.era < self.flushed
            && let Some(value) = history::read(self.store, key, self.era)?
        {
            return Ok(value);
        }
        let stored = self.store.get_pinned(self.pages, key)?;
        stored.map_or(Ok(None), |stored| parse_stored("the page", key, &stored, |Reader(body)| Some(value_of(body))))
    }

    /// Whether it is the pages column and nothing else.
    pub(super) fn is_flushed(&self) -> bool {
        self.era == self.flushed && self.changes.is_empty()
    }
}

impl PageSource for StoredState<'_> {
    type Error = Error;

    fn page(&self, id: &PageId) -> Result<Option<PageBytes>> {
        self.value(&page_key(id))
    }
}

impl AuditSource for StoredState<'_> {
    fn is_damage(error: &Error) -> bool {
        error.is_damage()
    }

    /// Pages are sorted by depth first, so this takes a seek for each depth that the trie has.
    fn has_pages_under(&self, id: &PageId) -> Result<bool> {
        if !self.is_flushed() {
            return Ok(false);
        }
        let root = page_key(&PageId::root(id.owner));
        let trie = &root[..root.len() - 1];
        let end = erastate_kv::end_prefix(trie);
        for depth in id.path.len() + 1..=Path::MAX_LEN {
            let start = [trie, &[depth as u8], id.path.packed()].concat();
            let Some((key, _)) = self.store.range(self.pages, &start, end.as_deref()).next().transpose()? else {
                break;
            };
            let is_under = |found: PageId| Path::of_key(found.path.packed(), id.path.len()) == Some(id.path);
            if page_id(&key).is_some_and(is_under) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The value that the page's newest history entry starts from, and the stored bytes in case only their checksum is damaged.
    fn spares(&self, id: &PageId) -> Result<Vec<PageBytes>> {
        let key = page_key(id);
        let (start, end) = (with_era(&key, 0, None), with_era(&key, self.era.saturating_add(1), None));
        let newest = self.store.range(HISTORY, &start, Some(&end)).try_fold(None, |_, entry| entry.map(Some));
        let newest = unless_damaged(newest)?.flatten();
        let kept =
            newest.and_then(|(key, entry)| parse_stored("", &key, &entry, |mut body| value_of(body.bytes()?)).ok());
        let stored = unless_damaged(self.store.get(self.pages, &key))?.flatten();
        let unchecked = stored.and_then(|stored| value_of(stored.split_last_chunk::<8>()?.0));
        Ok(kept.into_iter().chain(unchecked).collect())
    }
}
