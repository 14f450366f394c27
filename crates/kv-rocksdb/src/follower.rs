//! A consistent view of a store that another process is writing.
//!
//! RocksDB's secondary instances alone do not give one. A secondary reads the manifest and then the logs, so it misses
//! a table file that is ingested in between yet sees the writes after it. It skips all logs without a word if one is
//! deleted under it. And what it has replayed from a log hides newer values in table files that it learns of later.
//!
//! None of that can happen while the writer only appends to its logs. So a secondary is trusted for as long as the
//! writer's position shows nothing else, and is replaced by a new one otherwise.

use std::sync::Arc;
use std::{io, iter};

use erastate_kv::{
    Abilities, BulkWrite, DBKeyValue, DBTransaction, DBValue, Entries, KeyValueDB, Pinned, Snapshot, Store, end_prefix,
};
use parking_lot::{RwLock, RwLockUpgradableReadGuard, RwLockWriteGuard};

use crate::directory::Directory;
use crate::replica::Replica;
use crate::replica_opener::{Binding, ReplicaOpener, View};
use crate::{Error, Options};

pub(crate) struct Follower {
    opener: ReplicaOpener,
    abilities: Abilities,
    /// `None` after a catch-up that had to discard one view and could not open another.
    view: RwLock<Option<View>>,
}

impl Follower {
    pub(crate) fn open(directory: Directory, options: &Options, binding: Binding) -> Result<Self, Error> {
        let opener = ReplicaOpener::new(directory, options, binding);
        let view = opener.open_view(None)?;
        let mut abilities = if binding == Binding::Rocksdb { view.replica.abilities() } else { Abilities::default() };
        (abilities.sync, abilities.snapshots) = (false, true);
        Ok(Self { opener, abilities, view: RwLock::new(Some(view)) })
    }

    fn advance(&self) -> Result<(), Error> {
        let view = self.view.upgradable_read();
        let now = self.opener.writer_position()?;
        let view = match (&*view, now) {
            (Some(old), Some(now)) if old.position == now => return Ok(()),
            (Some(old), Some(now)) if old.replica.can_replay_logs() && now.only_logged_since(&old.position) => {
                let mut view = RwLockUpgradableReadGuard::upgrade(view);
                if let Some(View { replica, .. }) = view.take_if(|old| Arc::strong_count(&old.replica) == 1) {
                    // The write lock keeps readers out: the replica may be wrong until the position is checked again.
                    if replica.replay_logs().is_ok() && self.opener.only_logged_since(&now)? {
                        *view = Some(View { replica, position: now });
                    } else {
                        drop(replica);
                        *view = Some(self.opener.open_view(None)?);
                    }
                    return Ok(());
                }
                RwLockWriteGuard::downgrade_to_upgradable(view)
            }
            _ => view,
        };
        let new = self.opener.open_view(view.as_ref())?;
        let _old = RwLockUpgradableReadGuard::upgrade(view).replace(new);
        Ok(())
    }

    fn read<T>(&self, read: impl FnOnce(&Arc<dyn Replica>) -> io::Result<T>) -> io::Result<T> {
        match &*self.view.read() {
            Some(view) => read(&view.replica),
            None => Err(io::Error::other("this follower's last catch-up failed; catch up again before reading")),
        }
    }

    fn share(&self) -> io::Result<Arc<dyn Replica>> {
        self.read(|replica| Ok(Arc::clone(replica)))
    }
}

fn read_only() -> io::Error {
    io::Error::new(io::ErrorKind::PermissionDenied, "the store is open as a follower, which cannot write")
}

impl KeyValueDB for Follower {
    fn get(&self, col: u32, key: &[u8]) -> io::Result<Option<DBValue>> {
        self.read(|replica| replica.get(col, key))
    }

    fn get_by_prefix(&self, col: u32, prefix: &[u8]) -> io::Result<Option<DBValue>> {
        self.read(|replica| replica.get_by_prefix(col, prefix))
    }

    fn write(&self, _: DBTransaction) -> io::Result<()> {
        Err(read_only())
    }

    fn iter(&self, col: u32) -> Entries<'_> {
        self.range(col, &[], None)
    }

    fn iter_with_prefix<'a>(&'a self, col: u32, prefix: &'a [u8]) -> Entries<'a> {
        self.range(col, prefix, end_prefix(prefix).as_deref())
    }
}

impl Store for Follower {
    fn abilities(&self) -> Abilities {
        self.abilities
    }

    /// The values are copied, as they may outlive the replica.
    fn get_many(&self, col: u32, keys: &[&[u8]]) -> io::Result<Vec<Option<Pinned<'_>>>> {
        let copy = |value: Option<Pinned<'_>>| value.map(|value| Pinned::from(value.into_vec()));
        self.read(|replica| Ok(replica.get_many(col, keys)?.into_iter().map(copy).collect()))
    }

    fn range<'a>(&'a self, col: u32, start: &[u8], end: Option<&[u8]>) -> Entries<'a> {
        match self.share() {
            Ok(replica) => Box::new(Scan::new(replica, |replica| replica.range(col, start, end))),
            Err(error) => Box::new(iter::once(Err(error))),
        }
    }

    fn bulk_write(&self, _: u32) -> io::Result<Box<dyn BulkWrite + '_>> {
        Err(read_only())
    }

    fn snapshot(&self) -> io::Result<Box<dyn Snapshot + '_>> {
        Ok(Box::new(ReplicaSnapshot(self.share()?)))
    }

    fn column_bytes(&self, col: u32) -> io::Result<Option<u64>> {
        self.read(|replica| replica.column_bytes(col))
    }

    fn catch_up(&self) -> io::Result<()> {
        self.advance().map_err(io::Error::other)
    }
}

self_cell::self_cell!(
    /// A scan that keeps its replica open.
    struct Scan {
        owner: Arc<dyn Replica>,
        #[covariant]
        dependent: Entries,
    }
);

impl Iterator for Scan {
    type Item = io::Result<DBKeyValue>;

    fn next(&mut self) -> Option<Self::Item> {
        self.with_dependent_mut(|_, entries| entries.next())
    }
}

/// A snapshot that is a share of the replica. A catch-up never changes a replica that is shared.
struct ReplicaSnapshot(Arc<dyn Replica>);

impl Snapshot for ReplicaSnapshot {
    fn get(&self, col: u32, key: &[u8]) -> io::Result<Option<Pinned<'_>>> {
        self.0.get_pinned(col, key)
    }

    fn get_many(&self, col: u32, keys: &[&[u8]]) -> io::Result<Vec<Option<Pinned<'_>>>> {
        self.0.get_many(col, keys)
    }

    fn range<'a>(&'a self, col: u32, start: &[u8], end: Option<&[u8]>) -> Entries<'a> {
        self.0.range(col, start, end)
    }
}
