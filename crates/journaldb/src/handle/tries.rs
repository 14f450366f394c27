//! Reading and changing a handle's tries.

use super::JournalDB;
use crate::bloom::Fingerprint;
use crate::key::page_key;
use crate::overlay::{Part, Repeats};
use crate::wipes::Owners;
use crate::{Error, Result};
use alloy_primitives::B256;
use alloy_primitives::map::HashSet;
use erastate_trie::paged::{self, BranchCache, Lookup, PageBytes, PageId, PageNodes, PageSource};
use erastate_trie::{CommitMethod, EMPTY_ROOT, NodeView, Owner, Path, TrieRef, TrieUpdate};
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

impl JournalDB {
    /// The top trie with the handle's changes. Its root is what a block is journaled with.
    pub fn top_trie(&self) -> TrieRef {
        TrieRef::new(Owner::Top, self.root)
    }

    /// The value at `key`.
    ///
    /// `trie` must have its root in this handle's state: the root does not choose a block. The roots of tries under
    /// the top one are the caller's to keep.
    pub fn get(&self, trie: TrieRef, key: &[u8]) -> Result<Option<Vec<u8>>> {
        self.get_with(trie, key, <[u8]>::to_vec)
    }

    /// As [`get`](Self::get), but gives the value to `read` where it lies and does not copy it.
    #[inline]
    pub fn get_with<T>(&self, trie: TrieRef, key: &[u8], read: impl FnOnce(&[u8]) -> T) -> Result<Option<T>> {
        let may_exist = || self.may_exist(trie, key);
        let value = if self.block.as_ref().is_some_and(|block| self.journal.shared.may_miss_history(block)) {
            self.get_by_nodes(trie, key, &may_exist)?.map(|value| read(&value))
        } else {
            self.lookup(trie, key).filter(&may_exist).run(self, read)?
        };
        // An empty trie or the bloom may have answered without a look at the block.
        self.check_kept().map(|()| value)
    }

    #[inline]
    fn may_exist(&self, trie: TrieRef, key: &[u8]) -> bool {
        trie.owner != Owner::Top || self.may_have_key(key)
    }

    /// Walks down from the root, and checks each hash on the way.
    fn get_by_nodes(&self, trie: TrieRef, key: &[u8], may_exist: &dyn Fn() -> bool) -> Result<Option<Vec<u8>>> {
        if may_exist() { self.nodes(trie.owner).get(trie.root, key) } else { Ok(None) }
    }

    #[inline]
    fn lookup<'a>(&'a self, trie: TrieRef, key: &'a [u8]) -> Lookup<'a> {
        Lookup::new(trie, key).depth_hint(self.depth_hint(trie.owner))
    }

    /// Brings the pages that probably hold `keys` into memory with one read of the store.
    pub fn prefetch(&self, trie: TrieRef, keys: &[&[u8]]) -> Result<()> {
        let keys: Vec<_> = keys.iter().filter(|key| self.may_exist(trie, key)).collect();
        let Some(first) = keys.first().filter(|_| trie.root != EMPTY_ROOT) else { return Ok(()) };
        self.lookup(trie, first).run(self, |_| ())?;
        let depth = self.depth_hint(trie.owner).load(Relaxed).into();
        let paths = keys.iter().filter_map(|key| Path::of_key(key, depth));
        self.pages(&paths.map(|path| PageId { owner: trie.owner, path }).collect::<Vec<_>>()).map(drop)
    }

    /// The nodes of one trie, to [prove](NodeView::prove) a key, to [list](NodeView::entries) them, or for `trie-db`.
    pub fn nodes(&self, owner: Owner) -> NodeView<PageNodes<'_, Self>> {
        NodeView::new(PageNodes::new(self, owner))
    }

    /// Applies `updates`, each to a different trie, and returns their new roots. All or none take effect.
    pub fn update(&mut self, updates: &[TrieUpdate], method: CommitMethod) -> Result<Vec<B256>> {
        let mut staged = self.stage();
        let roots = staged.update(updates, method)?;
        staged.apply();
        Ok(roots)
    }

    /// Begins updates in several rounds, for when the top trie holds the roots of others.
    pub fn stage(&mut self) -> StagedUpdates<'_> {
        StagedUpdates {
            root: self.root,
            db: self,
            parts: Vec::new(),
            new_keys: Vec::new(),
            repeats: Repeats::None,
            wiped: Owners::default(),
            owners: HashSet::default(),
        }
    }

    #[inline]
    fn depth_hint(&self, owner: Owner) -> &AtomicU8 {
        let hints = &self.journal.depth_hints;
        let Owner::Sub(name) = owner else { return &hints[0] };
        let folded = name.as_chunks().0.iter().fold(0, |folded, word| folded ^ u64::from_le_bytes(*word));
        &hints[1 + (folded % (hints.len() as u64 - 1)) as usize]
    }

    /// The tries that `updates` clear, and that are too large to have their pages deleted one by one.
    fn to_wipe(&self, updates: &[TrieUpdate]) -> Result<Owners> {
        let mut wiped = Owners::default();
        for TrieRef { owner, root, .. } in updates.iter().filter(|update| update.is_cleared()).map(TrieUpdate::trie) {
            if let Owner::Sub(name) = owner
                && root != EMPTY_ROOT
                && self.block.is_some()
                && paged::has_more_pages(self, owner, self.journal.shared.options.most_pages_deleted)?
            {
                wiped.0.insert(name);
            }
        }
        Ok(wiped)
    }

    /// A trie taken for empty would be overwritten with no record of what it held.
    fn check_roots(&self, updates: &[TrieUpdate]) -> Result<()> {
        let tries = updates.iter().map(TrieUpdate::trie);
        if let Some(top) = tries.clone().find(|trie| trie.owner == Owner::Top && trie.root != self.root) {
            return Err(Error::WrongRoot(top.root));
        }
        let empty: Vec<_> = tries.filter(|trie| trie.root == EMPTY_ROOT).map(|trie| PageId::root(trie.owner)).collect();
        if self.pages(&empty)?.iter().any(Option::is_some) { Err(Error::WrongRoot(EMPTY_ROOT)) } else { Ok(()) }
    }
}

/// Updates that take effect together, on [`apply`](Self::apply), or not at all.
#[must_use]
pub struct StagedUpdates<'a> {
    db: &'a mut JournalDB,
    root: B256,
    parts: Vec<Part>,
    new_keys: Vec<Fingerprint>,
    repeats: Repeats,
    wiped: Owners,
    owners: HashSet<Owner>,
}

impl StagedUpdates<'_> {
    /// Computes the new roots of `updates`, whose tries no earlier round has changed.
    pub fn update(&mut self, updates: &[TrieUpdate], method: CommitMethod) -> Result<Vec<B256>> {
        self.db.check_unjournaled()?;
        self.db.check_roots(updates)?;
        if updates.iter().any(|update| self.owners.contains(&update.trie().owner)) {
            return Err(erastate_trie::Error::RepeatedTrie.into());
        }
        let wiped = self.db.to_wipe(updates)?;
        let on_wiped = |update: &TrieUpdate| match update.trie().owner {
            Owner::Sub(owner) if wiped.0.contains(&owner) => update.clone().on_empty_trie(),
            _ => update.clone(),
        };
        let updates = if wiped.is_empty() { updates } else { &updates.iter().map(on_wiped).collect::<Vec<_>>() };
        if self.db.store().abilities().remote {
            paged::prefetch(self.db, updates)?;
        }
        let commit = paged::commit(self.db, updates, method)?;
        self.owners.extend(updates.iter().map(|update| update.trie().owner));
        if let Some(top) = updates.iter().position(|update| update.trie().owner == Owner::Top) {
            self.root = commit.roots[top];
            self.new_keys.extend(updates[top].inserted_keys().map(Fingerprint::of));
            self.db.journal.bloom.get().inspect(|bloom| bloom.retain_new(&mut self.new_keys));
        }
        if updates.iter().any(TrieUpdate::is_cleared) {
            self.repeats = Repeats::Possible;
        }
        self.parts.extend(commit.writes);
        self.wiped.0.extend(wiped.0);
        Ok(commit.roots)
    }

    /// Makes the updates part of the handle's changes.
    pub fn apply(self) {
        let overlay = Arc::make_mut(&mut self.db.overlay);
        if !self.wiped.is_empty() {
            overlay.wipe(self.wiped);
        }
        overlay.extend(self.parts, self.repeats);
        self.db.new_keys.extend(self.new_keys);
        self.db.root = self.root;
    }
}

impl fmt::Debug for StagedUpdates<'_> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("StagedUpdates").field("root", &self.root).finish_non_exhaustive()
    }
}

impl PageSource for JournalDB {
    type Error = Error;

    fn page(&self, id: &PageId) -> Result<Option<PageBytes>> {
        self.value(&page_key(id))
    }

    fn pages(&self, ids: &[PageId]) -> Result<Vec<Option<PageBytes>>> {
        self.values(&ids.iter().map(page_key).collect::<Vec<_>>())
    }

    #[inline]
    fn cached_page(&self, id: &PageId) -> Option<PageBytes> {
        self.cached(&page_key(id)).flatten()
    }

    /// A reader's commits, as of old blocks, would only displace what the writer's need.
    fn branch_cache(&self) -> Option<&BranchCache> {
        (!self.is_read_only()).then_some(&self.journal.shared.branches)
    }
}
