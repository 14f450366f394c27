//! Adding a block's versions to the cache, and removing those of a block that has lost.

use crate::block::Stamp;
use crate::cache::Edit;
use crate::key::Value;
use crate::overlay::Part;
use crate::parallel;
use crate::shared::Shared;
use crate::versions::Versions;
use std::sync::Arc;

/// Fewer changes than this are not worth waking another thread for.
const CHANGES_PER_THREAD: usize = 512;

/// Adds the version `stamp` of each value that `parts` change, a shard at a time.
pub(crate) fn push_versions(shared: &Arc<Shared>, mut parts: Vec<Part>, stamp: Stamp, floor: u64) {
    let count = parts.iter().map(|part| part.keys.len()).sum();
    let changes = parts
        .iter_mut()
        .enumerate()
        .flat_map(|(part, changes)| changes.take_olds().map(move |(key, position, old)| (key, (part, position, old))));
    let groups = shared.cache.by_shard(count, changes);
    let parts = Arc::new(parts);
    let jobs = groups.into_iter().map(|group| {
        let (shared, parts) = (shared.clone(), parts.clone());
        move || {
            shared.cache.edit_shard(group.into_iter().map(|(hash, (part, position, old))| {
                (hash, parts[part].key_at(position), Push { old, patch: parts[part].patch_at(position), stamp, floor })
            }));
        }
    });
    if count < CHANGES_PER_THREAD { jobs.for_each(|job| job()) } else { drop(parallel::run_all(jobs.collect())) }
}

/// Removes the version `stamp` of each of `keys` that has one.
pub(crate) fn remove_versions(shared: &Shared, keys: &[impl AsRef<[u8]>], stamp: Stamp) {
    shared.cache.edit_all(keys.len(), keys.iter().map(|key| (key.as_ref(), Remove(stamp))));
}

/// Adds a block's version.
struct Push<'a> {
    old: Value,
    patch: &'a [u8],
    stamp: Stamp,
    /// The oldest era that anyone may still read.
    floor: u64,
}

impl Edit for Push<'_> {
    fn flushed(&self) -> Option<Value> {
        Some(self.old.clone())
    }

    #[inline]
    fn warm(&self, versions: &Versions) {
        versions.warm_for_push(self.patch);
    }

    #[inline]
    fn apply(self, versions: &mut Versions) {
        versions.push(self.stamp, self.old, self.patch, self.floor);
    }
}

struct Remove(Stamp);

impl Edit for Remove {
    fn apply(self, versions: &mut Versions) {
        versions.remove(self.0);
    }
}
