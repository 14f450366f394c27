//! Clearing a large trie without reading it.
//!
//! Deleting pages one by one would hold all of them in memory until the next flush. So the block only names the trie's
//! owner, and the flush streams the pages from the store into the history. Until then a wipe is *live*, and:
//!
//! - A page of that trie is in the cache only if it has unflushed versions, and then it has one for each live wipe.
//! - Any other page of it is absent at a block that sees a live wipe, and as on disk at all others.

use crate::Result;
use crate::block::{Block, Stamp};
use crate::cache::Edit;
use crate::key::{Key, Value, owner_of};
use crate::overlay::Part;
use crate::publishing::remove_versions;
use crate::shared::Shared;
use crate::versions::Versions;
use alloy_primitives::B256;
use parking_lot::RwLock;
use std::collections::{BTreeMap, BTreeSet};

/// The owners of the tries that one block wipes.
#[derive(Clone, Default)]
pub(crate) struct Owners(pub(crate) BTreeSet<B256>);

impl Owners {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub(crate) fn has_page(&self, key: &[u8]) -> bool {
        !self.is_empty() && owner_of(key).is_some_and(|owner| self.0.contains(&owner))
    }
}

/// The live wipes of each trie, in the order in which they were journaled. No other lock is taken while this is held.
#[derive(Default)]
pub(crate) struct Wipes(RwLock<BTreeMap<B256, Vec<Stamp>>>);

/// A trie's first wipe that is not flushed.
#[derive(Clone, Copy)]
pub(crate) struct Wipe {
    pub(crate) owner: B256,
    pub(crate) era: u64,
}

impl Wipes {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.read().is_empty()
    }

    /// Those of the trie that has a page at `key`.
    pub(crate) fn of(&self, key: &[u8]) -> Vec<Stamp> {
        owner_of(key).and_then(|owner| self.0.read().get(&owner).cloned()).unwrap_or_default()
    }

    /// Those up to the canonical `era`, by ascending owner.
    pub(crate) fn up_to(&self, era: u64) -> Vec<Wipe> {
        let first =
            |(&owner, stamps): (_, &Vec<Stamp>)| Some(Wipe { owner, era: stamps.iter().find(|it| it.era <= era)?.era });
        self.0.read().iter().filter_map(first).collect()
    }

    /// Ends the wipes that `pick` accepts, and returns their owners.
    pub(crate) fn end(&self, pick: impl Fn(Stamp) -> bool) -> Owners {
        let mut owners = Owners::default();
        self.0.write().retain(|&owner, stamps| {
            owners.0.extend(stamps.extract_if(.., |stamp| pick(*stamp)).map(|_| owner));
            !stamps.is_empty()
        });
        owners
    }

    pub(crate) fn clear(&self) {
        self.0.write().clear();
    }
}

/// What a block does to wiped tries.
#[derive(Default)]
pub(crate) struct Wiping {
    wiped: Owners,
    /// The pages of wiped tries that it writes, each as the store has it.
    rewritten: Vec<(Key, Value)>,
}

impl Wiping {
    /// Whether a block wipes a trie, or writes to one with a live wipe.
    pub(crate) fn is_needed(shared: &Shared, wiped: &Owners, parts: &[Part]) -> bool {
        !wiped.is_empty() || !rewritten_keys(shared, wiped, parts).is_empty()
    }

    /// For a child of `parent`. If it [is needed](Self::is_needed), no flush may run until it is published.
    pub(crate) fn prepare(shared: &Shared, parent: &Block, wiped: &Owners, parts: &[Part]) -> Result<Self> {
        let keys = rewritten_keys(shared, wiped, parts);
        let stored = if keys.is_empty() { Vec::new() } else { shared.stored(parent, &keys)? };
        Ok(Self { wiped: wiped.clone(), rewritten: keys.into_iter().map(Key::from_slice).zip(stored).collect() })
    }

    /// Makes the wipes live under `stamp`, and readies the cache for the block's own versions.
    pub(crate) fn publish(self, shared: &Shared, stamp: Stamp, floor: u64) {
        let Self { wiped, rewritten } = self;
        if !wiped.is_empty() {
            // This comes first, so that no reader caches a page that has just been evicted.
            wiped.0.iter().for_each(|&owner| shared.wipes.0.write().entry(owner).or_default().push(stamp));
            shared.cache.evict_where(|key| wiped.has_page(key));
            for key in pinned_pages(shared, &wiped) {
                shared.cache.edit(&key, Delete { stamp, floor });
            }
        }
        for (key, on_disk) in rewritten {
            shared.cache.edit(&key, Pin { on_disk, wipes: shared.wipes.of(&key), floor });
        }
    }
}

/// Takes back the wipes of a block that has lost.
pub(crate) fn abandon(shared: &Shared, stamp: Stamp) {
    let owners = shared.wipes.end(|wipe| wipe == stamp);
    if !owners.is_empty() {
        remove_versions(shared, &pinned_pages(shared, &owners), stamp);
    }
}

fn pinned_pages(shared: &Shared, owners: &Owners) -> Vec<Key> {
    shared.cache.pinned_keys().into_iter().filter(|key| owners.has_page(key)).collect()
}

fn rewritten_keys<'a>(shared: &Shared, wiped: &Owners, parts: &'a [Part]) -> Vec<&'a [u8]> {
    let owners = Owners(shared.wipes.0.read().keys().chain(&wiped.0).copied().collect());
    let parts = if owners.is_empty() { &[] } else { parts };
    parts.iter().flat_map(|part| &part.keys).map(|key| &key[..]).filter(|key| owners.has_page(key)).collect()
}

/// Gives a page that is in the cache the version of a wipe.
struct Delete {
    stamp: Stamp,
    floor: u64,
}

impl Edit for Delete {
    fn apply(self, versions: &mut Versions) {
        versions.push(self.stamp, None, &[], self.floor);
    }
}

/// Brings a page into the cache, with a version for each live wipe.
struct Pin {
    on_disk: Value,
    wipes: Vec<Stamp>,
    floor: u64,
}

impl Edit for Pin {
    fn flushed(&self) -> Option<Value> {
        Some(self.on_disk.clone())
    }

    fn apply(self, versions: &mut Versions) {
        if versions.is_flushed() {
            self.wipes.into_iter().for_each(|stamp| Delete { stamp, floor: self.floor }.apply(versions));
        }
    }
}
