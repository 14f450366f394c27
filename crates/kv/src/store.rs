//! The [`Store`] trait and what it hands out.

use std::{fmt, io};

use kvdb::{DBKeyValue, KeyValueDB};

use crate::bulk::{BulkWrite, OneTransaction};
use crate::{Pinned, scan};

/// Keys with their values, in ascending key order.
pub type Entries<'a> = Box<dyn Iterator<Item = io::Result<DBKeyValue>> + 'a>;

/// What a store can do beyond a plain [`KeyValueDB`]. The default is none of it.
///
/// A backend starts from the default and sets what it has, so it never claims an ability that a later release adds:
///
/// ```
/// let mut abilities = erastate_kv::Abilities::default();
/// abilities.seek = true;
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Abilities {
    /// [`Store::range`] goes straight to its first key, whatever lies before it.
    pub seek: bool,
    /// [`Store::sync`] makes earlier writes survive a power loss.
    pub sync: bool,
    /// [`Store::snapshot`] works.
    pub snapshots: bool,
    /// Damaged data on disk is reported as an error, not returned.
    pub checksums: bool,
    /// It is reached over a network, so one large [`Store::get_many`] is far cheaper than several small ones.
    pub remote: bool,
}

/// A [`KeyValueDB`] with the operations that a state database needs to be fast and durable.
///
/// Every method has a body that is correct on any [`KeyValueDB`]. A backend overrides those that it can do better.
/// So will every method that a later release adds, to this trait, to [`Snapshot`] or to [`BulkWrite`].
///
/// A store that wraps another must forward each method behind the [abilities](Self::abilities) that it claims.
pub trait Store: KeyValueDB {
    /// What this store can do.
    fn abilities(&self) -> Abilities {
        Abilities::default()
    }

    /// Reads a value, without copying it if the backend can.
    fn get_pinned(&self, col: u32, key: &[u8]) -> io::Result<Option<Pinned<'_>>> {
        Ok(self.get(col, key)?.map(Pinned::from))
    }

    /// Reads one value for each key, in the order of `keys`, which may be unsorted and may repeat.
    fn get_many(&self, col: u32, keys: &[&[u8]]) -> io::Result<Vec<Option<Pinned<'_>>>> {
        keys.iter().map(|key| self.get_pinned(col, key)).collect()
    }

    /// Lists the entries from `start` up to but not including `end`, or to the end of the column.
    ///
    /// A store that cannot [seek](Abilities::seek) walks all keys that share the bounds' common prefix, and may show
    /// writes that are made during the walk.
    fn range<'a>(&'a self, col: u32, start: &[u8], end: Option<&[u8]>) -> Entries<'a> {
        scan::range(self, col, start, end)
    }

    /// Starts an atomic write of many sorted keys to one column.
    ///
    /// It takes effect at [`BulkWrite::finish`], and never survives a power loss that an earlier write does not.
    fn bulk_write(&self, col: u32) -> io::Result<Box<dyn BulkWrite + '_>> {
        Ok(Box::new(OneTransaction::new(self, col)))
    }

    /// A view that later writes do not change. Fails with [`io::ErrorKind::Unsupported`] if the store has none.
    fn snapshot(&self) -> io::Result<Box<dyn Snapshot + '_>> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "this store cannot take snapshots"))
    }

    /// Makes all earlier writes survive a power loss. Does nothing on a store that cannot [sync](Abilities::sync).
    fn sync(&self) -> io::Result<()> {
        Ok(())
    }

    /// About how many bytes a column takes, if the store can tell without reading it.
    fn column_bytes(&self, _col: u32) -> io::Result<Option<u64>> {
        Ok(None)
    }

    /// Gives the space of what was deleted from a column back to the file system, and may rewrite the column to do so.
    /// Does nothing on a store that cannot.
    fn compact(&self, _col: u32) -> io::Result<()> {
        Ok(())
    }

    /// Lets a follower see what the writing process has written since. Does nothing on any other store.
    fn catch_up(&self) -> io::Result<()> {
        Ok(())
    }
}

impl fmt::Debug for dyn Store + '_ {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Store").field("abilities", &self.abilities()).finish_non_exhaustive()
    }
}

/// All columns of a [`Store`] as they were at one moment.
pub trait Snapshot: Send + Sync {
    /// Reads a value.
    fn get(&self, col: u32, key: &[u8]) -> io::Result<Option<Pinned<'_>>>;

    /// As [`Store::get_many`].
    fn get_many(&self, col: u32, keys: &[&[u8]]) -> io::Result<Vec<Option<Pinned<'_>>>> {
        keys.iter().map(|key| self.get(col, key)).collect()
    }

    /// As [`Store::range`].
    fn range<'a>(&'a self, col: u32, start: &[u8], end: Option<&[u8]>) -> Entries<'a>;
}
